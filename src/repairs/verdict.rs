//! One word for the state of a recording, and the reasons for it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Account;
use crate::media::Remark;
use crate::work::Channels;

/// `clean`: nothing that is looked for was found. `suspect`: there are signs of damage, or there is something that may
/// be meant, such as noise, a room, faint hum or a dead channel. `damaged`: there is clipping, a dropout, a click or plain hum, or the file
/// itself is broken. `empty`: there is no sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Clean,
    Suspect,
    Damaged,
    Empty,
}

/// The state of a recording.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Assessment {
    pub(crate) verdict: Verdict,
    /// The gravest first: a kind of damage such as `clicks`, the same after `suspected-`, `damaged-file`,
    /// `dead-channel`, `inverted-channel` or `silence`. Empty if it is `clean`.
    pub(crate) reasons: Vec<String>,
}

impl Assessment {
    /// By what the `accounts` say was found, by its `channels`, and by the `remarks` on its file.
    pub(crate) fn of<'a>(
        accounts: impl IntoIterator<Item = &'a Account>,
        channels: Option<&Channels>,
        remarks: &[Remark],
    ) -> Self {
        let mut reasons = Vec::new();
        if channels.is_some_and(Channels::are_empty) {
            reasons.push((Verdict::Empty, "silence".to_owned()));
        }
        if let Some(remark) = remarks.iter().find(|remark| remark.is_damage()) {
            reasons.push((Verdict::Damaged, remark.code().to_owned()));
        }
        // What says nothing against a recording is no reason.
        for account in accounts.into_iter().filter(|account| account.kind.verdict != Verdict::Clean) {
            let damage = account.kind.damage;
            if account.is_found() {
                reasons.push((account.verdict, damage.to_owned()));
            } else if account.advice.is_some() {
                reasons.push((Verdict::Suspect, format!("suspected-{damage}")));
            }
        }
        let faults = channels.into_iter().flat_map(Channels::faults);
        reasons.extend(faults.map(|fault| (Verdict::Suspect, fault.code)));
        reasons.sort_by_key(|&(verdict, _)| std::cmp::Reverse(verdict));
        Self {
            verdict: reasons.first().map_or(Verdict::Clean, |&(verdict, _)| verdict),
            reasons: reasons.into_iter().map(|(_, reason)| reason).collect(),
        }
    }
}
