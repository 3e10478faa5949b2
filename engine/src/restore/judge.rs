//! Judging candidates: each by itself, then among its neighbours, and last by how rare its kind is in the recording.
//!
//! A smack of the lips can look just like a faint click. What tells them apart is whether the seconds around it
//! hold others that are plainer. So a second classifier revises the first one's odds by those of the neighbours.
//! They vouch for their like: among fine crackle, the long, loud attack of a bell is still no click.

use std::ops::Range;
use std::sync::LazyLock;

use super::classifier::{Classifier, Features, logit, probability};
use super::event::{Event, Kind};
use super::fitting::Measured;
use crate::Shape;
use crate::compute::quantile;
use crate::signal::samples_in;

/// The two neighbourhoods reach this far to either side.
const NEAR_SECONDS: f64 = 0.5;
const WIDE_SECONDS: f64 = 4.0;
/// The wide one is also looked at in slots of this length.
const SLOT_SECONDS: f64 = 0.25;
/// The classifiers learn from excerpts in which damage, if there is any, occurs at least once in this time.
const USUAL_SECONDS: f64 = 20.0;
/// The classifiers are never surer than their labels were, so a lower prior would hide even the plainest damage.
const LOWEST_PRIOR: f32 = -1.5;
/// The log odds that a [`Prevalence`] tells apart, in steps of one.
const COUNTED: Range<i32> = -6..18;
/// The features in which a candidate is compared with its sure neighbours, each with the name of the difference.
const LOOKS: [(&str, &str); 3] =
    [("prominence", "unlike_prominence"), ("length", "unlike_length"), ("smoothness", "unlike_smoothness")];

/// The two classifiers for one kind of damage.
pub(crate) struct Judge {
    alone: LazyLock<Classifier>,
    in_context: LazyLock<Classifier>,
}

/// The [`Judge`] whose parameters have this name.
macro_rules! judge {
    ($name:literal) => {
        Judge::new(
            || Classifier::parse(include_str!(concat!("../parameters/", $name, ".txt"))),
            || Classifier::parse(include_str!(concat!("../parameters/", $name, "-in-context.txt"))),
        )
    };
}
pub(crate) use judge;

/// A candidate as the first classifier sees it.
#[derive(Clone, Copy)]
pub struct Scored {
    /// Counted from 0.
    pub channel: usize,
    /// Its first sample.
    pub start: usize,
    /// That it is damage, by its own features.
    pub log_odds: f32,
    /// Its prominence, length and smoothness, or 0 for one that its kind does not measure.
    pub looks: [f32; LOOKS.len()],
}

impl Judge {
    pub(crate) const fn new(alone: fn() -> Classifier, in_context: fn() -> Classifier) -> Self {
        Self { alone: LazyLock::new(alone), in_context: LazyLock::new(in_context) }
    }

    /// Each of `candidates`, which are in order of channel and then of time, as an event of this `kind`.
    pub(crate) fn events<'a>(
        &self,
        candidates: impl IntoIterator<Item = &'a Measured>,
        kind: Kind,
        shape: Shape,
    ) -> Vec<Event> {
        let candidates = Vec::from_iter(candidates);
        let score = |candidate: &&Measured| Scored {
            channel: candidate.channel,
            start: candidate.span.start,
            log_odds: self.alone.log_odds(&candidate.features),
            looks: LOOKS.map(|(name, _)| {
                let found = candidate.features.iter().find(|(own, value)| *own == name && value.is_finite());
                found.map_or(0.0, |(_, value)| *value)
            }),
        };
        let scored: Vec<Scored> = candidates.iter().map(score).collect();
        let revise = |(mut features, candidate): (Features, &&Measured)| {
            features.extend(&candidate.features);
            self.in_context.log_odds(&features)
        };
        let revised: Vec<f32> = contexts(&scored, shape).zip(&candidates).map(revise).collect();
        let event = |(candidate, log_odds): (&&Measured, f32)| Event {
            channel: candidate.channel,
            span: candidate.span.clone(),
            kind,
            confidence: probability(log_odds),
        };
        candidates.iter().zip(shared_by_channels(&candidates, &revised)).map(event).collect()
    }
}

/// What the neighbours tell of each of `scored`, which are in order of channel and then of time.
pub fn contexts(scored: &[Scored], shape: Shape) -> impl Iterator<Item = Features> {
    scored.chunk_by(|a, b| a.channel == b.channel).flat_map(move |channel| {
        let neighbours = Neighbours::new(channel, shape);
        (0..channel.len()).map(move |index| neighbours.features(index))
    })
}

/// The candidates of one channel.
struct Neighbours<'a> {
    candidates: &'a [Scored],
    shape: Shape,
    /// The votes of all that come before each candidate, and at last of all.
    sums: Vec<Votes>,
}

