//! The `params` of `separate`, `learn` and `decompose`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::separate::{Method, Settings, Start};

use super::Params;
use super::high_resolution::RoomTransform;
use super::ntf::{self, NtfConstraints};
use crate::work::{Result, method_name};

const WINDOWS: RangeInclusive<usize> = 16..=65_536;
const MOST_COMPONENTS: usize = 256;
const MOST_RESOLUTIONS: usize = 8;

/// The choices that a named method leaves open. One that the method does not have is refused.
/// Defaults depend on the method and the sample rate, and come back filled in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ModelParams {
    /// Samples in a frame: even, from 16 to 65536 (`ntf`: to 8192).
    #[serde(skip_serializing_if = "Option::is_none")]
    window: Option<usize>,
    /// `tsf` in `separate`: a window of its own for each source that is named here.
    #[serde(skip_serializing_if = "Option::is_none")]
    windows: Option<BTreeMap<String, usize>>,
    /// `tsf` in `decompose`: up to 8 windows, each of which gets `components` of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    resolutions: Option<Vec<usize>>,
    /// Where the method starts. `random`: `ntf` in `separate`; `source-filter`, `tsf` and `complex-nmf` in `decompose`.
    /// `neutral`: `hr-nmf` in `decompose`.
    #[serde(skip_serializing_if = "Option::is_none")]
    start: Option<ModelStart>,
    /// `decompose`, except by `hr-nmf`: how many seeds are tried, from 1 to 100. The lowest cost is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    starts: Option<usize>,
    /// Components for each source, or in all for `decompose`: from 1 to 256 (`hr-nmf`: to 32 in all).
    #[serde(skip_serializing_if = "Option::is_none")]
    components: Option<usize>,
    /// Iterations of the method, from 1 to 5000 (`ntf`: to 1000).
    #[serde(skip_serializing_if = "Option::is_none")]
    iterations: Option<usize>,
    /// `nmf`, `source-filter`: the divergence, from -1 to 3. 0 is Itakura-Saito, 1 Kullback-Leibler, 2 Euclidean.
    /// `nmf` fits the power spectrogram below 1 and the magnitude from 1 on; `source-filter` always the power.
    #[serde(skip_serializing_if = "Option::is_none")]
    beta: Option<f64>,
    /// `nmf`, `tsf`, `complex-nmf`: the weight of the penalty on activations, from 0 to 100, whatever the audio's level.
    #[serde(skip_serializing_if = "Option::is_none")]
    sparsity: Option<f64>,
    /// `tsf`, `complex-nmf`: the p of the ℓp penalty, from 0.1 to 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    sparsity_norm: Option<f64>,
    /// `nmf`, `source-filter`: masks are shares of the modelled magnitudes to this power, from 0.5 to 4. 2 is a Wiener filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    mask_power: Option<f64>,
    /// `source-filter` (from 0 to 64), `hr-nmf`: the order of the autoregressive part.
    #[serde(skip_serializing_if = "Option::is_none")]
    ar_order: Option<usize>,
    /// `source-filter` (from 0 to 64), `hr-nmf`: the order of the moving-average part.
    #[serde(skip_serializing_if = "Option::is_none")]
    ma_order: Option<usize>,
    /// `hr-nmf`: how many bands on each side feed a band's moving-average filter.
    #[serde(skip_serializing_if = "Option::is_none")]
    neighbor_bands: Option<usize>,
    /// The share of a frame that overlaps the next. `convolutive`: 0.25, 0.5 or 0.75. `ntf`: from 0.5 to 0.875.
    #[serde(skip_serializing_if = "Option::is_none")]
    overlap: Option<f64>,
    /// `convolutive`: `odd-stft` or `mdct`. `hr-nmf`: a `real` or `complex` filter bank.
    #[serde(skip_serializing_if = "Option::is_none")]
    transform: Option<RoomTransform>,
    /// `ntf`: multiplicative updates of the model in each iteration, from 1 to 100.
    #[serde(skip_serializing_if = "Option::is_none")]
    updates: Option<usize>,
    /// `ntf`: how the knowledge that a clipped sample lies beyond its level is used.
    #[serde(skip_serializing_if = "Option::is_none")]
    constraints: Option<NtfConstraints>,
}

/// The first values of a model's factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ModelStart {
    /// Those of an NMF.
    Nmf,
    /// Drawn from the seed, as in the papers on NTF and on source/filter NMF.
    Random,
    /// All ones, as in the paper on HR-NMF.
    Neutral,
}

