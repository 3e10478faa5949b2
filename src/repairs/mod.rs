//! The kinds of damage, each a stage that any task can run.
//!
//! To add one, implement [`Repair`] in a file of its own and list its [`Kind`] in [`REPAIRS`]. Its task, its options and
//! reports in `restore`, `mix` and `analyze`, its flags, its columns and its switch on the page all follow from that.

mod account;
pub(crate) mod chain;
mod choice;
pub(crate) mod clicks;
pub(crate) mod clipping;
pub(crate) mod content;
pub(crate) mod dropouts;
pub(crate) mod hum;
pub(crate) mod levels;
pub(crate) mod noise;
mod offer;
mod options;
mod outlook;
pub(crate) mod remaining;
mod reverberation;
mod verdict;
mod wire;

use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::spans::{self, ChannelSpans};
use wavemend_engine::{Cost, Progress};

pub(crate) use self::account::Account;
pub(crate) use self::choice::Choice;
pub(crate) use self::offer::{Column, Offer};
pub(crate) use self::options::{OptionsType, Request, StageOptions};
pub(crate) use self::verdict::{Assessment, Verdict};
pub(crate) use self::wire::{Damage, Findings, Outcomes, StepName};
use crate::media::Recording;
use crate::work::{AddSchema, Inputs, Result, TimeUnit, Work};

/// In the order of repair. Clipping goes first, with the dropouts marked as unknown, because its constraints hold
/// only for the samples as they were recorded. Dropouts are then filled from whole peaks. Clicks follow, when no
/// corner of a clipped peak and no edge of a dropout is left to be mistaken for one. Hum, a room and noise follow: taking
/// them out changes every sample, and would smear all the rest. Levels are set on what is left.
pub(crate) const REPAIRS: &[&Kind] = &[
    &clipping::KIND,
    &dropouts::KIND,
    &clicks::KIND,
    &hum::KIND,
    &reverberation::KIND,
    &noise::KIND,
    &levels::KIND,
];

/// One kind of damage in one recording. The chain calls its methods in the order in which they stand here.
pub(crate) trait Repair: Send {
    fn kind(&self) -> &'static Kind;

    /// By all that is known so far. If it `is_wanted`, its damage will be repaired, and otherwise only found.
    fn cost(&self, is_wanted: bool) -> Costs;

    /// Looks for its damage. The surveys of all stages run in parallel.
    fn survey(&mut self, recording: &Recording, profile: &Profile, progress: Progress<'_>) -> Result<()>;

    /// Does what has to wait for the findings of earlier stages, and tells later ones of its own.
    fn plan(&mut self, _planning: Planning<'_, '_>) -> Result<()> {
        Ok(())
    }

    /// Its work on the blocks, which runs in one pipeline with that of the other stages.
    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>>;

    /// What it has found and done.
    fn account(&self, unit: TimeUnit) -> Account;

    /// Whether its step has run DeepFilterNet3, which the outputs' history says.
    fn has_used_network(&self) -> bool {
        false
    }
}

/// What the methods of a [`Repair`] take.
#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    survey: Cost,
    plan: Cost,
    /// If the recording is damaged throughout.
    step: Cost,
    /// Once it is planned, the share of the step's time that is really needed.
    damaged_share: f64,
}

/// What holds for a [`Repair`] in every recording.
pub(crate) struct Kind {
    /// Its name in reports and markers.
    pub(crate) damage: &'static str,
    /// Its name in `include` and `skip`, and that of the task that repairs it alone.
    pub(crate) step: &'static str,
    /// The job's stage while it alone is repaired.
    pub(crate) activity: &'static str,
    /// Its place in the report and the picture of `analyze`.
    pub(crate) legend: usize,
    pub(crate) scope: Scope,
    /// What finding it makes of a recording.
    pub(crate) verdict: Verdict,
    reads_profile: bool,
    /// Its survey is made again, on what the earlier stages have left, if they change anything. The pipeline has to
    /// drain for that, so it is only for a stage that their damage would mislead.
    is_surveyed_in_turn: bool,
    pub(crate) options: OptionsType,
    /// Checks its options, and makes the stage with `method: auto`. Reads no audio.
    pub(crate) new: fn(&mut Request<'_>) -> Result<Box<dyn Repair>>,
    finding_schema: AddSchema,
    /// With its description. `None` if there is no more to say than what was found.
    outcome_schema: Option<(AddSchema, &'static str)>,
    /// What a survey of many files shows of its finding.
    pub(crate) columns: &'static [Column],
    /// `None` if the task that repairs it alone has options and a report of its own, and so a file in `tasks`.
    pub(crate) offer: Option<Offer>,
}

/// Which samples a repair changes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Those at the damage.
    Local,
    /// All that are missing, for whatever reason. It runs even if it is skipped, as NaN has to be replaced by something.
    Missing,
    /// All, so `restore` makes it only if it is asked to.
    Everywhere,
}

/// What the stages know of the recording, and of each other's damage.
pub(crate) struct Known {
    profile: Profile,
    /// Samples that are to be filled.
    missing: Gaps,
    /// Damage that the stages which have been planned will repair.
    repaired: ChannelSpans,
    /// Damage that stays, and whose edges are not to be taken for more.
    unrepaired: ChannelSpans,
}

impl Known {
    fn add_damage(&mut self, damage: &ChannelSpans, is_repaired: bool) {
        spans::add(if is_repaired { &mut self.repaired } else { &mut self.unrepaired }, damage);
    }
}

/// What [`Repair::plan`] has at hand.
pub(crate) struct Planning<'a, 'work> {
    /// As the stage's survey saw it, or as an earlier pipeline has left it.
    recording: &'a Recording,
    known: &'a mut Known,
    is_wanted: bool,
    inputs: &'a Inputs,
    work: &'a mut Work<'work>,
    progress: Progress<'a>,
}

/// A stage for every kind.
pub(crate) fn all(request: &mut Request<'_>) -> Result<Vec<Box<dyn Repair>>> {
    REPAIRS.iter().map(|kind| (kind.new)(request)).collect()
}
