//! Which channels of a recording are dead or inverted, and folding channels to mono or stereo.

use ndarray::{Array1, Array2};
use wavemend_engine::Progress;
use wavemend_engine::internal::blocks::{Block, Blocks, Pass, Store};
use wavemend_engine::internal::signal::{dot, sum};

use super::{Result, Warning};
use crate::media::Spool;

/// Samples of all channels that are read at a time.
const BATCH_SAMPLES: usize = 1 << 17;
/// The first channels, which may serve to judge the polarity of others.
const REFERENCES: usize = 2;
/// A channel with this share of the loudest one's power, 50 dB less, is dead.
const DEAD_POWER: f64 = 1e-5;
/// What rounding leaves of a constant's power when its mean is taken out.
const ROUNDING: f64 = 1e-9;
const INVERTED_CORRELATION: f64 = -0.5;

/// Loudspeakers, by their bits in `WAVEFORMATEXTENSIBLE`.
const FRONT_PAIR: u32 = 0x3;
const LOW_FREQUENCY: u32 = 0x8;
const ON_THE_LEFT: u32 = 0x9251;
const ON_THE_RIGHT: u32 = 0x2_44A2;

/// The state of each channel of a recording.
#[derive(Clone)]
pub(crate) struct Channels(Vec<Channel>);

#[derive(Clone, Copy)]
pub(crate) struct Channel {
    pub(crate) is_dead: bool,
    /// Against the first live channel.
    pub(crate) is_inverted: bool,
    pub(crate) mean: f64,
    pub(crate) mean_square: f64,
    /// Its bit in the layout, or 0 if it has no role.
    speaker: u32,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    samples: f64,
    squares: f64,
    /// With each of the reference channels.
    products: [f64; REFERENCES],
}

impl Sums {
    fn add(&mut self, other: Self) {
        self.samples += other.samples;
        self.squares += other.squares;
        self.products.iter_mut().zip(other.products).for_each(|(sum, product)| *sum += product);
    }
}