impl ModelStart {
    /// Whether `params` ask for the `other` start that a method has, rather than for an NMF.
    pub(crate) fn read(params: &mut Params, other: Self) -> Result<bool> {
        match params.choice("start", Self::Nmf) {
            start if start == Self::Nmf || start == other => Ok(start == other),
            _ => Err(Params::refuse(
                "start",
                format!("this method's `start` is `nmf` or `{}`", method_name(other)),
            )),
        }
    }
}

/// Refuses a `window`, given as the param at `path`, that no method could use.
pub(crate) fn check_window(path: &str, window: usize) -> Result<()> {
    if WINDOWS.contains(&window) && window.is_multiple_of(2) {
        return Ok(());
    }
    let detail =
        format!("a window must be even and between {} and {}, not {window}", WINDOWS.start(), WINDOWS.end());
    Err(Params::refuse(path, detail))
}

pub(crate) fn read_start(params: &mut Params) -> Result<Start> {
    Ok(if ModelStart::read(params, ModelStart::Random)? { Start::Random } else { Start::Nmf })
}

/// As [`read`], with the params that only a decomposition has.
pub(crate) fn read_decomposition(params: &mut Params, settings: Settings) -> Result<Settings> {
    let mut settings = read(params, settings)?;
    params.number("starts", &mut settings.starts, 1..=100)?;
    if matches!(settings.method, Method::Tsf | Method::ComplexNmf | Method::SourceFilter) {
        settings.start = read_start(params)?;
    }
    if settings.method == Method::Tsf {
        settings.resolutions = params.optional("resolutions").unwrap_or_default();
    }
    if settings.resolutions.len() > MOST_RESOLUTIONS || settings.component_count() > MOST_COMPONENTS {
        let detail =
            format!("the limit is {MOST_RESOLUTIONS} resolutions, with {MOST_COMPONENTS} components in all");
        return Err(Params::refuse("resolutions", detail));
    }
    for (index, &window) in settings.resolutions.iter().enumerate() {
        let path = format!("resolutions/{index}");
        check_window(&path, window)?;
        if settings.resolutions[..index].contains(&window) {
            return Err(Params::refuse(&path, format!("the window {window} is given twice")));
        }
    }
    Ok(settings)
}

/// `settings`, with the params of their method.
pub(crate) fn read(params: &mut Params, mut settings: Settings) -> Result<Settings> {
    match settings.method {
        Method::Nmf => {
            settings = read_spectra(params, settings)?;
            params.real("mask_power", &mut settings.mask_power, 0.5..=4.0)?;
        }
        Method::Tsf | Method::ComplexNmf => {
            read_size(params, &mut settings)?;
            params.real("sparsity", &mut settings.sparsity, 0.0..=100.0)?;
            params.real("sparsity_norm", &mut settings.sparsity_norm, 0.1..=2.0)?;
        }
        Method::SourceFilter => {
            read_size(params, &mut settings)?;
            params.real("beta", &mut settings.beta, -1.0..=3.0)?;
            params.number("ar_order", &mut settings.ar_order, 0..=Settings::MAX_ORDER)?;
            params.number("ma_order", &mut settings.ma_order, 0..=Settings::MAX_ORDER)?;
            params.real("mask_power", &mut settings.mask_power, 0.5..=4.0)?;
        }
        Method::Ntf => {
            let Settings { window, components, iterations, ntf: model, seed, .. } = &mut settings;
            (model.components, model.iterations) = (*components, *iterations);
            *model = ntf::read_constrained(params, model.clone(), *seed)?;
            (*window, *components, *iterations) = (model.window, model.components, model.iterations);
        }
        _ => {}
    }
    Ok(settings)
}

/// `settings`, with the params of an NMF that only learns spectra.
pub(crate) fn read_spectra(params: &mut Params, mut settings: Settings) -> Result<Settings> {
    read_size(params, &mut settings)?;
    params.real("beta", &mut settings.beta, -1.0..=3.0)?;
    params.real("sparsity", &mut settings.sparsity, 0.0..=100.0)?;
    Ok(settings)
}

fn read_size(params: &mut Params, settings: &mut Settings) -> Result<()> {
    params.window(&mut settings.window, WINDOWS, 2)?;
    params.number("components", &mut settings.components, 1..=MOST_COMPONENTS)?;
    params.number("iterations", &mut settings.iterations, 1..=5000)
}
