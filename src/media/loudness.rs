//! Loudness and true peaks by ITU-R BS.1770.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use ebur128::{Channel, EbuR128, Mode};
use rayon::prelude::*;
use wavemend_engine::Progress;
use wavemend_engine::internal::limiter;
use wavemend_engine::internal::signal;

use super::{MediaError, Metadata, Sound};

/// The tenths of a second in a momentary and in a short-term reading.
const WINDOWS: [usize; 2] = [4, 30];

/// In LUFS, and the range in LU. Each is `None` for silence and for too short a sound.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Loudness {
    pub(crate) integrated: Option<f64>,
    pub(super) range: Option<f64>,
    /// The highest momentary and short-term readings.
    pub(super) highest: [Option<f64>; 2],
}

/// The level of an `amplitude`, where 1 has 0 dB. `None` for silence.
pub(crate) fn decibels(amplitude: impl Into<f64>) -> Option<f64> {
    Some(amplitude.into()).filter(|&amplitude| amplitude > 0.0).map(|amplitude| 20.0 * amplitude.log10())
}

/// A meter for integrated loudness and its range. `None` at a rate or a channel count for which it is not defined.
///
/// Without a layout, up to six channels are weighted as quadraphonic, 5.0 or 5.1. More are taken for a microphone
/// array, and count alike.
pub(crate) fn loudness_meter(channels: usize, rate: u32, layout: Option<u32>) -> Option<EbuR128> {
    const BASS: u32 = 0x8;
    const BEHIND: u32 = 0x730;
    let mut meter = EbuR128::new(channels as u32, rate, Mode::I | Mode::LRA).ok()?;
    let role = |speaker: u32| match speaker {
        BASS => Channel::Unused,
        _ if speaker & BEHIND != 0 => Channel::LeftSurround,
        _ => Channel::Center,
    };
    let roles: Vec<_> = match layout {
        Some(mask) => (0..32).map(|bit| mask & 1 << bit).filter(|&speaker| speaker != 0).map(role).collect(),
        None if channels > 6 => vec![Channel::Center; channels],
        None => return Some(meter),
    };
    meter.set_channel_map(&roles).ok().map(|()| meter)
}

impl Loudness {
    pub(crate) fn of(
        sound: Sound<'_>,
        rate: u32,
        metadata: &Metadata,
        progress: Progress<'_>,
    ) -> Result<Self, MediaError> {
        let channels = sound.samples.channels();
        let Some(mut meter) = loudness_meter(channels, rate, metadata.layout(channels)) else {
            return Ok(Self::default());
        };
        let (mut tenths, mut highest) = (VecDeque::new(), [0.0f64; 2]);
        sound.for_each_batch(rate as usize / 10, progress, |planes| {
            let _is_of_its_shape = meter.add_frames_planar_f32(planes);
            tenths.push_front(meter.loudness_window(100).map_or(0.0, |level| 10f64.powf(level / 10.0)));
            tenths.truncate(WINDOWS[1]);
            for (highest, count) in
                highest.iter_mut().zip(WINDOWS).filter(|&(_, count)| count <= tenths.len())
            {
                *highest = highest.max(tenths.iter().take(count).sum::<f64>() / count as f64);
            }
            Ok(())
        })?;
        let integrated = meter.loudness_global().ok().filter(|level| level.is_finite());
        Ok(Self {
            integrated,
            range: integrated.and(meter.loudness_range().ok()),
            highest: highest.map(|power| (power > 0.0).then(|| 10.0 * power.log10())),
        })
    }
}

/// For each sample in `range`, how high the wave gets before the next, in any channel of any of `sounds`;
/// or `least`, if that is higher.
pub(crate) fn true_peaks(
    sounds: &[Sound<'_>],
    range: Range<usize>,
    least: f32,
) -> Result<Vec<f32>, MediaError> {
    let start = range.start.saturating_sub(limiter::REACH);
    let mut peaks = vec![least; range.end + limiter::REACH - start];
    for sound in sounds.iter().filter(|sound| start < sound.samples.length()) {
        let samples = sound.read(start..sound.samples.length().min(start + peaks.len()))?;
        samples.outer_iter().for_each(|row| {
            limiter::raise_to_true_peaks(row.as_slice().expect("rows are contiguous"), &mut peaks)
        });
    }
    Ok(peaks[range.start - start..range.end - start].to_vec())
}

impl Sound<'_> {
    pub(crate) fn true_peak(self, progress: Progress<'_>) -> Result<f32, MediaError> {
        const BATCH: usize = 1 << 16;
        let length = self.samples.length();
        let steps = progress.steps(length.div_ceil(BATCH));
        // Floats that are not negative are in the order of their bits.
        let highest = AtomicU32::new(0);
        (0..length).into_par_iter().step_by(BATCH).try_for_each(|start| {
            let so_far = f32::from_bits(highest.load(Relaxed));
            let peaks = true_peaks(&[self], start..length.min(start + BATCH), so_far)?;
            highest.fetch_max(signal::peak(&peaks).to_bits(), Relaxed);
            Ok::<_, MediaError>(steps.advance(1)?)
        })?;
        Ok(f32::from_bits(highest.into_inner()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a tone in one of eight channels.
    fn loudness(sounding: usize, layout: Option<u32>) -> f64 {
        let mut meter = loudness_meter(8, 8000, layout).unwrap();
        let sample = |index: usize| f32::from(index % 8 == sounding) * (0.8 * (index / 8) as f32).sin();
        meter.add_frames_f32(&(0..64_000).map(sample).collect::<Vec<_>>()).unwrap();
        meter.loudness_global().unwrap()
    }

    #[test]
    fn every_channel_of_an_array_counts_alike() {
        assert!((1..8).all(|channel| (loudness(channel, None) - loudness(0, None)).abs() < 1e-9));
    }

    #[test]
    fn a_layout_leaves_out_the_bass_and_raises_the_surround() {
        let over_left = |channel| loudness(channel, Some(0x63F)) - loudness(0, Some(0x63F));
        assert!(
            over_left(2).abs() < 1e-9
                && over_left(3) == f64::NEG_INFINITY
                && (over_left(7) - 1.49).abs() < 0.01
        );
    }
}
