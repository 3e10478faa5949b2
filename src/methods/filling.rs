//! The ways to fill a gap, and their params.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::high_resolution::Settings;
use wavemend_engine::internal::restore::inpaint::{Janssen, Method};

use super::high_resolution::{self, RoomTransform};
use super::{Params, ntf};
use crate::work::{Quality, Result};

/// `auto` averages autoregressive models of several orders, and turns to NTF where the known samples are scattered.
/// `ar` is gap-wise Janssen interpolation, `ntf` the time-domain model of Bilen, Ozerov and Pérez, and `hr-nmf` the
/// high-resolution model of Badeau and Plumbley.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum InpaintMethod {
    #[default]
    Auto,
    Ar,
    Ntf,
    HrNmf,
}

/// The model of a named method. Defaults follow the sample rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct InpaintParams {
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

impl InpaintParams {
    pub(crate) fn resolve(
        &mut self,
        method: InpaintMethod,
        quality: Quality,
        seed: u64,
        rate: u32,
    ) -> Result<Method> {
        Params::resolve(self, method, |params| {
            Ok(match method {
                InpaintMethod::Auto => Method::auto(quality.into(), seed),
                InpaintMethod::Ar => Method::Janssen(read_janssen(params, rate)?),
                InpaintMethod::Ntf => {
                    Method::Ntf(ntf::read(params, wavemend_engine::ntf::Settings::for_rate(rate), seed)?)
                }
                InpaintMethod::HrNmf => Method::HighResolution {
                    components: high_resolution::read_components(params, 1)?,
                    settings: high_resolution::read(params, Settings::for_filling(rate), None, seed)?,
                },
            })
        })
    }
}

fn read_janssen(params: &mut Params, rate: u32) -> Result<Janssen> {
    let mut janssen = Janssen::for_rate(rate);
    params.number("ar_order", &mut janssen.order, 1..=8192)?;
    janssen.context = Janssen::CONTEXT_ORDERS * janssen.order;
    params.number("context", &mut janssen.context, 2 * janssen.order..=65_536)?;
    params.number("iterations", &mut janssen.iterations, 1..=200)?;
    Ok(janssen)
}
