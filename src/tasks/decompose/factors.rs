//! The factors as an `.npz` archive, in the orientation that the papers use.

use std::io::{self, Cursor};

use ndarray::{ArrayViewD, arr0, aview1};
use ndarray_npy::{NpzWriter, WritableElement};
use wavemend_engine::Progress;
use zip::CompressionMethod;
use zip::write::SimpleFileOptions;

use super::Decomposed;
use crate::work::Result;

pub(super) fn archive(decomposed: &Decomposed, rate: u32, progress: Progress<'_>) -> Result<Vec<u8>> {
    let Decomposed { observed, fitted, spectra, activations, extra, exponent, .. } = decomposed;
    // An array may pass 4 GiB.
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    let mut archive = NpzWriter::new_with_options(Cursor::new(Vec::new()), options);
    // A transposed view is stored as it lies in memory, with NumPy's flag for Fortran order.
    for (name, array) in
        [("observed", observed), ("fitted", fitted), ("spectra", spectra), ("activations", activations)]
    {
        add(&mut archive, name, array.t().into_dyn())?;
        progress.check()?;
    }
    extra.iter().try_for_each(|(name, array)| add(&mut archive, name, array.view()))?;
    add(&mut archive, "cost", aview1(&decomposed.cost).into_dyn())?;
    for (name, value) in
        [("rate", i64::from(rate)), ("hop", decomposed.hop as i64), ("exponent", *exponent as i64)]
    {
        add(&mut archive, name, arr0(value).view().into_dyn())?;
    }
    Ok(archive.finish().map_err(io::Error::other)?.into_inner())
}

fn add<T: WritableElement>(
    archive: &mut NpzWriter<Cursor<Vec<u8>>>,
    name: &str,
    array: ArrayViewD<'_, T>,
) -> io::Result<()> {
    archive.add_array(name, &array).map_err(io::Error::other)
}
