//! Letting each block's neighbours have a say, so that treatment does not jump.

use super::{Content, Entry};

/// What a block counts for its neighbour. For the next but one it is the square, and so on.
const NEIGHBOUR: f32 = 0.35;

/// Smooths `entries` (blocks × channels) along time, and then over the channels that belong together.
/// A block that sounds throughout has `block_samples`.
pub(super) fn smooth(entries: &mut [Vec<Entry>], block_samples: usize) {
    for channel in 0..entries[0].len() {
        let mut own: Vec<&mut Entry> = entries.iter_mut().map(|block| &mut block[channel]).collect();
        // Silence says nothing of noise, and noise alone says nothing of the content.
        let sounding: Vec<f32> =
            own.iter().map(|entry| (entry.sound.samples as f32 / block_samples as f32).min(1.0)).collect();
        let telling: Vec<f32> =
            own.iter().zip(&sounding).map(|(entry, share)| share * entry.foreground).collect();
        along_time(&mut own, &telling, |entry| &mut entry.content.speech);
        along_time(&mut own, &telling, |entry| &mut entry.content.music);
        along_time(&mut own, &telling, |entry| &mut entry.together);
        along_time(&mut own, &sounding, |entry| &mut entry.noisy);
    }
    for group in entries.iter_mut().flat_map(|block| block.chunk_by_mut(|_, next| next.together > 0.5)) {
        let mean = |value: fn(&Entry) -> f32| group.iter().map(value).sum::<f32>() / group.len() as f32;
        let content =
            Content { speech: mean(|entry| entry.content.speech), music: mean(|entry| entry.content.music) };
        let noisy = mean(|entry| entry.noisy);
        for entry in group {
            entry.content = content;
            entry.noisy = noisy;
        }
    }
}

/// Replaces each `value` by a weighted mean. A block without weight is passed over as if it were not there.
fn along_time(entries: &mut [&mut Entry], weights: &[f32], value: fn(&mut Entry) -> &mut f32) {
    let values: Vec<f32> = entries.iter_mut().map(|entry| *value(entry)).collect();
    let mut sums: Vec<f32> = values.iter().zip(weights).map(|(value, weight)| value * weight).collect();
    let mut totals = weights.to_vec();
    for order in [Vec::from_iter(0..values.len()), Vec::from_iter((0..values.len()).rev())] {
        let mut sum = 0.0;
        let mut total = 0.0;
        for block in order {
            sums[block] += NEIGHBOUR * sum;
            totals[block] += NEIGHBOUR * total;
            let kept = NEIGHBOUR.powf(weights[block]);
            sum = kept * sum + weights[block] * values[block];
            total = kept * total + weights[block];
        }
    }
    for ((entry, sum), total) in entries.iter_mut().zip(sums).zip(totals) {
        *value(entry) = sum / (total + f32::MIN_POSITIVE);
    }
}
