//! Separating a recording into its sources, and decomposing it into components.
//!
//! A [`Separator`] is fitted once, to an [`Excerpt`] of the recording and whatever [`Guidance`] there is,
//! and then separates block after block. A source therefore keeps its place throughout a file of any length.

mod activity;
mod bands;
mod cluster;
mod complex_nmf;
mod cost;
mod decompose;
mod dictionary;
mod excerpt;
mod median;
mod model;
mod published;
mod rank_one;
mod recording;
mod remix;
mod separator;
mod settings;
mod source_filter;
mod spectrogram;
#[cfg(test)]
mod tests;
mod tsf;
pub(crate) mod voice;

#[doc(no_inline)]
pub use crate::Shape;
pub use decompose::{Decomposition, decompose};
pub use excerpt::Excerpt;
pub use model::SourceModel;
pub use separator::{Guidance, Separator, Source};
pub use settings::{Method, Settings, Start};
