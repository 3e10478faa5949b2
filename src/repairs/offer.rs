//! How a stage is shown to users: as a task of its own, and in a survey of many files.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::OptionsType;
use crate::work::{AutoOnly, Slot};

/// What a stage needs to be a task too.
pub(crate) struct Offer {
    /// One sentence, for the API's documentation and for `--help`.
    pub(crate) summary: &'static str,
    pub(crate) inputs: &'static [Slot],
    /// Command lines for `--help`, without the program's name.
    pub(crate) examples: &'static [&'static str],
    /// The field `method`, which `restore` does not pass on. Its description is that of the task's config.
    pub(crate) method: OptionsType,
    /// The name of its report in the OpenAPI document.
    pub(crate) report_name: &'static str,
}

impl Offer {
    pub(super) const USUAL_INPUTS: &[Slot] = &[Slot::RECORDING, Slot::PROTECT];
    pub(super) const AUTO_ONLY: OptionsType = OptionsType::of::<OneMethod>();
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct OneMethod {
    /// The algorithm.
    method: AutoOnly,
}

/// One field of a finding.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    /// Its heading in a CSV file.
    pub(crate) name: &'static str,
    pub(crate) field: &'static str,
    /// `None` for text.
    pub(crate) decimals: Option<usize>,
    /// Its heading in the table on a terminal, padded to its width, if it is there too.
    pub(crate) heading: Option<&'static str>,
}

impl Column {
    pub(super) const fn text(name: &'static str, field: &'static str) -> Self {
        Self { name, field, decimals: None, heading: None }
    }

    pub(super) const fn number(name: &'static str, field: &'static str, decimals: usize) -> Self {
        Self { decimals: Some(decimals), ..Self::text(name, field) }
    }

    pub(super) const fn in_table(self, heading: &'static str) -> Self {
        Self { heading: Some(heading), ..self }
    }
}