impl<'a> Neighbours<'a> {
    fn new(candidates: &'a [Scored], shape: Shape) -> Self {
        let mut sums = vec![Votes::default()];
        for index in 0..candidates.len() {
            sums.push(sums[index].plus(1.0, Votes::of(candidates, index)));
        }
        Self { candidates, shape, sums }
    }

    fn votes(&self, window: Range<usize>) -> Votes {
        let before = |place: usize| self.sums[self.candidates.partition_point(|other| other.start < place)];
        before(window.end).plus(-1.0, before(window.start))
    }

    /// They are rates and shares, so that nothing depends on how much of the recording there is to see.
    fn features(&self, index: usize) -> Features {
        let own = self.candidates[index];
        let window = |seconds: f64| {
            let reach = samples_in(seconds, self.shape.rate);
            own.start.saturating_sub(reach)..self.shape.length.min(own.start + reach)
        };
        let others = |window: Range<usize>| {
            let per_second = f64::from(self.shape.rate) / window.len() as f64;
            Votes::default()
                .plus(per_second, self.votes(window).plus(-1.0, Votes::of(self.candidates, index)))
        };
        let near = others(window(NEAR_SECONDS));
        let wide = others(window(WIDE_SECONDS));
        // Crackle goes on through the pauses, and the sound's own ticks come and go with it.
        let slot = samples_in(SLOT_SECONDS, self.shape.rate).max(1);
        let slots = window(WIDE_SECONDS).step_by(slot).map(|start| start..start + slot);
        let mut per_slot: Vec<f64> =
            slots.filter(|slot| !slot.contains(&own.start)).map(|slot| self.votes(slot).likely).collect();
        let log = |count: f64| (count + 0.01).ln() as f32;
        let mut features = vec![
            ("own_log_odds", own.log_odds),
            ("near_candidates", log(near.candidates)),
            ("near_likely", log(near.likely)),
            ("near_sure", log(near.sure)),
            ("near_regular", (near.regular / (near.candidates + 2.0)) as f32),
            ("wide_candidates", log(wide.candidates)),
            ("wide_likely", log(wide.likely)),
            ("wide_sure", log(wide.sure)),
            ("wide_certain", log(wide.certain)),
            ("wide_regular", (wide.regular / (wide.candidates + 1.0)) as f32),
            ("wide_share", (wide.likely / (wide.candidates + 0.2)) as f32),
            ("quiet_slot", log(quantile(&mut per_slot, 0.15))),
            ("usual_slot", log(quantile(&mut per_slot, 0.5))),
        ];
        for (index, (_, name)) in LOOKS.into_iter().enumerate() {
            // With few sure neighbours, this shrinks to nothing.
            let difference = wide.sure * f64::from(own.looks[index]) - wide.sure_looks[index];
            features.push((name, (difference / (wide.sure + 0.2)) as f32));
        }
        features
    }
}

/// Soft counts of some candidates.
#[derive(Clone, Copy, Default)]
struct Votes {
    candidates: f64,
    /// By ever stricter standards.
    likely: f64,
    sure: f64,
    certain: f64,
    /// Those that lie halfway between their neighbours, as the pulses of a voice and the strokes of a beat do.
    regular: f64,
    /// The sums of the sure ones' looks.
    sure_looks: [f64; LOOKS.len()],
}

impl Votes {
    /// Those of the one at `index`.
    fn of(candidates: &[Scored], index: usize) -> Self {
        let over = |bar: f32| f64::from(probability(candidates[index].log_odds - bar));
        let is_regular = match candidates[index.saturating_sub(1)..] {
            [early, own, late, ..] if index > 0 => {
                let imbalance = (own.start - early.start).abs_diff(late.start - own.start);
                30 * imbalance < late.start - early.start
            }
            _ => false,
        };
        let sure = over(2.5);
        Self {
            candidates: 1.0,
            likely: over(0.0),
            sure,
            certain: over(5.0),
            regular: is_regular.into(),
            sure_looks: candidates[index].looks.map(|look| sure * f64::from(look)),
        }
    }

    fn plus(self, factor: f64, other: Self) -> Self {
        Self {
            candidates: self.candidates + factor * other.candidates,
            likely: self.likely + factor * other.likely,
            sure: self.sure + factor * other.sure,
            certain: self.certain + factor * other.certain,
            regular: self.regular + factor * other.regular,
            sure_looks: std::array::from_fn(|index| {
                self.sure_looks[index] + factor * other.sure_looks[index]
            }),
        }
    }
}

