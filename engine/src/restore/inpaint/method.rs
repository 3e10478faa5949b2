//! The ways to fill a gap, and what they take.

use std::ops::Range;

use super::{Janssen, Settings, context, longest_predictable};
use crate::blocks::Blocks;
use crate::cost::threads;
use crate::spans::ChannelSpans;
use crate::{Cost, Quality, Shape, high_resolution, ntf};

/// A way to fill gaps, with its settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Method {
    /// As [`super::fill`].
    Auto(Settings),
    /// As [`super::fill_by_janssen`].
    Janssen(Janssen),
    /// As [`ntf::restore`].
    Ntf(ntf::Settings),
    /// As [`high_resolution::inpaint`].
    HighResolution {
        /// The filter bank and the orders.
        settings: high_resolution::Settings,
        /// The sources in the model.
        components: usize,
    },
}

/// How much there is to fill.
#[derive(Clone, Copy, Debug, Default)]
pub struct Workload {
    /// The number of gaps, in all channels.
    pub gaps: usize,
    /// The samples in them.
    pub samples: usize,
}

impl Workload {
    /// For gaps that are known.
    pub fn of_spans(spans: &ChannelSpans, rate: u32) -> Self {
        let predicted = |gap: &Range<usize>| gap.len().min(longest_predictable(rate));
        Self { gaps: spans.iter().map(Vec::len).sum(), samples: spans.iter().flatten().map(predicted).sum() }
    }

    /// For gaps that are not known yet: one of 20 ms each second.
    pub fn guess(shape: Shape) -> Self {
        Self { gaps: shape.samples() / shape.rate as usize, samples: shape.samples() / 50 }
    }
}

impl Method {
    /// The way that measures best.
    pub fn auto(quality: Quality, seed: u64) -> Self {
        Self::Auto(Settings { quality, seed })
    }

    /// The longest gap that this method is given whole.
    pub fn longest_gap(&self, rate: u32) -> usize {
        match self {
            Self::HighResolution { settings, .. } => longest_predictable(rate).max(2 * settings.context()),
            _ => longest_predictable(rate),
        }
    }

    pub(super) fn blocks(&self, shape: Shape) -> Blocks {
        let with_context =
            |own: usize| Blocks::usual(shape, context(shape.rate).max(own) + longest_predictable(shape.rate));
        match self {
            Self::Auto(_) => {
                let blocks = with_context(0);
                // Scattered losses take the most.
                blocks.taking(12.0 * blocks.bytes(shape.channels))
            }
            Self::Janssen(janssen) => {
                let blocks = with_context(janssen.context);
                blocks.taking(8.0 * blocks.bytes(shape.channels))
            }
            Self::Ntf(settings) => settings.blocks(shape),
            Self::HighResolution { settings, components } => {
                let blocks = with_context(3 * settings.context());
                let excerpt = Shape { length: shape.length.min(settings.longest_excerpt()), ..shape };
                blocks.taking(
                    settings.cost(excerpt, *components).memory_bytes + 2.0 * blocks.bytes(shape.channels),
                )
            }
        }
    }

    /// What [`super::Filling::step`] takes.
    pub fn cost(&self, shape: Shape, workload: Workload) -> Cost {
        let seconds = shape.seconds() * shape.channels as f64;
        let share = workload.samples as f64 / shape.samples() as f64;
        let blocks = self.blocks(shape);
        let memory = blocks.working_memory() + blocks.waiting_memory(shape.channels);
        // Gaps that lie close together share their models.
        let sites = workload.gaps.min(shape.samples().div_ceil(longest_predictable(shape.rate))) as f64;
        let autoregressive = |each: f64| Cost::new(0.001 * seconds + sites * each, memory + 24e6 * threads());
        match self {
            Self::Auto(Settings { quality, .. }) if share >= 0.5 => autoregressive(0.0).beside(Cost::new(
                seconds * ntf::scattered_core_seconds(shape.rate, share, *quality),
                blocks.working_memory(),
            )),
            Self::Auto(Settings { quality, .. }) => {
                let each = match quality {
                    Quality::Fast => 0.008,
                    Quality::Balanced => 0.016,
                    Quality::Best => 0.08,
                };
                autoregressive(each * (f64::from(shape.rate) / 44_100.0).min(4.0).powf(1.5))
            }
            Self::Janssen(Janssen { order, context, iterations }) => {
                autoregressive(*iterations as f64 * (0.001 + 3e-10 * (order * context) as f64))
            }
            Self::Ntf(settings) => settings.cost_of_gaps(shape, workload.gaps, workload.samples),
            Self::HighResolution { settings, components } => {
                let fitted = workload.gaps.saturating_mul(2 * settings.context()) + workload.samples;
                let length = fitted.div_ceil(shape.channels).min(2 * shape.length);
                Cost::new(settings.cost(Shape { length, ..shape }, *components).core_seconds, memory)
            }
        }
    }
}
