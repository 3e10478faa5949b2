//! The params of `method: ntf`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::ntf::{Constraints, Settings};

use super::Params;
use crate::work::Result;

/// The choices that the time-domain NTF model of Bilen, Ozerov and Pérez (2018) leaves open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NtfParams {
    /// Samples in a frame: even, from 16 to 8192. Defaults to 64 ms up to 32 kHz, and to 4096 above.
    window: Option<usize>,
    /// The share of a frame that the next one also covers, from 0.5 (the default) to 0.875.
    overlap: Option<f64>,
    /// The rank of the model, from 1 to 256. Defaults to 20.
    components: Option<usize>,
    /// Rounds of expectation and maximisation, from 1 to 1000. Defaults to 20 up to 32 kHz, and to 10 above.
    iterations: Option<usize>,
    /// Multiplicative updates of the model in each round, from 1 to 100. Defaults to 5 up to 32 kHz, and to 8 above.
    updates: Option<usize>,
    /// How the knowledge that a clipped sample lies beyond its level is used.
    constraints: Option<NtfConstraints>,
}

/// The paper's four ways to treat clipped samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum NtfConstraints {
    /// They count as missing, and may come back below their level.
    Unconstrained,
    /// They count as missing while the model is fitted; the result is then raised to the level.
    IgnoredProjection,
    /// Every estimate is raised to the level.
    SignalProjection,
    /// Those that fall short of the level count as observed at it. The best, and the default.
    #[default]
    CovarianceProjection,
}

/// `settings`, with the params for audio that has no bounds.
pub(crate) fn read(params: &mut Params, mut settings: Settings, seed: u64) -> Result<Settings> {
    let mut overlap = 0.5;
    params.window(&mut settings.window, 16..=8192, 2)?;
    params.number("overlap", &mut overlap, 0.5..=0.875)?;
    params.number("components", &mut settings.components, 1..=256)?;
    params.number("iterations", &mut settings.iterations, 1..=1000)?;
    params.number("updates", &mut settings.updates, 1..=100)?;
    (settings.hop, settings.seed) = ((settings.window as f64 * (1.0 - overlap)).round() as usize, seed);
    Ok(settings)
}

/// Likewise for audio that may be clipped.
pub(crate) fn read_constrained(params: &mut Params, settings: Settings, seed: u64) -> Result<Settings> {
    let mut settings = read(params, settings, seed)?;
    settings.constraints = match params.choice("constraints", NtfConstraints::default()) {
        NtfConstraints::Unconstrained => Constraints::Unconstrained,
        NtfConstraints::IgnoredProjection => Constraints::IgnoredProjection,
        NtfConstraints::SignalProjection => Constraints::SignalProjection,
        NtfConstraints::CovarianceProjection => Constraints::CovarianceProjection,
    };
    Ok(settings)
}
