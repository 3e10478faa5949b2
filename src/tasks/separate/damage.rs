//! Clipping and gaps in the recording: repaired first, or handed to the method that repairs as it separates.

use std::ops::Range;

use ndarray::{Array2, s};
use wavemend_engine::Progress;
use wavemend_engine::ntf::Sample;

use super::SeparateConfig;
use crate::media::{AudioInfo, Recording};
use crate::tasks::declip::{self, ClippingReport, Detection};
use crate::tasks::inpaint;
use crate::tasks::support::{ChannelSpans, Cost, Result, Span, Work, spans_within};

/// Gaps are blanked this many samples at a time.
const BLANK_SAMPLES: usize = 1 << 16;
/// The share of clipped samples that is expected before the recording has been read.
const USUAL_CLIPPED_SHARE: f64 = 0.1;

pub(super) struct Damage {
    gaps: ChannelSpans,
    clipping: Option<Detection>,
}

impl Damage {
    /// Checks the gaps. Returns the share of samples that are likely to be damaged, and what repairing them first costs.
    pub(super) fn plan(config: &SeparateConfig, audio: AudioInfo) -> Result<(f64, Cost)> {
        let gaps = gaps(config, audio)?;
        let missing: usize = gaps.iter().flatten().map(Range::len).sum();
        let mut share = missing as f64 / (audio.length * audio.channels) as f64;
        let mut cost = Cost::NONE;
        if missing > 0 {
            cost = inpaint::filling_cost(audio, &gaps, config.quality);
        }
        if config.declip {
            share = (share + USUAL_CLIPPED_SHARE).min(1.0);
            cost = cost.followed_by(declip::cost(audio, config.quality));
        }
        Ok((share, cost))
    }

    /// Blanks the gaps, so that nothing is learnt from what was in them, and looks for clipping.
    pub(super) fn find(
        config: &SeparateConfig,
        recording: &mut Recording,
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (gaps, samples) = (gaps(config, recording.info)?, &mut recording.samples);
        for start in (0..samples.length()).step_by(BLANK_SAMPLES) {
            let range = start..samples.length().min(start + BLANK_SAMPLES);
            let within: Vec<_> = spans_within(&gaps, range.clone()).collect();
            if !within.is_empty() {
                let mut block = samples.read(range)?;
                within.into_iter().for_each(|(channel, gap)| block.slice_mut(s![channel, gap]).fill(0.0));
                samples.write(start, block.view())?;
                progress.check()?;
            }
        }
        let clipping =
            config.declip.then(|| declip::detect(samples, recording.info.rate, progress)).transpose()?;
        if clipping.as_ref().is_some_and(|clipping| !clipping.found()) {
            work.warn("no-clipping", "no clipping was found, so no sample was declipped");
        }
        Ok(Self { gaps, clipping })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.gaps.iter().all(Vec::is_empty) && self.clipping.as_ref().is_none_or(|clipping| !clipping.found())
    }

    pub(super) fn report(&self, config: &SeparateConfig) -> Option<ClippingReport> {
        self.clipping.as_ref().map(|clipping| clipping.report(config.time_unit))
    }

    /// Repairs `recording` in place. Clipping comes first, as gaps are filled in from what surrounds them.
    pub(super) fn repair(
        &self,
        config: &SeparateConfig,
        recording: &mut Recording,
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let clipping = self.clipping.as_ref().filter(|clipping| clipping.found());
        let has_gaps = self.gaps.iter().any(|gaps| !gaps.is_empty());
        let stages = usize::from(clipping.is_some()) + usize::from(has_gaps);
        if let Some(clipping) = clipping {
            declip::repair(
                &mut recording.samples,
                clipping,
                &self.gaps,
                config.quality,
                config.seed,
                progress.nth(0, stages),
            )?;
        }
        if has_gaps {
            let progress = progress.nth(stages - 1, stages);
            inpaint::fill_spans(
                &mut recording.samples,
                &self.gaps,
                recording.info.rate,
                config.quality,
                config.seed,
                progress,
            )?
            .warn(work);
        }
        Ok(())
    }

    /// What is known of each sample of `block`, which begins at `start`. Clipped samples are set to their bound.
    pub(super) fn states(&self, block: &mut Array2<f32>, start: usize) -> Array2<Sample> {
        let mut states = match &self.clipping {
            Some(clipping) => clipping.states(block, start),
            None => Array2::from_elem(block.dim(), Sample::Known),
        };
        for (channel, gap) in spans_within(&self.gaps, start..start + block.ncols()) {
            states.slice_mut(s![channel, gap]).fill(Sample::Missing);
        }
        states
    }
}

fn gaps(config: &SeparateConfig, audio: AudioInfo) -> Result<ChannelSpans> {
    Span::resolve(&config.gaps, "/config/gaps", config.time_unit, audio)
}
