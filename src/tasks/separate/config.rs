//! The options of `separate`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ModelParams;
use crate::media::OutputConfig;
use crate::tasks::support::{Quality, Span, TimeUnit};

/// The options of `separate`. With no guidance at all, it splits into `harmonic` and `percussive`.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(in crate::tasks) struct SeparateConfig {
    /// For each source's name, where it may sound; elsewhere it is silent. A source without marks may sound throughout.
    pub(in crate::tasks) activity: BTreeMap<String, Vec<Span>>,
    /// Whether the recording holds more than the named sources. That part is learnt from the recording and
    /// named `rest`. By default it does if only one source is named, and wherever the marks allow no source.
    pub(in crate::tasks) rest: Option<bool>,
    /// Separates blindly into this many sources, named `1` and up. It cannot be combined with other guidance.
    pub(in crate::tasks) sources: Option<usize>,
    /// Repairs clipping, so that the sources add up to the repaired recording.
    pub(in crate::tasks) declip: bool,
    /// Spans that are missing from the recording, and are to be filled in.
    pub(in crate::tasks) gaps: Vec<Span>,
    /// How much time `method: auto` may spend.
    pub(in crate::tasks) quality: Quality,
    /// The algorithm.
    pub(in crate::tasks) method: SeparateMethod,
    /// The model of a named method.
    pub(in crate::tasks) params: ModelParams,
    /// Draws every random choice.
    pub(in crate::tasks) seed: u64,
    /// The unit of `activity`, `gaps` and the places in the report.
    pub(in crate::tasks) time_unit: TimeUnit,
    /// How the results are written.
    pub(in crate::tasks) output: OutputConfig,
}

/// `auto` is the best that has been measured for the guidance given. The others are the published algorithms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(in crate::tasks) enum SeparateMethod {
    #[default]
    Auto,
    /// NMF under the beta-divergence, followed by masking.
    Nmf,
    /// Time-domain NTF, which repairs and separates jointly.
    Ntf,
    /// Time-domain spectrogram factorisation.
    Tsf,
    /// Complex NMF.
    ComplexNmf,
    /// NMF with ARMA filters as activations.
    SourceFilter,
    /// Variational EM for known room responses.
    Convolutive,
    /// Independent low-rank matrix analysis, for as many microphones as sources.
    Ilrma,
    /// High-resolution NMF.
    HrNmf,
}
