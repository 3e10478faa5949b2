//! Pauses between packets, which only their timestamps show.
//!
//! A packet's offset is its timestamp less the samples before it. Recorders that stamp by the wall clock make that
//! jitter and creep, which moves no sample. A pause is a rise that is sudden and stays.

use std::collections::VecDeque;

/// The packets on each side that show a rise to be sudden and lasting.
pub(super) const NEIGHBOURS: usize = 32;
/// Containers round their times to a millisecond.
const ROUNDING_SECONDS: f64 = 0.0015;

pub(super) struct Timeline {
    rate: f64,
    /// The shortest pause, in samples.
    least: f64,
    /// Samples so far, with the pauses.
    position: f64,
    recent: VecDeque<f64>,
    first: f64,
}

impl Timeline {
    pub(super) fn new(rate: u32, least_seconds: f64) -> Self {
        let rate = f64::from(rate);
        Self { rate, least: least_seconds * rate, position: 0.0, recent: VecDeque::new(), first: 0.0 }
    }

    /// Whether a packet at `time` seconds is late enough for those after it to be of interest.
    pub(super) fn is_late(&self, time: f64) -> bool {
        let offset = time * self.rate - self.position;
        !self.recent.is_empty() && self.recent.iter().all(|earlier| offset > earlier + self.least)
    }

    /// Takes a packet's time and samples, and those of some that follow. Returns the silence that comes before it.
    pub(super) fn pause_before(&mut self, (time, frames): (f64, u64), following: &[(f64, u64)]) -> u64 {
        let offset = time * self.rate - self.position;
        let mut position = self.position + frames as f64;
        let lasting = following.iter().fold(offset, |lowest, &(time, frames)| {
            position += frames as f64;
            lowest.min(time * self.rate - (position - frames as f64))
        });
        let mut pause = 0.0;
        if self.recent.is_empty() {
            self.first = offset;
        } else if self.recent.iter().all(|earlier| lasting > earlier + self.least) {
            pause = (lasting - self.recent.iter().copied().fold(f64::INFINITY, f64::min)).round();
            let packets = (pause / frames as f64).round() * frames as f64;
            if (packets - pause).abs() < ROUNDING_SECONDS * self.rate {
                pause = packets;
            }
        }
        self.recent.push_back(offset - pause);
        self.recent.drain(..self.recent.len().saturating_sub(NEIGHBOURS));
        self.position += pause + frames as f64;
        pause as u64
    }

    /// By how many seconds the timestamps have crept ahead of the samples.
    pub(super) fn drift(&self) -> f64 {
        self.recent.iter().copied().reduce(f64::max).map_or(0.0, |last| (last - self.first) / self.rate)
    }
}

#[cfg(test)]
mod tests {
    use wavemend_engine::Random;

    use super::*;

    /// The pauses before packets of 20 ms with these times.
    fn pauses(times: impl Iterator<Item = f64>) -> Vec<(usize, u64)> {
        let packets = Vec::from_iter(times.map(|time| (time, 960)));
        let mut timeline = Timeline::new(48_000, 0.01);
        let pause = |index: usize| {
            (
                index,
                timeline
                    .pause_before(packets[index], &packets[index + 1..packets.len().min(index + NEIGHBOURS)]),
            )
        };
        (0..packets.len() - NEIGHBOURS).map(pause).filter(|&(_, pause)| pause > 0).collect()
    }

    #[test]
    fn lost_packets_are_pauses_and_jitter_and_creep_are_not() {
        let kept = (0..500).filter(|&slot| slot != 100 && slot != 105 && !(300..400).contains(&slot));
        assert_eq!(pauses(kept.map(|slot| 0.02 * f64::from(slot))), [(100, 960), (104, 960), (298, 96_000)]);
        let mut random = Random::new(4);
        assert_eq!(pauses((0..5000).map(|slot| 0.020_01 * f64::from(slot) + 0.03 * random.uniform())), []);
    }
}
