//! What is left in a recording after its repairs.

use serde::Serialize;
use utoipa::openapi::schema::AllOfBuilder;
use utoipa::openapi::{Ref, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};
use wavemend_engine::Cost;

use super::chain::Chain;
use super::{Assessment, Findings, Kind, Nature, Options, REPAIRS, Repair};
use crate::media::{AudioInfo, Recording};
use crate::work::{Channels, NamedSchemas, Result, TimeUnit, Work, add_schema};

/// The searches that are made again, because a repair has changed the samples since they ran.
pub(crate) struct SecondLook(Vec<Box<dyn Repair>>);

/// What `analyze` would find in the result.
#[derive(Serialize)]
pub(crate) struct Remaining {
    #[serde(flatten)]
    assessment: Assessment,
    #[serde(flatten)]
    findings: Findings,
}

impl SecondLook {
    /// What it takes if the last of the repairs that `is_wanted` changes something.
    pub(crate) fn cost(audio: AudioInfo, options: &Options, is_wanted: impl Fn(&Kind) -> bool) -> Cost {
        let outdated = REPAIRS.iter().rposition(|kind| is_wanted(kind)).map_or(0, |last| last + 1);
        Chain::of_all(&mut super::all(audio, options)[..outdated], |_| false).survey_cost()
    }

    /// Searches `recording` for the kinds of damage whose findings are `outdated`.
    pub(crate) fn take(
        recording: &Recording,
        outdated: &[&Kind],
        options: &Options,
        work: &mut Work<'_>,
    ) -> Result<Self> {
        let mut repairs: Vec<_> =
            outdated.iter().map(|kind| (kind.automatic)(recording.info, options)).collect();
        if !repairs.is_empty() {
            Chain::of_all(&mut repairs, |_| false).search(recording, work)?;
        }
        Ok(Self(repairs))
    }

    /// For each of the `first` searches, the one that saw the final samples, unless it misses what is known to be left.
    fn latest<'a>(&'a self, first: &'a [Box<dyn Repair>]) -> impl Iterator<Item = &'a dyn Repair> {
        first.iter().map(|earlier| {
            let later = self.0.iter().find(|later| later.kind().step == earlier.kind().step);
            later.filter(|later| later.is_found() || !earlier.has_left_some()).unwrap_or(earlier).as_ref()
        })
    }

    /// Warns of all that is left.
    pub(crate) fn warn(
        &self,
        first: &[Box<dyn Repair>],
        is_wanted: impl Fn(&Kind) -> bool,
        work: &mut Work<'_>,
    ) {
        let mut left = Vec::new();
        for repair in self.latest(first) {
            let kind @ Kind { damage, step, .. } = repair.kind();
            let suspected = format!("suspected-{damage}");
            if let Some(suspicion) =
                repair.suspicion(TimeUnit::default()).filter(|_| !work.has_warned(&suspected))
            {
                work.warn(&suspected, suspicion.advice);
            }
            if !repair.is_found() {
                continue;
            }
            if kind.nature == Nature::Background && !is_wanted(kind) {
                let detail = format!(
                    "there is {damage}, which was left, as removing it changes every sample; add `{step}` to `include`"
                );
                work.warn(&format!("untreated-{damage}"), detail);
            } else {
                left.push(*damage);
            }
        }
        if !left.is_empty() {
            let detail = format!(
                "the result still has {}; the report says where, under `remaining`",
                left.join(" and ")
            );
            work.warn("damage-remains", detail);
        }
    }

    /// `channels` are those of the result, unless the output mends them.
    pub(crate) fn report(
        &self,
        first: &[Box<dyn Repair>],
        channels: Option<&Channels>,
        unit: TimeUnit,
    ) -> Remaining {
        Remaining {
            assessment: Assessment::of(self.latest(first), channels, &[]),
            findings: Findings::of(self.latest(first), unit),
        }
    }
}

impl PartialSchema for Remaining {
    fn schema() -> RefOr<Schema> {
        AllOfBuilder::new()
            .description(Some(
                "What `analyze` would find in the result, before `output` codes or changes it.",
            ))
            .item(Ref::from_schema_name(Assessment::name()))
            .item(Findings::schema())
            .into()
    }
}

impl ToSchema for Remaining {
    fn schemas(schemas: &mut NamedSchemas) {
        Findings::schemas(schemas);
        add_schema::<Assessment>(schemas);
    }
}
