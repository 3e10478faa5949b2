//! Loudness by ITU-R BS.1770.

use ebur128::{Channel, EbuR128, Mode};

/// A meter for integrated loudness and its range. `None` at a rate or a channel count for which it is not defined.
///
/// Up to six channels are weighted as quadraphonic, 5.0 or 5.1. More are taken for a microphone array, and count alike.
pub(crate) fn loudness_meter(channels: usize, rate: u32) -> Option<EbuR128> {
    let mut meter = EbuR128::new(channels as u32, rate, Mode::I | Mode::LRA).ok()?;
    if channels > 6 {
        meter.set_channel_map(&vec![Channel::Center; channels]).ok()?;
    }
    Some(meter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_channel_of_an_array_counts_alike() {
        let loudness = |sounding: usize| {
            let mut meter = loudness_meter(8, 8000).unwrap();
            let sample = |index: usize| f32::from(index % 8 == sounding) * (0.8 * (index / 8) as f32).sin();
            meter.add_frames_f32(&(0..64_000).map(sample).collect::<Vec<_>>()).unwrap();
            meter.loudness_global().unwrap()
        };
        assert!((1..8).all(|channel| (loudness(channel) - loudness(0)).abs() < 1e-9));
    }
}
