//! The ways to fill a gap, their options and their costs.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::ntf;
use wavemend_engine::restore::inpaint::{self, Janssen};

use super::filling::margin;
use crate::media::AudioInfo;
use crate::tasks::ntf::NtfParams;
use crate::tasks::separate::rooms::{HighResolution, RoomTransform};
use crate::tasks::support::{
    ChannelSpans, Cost, Quality, Result, allow_only, block_bytes, parse_json, settle_param, to_json,
};

/// `auto` averages autoregressive models of several orders, and turns to NTF where the known samples are scattered.
/// `ar` is gap-wise Janssen interpolation, `ntf` the time-domain model of Bilen, Ozerov and Pérez, and `hr-nmf` the
/// high-resolution model of Badeau and Plumbley.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(in crate::tasks) enum InpaintMethod {
    #[default]
    Auto,
    Ar,
    Ntf,
    HrNmf,
}

/// The model of a named method. Defaults follow the sample rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(in crate::tasks) struct InpaintParams {
    /// `ar`: the model's order, from 1 to 8192; 512 at 44.1 kHz. `hr-nmf`: the order in each band.
    #[serde(skip_serializing_if = "Option::is_none")]
    ar_order: Option<usize>,
    /// `ar`: the samples on each side of a gap that the model learns from, from twice the order to 65536.
    /// Defaults to eight times the order.
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<usize>,
    /// How often the model and the missing samples are estimated in turn. `ar`: from 1 to 200, by default 15.
    #[serde(skip_serializing_if = "Option::is_none")]
    iterations: Option<usize>,
    /// `ntf` and `hr-nmf`: samples in a frame. `ntf`: even, from 16 to 8192, by default about 64 ms.
    #[serde(skip_serializing_if = "Option::is_none")]
    window: Option<usize>,
    /// `ntf` and `hr-nmf`: the rank of the model. `ntf`: from 1 to 256.
    #[serde(skip_serializing_if = "Option::is_none")]
    components: Option<usize>,
    /// `ntf`: the share of a frame that the next one also covers, from 0.5 (the default) to 0.875.
    #[serde(skip_serializing_if = "Option::is_none")]
    overlap: Option<f64>,
    /// `ntf`: multiplicative updates of the model in each iteration, from 1 to 100.
    #[serde(skip_serializing_if = "Option::is_none")]
    updates: Option<usize>,
    /// `hr-nmf`: the frames that a band's moving-average filter spans, from 0 (the default) to 128.
    #[serde(skip_serializing_if = "Option::is_none")]
    ma_order: Option<usize>,
    /// `hr-nmf`: how many bands on each side that filter reaches, from 0 to 4; by default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    neighbor_bands: Option<usize>,
    /// `hr-nmf`: a `real` (the default) or `complex` filter bank.
    #[serde(skip_serializing_if = "Option::is_none")]
    transform: Option<RoomTransform>,
}

/// A method with its settings.
pub(in crate::tasks) enum Filler {
    Auto(Quality),
    Janssen(Janssen),
    Ntf(NtfParams),
    HighResolution(HighResolution),
}

/// How much there is to fill.
#[derive(Clone, Copy)]
pub(in crate::tasks) struct Workload {
    pub(super) gaps: usize,
    pub(super) samples: usize,
}

impl Workload {
    pub(super) fn of_spans(spans: &ChannelSpans, audio: AudioInfo) -> Self {
        let predicted = |gap: &Range<usize>| gap.len().min(inpaint::longest_predictable(audio.rate));
        Self { gaps: spans.iter().map(Vec::len).sum(), samples: spans.iter().flatten().map(predicted).sum() }
    }

    /// For gaps that are not known yet: one of 20 ms each second.
    pub(in crate::tasks) fn guess(audio: AudioInfo) -> Self {
        let samples = audio.length * audio.channels;
        Self { gaps: samples / audio.rate as usize, samples: samples / 50 }
    }
}

impl InpaintParams {
    /// Checks the options against `method`, and fills in its defaults.
    pub(in crate::tasks) fn plan(
        &mut self,
        method: InpaintMethod,
        quality: Quality,
        audio: AudioInfo,
    ) -> Result<Filler> {
        match method {
            InpaintMethod::Auto => allow_only(self, "auto", &[]).map(|()| Filler::Auto(quality)),
            InpaintMethod::Ar => self.plan_janssen(audio).map(Filler::Janssen),
            InpaintMethod::Ntf => self.plan_ntf(audio).map(Filler::Ntf),
            InpaintMethod::HrNmf => self.plan_high_resolution(audio).map(Filler::HighResolution),
        }
    }

