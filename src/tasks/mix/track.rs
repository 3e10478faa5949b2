//! Repairing one track of a mix, in two rounds.

use wavemend_engine::Cost;
use wavemend_engine::internal::restore::Gaps;

use crate::media::{AudioInfo, Recording};
use crate::repairs::chain::Chain;
use crate::repairs::{
    Account, Choice, Kind, REPAIRS, Repair, Request, Scope, StageOptions, StepName, hum, levels,
};
use crate::work::{Channels, Inputs, Result, TimeUnit, Work};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Round {
    /// On the track as it came. Damage that is not to be repaired is looked for here too.
    BeforeDebleeding,
    /// On the track in mono.
    AfterDebleeding,
}

/// The stages of one track.
pub(super) struct Stages {
    audio: AudioInfo,
    before: Vec<Box<dyn Repair>>,
    after: Vec<Box<dyn Repair>>,
}

impl Round {
    pub(super) const BOTH: [Self; 2] = [Self::BeforeDebleeding, Self::AfterDebleeding];
}

impl Stages {
    pub(super) fn new(
        audio: AudioInfo,
        inputs: &Inputs,
        options: &mut StageOptions,
        included: &[StepName],
    ) -> Result<Self> {
        let mut stages = Self { audio, before: Vec::new(), after: Vec::new() };
        for kind in REPAIRS.iter().filter(|kind| kind.step != levels::KIND.step) {
            // Repairs that put gains on the whole sound distort the bleed, so they come after its removal. Hum is only
            // subtracted, which leaves the bleed as it is.
            let distorts_bleed = kind.scope == Scope::Everywhere && kind.step != hum::KIND.step;
            let is_late = distorts_bleed && included.contains(&StepName(kind.step));
            let audio = if is_late { AudioInfo { channels: 1, ..audio } } else { audio };
            let repair = (kind.new)(&mut Request { audio, inputs, options, included })?;
            let round = if is_late { &mut stages.after } else { &mut stages.before };
            round.push(repair);
        }
        Ok(stages)
    }

    fn chain(&mut self, round: Round, is_wanted: impl Fn(&Kind) -> bool) -> Chain<'_> {
        // The report lists no places of a track, so their unit does not matter.
        let unit = TimeUnit::default();
        match round {
            Round::BeforeDebleeding => Chain::new(self.audio, unit).with_all(&mut self.before, is_wanted),
            Round::AfterDebleeding => {
                Chain::new(AudioInfo { channels: 1, ..self.audio }, unit).with_all(&mut self.after, is_wanted)
            }
        }
    }

    /// Of both rounds, if there is damage throughout.
    pub(super) fn cost(&mut self, choice: &Choice) -> Cost {
        let costs = Round::BOTH.map(|round| self.chain(round, |kind| choice.wants(kind)).cost());
        costs.into_iter().fold(Cost::default(), Cost::followed_by)
    }

    /// What a round takes if only the included repairs have work.
    pub(super) fn likely_seconds(&mut self, round: Round, choice: &Choice) -> f64 {
        self.chain(round, |kind| choice.includes(kind)).cost().core_seconds
    }

    /// `later` is the core seconds of all that follows this round.
    pub(super) fn run(
        &mut self,
        round: Round,
        choice: &Choice,
        recording: &mut Recording,
        later: f64,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<Vec<Account>> {
        if round == Round::AfterDebleeding && self.after.is_empty() {
            return Ok(Vec::new());
        }
        let missing = Gaps::none(recording.info.channels);
        let chain = self.chain(round, |kind| choice.wants(kind)).before(Cost::new(later, 0.0));
        let accounts = chain.run(recording, missing, inputs, work)?;
        let unwanted = accounts.iter().filter(|account| !choice.wants(account.kind));
        unwanted.filter_map(Account::untreated).for_each(|warning| work.warn(&warning.code, warning.detail));
        Ok(accounts)
    }
}

/// Leaves out a dead channel and turns an inverted one, as `output.channels` does. Returns the channels that it had.
pub(super) fn fold_to_mono(recording: &mut Recording, work: &Work<'_>) -> Result<Channels> {
    let channels = work.channels_of(recording)?;
    if recording.info.channels > 1 {
        let weights = channels.folding(1);
        recording.samples = recording.samples.weighted(&weights, work.scratch(), work.uncounted())?;
        recording.info.channels = 1;
    }
    // Invalid samples were filled when the track was read, so none is left to list.
    recording.invalid = vec![Vec::new()];
    Ok(channels)
}
