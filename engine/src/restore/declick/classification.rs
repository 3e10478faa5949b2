//! Telling clicks from the transients that belong to a sound.
//!
//! A smack of the lips or the pulse of a reed can look just like a faint click. So only a plain click is believed
//! on its own. A likely one is believed where there are enough others to show that the recording crackles.

use super::removal::smoothness;
use super::{Click, Settings};
use crate::compute::dot;
use crate::signal::samples_in;
use crate::spans;

/// Clicks this far to either side bear on whether a recording crackles.
pub(super) const NEIGHBOURHOOD_SECONDS: f64 = 2.5;
/// The votes from that neighbourhood that show it.
const CRACKLE_VOTES: f64 = 6.0;
/// Those that raise a suspicion, and those that show crackle so dense that even clicks which ring are believed.
const SUSPECT_VOTES: f64 = 4.0;
const DENSE_VOTES: f64 = 20.0;

/// Thresholds at the default sensitivity, on the [`Features`] of the same name. A burst's `lead` is its evidence
/// less that for an excitation.
mod limit {
    /// Removal has explained a burst that leaves innovations of less power than this, or has this lead.
    pub(super) const REMAINDER: f64 = 3.0;
    pub(super) const EXPLAINING_LEAD: f64 = 20.0;
    /// How far a click may trail the excitation: this much, and this share of its evidence.
    pub(super) const DEFICIT: [f64; 2] = [5.0, 0.003];
    /// Echoes from which a burst is one of a train of pulses, and under which it stands alone.
    pub(super) const PULSING_ECHO: f64 = 0.6;
    pub(super) const LONE_ECHO: f64 = 0.35;
    /// The ratio of the sides' powers from which a sound starts or stops dead.
    pub(super) const CUT: f64 = 1e4;
    /// Heights that no natural sound reaches: in under `BRIEF_MILLISECONDS`, and in longer.
    pub(super) const TOWERING: [f64; 2] = [40.0, 120.0];
    pub(super) const TOWERING_LEAD: f64 = -10.0;
    pub(super) const BRIEF_MILLISECONDS: f64 = 0.3;
    /// A lower burst is plain from this lead: a constant, and so much for each millisecond.
    pub(super) const PLAIN_HEIGHT: f64 = 15.0;
    pub(super) const PLAIN_LEAD: [f64; 2] = [25.0, 10.0];
    pub(super) const PLAIN_PROMINENCE: f64 = 0.1;
    pub(super) const SHARP_MILLISECONDS: f64 = 0.4;
    pub(super) const SHARP_LEAD: f64 = 5.0;
    pub(super) const SHARP_PROMINENCE: f64 = 0.03;
    /// A burst that trails by no more than this share is still sharp if it is as high, lone and prominent as this,
    /// and otherwise possible if it is as short as this.
    pub(super) const NEAR_DEFICIT: f64 = 0.04;
    pub(super) const BRIEF_HEIGHT: f64 = 12.0;
    pub(super) const BRIEF_ECHO: f64 = 0.5;
    pub(super) const BRIEF_PROMINENCE: f64 = 0.3;
    pub(super) const POSSIBLE_MILLISECONDS: f64 = 1.5;
}

/// How sure it is that a burst is a click.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Confidence {
    /// It would be a part of the sound, if there were any.
    Remote,
    /// It is short, but rings as the sound does.
    Possible,
    Likely,
    /// Shorter than natural sounds are, apart from a rare few.
    Sharp,
    Plain,
    /// A lone break in sound that goes on as it was: samples were lost or repeated.
    Join,
}

/// What is known of a burst. Innovations are in units of their usual size.
pub(super) struct Features {
    pub(super) seconds: f64,
    /// The gain in log-likelihood from explaining it as added noise.
    pub(super) evidence: f64,
    /// The same from explaining it as a blow to the sound itself: see [`excitation_evidence`].
    pub(super) excitation_evidence: f64,
    /// The mean square of the innovations once it is removed, during it and just after it.
    pub(super) remainder: f64,
    pub(super) wake: f64,
    /// Its largest innovation.
    pub(super) height: f64,
    /// The largest innovation within a pitch period before it and after it, as a share of its own.
    pub(super) echoes: [f64; 2],
    /// Its peak over the level of the whole programme.
    pub(super) prominence: f64,
    /// The sound's power just before it and just after it.
    pub(super) sides: [f64; 2],
}

