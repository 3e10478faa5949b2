//! What shows a method at work: its factors as an `.npz` archive, and a plot of its cost.

use std::io::{self, Cursor};

use ndarray::{ArrayView, Dimension, arr0};
use ndarray_npy::{NpzWriter, WritableElement};
use zip::CompressionMethod;
use zip::write::SimpleFileOptions;

use crate::media::picture::{Axis, Curve, Plot, plots};
use crate::work::Product;

pub(crate) const FACTORS: Product = Product::file("factors", "npz", "application/zip");
pub(crate) const COST_PLOT: Product = Product::picture("plot.cost");

pub(crate) struct Archive(NpzWriter<Cursor<Vec<u8>>>);

impl Archive {
    pub(crate) fn new() -> Self {
        // An array may pass 4 GiB.
        let options =
            SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        Self(NpzWriter::new_with_options(Cursor::new(Vec::new()), options))
    }

    /// A transposed view is stored as it lies in memory, with NumPy's flag for Fortran order.
    pub(crate) fn add<T: WritableElement, D: Dimension>(
        &mut self,
        name: &str,
        array: ArrayView<'_, T, D>,
    ) -> io::Result<()> {
        self.0.add_array(name, &array.into_dyn()).map_err(io::Error::other)
    }

    pub(crate) fn add_number(&mut self, name: &str, value: usize) -> io::Result<()> {
        self.add(name, arr0(value as i64).view())
    }

    pub(crate) fn finish(self) -> io::Result<Vec<u8>> {
        Ok(self.0.finish().map_err(io::Error::other)?.into_inner())
    }
}

/// A PNG of the `cost` after each iteration.
pub(crate) fn cost_plot(cost: &[f64]) -> Vec<u8> {
    let curve = Curve { label: String::new(), values: cost.iter().map(|&cost| cost as f32).collect() };
    plots(&[Plot {
        title: "cost".into(),
        axis: Axis::count("iteration", 1, cost.len()),
        curves: vec![curve],
    }])
}
