//! The options of `separate`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::media::OutputConfig;
use crate::methods::factorisation::ModelParams;
use crate::work::{Quality, Span, TimeUnit};

/// The options of `separate`. With no guidance at all, it splits into `harmonic` and `percussive`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SeparateConfig {
    /// Splits a song with no guidance: `voice` gives the sources `voice` and `accompaniment`.
    pub(super) split: Option<Split>,
    /// For each source's name, where it is heard alone. That is an example of it, and says nothing of other times.
    pub(super) solos: BTreeMap<String, Vec<Span>>,
    /// For each source's name, where it may sound; elsewhere it is silent. A source without marks may sound throughout.
    pub(super) activity: BTreeMap<String, Vec<Span>>,
    /// Whether the recording holds more than the named sources. That part is learnt from the recording and
    /// named `rest`. By default it does if only one source is named, and wherever the marks allow no source.
    pub(super) rest: Option<bool>,
    /// Separates blindly into this many sources, named `1` and up. It cannot be combined with other guidance.
    pub(super) sources: Option<usize>,
    /// Repairs clipping, so that the sources add up to the repaired recording.
    pub(super) declip: bool,
    /// Spans that are missing from the recording, and are to be filled in.
    pub(super) gaps: Vec<Span>,
    /// With filters: whether to make them fit the recording first, by each microphone's gain, polarity, delay and
    /// place in the order, the speed of sound, and their noise. By default `auto` does, and a named method does not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) calibrate: Option<bool>,
    /// With a named method: adds the outputs `factors` and `plot.cost`, and the report's `cost`.
    pub(super) factors: bool,
    /// How much time `method: auto` may spend.
    pub(super) quality: Quality,
    /// The algorithm.
    pub(super) method: SeparateMethod,
    /// The model of a named method.
    pub(super) params: ModelParams,
    /// Draws every random choice.
    pub(super) seed: u64,
    /// The unit of `solos`, `activity`, `gaps` and the places in the report.
    pub(super) time_unit: TimeUnit,
    /// How the results are written.
    pub(super) output: OutputConfig,
}

/// What to take out of a song.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Split {
    /// The singing, from its accompaniment.
    Voice,
}

/// `auto` is the best that has been measured for the guidance given. The others are the published algorithms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum SeparateMethod {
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