impl Features {
    /// `None` for a part of the sound.
    pub(super) fn confidence(&self, settings: &Settings) -> Option<Confidence> {
        let strictness = settings.strictness();
        let (lead, milliseconds) = (self.evidence - self.excitation_evidence, 1e3 * self.seconds);
        let (weaker_echo, echo) = (self.echoes[0].min(self.echoes[1]), self.echoes[0].max(self.echoes[1]));
        let explained = self.remainder.max(self.wake) < limit::REMAINDER / strictness.sqrt()
            || lead > limit::EXPLAINING_LEAD * strictness;
        let foreign = lead > -(limit::DEFICIT[0] + limit::DEFICIT[1] * self.evidence) / strictness;
        let pulsing = weaker_echo > limit::PULSING_ECHO / strictness.sqrt() && lead < 0.0;
        // A sound that starts or stops dead was cut that way.
        let is_cut = self.sides[0].max(self.sides[1]) > limit::CUT * self.sides[0].min(self.sides[1]);
        if is_cut {
            return None;
        }
        let is_near = lead > -(limit::DEFICIT[0] + limit::NEAR_DEFICIT * self.evidence) / strictness;
        let is_brief = milliseconds < limit::SHARP_MILLISECONDS
            && is_near
            && explained
            && self.height > limit::BRIEF_HEIGHT
            && echo < limit::BRIEF_ECHO
            && self.prominence > limit::BRIEF_PROMINENCE * strictness;
        if !explained || !foreign || pulsing {
            return match () {
                _ if is_brief => Some(Confidence::Sharp),
                _ if explained && is_near && milliseconds < limit::POSSIBLE_MILLISECONDS => {
                    Some(Confidence::Possible)
                }
                _ => settings.is_blank.then_some(Confidence::Remote),
            };
        }
        let towering = lead > limit::TOWERING_LEAD
            && self.height
                > strictness * limit::TOWERING[usize::from(milliseconds >= limit::BRIEF_MILLISECONDS)];
        let unnatural = self.height > limit::PLAIN_HEIGHT
            && lead > strictness * (limit::PLAIN_LEAD[0] + limit::PLAIN_LEAD[1] * milliseconds);
        Some(
            if (towering || unnatural)
                && echo < limit::LONE_ECHO
                && self.prominence > limit::PLAIN_PROMINENCE * strictness
            {
                Confidence::Plain
            } else if is_brief
                || milliseconds < limit::SHARP_MILLISECONDS
                    && lead > limit::SHARP_LEAD
                    && echo < limit::PULSING_ECHO
                    && self.prominence > limit::SHARP_PROMINENCE * strictness
            {
                Confidence::Sharp
            } else {
                Confidence::Likely
            },
        )
    }
}

/// The evidence that the sound itself was struck, so that its `innovations` were larger for a moment.
/// A drum, a pluck or a pulse of the voice rings through the sound's own resonances; a click does not.
pub(super) fn excitation_evidence(innovations: &[f64]) -> f64 {
    let gain = |(index, value): (usize, &f64)| {
        let around = &innovations[index.saturating_sub(3)..innovations.len().min(index + 4)];
        let variance = (dot(around, around) / around.len() as f64).max(1.0);
        0.5 * (value * value * (1.0 - variance.recip()) - variance.ln())
    };
    innovations.iter().enumerate().map(gain).sum()
}

/// Keeps those of each channel's sorted clicks that are plain, lie where the recording crackles, or are shared with
/// one that is kept in another channel. Returns those that come near to it.
pub(super) fn keep_credible(channels: &mut [Vec<Click>], settings: &Settings) -> Vec<Vec<Click>> {
    let votes = |click: &Click| match click.confidence {
        Confidence::Remote | Confidence::Possible | Confidence::Likely | Confidence::Join => 0,
        Confidence::Sharp => 1,
        Confidence::Plain => 2,
    };
    let ballots_of = |clicks: &Vec<Click>| -> Vec<usize> {
        clicks.iter().flat_map(|click| std::iter::repeat_n(click.span().start, votes(click))).collect()
    };
    let (ballots, reach): (Vec<_>, _) =
        (channels.iter().map(ballots_of).collect(), samples_in(NEIGHBOURHOOD_SECONDS, settings.rate));
    // What the channels share must not count twice, so the channel with the most votes speaks for all.
    let support = |click: &Click| {
        let near = |ballots: &Vec<usize>| {
            let before = |place: usize| ballots.partition_point(|&ballot| ballot < place);
            before(click.span().start + reach) - before(click.span().start.saturating_sub(reach))
        };
        ballots.iter().map(near).max().unwrap_or(0) as f64 / settings.strictness()
    };
    // Among white clicks, which are all plainly foreign, a burst that rings is the sound's own.
    let may_ring = settings.is_narrowed || channels.iter().any(|clicks| smoothness(clicks) > 0.0);
    let is_credible = |click: &Click| match click.confidence {
        Confidence::Plain | Confidence::Join => true,
        _ if settings.is_blank => support(click) >= CRACKLE_VOTES / 2.0,
        Confidence::Sharp | Confidence::Likely => support(click) >= CRACKLE_VOTES,
        Confidence::Possible => may_ring && support(click) >= DENSE_VOTES,
        Confidence::Remote => false,
    };
    let credible =
        spans::merge(channels.iter().flatten().filter(|click| is_credible(click)).map(Click::span), 0);
    let sort = |clicks: &mut Vec<Click>| {
        let is_shared = |click: &Click| {
            click.confidence != Confidence::Remote && spans::within(&credible, click.span()).next().is_some()
        };
        let doubtful = clicks.extract_if(.., |click| !is_credible(click) && !is_shared(click));
        doubtful
            .filter(|click| click.confidence == Confidence::Sharp && support(click) >= SUSPECT_VOTES)
            .collect()
    };
    channels.iter_mut().map(sort).collect()
}