impl Channels {
    /// Measures the sum of `parts`, which have one shape. `layout` names a loudspeaker for each channel.
    pub(crate) fn measure(parts: &[&Spool], layout: Option<u32>, progress: Progress<'_>) -> Result<Self> {
        let count = parts[0].channels();
        let length = parts[0].length();
        let blocks = Blocks::new(length, BATCH_SAMPLES.div_ceil(count), 0);
        let of_block = |block: &mut Block<'_>| {
            for &part in &parts[1..] {
                block.samples += &Store::read(part, block.extent.clone())?;
            }
            let rows = Vec::from_iter((0..count).map(|channel| block.channel(channel)));
            let of_row = |row: &&[f32]| Sums {
                samples: sum(row),
                squares: dot(row, row),
                products: std::array::from_fn(|index| rows.get(index).map_or(0.0, |other| dot(row, other))),
            };
            Ok(Vec::from_iter(rows.iter().map(of_row)))
        };
        let mut sums = vec![Sums::default(); count];
        let add = |own: Vec<Sums>| sums.iter_mut().zip(own).for_each(|(sums, own)| sums.add(own));
        Pass::new(blocks, progress.part(0.0, 0.0)).each(parts[0], of_block, add)?;
        Ok(Self::of(&sums, length as f64, layout.unwrap_or(if count == 2 { FRONT_PAIR } else { 0 })))
    }

    fn of(all: &[Sums], length: f64, layout: u32) -> Self {
        let variation = |sums: &Sums| sums.squares - sums.samples.powi(2) / length;
        let strongest = all.iter().map(variation).fold(0.0, f64::max);
        let is_dead = |sums: &Sums| variation(sums) <= (DEAD_POWER * strongest).max(ROUNDING * sums.squares);
        let reference = all.iter().take(REFERENCES).enumerate().find(|(_, sums)| !is_dead(sums));
        let mut speakers = (0..32).map(|bit| layout & 1 << bit).filter(|&speaker| speaker != 0);
        let channel = |sums: &Sums| Channel {
            is_dead: is_dead(sums),
            is_inverted: reference.filter(|_| !is_dead(sums)).is_some_and(|(index, other)| {
                let covariation = sums.products[index] - sums.samples * other.samples / length;
                covariation < INVERTED_CORRELATION * (variation(sums) * variation(other)).sqrt()
            }),
            mean: sums.samples / length,
            mean_square: sums.squares / length,
            speaker: speakers.next().unwrap_or(0),
        };
        Self(all.iter().map(channel).collect())
    }

    pub(crate) fn each(&self) -> &[Channel] {
        &self.0
    }

    /// Whether no channel has any sound.
    pub(crate) fn are_empty(&self) -> bool {
        self.0.iter().all(|channel| channel.is_dead)
    }

    /// What is wrong with the channels, and the option that mends it.
    pub(crate) fn faults(&self) -> Vec<Warning> {
        if self.are_empty() {
            return Vec::new();
        }
        let fault = |code: &str, holds: fn(&Channel) -> bool, state: &str, cure: &str| {
            // The low-frequency channel is often silent, and its polarity is a matter of filters.
            let numbered = (1..).zip(&self.0).filter(|(_, channel)| channel.speaker != LOW_FREQUENCY);
            let numbers: Vec<_> = numbered
                .filter(|(_, channel)| holds(channel))
                .map(|(number, _)| format!("{number}"))
                .collect();
            let subject = match numbers.as_slice() {
                [] => return None,
                [number] => format!("channel {number} of {} is", self.0.len()),
                _ => format!("channels {} of {} are", numbers.join(", "), self.0.len()),
            };
            let detail =
                format!("{subject} {state}; to {cure}, set the output's `channels` to `mono` or `stereo`");
            Some(Warning { code: code.to_owned(), detail })
        };
        let dead =
            fault("dead-channel", |channel| channel.is_dead, "silent", "spread the other sound evenly");
        let inverted = fault(
            "inverted-channel",
            |channel| channel.is_inverted,
            "upside down, so the sound cancels when it is played in mono",
            "turn it",
        );
        dead.into_iter().chain(inverted).collect()
    }

    /// The weights, new channels × old ones, that make one or two channels of these.
    ///
    /// Each new channel is a mean of the live ones, turned upright, so equal channels keep their level.
    pub(crate) fn folding(&self, count: usize) -> Array2<f32> {
        let whole = self.mean_by(|_| 1.0).unwrap_or_else(|| {
            // Nothing is live, or only the low-frequency channel.
            Array1::from_elem(self.0.len(), 1.0 / self.0.len() as f32)
        });
        // As in the downmix of ITU-R BS.775, the centre and the surround lie 3 dB under the front pair.
        let side = |other_side: u32| {
            let side = self.mean_by(|speaker| match speaker {
                _ if speaker & other_side != 0 => 0.0,
                _ if speaker & FRONT_PAIR != 0 => 1.0,
                _ => std::f32::consts::FRAC_1_SQRT_2,
            });
            side.unwrap_or_else(|| whole.clone())
        };
        match count {
            1 => ndarray::stack![ndarray::Axis(0), whole],
            _ => ndarray::stack![ndarray::Axis(0), side(ON_THE_RIGHT), side(ON_THE_LEFT)],
        }
    }

    /// The mean of the live channels, each by the `weight` of its loudspeaker. `None` if none has any.
    fn mean_by(&self, weight: impl Fn(u32) -> f32) -> Option<Array1<f32>> {
        let signed = |channel: &Channel| match channel {
            _ if channel.is_dead || channel.speaker == LOW_FREQUENCY => 0.0,
            _ if channel.is_inverted => -weight(channel.speaker),
            _ => weight(channel.speaker),
        };
        let weights = Array1::from_iter(self.0.iter().map(signed));
        let total = weights.abs().sum();
        (total > 0.0).then(|| weights / total)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn measured(samples: &Array2<f32>, layout: Option<u32>) -> Channels {
        let mut spool = Spool::new(&std::env::temp_dir(), samples.nrows()).unwrap();
        spool.append(samples.view()).unwrap();
        Channels::measure(&[&spool], layout, Progress::ignored()).unwrap()
    }

    fn tone_at(gains: &[f32]) -> Array2<f32> {
        Array2::from_shape_fn((gains.len(), 70_000), |(row, n)| gains[row] * (n as f32).sin())
    }

    fn channels(gains: &[f32], layout: Option<u32>) -> Channels {
        measured(&tone_at(gains), layout)
    }

    #[test]
    fn dead_channels_are_left_out_and_inverted_ones_are_turned() {
        for (gains, mono, stereo) in [
            ([1.0, 0.5], array![[0.5, 0.5]], array![[1.0, 0.0], [0.0, 1.0]]),
            ([1.0, -1.0], array![[0.5, -0.5]], array![[1.0, 0.0], [0.0, -1.0]]),
            ([1e-3, 1.0], array![[0.0, 1.0]], array![[0.0, 1.0], [0.0, 1.0]]),
            ([0.0, 0.0], array![[0.5, 0.5]], array![[0.5, 0.5], [0.5, 0.5]]),
        ] {
            let found = channels(&gains, None);
            assert_eq!([found.folding(1), found.folding(2)], [mono, stereo], "{gains:?}");
        }
        assert_eq!(channels(&[1.0], None).folding(2), array![[1.0], [1.0]]);
    }

    #[test]
    fn an_offset_that_outweighs_the_sound_changes_no_polarity() {
        let found = measured(&(tone_at(&[0.1, 0.1, -0.1]) + 0.5), None);
        assert_eq!(
            Vec::from_iter(found.each().iter().map(|channel| channel.is_inverted)),
            [false, false, true]
        );
    }

    #[test]
    fn surround_keeps_its_sides_and_may_have_a_silent_bass() {
        let surround = channels(&[1.0, 1.0, 1.0, 0.0, 1.0, 1.0], Some(0x3F));
        let lower = std::f32::consts::FRAC_1_SQRT_2;
        let expected = array![[1.0, 0.0, lower, 0.0, lower, 0.0], [0.0, 1.0, lower, 0.0, 0.0, lower]];
        let error = surround.folding(2) - expected / (1.0 + 2.0 * lower);
        assert!(error.abs().sum() < 1e-6 && surround.faults().is_empty());
        let unnamed = channels(&[1.0, 1.0, 1.0, 0.0, 1.0, 1.0], None).faults();
        assert!(unnamed[0].detail.starts_with("channel 4 of 6 is silent"));
    }
}
