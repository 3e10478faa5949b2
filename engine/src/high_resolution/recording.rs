//! Splitting a whole recording. A source's filters are learnt from all of it at once, so it is one block.

use ndarray::{Axis, s};

use super::{Decomposition, Field, Guide, HOPS_PER_FILTER, Settings};
use crate::blocks::{Blocks, Pass, Sinks, Store};
use crate::cost::threads;
use crate::{Cost, Fitted, Progress, Result, Shape};

#[doc(hidden)]
impl Settings {
    /// What fitting that many `sources` to audio of this `shape` takes.
    pub fn cost(&self, shape: Shape, sources: usize) -> Cost {
        let Self { bands, field, ar_order, ma_order, neighbor_bands, iterations, .. } = *self;
        let order = ar_order.max(ma_order);
        let sources = sources as f64;
        let parts = if field == Field::Real { 1.0 } else { 2.0 };
        let states = (shape.length + 2 * bands * (HOPS_PER_FILTER + order)) as f64;
        let taps = (shape.channels * (2 * neighbor_bands + 1) * (ma_order + 1)) as f64;
        let scratch = threads() * states / bands as f64 * (order + 4) as f64;
        let numbers = states * (2.0 * sources + (5.0 + sources) * shape.channels as f64)
            + 2.0 * sources * bands as f64 * taps
            + scratch;
        let nanoseconds = parts * (25.0 + 1.2 * taps + (order * order) as f64);
        Cost::new(1e-9 * nanoseconds * states * sources * iterations as f64, 8.0 * parts * numbers)
    }

    /// As [`super::decompose`], with the audio going to `sinks` instead of the result. In gaps the residual is silent.
    pub fn split(
        &self,
        store: &dyn Store,
        guide: Guide<'_>,
        sinks: Sinks<'_, '_>,
        progress: Progress<'_>,
    ) -> Result<Decomposition> {
        let whole = Pass::new(Blocks::new(store.length(), store.length(), 0), progress);
        let found = whole.split(store, sinks, None, |found, block| {
            let found = found.insert(guide.decompose(block.samples.view(), self, block.progress)?);
            for (channel, gap) in guide
                .gaps
                .iter()
                .enumerate()
                .flat_map(|(channel, gaps)| gaps.iter().map(move |gap| (channel, gap)))
            {
                let filled = found.images.slice(s![.., channel, gap.clone()]).sum_axis(Axis(0));
                block.samples.slice_mut(s![channel, gap.clone()]).assign(&filled);
            }
            Ok((std::mem::take(&mut found.images), found.dry.take()))
        })?;
        Ok(found.expect("there is one block"))
    }

    /// The model that was `found`, for sources of that many `components`.
    pub fn describe(&self, found: &Decomposition, components: usize) -> Fitted {
        let source = |first: usize| {
            let own = ndarray::Slice::from(first..first + components);
            vec![
                ("spectra", found.spectra.slice_axis(Axis(0), own).t().to_owned().into_dyn()),
                ("activations", found.activations.slice_axis(Axis(1), own).t().to_owned().into_dyn()),
                ("ar", found.autoregression.slice_axis(Axis(0), own).to_owned().into_dyn()),
                ("ma", found.moving_average.slice_axis(Axis(0), own).to_owned().into_dyn()),
            ]
        };
        let sources = (0..found.spectra.nrows()).step_by(components).map(source).collect();
        Fitted { start: 0, hop: self.bands, cost: found.cost.clone(), sources }
    }

    /// The numbers in the activations, the filters and the noise of a model that was fitted with these settings.
    pub fn parameter_count(&self, found: &Decomposition) -> usize {
        // The arrays have room for imaginary parts, and for each recursion's leading one.
        let filters = found.moving_average.len() + found.autoregression.len() - 2 * found.spectra.len();
        1 + found.activations.len() + if self.field == Field::Real { filters / 2 } else { filters }
    }
}
