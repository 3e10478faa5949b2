//! The kinds of damage, each a stage that any task can run.
//!
//! To add one, implement [`Repair`] in a file of its own and list its [`Kind`] in [`REPAIRS`].

pub(crate) mod chain;
pub(crate) mod clicks;
pub(crate) mod clipping;
pub(crate) mod content;
pub(crate) mod dropouts;
pub(crate) mod hum;
pub(crate) mod noise;
pub(crate) mod rehearsal;
pub(crate) mod remaining;
mod verdict;
mod wire;

use std::borrow::Cow;

use serde_json::Value;
use wavemend_engine::restore::profile::Profile;
use wavemend_engine::restore::{Gaps, Places};
use wavemend_engine::spans::ChannelSpans;
use wavemend_engine::{Cost, Progress};

pub(crate) use self::verdict::{Assessment, Verdict};
pub(crate) use self::wire::{Damage, Findings, Outcomes, Step};
use crate::media::{AudioInfo, Recording};
use crate::work::{AddSchema, Quality, Result, Suspicion, TimeUnit, Work};

/// In the order of repair. Clipping goes first, with the dropouts marked as unknown, because its constraints hold
/// only for the samples as they were recorded. Dropouts are then filled from whole peaks. Clicks follow, when no
/// corner of a clipped peak and no edge of a dropout is left to be mistaken for one. Hum and noise go last: taking
/// them out changes every sample, and would smear all the rest.
pub(crate) static REPAIRS: &[&Kind] =
    &[&clipping::KIND, &dropouts::KIND, &clicks::KIND, &hum::KIND, &noise::KIND];

/// One kind of damage in one recording.
pub(crate) trait Repair: Send {
    fn kind(&self) -> &'static Kind;

    /// The recording that it was made for.
    fn audio(&self) -> AudioInfo;

    /// By all that is known so far.
    fn cost(&self) -> Costs;

    fn find(&mut self, recording: &Recording, known: &Known, progress: Progress<'_>) -> Result<()>;

    /// Returns whether there was anything to do.
    fn apply(
        &mut self,
        recording: &mut Recording,
        known: &mut Known,
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<bool>;

    /// Adds the samples that it has destroyed to `missing`.
    fn lost(&self, _missing: &mut Gaps) {}

    /// Where it was found.
    fn places(&self) -> Cow<'_, Places>;

    fn is_found(&self) -> bool {
        self.places().count() > 0
    }

    /// Whether [`Repair::apply`] has left damage that a search of the result may no longer recognise.
    fn has_left_some(&self) -> bool {
        false
    }

    /// What finding it makes of a recording.
    fn verdict_if_found(&self) -> Verdict {
        Verdict::Damaged
    }

    /// Why [`Repair::apply`] had nothing to do. `None` if it has said so itself.
    fn why_idle(&self) -> Option<String> {
        let Kind { damage, step, .. } = self.kind();
        Some(format!("`{step}` found no {damage} that it could repair, so it changed nothing"))
    }

    /// Gives that as the warning `no-hum`, `no-noise` or the like.
    fn warn_of_idleness(&self, work: &mut Work<'_>) {
        if let Some(cause) = self.why_idle() {
            work.warn(&format!("no-{}", self.kind().damage), cause);
        }
    }

    /// How strong it is, in a few words, if its places do not say.
    fn figures(&self) -> Option<String> {
        None
    }

    /// Signs of more, which are too weak to act on.
    fn suspicion(&self, _unit: TimeUnit) -> Option<Suspicion> {
        None
    }

    /// What was found, in the schema of its [`Kind`].
    fn report_finding(&self, unit: TimeUnit) -> Value;

    /// How it was repaired, if its [`Kind`] has a schema for that.
    fn report_outcome(&self, _unit: TimeUnit) -> Value {
        Value::Null
    }
}

/// What [`Repair::find`] and [`Repair::apply`] take.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    finding: Cost,
    applying: Cost,
}

impl Costs {
    /// For a repair that begins by finding its damage: the parts of `progress` for that, and for the rest.
    fn share_out(self, progress: Progress<'_>) -> (Progress<'_>, Progress<'_>) {
        let share = self.finding.core_seconds / self.applying.core_seconds;
        (progress.part(0.0, share), progress.part(share, 1.0))
    }
}

/// What holds for a [`Repair`] in every recording.
pub(crate) struct Kind {
    /// Its name in reports, and the name of the task that repairs it alone.
    pub(crate) damage: &'static str,
    pub(crate) step: &'static str,
    /// The job's stage while it is repaired.
    pub(crate) activity: &'static str,
    /// Its place in the report and the picture of `analyze`.
    pub(crate) legend: usize,
    pub(crate) nature: Nature,
    pub(crate) automatic: fn(AudioInfo, &Options) -> Box<dyn Repair>,
    finding_schema: AddSchema,
    /// With its description. `None` if there is no more to say than what was found.
    outcome_schema: Option<(AddSchema, &'static str)>,
}

/// What a kind of damage does to the samples, which decides when it is looked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nature {
    /// It bends them. It is found in the recording as it came.
    Distortion,
    /// It destroys them. Likewise, and its stage fills all that is missing, for whatever reason.
    Loss,
    /// It is added to them. It is found in its turn, when earlier repairs are done: [`Repair::apply`] finds it too.
    Addition,
    /// Likewise, but to all of them, so `restore` removes it only if it is asked to.
    Background,
}

/// What `restore` and `analyze` pass on to every repair.
#[derive(Clone, Default)]
pub(crate) struct Options {
    pub(crate) quality: Quality,
    pub(crate) sensitivity: f64,
    pub(crate) seed: u64,
    pub(crate) content: content::Content,
    pub(crate) noise: noise::Options,
    pub(crate) hum_frequency: Option<f64>,
}

/// What the stages know of the recording, and of each other's damage.
pub(crate) struct Known {
    /// Of the recording as it came.
    pub(crate) profile: Profile,
    /// Samples that are yet to be filled.
    missing: Gaps,
    /// Damage that stays, and whose edges are not to be taken for more.
    unrepaired: ChannelSpans,
    /// Whether every place that is found must be kept apart, however many there are.
    lists_all: bool,
}

/// A stage for every kind, with `method: auto`.
pub(crate) fn all(audio: AudioInfo, options: &Options) -> Vec<Box<dyn Repair>> {
    REPAIRS.iter().map(|kind| (kind.automatic)(audio, options)).collect()
}
