//! Finding dropouts: stretches where the sound was replaced by silence or by a held sample, or where it dips.

mod block;
mod dips;
mod edges;
mod features;
mod loss;
mod periodic;
pub(crate) mod recording;
mod rounding;
mod runs;
mod valleys;

use std::ops::Range;

use ndarray::{Axis, aview1};
use serde::{Deserialize, Serialize};

pub(super) use self::block::{measure_dips, measure_dropouts, measure_survival};
pub(crate) use self::periodic::Comb;
pub(crate) use self::recording::{margin_for, raise};
use super::event::{self, Thresholds};
use super::transmission::Band;
use crate::signal::samples_in;

/// Longer silences are taken to be meant.
const LONGEST_SECONDS: f64 = 0.5;

/// What replaced the sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Zeros.
    Silence,
    /// The last good sample, repeated.
    Held,
    /// Silence that dither, a filter or a codec has since put some noise in.
    Blurred,
    /// Zeros at regular intervals, between samples that are intact.
    Periodic,
    /// NaN or infinity.
    Invalid,
}

/// A stretch of lost samples.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropout {
    /// The samples that are lost.
    pub span: Range<usize>,
    /// What stands in their place.
    pub kind: Kind,
}

/// How many samples on each side of a dropout's start [`find`] needs to see.
pub fn context(rate: u32) -> usize {
    samples_in(LONGEST_SECONDS + dips::SIDE_SECONDS, rate).max(256)
}

/// The dropouts of one channel in which every sample is lost, in order.
pub fn find(signal: &[f32], rate: u32) -> Vec<Dropout> {
    let audio = aview1(signal).insert_axis(Axis(0)).to_owned();
    let sure = |event: event::Event| match event.kind {
        event::Kind::Dropout(kind) if Thresholds::DEFAULT.acts_on(event.confidence) => {
            Some(Dropout { span: event.span, kind })
        }
        _ => None,
    };
    block::examine(&audio, &[Band::of(signal, rate)], rate).into_iter().filter_map(sure).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    fn tone(gain: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..16_000)
            .map(|place| gain(place) * ((place as f32 * 0.07).sin() + 0.3 * (place as f32 * 0.31).sin()))
            .collect()
    }

    #[test]
    fn silence_and_held_samples_are_found_to_the_sample() {
        let mut signal = tone(|_| 0.4);
        signal[3000..3320].fill(0.0);
        let held = signal[8999];
        signal[9000..9100].fill(held);
        let expected = [
            Dropout { span: 3000..3320, kind: Kind::Silence },
            Dropout { span: 9000..9100, kind: Kind::Held },
        ];
        assert_eq!(find(&signal, 16_000), expected);
    }

    #[test]
    fn dithered_silence_has_no_dropouts() {
        let mut random = Random::new(1);
        for rate in [8000, 48_000] {
            let mut dither = || (random.uniform() - random.uniform()).round() as f32 / 32_768.0;
            let silence = Vec::from_iter((0..20 * rate).map(|_| dither()));
            assert_eq!(find(&silence, rate), [], "{rate}");
        }
    }

    #[test]
    fn eight_bit_sound_has_only_the_dropouts_that_were_put_in() {
        let rate = 11_025;
        let swell = |place: usize| 0.005 + 0.3 * (place as f32 * 2e-4).sin().powi(6);
        let mut signal = Vec::from_iter(tone(swell).iter().map(|sample| (sample * 128.0).round() / 128.0));
        assert_eq!(find(&signal, rate), []);
        signal[7860..8060].fill(0.0);
        assert_eq!(find(&signal, rate), [Dropout { span: 7860..8060, kind: Kind::Silence }]);
    }

    #[test]
    fn runs_that_belong_to_the_sound_are_left_alone() {
        let cases: [(&str, Vec<f32>); 6] = [
            ("clipped", tone(|_| 2.0).iter().map(|sample| sample.clamp(-0.5, 0.7)).collect()),
            ("coarse", tone(|_| 1.5).iter().map(|sample| sample.round() / 128.0).collect()),
            ("square", (0..16_000).map(|place| [0.5, 0.0, -0.5][place / 80 % 3]).collect()),
            ("faded pause", tone(|place| (place.abs_diff(8000).saturating_sub(500) as f32 / 2000.0).powi(2))),
            ("long pause", tone(|place| f32::from(!(2000..14_000).contains(&place)))),
            ("silent ends", tone(|place| f32::from((300..15_500).contains(&place)))),
        ];
        for (name, signal) in cases {
            assert_eq!(find(&signal, 16_000), [], "{name}");
        }
    }
}
