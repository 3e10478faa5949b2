//! Splitting a whole recording. A source's filters are learnt from all of it at once, so it is one block.

use std::ops::Range;

use ndarray::ArrayView3;

use super::{Decomposition, Field, HOPS_PER_FILTER, Settings, decompose};
use crate::blocks::{Blocks, Pass, Sinks, Store};
use crate::cost::threads;
use crate::{Cost, Progress, Result, Shape};

#[doc(hidden)]
impl Settings {
    /// What fitting that many `sources` to audio of this `shape` takes.
    pub fn cost(&self, shape: Shape, sources: usize) -> Cost {
        let Self { bands, field, ar_order, ma_order, neighbor_bands, iterations, .. } = *self;
        let (order, sources, parts) =
            (ar_order.max(ma_order), sources as f64, if field == Field::Real { 1.0 } else { 2.0 });
        let states = (shape.length + bands * (HOPS_PER_FILTER + order)) as f64;
        let taps = (shape.channels * (2 * neighbor_bands + 1) * (ma_order + 1)) as f64;
        let scratch = threads() * states / bands as f64 * (order + 4) as f64;
        let numbers = states * (2.0 * sources + (5.0 + sources) * shape.channels as f64)
            + 2.0 * sources * bands as f64 * taps
            + scratch;
        let nanoseconds = parts * (25.0 + 1.2 * taps + (order * order) as f64);
        Cost::new(1e-9 * nanoseconds * states * sources * iterations as f64, 8.0 * parts * numbers)
    }

    /// As [`decompose`], with the audio going to `sinks` instead of the result.
    pub fn split(
        &self,
        store: &dyn Store,
        activity: &[Vec<Range<usize>>],
        filters: Option<ArrayView3<'_, f32>>,
        sinks: Sinks<'_, '_>,
        progress: Progress<'_>,
    ) -> Result<Decomposition> {
        let whole = Pass::new(Blocks::new(store.length(), store.length(), 0), progress);
        let found = whole.split(store, sinks, None, |found, block| {
            let found =
                found.insert(decompose(block.samples.view(), activity, filters, self, block.progress)?);
            Ok((std::mem::take(&mut found.images), found.dry.take()))
        })?;
        Ok(found.expect("there is one block"))
    }

    /// The numbers in the activations, the filters and the noise of a model that was fitted with these settings.
    pub fn parameter_count(&self, found: &Decomposition) -> usize {
        // The arrays have room for imaginary parts, and for each recursion's leading one.
        let filters = found.moving_average.len() + found.autoregression.len() - 2 * found.spectra.len();
        1 + found.activations.len() + if self.field == Field::Real { filters / 2 } else { filters }
    }
}
