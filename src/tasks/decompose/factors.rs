//! The factors as an `.npz` archive, in the orientation that the papers use.

use ndarray::aview1;
use wavemend_engine::Progress;

use super::Decomposed;
use crate::methods::evidence::Archive;
use crate::work::Result;

pub(super) fn archive(decomposed: &Decomposed, rate: u32, progress: Progress<'_>) -> Result<Vec<u8>> {
    let Decomposed { observed, fitted, spectra, activations, extra, exponent, hop, .. } = decomposed;
    let mut archive = Archive::new();
    for (name, array) in
        [("observed", observed), ("fitted", fitted), ("spectra", spectra), ("activations", activations)]
    {
        archive.add(name, array.t())?;
        progress.check()?;
    }
    extra.iter().try_for_each(|(name, array)| archive.add(name, array.view()))?;
    decomposed
        .filters
        .iter()
        .flat_map(|filters| ["ma", "ar"].into_iter().zip(filters))
        .try_for_each(|(name, array)| archive.add(name, array.view()))?;
    archive.add("cost", aview1(&decomposed.cost))?;
    for (name, value) in [("rate", rate as usize), ("hop", *hop), ("exponent", *exponent as usize)] {
        archive.add_number(name, value)?;
    }
    Ok(archive.finish()?)
}