/// Candidates that coincide in several channels have one cause, so all take the highest of their odds.
fn shared_by_channels(candidates: &[&Measured], log_odds: &[f32]) -> Vec<f32> {
    let mut order = Vec::from_iter(0..candidates.len());
    order.sort_by_key(|&index| candidates[index].span.start);
    let mut shared = log_odds.to_vec();
    for (rank, &early) in order.iter().enumerate() {
        let span = &candidates[early].span;
        let overlapping =
            order[rank + 1..].iter().take_while(|&&late| candidates[late].span.start < span.end);
        for &late in overlapping.filter(|&&late| candidates[late].channel != candidates[early].channel) {
            shared[early] = shared[early].max(log_odds[late]);
            shared[late] = shared[late].max(log_odds[early]);
        }
    }
    shared
}

/// How common a kind of damage is in a whole recording.
///
/// An hour of clean sound has hundreds of times the chances of an excerpt to look damaged once. So the odds are
/// lowered by as much as the damage is rarer than in the excerpts.
pub(crate) struct Prevalence {
    shape: Shape,
    /// The candidates at each step of [`COUNTED`].
    counts: Vec<usize>,
}

impl Prevalence {
    pub(crate) fn new(shape: Shape) -> Self {
        Self { shape, counts: vec![0; COUNTED.len()] }
    }

    pub(crate) fn count(&mut self, confidence: f32) {
        let step = (logit(confidence).round() as i32).min(COUNTED.end - 1) - COUNTED.start;
        if let Ok(step) = usize::try_from(step) {
            self.counts[step] += 1;
        }
    }

    /// What to add to all log odds. It is never positive, and more candidates never lower it.
    ///
    /// The expected amount of damage and the odds depend on each other, so they are estimated in turn.
    pub(crate) fn prior(&self) -> f32 {
        let usual = (self.shape.seconds() / USUAL_SECONDS) as f32;
        (0..30).fold(0.0, |prior, _| {
            let likely = |(step, &count): (i32, &usize)| count as f32 * probability(step as f32 + prior);
            let expected = COUNTED.zip(&self.counts).map(likely).sum::<f32>() / self.shape.channels as f32;
            (expected.max(1.0) / usual).ln().clamp(LOWEST_PRIOR, 0.0)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    fn lasting(seconds: usize) -> Shape {
        Shape { rate: 1000, channels: 1, length: 1000 * seconds }
    }

    #[test]
    fn a_context_counts_the_others_of_its_channel_within_reach() {
        let mut random = Random::new(1);
        let draw = |index: usize| Scored {
            channel: index / 100,
            start: index % 100 * 200 + random.below(200),
            log_odds: 4.0 * random.normal() as f32,
            looks: [0.0, random.normal() as f32, 0.0],
        };
        let scored: Vec<Scored> = (0..200).map(draw).collect();
        for (own, features) in scored.iter().zip(contexts(&scored, lasting(20))) {
            let is_neighbour = |other: &&Scored| {
                let distance = other.start as i64 - own.start as i64;
                other.channel == own.channel && distance != 0 && (-4000..4000).contains(&distance)
            };
            let likely = |other: &Scored| 1.0 / (1.0 + f64::from(-other.log_odds).exp());
            let seconds = (own.start.min(4000) + (20_000 - own.start).min(4000)) as f64 / 1e3;
            let naive = (scored.iter().filter(is_neighbour).map(likely).sum::<f64>() / seconds + 0.01).ln();
            let found = |name: &str| f64::from(features.iter().find(|(own, _)| *own == name).unwrap().1);
            assert!((found("wide_likely") - naive).abs() < 1e-4);
            let sure = |other: &Scored| 1.0 / (1.0 + f64::from(2.5 - other.log_odds).exp());
            let unlike = |other: &Scored| sure(other) * f64::from(own.looks[1] - other.looks[1]);
            let votes: f64 = scored.iter().filter(is_neighbour).map(sure).sum();
            let naive = scored.iter().filter(is_neighbour).map(unlike).sum::<f64>() / (votes + 0.2 * seconds);
            assert!((found("unlike_length") - naive).abs() < 1e-4);
        }
    }

    #[test]
    fn doubtful_candidates_that_are_rare_raise_the_bar_and_common_ones_do_not() {
        let prior = |seconds: usize, count: usize, log_odds: f32| {
            let mut prevalence = Prevalence::new(lasting(seconds));
            (0..count).for_each(|_| prevalence.count(probability(log_odds)));
            prevalence.prior()
        };
        assert_eq!([prior(15, 0, 0.0), prior(15, 1, 1.0), prior(3600, 500, 2.0)], [0.0; 3]);
        assert_eq!(prior(3600, 20, 1.0), LOWEST_PRIOR);
        assert!((prior(3600, 90, 15.0) - 0.5f32.ln()).abs() < 0.01);
    }
}
