//! What is left in a recording after its repairs.

use serde::Serialize;
use utoipa::openapi::schema::AllOfBuilder;
use utoipa::openapi::{Ref, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::chain::Chain;
use super::{Account, Assessment, Findings, Kind, Verdict};
use crate::media::Recording;
use crate::work::{Channels, Inputs, NamedSchemas, Result, Work, add_schema};

/// What `analyze` would find in the result.
#[derive(Serialize)]
pub(crate) struct Remaining {
    #[serde(flatten)]
    assessment: Assessment,
    #[serde(flatten)]
    findings: Findings,
}

impl Remaining {
    /// Looks again with `second`, which repairs nothing, unless the stages that gave the `first` accounts have changed
    /// nothing. Returns its accounts, or none.
    pub(crate) fn search(
        first: &[Account],
        second: Chain<'_>,
        recording: &mut Recording,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<Vec<Account>> {
        if !first.iter().any(|account| account.has_acted) {
            return Ok(Vec::new());
        }
        // What was invalid has been filled, and is not to be found again.
        recording.invalid.iter_mut().for_each(Vec::clear);
        Ok(second.search(recording, inputs, work)?.0)
    }

    /// Warns of all that is left, and reports it. `channels` are those of the result, unless the output mends them.
    pub(crate) fn of(
        first: &[Account],
        second: &[Account],
        channels: Option<&Channels>,
        is_wanted: impl Fn(&Kind) -> bool,
        work: &mut Work<'_>,
    ) -> Self {
        // The second look counts, unless it misses what is known to be left.
        let latest_of = |(index, earlier): (usize, &'_ Account)| {
            second
                .get(index)
                .filter(|later| later.is_found() || !earlier.has_left_some)
                .unwrap_or(&first[index])
        };
        let latest: Vec<&Account> = first.iter().enumerate().map(latest_of).collect();
        let mut left = Vec::new();
        for account in latest.iter().filter(|account| account.kind.verdict != Verdict::Clean) {
            account.warn_of_suspicion(work);
            match account.untreated().filter(|_| !is_wanted(account.kind)) {
                Some(warning) => work.warn(&warning.code, warning.detail),
                None => left.extend(account.is_found().then_some(account.kind.damage)),
            }
        }
        if !left.is_empty() {
            let detail = format!(
                "the result still has {}; the report says where, under `remaining`",
                left.join(" and ")
            );
            work.warn("damage-remains", detail);
        }
        Self { assessment: Assessment::of(latest.clone(), channels, &[]), findings: Findings::of(latest) }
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
