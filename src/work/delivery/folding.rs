//! The channels of outputs: bringing them to mono or stereo, or else warning of their faults.

use std::path::Path;

use ndarray::Array2;
use wavemend_engine::Progress;

use super::Part;
use crate::work::{Channels, Result, Warning};

/// The warnings for dead and inverted channels. A stem may well lie on one side, so it gets none.
pub(super) fn faults(parts: &[Part], progress: Progress<'_>) -> Result<Vec<Warning>> {
    let mut warnings = Vec::new();
    for part in parts.iter().filter(|part| !part.is_stem && part.samples.channels() > 1) {
        for Warning { code, detail } in measure(&[part], progress)?.faults() {
            let detail = if parts.len() > 1 { format!("output `{}`: {detail}", part.name) } else { detail };
            warnings.push(Warning { code, detail });
        }
    }
    Ok(warnings)
}

/// Brings every part to `count` channels.
pub(super) fn fold(parts: &mut [Part], count: usize, scratch: &Path, progress: Progress<'_>) -> Result<()> {
    let shape = |part: &Part| (part.samples.channels(), part.samples.length());
    let mut foldings: Vec<Array2<f32>> = Vec::new();
    for part in parts.iter() {
        // Stems of one shape are judged by their sum and mixed alike, so that they still add up.
        let is_fellow = |other: &Part| part.is_stem && other.is_stem && shape(other) == shape(part);
        let folding = match parts.iter().position(is_fellow) {
            None => measure(&[part], progress)?.folding(count),
            Some(first) if first < foldings.len() => foldings[first].clone(),
            Some(_) => measure(&Vec::from_iter(parts.iter().filter(|other| is_fellow(other))), progress)?
                .folding(count),
        };
        foldings.push(folding);
    }
    for (part, folding) in parts.iter_mut().zip(foldings) {
        if folding == Array2::<f32>::eye(count) {
            continue;
        }
        part.samples = part.samples.weighted(&folding, scratch, progress)?;
        part.metadata.forget_layout();
        part.metadata.forget_levels();
    }
    Ok(())
}

fn measure(parts: &[&Part], progress: Progress<'_>) -> Result<Channels> {
    let layout = parts[0].metadata.layout(parts[0].samples.channels());
    Channels::measure(&Vec::from_iter(parts.iter().map(|part| &part.samples)), layout, progress)
}
