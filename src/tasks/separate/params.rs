//! The `params` of `separate`, `learn` and `decompose`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::separate::{Method, Settings};

use crate::media::AudioInfo;
use crate::tasks::ntf::{NtfConstraints, NtfParams};
use crate::tasks::separate::rooms::RoomTransform;
use crate::tasks::support::{Result, TaskError, allow_only, settle_param};

/// The choices that a named method leaves open. One that the method does not have is refused.
/// Defaults depend on the method and the sample rate, and come back filled in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(in crate::tasks) struct ModelParams {
    /// Samples in a frame: even, from 16 to 65536 (`ntf`: to 8192).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) window: Option<usize>,
    /// `tsf` in `separate`: a window of its own for each source that is named here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) windows: Option<BTreeMap<String, usize>>,
    /// Components for each source, or in all for `decompose`: from 1 to 256.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) components: Option<usize>,
    /// Iterations of the method, from 1 to 5000 (`ntf`: to 1000).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) iterations: Option<usize>,
    /// `nmf`, `source-filter`: the divergence, from -1 to 3. 0 is Itakura-Saito, 1 Kullback-Leibler, 2 Euclidean.
    /// `nmf` fits the power spectrogram below 1 and the magnitude from 1 on; `source-filter` always the power.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) beta: Option<f64>,
    /// `nmf`, `tsf`, `complex-nmf`: the weight of the penalty on activations, from 0 to 100, whatever the audio's level.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) sparsity: Option<f64>,
    /// `tsf`, `complex-nmf`: the p of the ℓp penalty, from 0.1 to 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) sparsity_norm: Option<f64>,
    /// `nmf`, `source-filter`: masks are shares of the modelled magnitudes to this power, from 0.5 to 4. 2 is a Wiener filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) mask_power: Option<f64>,
    /// `source-filter` (from 0 to 64), `hr-nmf`: the order of the autoregressive part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) ar_order: Option<usize>,
    /// `source-filter` (from 0 to 64), `hr-nmf`: the order of the moving-average part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) ma_order: Option<usize>,
    /// `hr-nmf`: how many bands on each side feed a band's moving-average filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) neighbor_bands: Option<usize>,
    /// The share of a frame that overlaps the next. `convolutive`: 0.25, 0.5 or 0.75. `ntf`: from 0.5 to 0.875.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) overlap: Option<f64>,
    /// `convolutive`: `odd-stft` or `mdct`. `hr-nmf`: a `real` or `complex` filter bank.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) transform: Option<RoomTransform>,
    /// `ntf`: multiplicative updates of the model in each iteration, from 1 to 100.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) updates: Option<usize>,
    /// `ntf`: how the knowledge that a clipped sample lies beyond its level is used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::tasks) constraints: Option<NtfConstraints>,
}

impl ModelParams {
    /// The params that `method` has in every task.
    pub(in crate::tasks) fn names(method: Method) -> Vec<&'static str> {
        let own: &[_] = match method {
            Method::Nmf => &["beta", "sparsity", "mask_power"],
            Method::Ntf => &["overlap", "updates", "constraints"],
            Method::Tsf | Method::ComplexNmf => &["sparsity", "sparsity_norm"],
            Method::SourceFilter => &["beta", "ar_order", "ma_order", "mask_power"],
            _ => return Vec::new(),
        };
        [&["window", "components", "iterations"], own].concat()
    }

    /// Checks the params that are `allowed` with `method` and refuses the others. Fills in those that are
    /// missing from `settings`, and returns `settings` with all of them applied.
    pub(in crate::tasks) fn resolve(
        &mut self,
        method: &str,
        allowed: &[&str],
        mut settings: Settings,
        audio: AudioInfo,
    ) -> Result<Settings> {
        allow_only(self, method, allowed)?;
        let counts = [
            ("window", &mut self.window, &mut settings.window, WINDOWS),
            ("components", &mut self.components, &mut settings.components, 1..=256),
            ("iterations", &mut self.iterations, &mut settings.iterations, 1..=5000),
            ("ar_order", &mut self.ar_order, &mut settings.ar_order, 0..=Settings::MAX_ORDER),
            ("ma_order", &mut self.ma_order, &mut settings.ma_order, 0..=Settings::MAX_ORDER),
        ];
        for (name, param, setting, range) in counts.into_iter().filter(|(name, ..)| allowed.contains(name)) {
            *setting = settle_param(name, param, *setting, range)?;
        }
        let reals = [
            ("beta", &mut self.beta, &mut settings.beta, -1.0..=3.0),
            ("sparsity", &mut self.sparsity, &mut settings.sparsity, 0.0..=100.0),
            ("sparsity_norm", &mut self.sparsity_norm, &mut settings.sparsity_norm, 0.1..=2.0),
            ("mask_power", &mut self.mask_power, &mut settings.mask_power, 0.5..=4.0),
        ];
        for (name, param, setting, range) in reals.into_iter().filter(|(name, ..)| allowed.contains(name)) {
            // Rounded, so that a default of 0.01 does not come back as 0.009999999776.
            let default = (f64::from(*setting) * 1e6).round() / 1e6;
            *setting = settle_param(name, param, default, range)? as f32;
        }
        check_window("/config/params/window", settings.window)?;
        if settings.method == Method::Ntf {
            let Self { window, overlap, components, iterations, updates, constraints, .. } = *self;
            let mut ntf = NtfParams { window, overlap, components, iterations, updates, constraints };
            ntf.plan(audio)?;
            (self.overlap, self.updates, self.constraints) = (ntf.overlap, ntf.updates, ntf.constraints);
            settings.ntf = ntf.settings(audio.rate, settings.seed);
        }
        Ok(settings)
    }
}

const WINDOWS: RangeInclusive<usize> = 16..=65_536;

pub(super) fn check_window(pointer: &str, window: usize) -> Result<()> {
    if WINDOWS.contains(&window) && window.is_multiple_of(2) {
        return Ok(());
    }
    let detail =
        format!("a window must be even and between {} and {}, not {window}", WINDOWS.start(), WINDOWS.end());
    Err(TaskError::invalid(pointer, detail))
}
