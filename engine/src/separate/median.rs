//! Harmonic and percussive parts by median filtering.
//!
//! D. FitzGerald, "Harmonic/percussive separation using median filtering", DAFx 2010. A median along time
//! keeps steady partials and one along frequency keeps attacks; a Wiener filter shares out the recording between them.

use ndarray::{Array2, Array3, ArrayView2, Axis};

use super::spectrogram::{Spectrogram, TINY};
use crate::compute::{for_each_row, row};
use crate::simd::vectorized;
use crate::transform::Stft;
use crate::{Progress, Result};

/// Frames, and bins, that a median spans.
const SPAN: usize = 17;
/// Medians that are found side by side.
const LANES: usize = 16;

/// The harmonic and the percussive part of `audio`.
pub(super) fn split(
    audio: ArrayView2<'_, f32>,
    window: usize,
    progress: Progress<'_>,
) -> Result<Array3<f32>> {
    let spectrogram = Spectrogram::new(&Stft::hann(window), audio);
    let magnitudes = spectrogram.magnitudes(1.0);
    progress.report(0.3)?;
    let (frames, bins) = magnitudes.dim();
    let mut padded = Array2::zeros((frames, bins + SPAN + LANES));
    for_each_row(&mut padded, |frame, target| {
        let source = row(&magnitudes, frame);
        target[SPAN / 2..][..bins].copy_from_slice(source);
        (0..SPAN / 2)
            .for_each(|distance| target[SPAN / 2 - 1 - distance] = source[(distance + 1).min(bins - 1)]);
    });
    let mut mask = magnitudes;
    for_each_row(&mut mask, |frame, target| {
        let neighbours: [&[f32]; SPAN] = std::array::from_fn(|index| {
            row(&padded, (frame + index).saturating_sub(SPAN / 2).min(frames - 1))
        });
        vectorized(
            #[inline(always)]
            || {
                for (index, target) in target.chunks_mut(LANES).enumerate() {
                    let (mut in_time, mut in_frequency) = ([[0.0; LANES]; SPAN], [[0.0; LANES]; SPAN]);
                    for place in 0..SPAN {
                        in_time[place]
                            .copy_from_slice(&neighbours[place][index * LANES + SPAN / 2..][..LANES]);
                        in_frequency[place]
                            .copy_from_slice(&neighbours[SPAN / 2][index * LANES + place..][..LANES]);
                    }
                    for ((share, steady), sudden) in
                        target.iter_mut().zip(medians(in_time)).zip(medians(in_frequency))
                    {
                        *share = (steady * steady + TINY) / (steady * steady + sudden * sudden + 2.0 * TINY);
                    }
                }
            },
        );
    });
    progress.report(0.6)?;
    let harmonic = spectrogram.masked(&mask);
    Ok(ndarray::stack![Axis(0), harmonic, &audio - &harmonic])
}

/// The median in each lane, by as many passes of bubble sort as it takes to reach the middle.
#[inline(always)]
fn medians(mut values: [[f32; LANES]; SPAN]) -> [f32; LANES] {
    let mut greatest = values[0];
    for end in (SPAN / 2..SPAN).rev() {
        greatest = values[end];
        for other in &mut values[..end] {
            for lane in 0..LANES {
                let (a, b) = (greatest[lane], other[lane]);
                (greatest[lane], other[lane]) = (a.max(b), a.min(b));
            }
        }
    }
    greatest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn medians_are_the_middle_of_the_sorted_values() {
        let values: [[f32; LANES]; SPAN] =
            std::array::from_fn(|seed| noise(LANES, seed as u64).try_into().unwrap());
        for (lane, median) in medians(values).into_iter().enumerate() {
            let mut sorted = values.map(|values| values[lane]);
            sorted.sort_by(f32::total_cmp);
            assert_eq!(median, sorted[SPAN / 2]);
        }
    }
}
