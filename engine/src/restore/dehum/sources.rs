//! Judging the candidates of all blocks together, source by source.

use std::ops::Range;

use super::candidates::{Candidate, Origin};
use super::evidence;
use crate::Shape;
use crate::restore::classifier::probability;

/// Whoever gives a frequency has heard the hum, which adds this to the log odds.
const GIVEN_LOG_ODDS: f32 = 3.0;
/// The length of the blocks to which the classifiers were fitted.
const FITTED_SECONDS: f32 = 10.0;
/// Tones whose fundamentals differ by less than this share are one source.
const SAME_SHARE: f64 = 0.004;
/// A tone this close to a note of the scale, up to a piano's highest, may be a synthesiser's, however steady it is.
/// Nothing that is measured tells them apart, so its confidence is held to even odds.
const IN_TUNE_CENTS: f64 = 4.0;
const HIGHEST_NOTE_HZ: f64 = 4200.0;
/// The level at which a recording is taken to be played, in dB SPL: a raised voice, or music in a living room.
const PLAYED_DB: f64 = 70.0;

/// A candidate, and where in the recording it was found.
#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub(super) candidate: Candidate,
    pub(super) channel: usize,
    /// The body of its block, and its stretch between silences, which may reach into the margins.
    pub(super) body: Range<usize>,
    pub(super) stretch: Range<usize>,
    /// Where it sounds in the body.
    pub(super) spans: Vec<Range<usize>>,
    /// The probability that it is hum, given all the others. [`judge`] sets it.
    pub(super) confidence: f32,
}

/// One source of hum: the mains, a whine, a whistle or a buzz.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tone {
    /// The mean of its fundamental, in Hz.
    pub frequency: f64,
    /// The root mean square of up to 16 harmonics where it sounds, where full scale is 0.
    pub level_dbfs: f64,
    /// How far its most audible harmonic lies over the threshold of hearing, if the recording is played at 70 dB SPL.
    pub audibility_db: f64,
}

impl Finding {
    fn samples(&self) -> usize {
        self.spans.iter().map(|span| span.len()).sum()
    }

    /// Whether both may come from one source.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let is_same_nominal = self.nominal().is_some() && self.nominal() == other.nominal();
        is_same_nominal || (self.candidate.frequency / other.candidate.frequency - 1.0).abs() < SAME_SHARE
    }

    /// Whether it is at the frequency of the mains or of a phone.
    pub(super) fn has_known_cause(&self) -> bool {
        self.nominal().is_some() || self.candidate.origin.is_phone()
    }

    fn may_be_a_note(&self) -> bool {
        let hertz = self.candidate.frequency;
        !self.has_known_cause() && hertz < HIGHEST_NOTE_HZ && evidence::cents_off_scale(hertz) < IN_TUNE_CENTS
    }

    fn nominal(&self) -> Option<f64> {
        match self.candidate.origin {
            Origin::Nominal(hertz) => Some(hertz),
            Origin::Found(_) => None,
        }
    }
}

impl Tone {
    /// The mean of the `findings` of one source, in a recording whose sound has this mean square. `None` without any.
    pub(super) fn of(findings: &[Finding], sound_power: f64) -> Option<Self> {
        let samples: usize = findings.iter().map(Finding::samples).sum();
        let mean = |value: &dyn Fn(&Candidate) -> f64| {
            findings.iter().map(|one| one.samples() as f64 * value(&one.candidate)).sum::<f64>()
                / samples as f64
        };
        let most_audible = |candidate: &Candidate| {
            let over_threshold =
                |&(hertz, power): &(f64, f64)| power / 10f64.powf(threshold_db(hertz) / 10.0);
            candidate.harmonics.iter().map(over_threshold).fold(0.0, f64::max)
        };
        (samples > 0).then(|| Self {
            frequency: mean(&|candidate| candidate.frequency),
            level_dbfs: 10.0 * mean(&Candidate::power).log10(),
            audibility_db: PLAYED_DB + 10.0 * (mean(&most_audible) / sound_power).log10(),
        })
    }
}

/// The threshold of hearing in dB SPL, by Terhardt's formula. That rises too steeply for young ears above 13 kHz,
/// who hear a television's whistle well, so it is held there.
fn threshold_db(hertz: f64) -> f64 {
    let kilohertz = (hertz / 1000.0).min(13.0);
    3.64 * kilohertz.powf(-0.8) - 6.5 * (-0.6 * (kilohertz - 3.3).powi(2)).exp() + 1e-3 * kilohertz.powi(4)
}

/// Groups `findings` by their source, the mains first, and gives each its confidence.
pub(super) fn judge(findings: Vec<Finding>, shape: Shape, is_given: bool) -> Vec<Vec<Finding>> {
    let (mut mains, mut tones): (Vec<_>, Vec<_>) =
        findings.into_iter().partition(|one| one.nominal().is_some());
    // A recording is made on one grid.
    let likeliest = mains.iter().max_by(|a, b| a.candidate.log_odds.total_cmp(&b.candidate.log_odds));
    let nominal = likeliest.and_then(Finding::nominal);
    mains.retain(|one| one.nominal() == nominal);

    tones.sort_by(|a, b| a.candidate.frequency.total_cmp(&b.candidate.frequency));
    let mut sources = vec![mains];
    let mut reach = 0.0;
    for one in tones {
        if one.candidate.frequency > reach {
            sources.push(Vec::new());
        }
        reach = one.candidate.frequency * (1.0 + SAME_SHARE);
        sources.last_mut().expect("the mains are there").push(one);
    }
    for source in &mut sources {
        for channel in 0..shape.channels {
            let own = source.iter_mut().filter(|one| one.channel == channel);
            set_confidences(own.collect(), shape, is_given);
        }
    }
    sources
}

/// `findings` are all those of one source in one channel.
fn set_confidences(findings: Vec<&mut Finding>, shape: Shape, is_given: bool) {
    let added_log_odds = if is_given { GIVEN_LOG_ODDS } else { 0.0 };
    let in_blocks = |samples: usize| samples as f32 / shape.rate as f32 / FITTED_SECONDS;
    let judged: Vec<_> = findings
        .iter()
        .map(|one| (one.candidate.log_odds + added_log_odds, in_blocks(one.samples())))
        .collect();
    let prior = evidence::prior(&judged, in_blocks(shape.length));
    for (one, (log_odds, _)) in findings.into_iter().zip(judged) {
        // A phone is expected to buzz only now and then.
        let is_phone = one.candidate.origin.is_phone();
        one.confidence = probability(log_odds + if is_phone { prior.max(0.0) } else { prior });
        if one.may_be_a_note() && !is_given {
            one.confidence = one.confidence.min(0.5);
        }
    }
}
