//! Telling clicks from the transients that belong to a sound.
//!
//! A smack of the lips or the pulse of a reed can look just like a faint click. So only a plain click is believed
//! on its own. A likely one is believed where there are enough others to show that the recording crackles.

use super::{Click, Settings};
use crate::compute::dot;
use crate::signal::samples_in;

/// Clicks this far to either side bear on whether a recording crackles.
pub(super) const NEIGHBOURHOOD_SECONDS: f64 = 2.5;
/// The votes from that neighbourhood that show it.
const CRACKLE_VOTES: f64 = 6.0;

/// How sure it is that a burst is a click.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Likely,
    /// Shorter than natural sounds are, apart from a rare few.
    Sharp,
    Plain,
}

/// What is known of a burst. Innovations are in units of their usual size.
pub(super) struct Signs {
    pub(super) seconds: f64,
    /// The gain in log-likelihood from explaining it as added noise.
    pub(super) evidence: f64,
    /// The same from explaining it as a blow to the sound itself: see [`excitation_evidence`].
    pub(super) rival_evidence: f64,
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

impl Signs {
    /// `None` for a part of the sound.
    pub(super) fn verdict(&self, settings: &Settings) -> Option<Verdict> {
        let strictness = settings.strictness();
        let (lead, milliseconds) = (self.evidence - self.rival_evidence, 1e3 * self.seconds);
        let (weaker_echo, echo) = (self.echoes[0].min(self.echoes[1]), self.echoes[0].max(self.echoes[1]));
        let explained = self.remainder.max(self.wake) < 3.0 / strictness.sqrt() || lead > 20.0 * strictness;
        let foreign = lead > -(5.0 + 0.003 * self.evidence) / strictness;
        let pulsing = weaker_echo > 0.6 / strictness.sqrt() && lead < 0.0;
        // A sound that starts or stops dead was cut that way.
        let is_cut = self.sides[0].max(self.sides[1]) > 1e4 * self.sides[0].min(self.sides[1]);
        if !explained || !foreign || pulsing || is_cut {
            return None;
        }
        let towering =
            lead > -10.0 && self.height > strictness * if milliseconds < 0.3 { 40.0 } else { 120.0 };
        let unnatural = self.height > 15.0 && lead > strictness * (25.0 + 10.0 * milliseconds);
        Some(if (towering || unnatural) && echo < 0.35 && self.prominence > 0.1 * strictness {
            Verdict::Plain
        } else if milliseconds < 0.4 && lead > 5.0 && echo < 0.6 && self.prominence > 0.03 * strictness {
            Verdict::Sharp
        } else {
            Verdict::Likely
        })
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

/// Keeps those of the sorted `clicks` that are plain, or lie where the recording crackles.
pub(super) fn keep_credible(clicks: &mut Vec<Click>, settings: &Settings) {
    let votes = |click: &Click| match click.verdict {
        Verdict::Likely => 0,
        Verdict::Sharp => 1,
        Verdict::Plain => 2,
    };
    let ballots: Vec<usize> =
        clicks.iter().flat_map(|click| std::iter::repeat_n(click.span().start, votes(click))).collect();
    let reach = samples_in(NEIGHBOURHOOD_SECONDS, settings.rate);
    clicks.retain(|click| {
        let before = |place: usize| ballots.partition_point(|&ballot| ballot < place);
        let near = before(click.span().start + reach) - before(click.span().start.saturating_sub(reach));
        click.verdict == Verdict::Plain || near as f64 >= CRACKLE_VOTES * settings.strictness()
    });
}
