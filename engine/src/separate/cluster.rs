//! Grouping components into sources when nothing is known of them.
//!
//! Components of one source tend to have similar spectral envelopes and to sound
//! at the same times. Groups are merged by Ward's criterion on both, weighted by how much each component is used.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate};

use super::bands::Bands;
use super::dictionary::by_usage;
use super::spectrogram::TINY;
use crate::factor::Factors;

/// The mean bin of a spectrum.
pub(super) fn centroid(spectrum: ArrayView1<'_, f32>) -> f32 {
    spectrum.iter().zip(0..).map(|(value, bin)| value * bin as f32).sum::<f32>() / (spectrum.sum() + TINY)
}

/// The spectra of `count` groups of components, from the lowest to the highest in frequency.
/// `envelope` pools the bins, which hold magnitudes to the power `exponent`.
pub(super) fn group(factors: &Factors, count: usize, envelope: &Bands, exponent: f32) -> Vec<Array2<f32>> {
    let spectra = by_usage(factors);
    // Distances between cumulative envelopes grow with how far power has to move, not just with whether it has to.
    let mut shapes = envelope.pool(&spectra.powf(2.0 / exponent), 1.0);
    let powers = shapes.sum_axis(Axis(1)) + TINY;
    shapes.accumulate_axis_inplace(Axis(1), |below, sum| *sum += below);
    shapes /= &powers.view().insert_axis(Axis(1));
    let features =
        concatenate![Axis(1), shapes, 1.5 * unit_rows(factors.activations.t().powf(0.5 / exponent))];
    let weights = powers.sqrt();
    let mut groups: Vec<(Vec<usize>, f32, Array1<f32>)> = (0..spectra.nrows())
        .map(|index| (vec![index], weights[index], features.row(index).to_owned()))
        .collect();

    let ward = |a: &(_, f32, Array1<f32>), b: &(_, f32, Array1<f32>)| {
        let distance = a.2.dot(&a.2) + b.2.dot(&b.2) - 2.0 * a.2.dot(&b.2);
        distance / (a.1.recip() + b.1.recip())
    };
    let mut costs =
        Array2::from_shape_fn((groups.len(), groups.len()), |(a, b)| ward(&groups[a], &groups[b]));
    let mut alive: Vec<usize> = (0..groups.len()).collect();
    while alive.len() > count {
        let pairs =
            alive.iter().enumerate().flat_map(|(place, &a)| alive[..place].iter().map(move |&b| (a, b)));
        let (gone, kept) = pairs.min_by(|&a, &b| costs[a].total_cmp(&costs[b])).expect("two groups are left");
        alive.retain(|&index| index != gone);
        let (members, weight, centre) = std::mem::take(&mut groups[gone]);
        let merged = &mut groups[kept];
        merged.0.extend(members);
        merged.2 = (&merged.2 * merged.1 + centre * weight) / (merged.1 + weight);
        merged.1 += weight;
        for &other in &alive {
            let cost = ward(&groups[kept], &groups[other]);
            (costs[[kept, other]], costs[[other, kept]]) = (cost, cost);
        }
    }
    let mut sources: Vec<_> = alive.iter().map(|&index| spectra.select(Axis(0), &groups[index].0)).collect();
    sources.sort_by(|a, b| {
        centroid(a.sum_axis(Axis(0)).view()).total_cmp(&centroid(b.sum_axis(Axis(0)).view()))
    });
    sources
}

fn unit_rows(mut values: Array2<f32>) -> Array2<f32> {
    for mut row in values.rows_mut() {
        row /= row.dot(&row).sqrt() + TINY;
    }
    values
}
