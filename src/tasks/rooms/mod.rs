//! The methods for reverberant rooms, which several tasks share.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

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
