//! Finding dropouts: stretches where the sound was replaced by silence or by a held sample.

mod blurred;
mod dips;
mod exact;
mod periodic;
mod recording;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use self::periodic::Comb;
#[doc(hidden)]
pub use self::recording::Dropouts;
use crate::signal::samples_in;
use crate::spans;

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
    examine(signal, rate).0
}

/// The same, and the stretches that may be dropouts.
fn examine(signal: &[f32], rate: u32) -> (Vec<Dropout>, Vec<Range<usize>>) {
    let (mut dropouts, gated) = exact::find(signal, rate);
    let explained = spans::merge(dropouts.iter().map(|dropout| dropout.span.clone()).chain(gated), 0);
    let (sure, mut doubtful) = blurred::find(signal, &explained, rate);
    let explained = spans::merge(explained.into_iter().chain(sure.iter().cloned()), 0);
    doubtful.extend(
        dips::find(signal, rate)
            .into_iter()
            .filter(|dip| spans::within(&explained, dip.clone()).next().is_none()),
    );
    dropouts.extend(sure.into_iter().map(|span| Dropout { span, kind: Kind::Blurred }));
    dropouts.sort_by_key(|dropout| dropout.span.start);
    (dropouts, spans::merge(doubtful, 0))
}

#[cfg(test)]
mod tests {
    use super::*;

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