    fn plan_high_resolution(&mut self, audio: AudioInfo) -> Result<HighResolution> {
        allow_only(self, "hr-nmf", &HighResolution::PARAMS)?;
        // Both types have these params under the same names, and leave out those that are not set.
        let mut params = parse_json("/config/params", &to_json(self))?;
        let model = HighResolution::for_filling(&mut params, audio)?;
        *self = parse_json("/config/params", &to_json(&params))?;
        Ok(model)
    }

    fn plan_ntf(&mut self, audio: AudioInfo) -> Result<NtfParams> {
        allow_only(self, "ntf", &["window", "overlap", "components", "iterations", "updates"])?;
        let Self { window, overlap, components, iterations, updates, .. } = *self;
        let mut params = NtfParams { window, overlap, components, iterations, updates, constraints: None };
        params.plan(audio)?;
        let NtfParams { window, overlap, components, iterations, updates, .. } = params;
        *self = Self { window, overlap, components, iterations, updates, ..Self::default() };
        Ok(params)
    }

    fn plan_janssen(&mut self, audio: AudioInfo) -> Result<Janssen> {
        allow_only(self, "ar", &["ar_order", "context", "iterations"])?;
        let mut janssen = Janssen::for_rate(audio.rate);
        let order = settle_param("ar_order", &mut self.ar_order, janssen.order, 1..=8192)?;
        janssen.order = order;
        janssen.context = settle_param("context", &mut self.context, 8 * order, 2 * order..=65_536)?;
        janssen.iterations = settle_param("iterations", &mut self.iterations, janssen.iterations, 1..=200)?;
        Ok(janssen)
    }
}

impl Filler {
    /// The longest gap that this method is given whole.
    pub(super) fn longest_gap(&self, rate: u32) -> usize {
        match self {
            Self::HighResolution(model) => inpaint::longest_predictable(rate).max(2 * model.context()),
            _ => inpaint::longest_predictable(rate),
        }
    }

    /// What filling needs.
    pub(in crate::tasks) fn cost(&self, audio: AudioInfo, workload: Workload) -> Cost {
        let (samples, seconds) = (audio.length * audio.channels, audio.seconds() * audio.channels as f64);
        let share = workload.samples as f64 / samples as f64;
        // Gaps that lie close together share their models.
        let sites = workload.gaps.min(samples.div_ceil(inpaint::longest_predictable(audio.rate))) as f64;
        let autoregressive = |each: f64, context: usize| Cost {
            core_seconds: 0.001 * seconds + sites * each,
            memory_bytes: 8.0 * block_bytes(audio, margin(audio.rate, context))
                + 24e6 * rayon::current_num_threads() as f64,
        };
        match self {
            Self::Auto(quality) if share >= 0.5 => Cost {
                core_seconds: seconds * ntf::scattered_core_seconds(audio.rate, share, (*quality).into()),
                memory_bytes: autoregressive(0.0, 0).memory_bytes
                    + 16.0 * block_bytes(audio, margin(audio.rate, 0)),
            },
            Self::Auto(quality) => {
                let each = match quality {
                    Quality::Fast => 0.015,
                    Quality::Balanced => 0.12,
                    Quality::Best => 0.6,
                };
                autoregressive(each * (f64::from(audio.rate) / 44_100.0).min(3.0).powi(2), 0)
            }
            Self::Janssen(janssen) => {
                let round = 0.001 + 3e-10 * (janssen.order * janssen.context) as f64;
                autoregressive(janssen.iterations as f64 * round, janssen.context)
            }
            Self::Ntf(params) => params.cost(audio, share),
            Self::HighResolution(model) => {
                let cost = model.filling_cost(audio, workload.gaps, workload.samples);
                let blocks = 2.0 * block_bytes(audio, margin(audio.rate, 3 * model.context()));
                Cost { memory_bytes: cost.memory_bytes + blocks, ..cost }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_params_of_hr_nmf_come_back_filled_in() {
        let audio = AudioInfo { rate: 8000, channels: 1, length: 8000 };
        let mut params = InpaintParams { ar_order: Some(2), ..InpaintParams::default() };
        params.plan(InpaintMethod::HrNmf, Quality::default(), audio).unwrap();
        assert_eq!((params.ar_order, params.ma_order, params.components), (Some(2), Some(0), Some(1)));
        assert!(HighResolution::PARAMS.iter().all(|name| to_json(&params).get(name).is_some()));
    }
}
