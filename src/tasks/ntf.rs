//! The options of `method: ntf`, which several tasks share, and its work on long recordings.

use std::ops::Range;

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::ntf::{self, Constraints, Sample, Settings};

use super::support::{Cost, Result, TaskError, rewrite_blocks, settle_param};
use crate::media::{AudioInfo, Spool};

/// The windows in a block, which has a model of its own: 10 to 15 s at the default window.
const BLOCK_WINDOWS: usize = 160;
const MARGIN_WINDOWS: usize = 4;

/// The choices that the time-domain NTF model of Bilen, Ozerov and Pérez (2018) leaves open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NtfParams {
    /// Samples in a frame: even, from 16 to 8192. Defaults to 64 ms up to 32 kHz, and to 4096 above.
    pub(super) window: Option<usize>,
    /// The share of a frame that the next one also covers, from 0.5 (the default) to 0.875.
    pub(super) overlap: Option<f64>,
    /// The rank of the model, from 1 to 256. Defaults to 20.
    pub(super) components: Option<usize>,
    /// Rounds of expectation and maximisation, from 1 to 1000. Defaults to 20 up to 32 kHz, and to 10 above.
    pub(super) iterations: Option<usize>,
    /// Multiplicative updates of the model in each round, from 1 to 100. Defaults to 5 up to 32 kHz, and to 8 above.
    pub(super) updates: Option<usize>,
    /// How the knowledge that a clipped sample lies beyond its level is used.
    pub(super) constraints: Option<NtfConstraints>,
}

/// The paper's four ways to treat clipped samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum NtfConstraints {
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

impl NtfParams {
    /// Checks the options, and fills in the defaults.
    pub(super) fn plan(&mut self, audio: AudioInfo) -> Result<()> {
        let defaults = Settings::for_rate(audio.rate);
        let window = settle_param("window", &mut self.window, defaults.window, 16..=8192)?;
        if !window.is_multiple_of(2) {
            return Err(TaskError::invalid(
                "/config/params/window",
                format!("`window` must be even, not {window}"),
            ));
        }
        settle_param("overlap", &mut self.overlap, 0.5, 0.5..=0.875)?;
        settle_param("components", &mut self.components, defaults.components, 1..=256)?;
        settle_param("iterations", &mut self.iterations, defaults.iterations, 1..=1000)?;
        settle_param("updates", &mut self.updates, defaults.updates, 1..=100)?;
        self.constraints.get_or_insert_default();
        Ok(())
    }

    pub(super) fn settings(&self, rate: u32, seed: u64) -> Settings {
        let mut settings = Settings::for_rate(rate);
        settings.window = self.window.unwrap_or(settings.window);
        settings.hop = (settings.window as f64 * (1.0 - self.overlap.unwrap_or(0.5))).round() as usize;
        settings.components = self.components.unwrap_or(settings.components);
        settings.iterations = self.iterations.unwrap_or(settings.iterations);
        settings.updates = self.updates.unwrap_or(settings.updates);
        settings.constraints = match self.constraints.unwrap_or_default() {
            NtfConstraints::Unconstrained => Constraints::Unconstrained,
            NtfConstraints::IgnoredProjection => Constraints::IgnoredProjection,
            NtfConstraints::SignalProjection => Constraints::SignalProjection,
            NtfConstraints::CovarianceProjection => Constraints::CovarianceProjection,
        };
        settings.seed = seed;
        settings
    }

    /// What [`NtfParams::restore`] needs, if `damaged_share` of the samples are not known.
    pub(super) fn cost(&self, audio: AudioInfo, damaged_share: f64) -> Cost {
        let settings = self.settings(audio.rate, 0);
        let (window, channels) = (settings.window as f64, audio.channels as f64);
        let block = audio.length.min((BLOCK_WINDOWS + 2 * MARGIN_WINDOWS) * settings.window) as f64 + window;
        let framed = block * window / settings.hop as f64;
        let model = framed * (4.0 + settings.components as f64 / 8.0);
        // For a few frames at once that are half damaged.
        let systems = 16.0 * window * window;
        Cost {
            // Damage comes in bursts, and the worst frames decide.
            core_seconds: channels
                * settings.core_seconds(audio.length, (1.5 * damaged_share).min(damaged_share.max(0.5))),
            memory_bytes: channels * (17.0 * block + 10.0 * framed) + model + systems,
        }
    }

    /// Repairs `samples` in place, block by block.
    ///
    /// `mark` gets a block's extent and its samples, and returns their states. It may overwrite clipped
    /// samples with their level.
    pub(super) fn restore(
        &self,
        samples: &mut Spool,
        rate: u32,
        seed: u64,
        progress: Progress<'_>,
        mut mark: impl FnMut(Range<usize>, &mut Array2<f32>) -> Array2<Sample>,
    ) -> Result<()> {
        let settings = self.settings(rate, seed);
        let blocks =
            Blocks::new(samples.length(), BLOCK_WINDOWS * settings.window, MARGIN_WINDOWS * settings.window);
        rewrite_blocks(samples, blocks, |index, mut block| {
            let progress = progress.nth(index, blocks.count());
            let states = mark(blocks.extent(index), &mut block);
            let restored = ntf::restore(block.view(), states.view(), &settings, progress)?;
            progress.report(1.0)?;
            Ok(restored)
        })
    }
}
