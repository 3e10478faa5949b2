//! The params and limits of `method: hr-nmf`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::high_resolution::{Field, HOPS_PER_FILTER, Settings, exact_order};

use super::Params;
use crate::media::AudioInfo;
use crate::work::{Result, TaskError};

pub(crate) const MOST_SOURCES: usize = 32;
/// The model is fitted to a whole recording at once.
const LONGEST_SECONDS: f64 = 120.0;
const HIGHEST_MA_ORDER: usize = 128;

/// The time-frequency transform in which `convolutive` or `hr-nmf` models the sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RoomTransform {
    /// `convolutive`: the odd-frequency STFT, which is complex and redundant.
    OddStft,
    /// `convolutive`: the modified discrete cosine transform.
    Mdct,
    /// `hr-nmf`: a critically sampled cosine-modulated filter bank.
    Real,
    /// `hr-nmf`: the same filter bank with its sine-modulated twin as imaginary part.
    Complex,
}

/// `settings`, with the params. With known filters of `taps` samples, the moving averages by default hold them.
pub(crate) fn read(
    params: &mut Params,
    mut settings: Settings,
    taps: Option<usize>,
    seed: u64,
) -> Result<Settings> {
    let mut window = settings.bands * HOPS_PER_FILTER;
    let mut least_order = 0;
    params.window(&mut window, 32..=Settings::LONGEST_FILTER, 2 * HOPS_PER_FILTER)?;
    (settings.bands, settings.seed) = (window / HOPS_PER_FILTER, seed);
    settings.field = match (params.choice("transform", RoomTransform::Real), taps) {
        (RoomTransform::Real, _) => Field::Real,
        (RoomTransform::Complex, None) => Field::Complex,
        _ => {
            return Err(Params::refuse(
                "transform",
                "method `hr-nmf` takes `real`, or `complex` if there are no filters",
            ));
        }
    };
    if let Some(taps) = taps {
        least_order = exact_order(1, settings.bands);
        settings.ma_order = exact_order(taps, settings.bands).min(HIGHEST_MA_ORDER);
    }
    params.number("ar_order", &mut settings.ar_order, 0..=16)?;
    params.number("ma_order", &mut settings.ma_order, least_order..=HIGHEST_MA_ORDER)?;
    params.number("neighbor_bands", &mut settings.neighbor_bands, 0..=4)?;
    params.number("iterations", &mut settings.iterations, 1..=5000)?;
    Ok(settings)
}

pub(crate) fn read_components(params: &mut Params, mut count: usize) -> Result<usize> {
    params.number("components", &mut count, 1..=MOST_SOURCES).map(|()| count)
}

/// Refuses a recording that is too long to split.
pub(crate) fn check_length(audio: AudioInfo) -> Result<()> {
    if audio.seconds() > LONGEST_SECONDS {
        let detail = format!(
            "the recording lasts {:.0} s, and the limit for method `hr-nmf` is {LONGEST_SECONDS} s; cut it, or choose another method",
            audio.seconds()
        );
        return Err(TaskError::over_limit("/inputs/audio", detail));
    }
    Ok(())
}
