//! The outline of a waveform.

use std::ops::Range;

use wavemend_engine::Progress;

use crate::media::{MediaError, Spool, batches};

/// Samples of each channel in one read.
const BATCH: usize = 1 << 15;

/// For each channel, the lowest and highest sample in each of `columns` equal parts of `range`, which
/// is not empty. Reads the range once, in little memory.
pub(crate) fn peaks(
    samples: &Spool,
    range: Range<usize>,
    columns: usize,
    progress: Progress<'_>,
) -> Result<Vec<Vec<[f32; 2]>>, MediaError> {
    let mut peaks = vec![vec![[f32::INFINITY, f32::NEG_INFINITY]; columns]; samples.channels()];
    for column in 0..columns {
        for piece in batches(part(&range, column, columns), BATCH) {
            let batch = samples.read(piece)?;
            for (channel, peaks) in batch.rows().into_iter().zip(&mut peaks) {
                peaks[column] = widen(peaks[column], channel.to_slice().expect("rows are contiguous"));
            }
        }
        progress.report((column + 1) as f64 / columns as f64)?;
    }
    Ok(peaks)
}

/// The samples that one of `columns` columns shows: at least one, even where columns outnumber samples.
pub(super) fn part(range: &Range<usize>, column: usize, columns: usize) -> Range<usize> {
    let boundary =
        |column: usize| range.start + (range.len() as u64 * column as u64 / columns as u64) as usize;
    boundary(column)..boundary(column + 1).max(boundary(column) + 1)
}

fn widen([low, high]: [f32; 2], samples: &[f32]) -> [f32; 2] {
    // Integers vectorise. Flipping the lower bits of a negative float makes one that sorts as it does, and back.
    let flip = |bits: i32| bits ^ ((bits >> 31) & i32::MAX);
    let rank = |sample: f32| flip(sample.to_bits().cast_signed());
    let ranks = samples.iter().fold([rank(low), rank(high)], |[low, high], &sample| {
        [low.min(rank(sample)), high.max(rank(sample))]
    });
    ranks.map(|rank| f32::from_bits(flip(rank).cast_unsigned()))
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn peaks_cover_each_part_at_any_zoom() {
        let mut spool = Spool::new(&std::env::temp_dir(), 1).unwrap();
        spool.append(array![[9.0, 0.5, -0.25, 0.0, 1.0, 9.0]].view()).unwrap();
        let of = |range, columns| peaks(&spool, range, columns, Progress::ignored()).unwrap().remove(0);
        assert_eq!(of(1..5, 2), [[-0.25, 0.5], [0.0, 1.0]]);
        assert_eq!(of(4..6, 4), [[1.0, 1.0], [1.0, 1.0], [9.0, 9.0], [9.0, 9.0]]);
    }
}
