//! Filling the gaps of a recording of any length, in place.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, s};
use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::ntf::Sample;
use wavemend_engine::restore::inpaint::{self, Damage, Texture};
use wavemend_engine::{Progress, spans};

use super::gaps::Gaps;
use super::method::{Filler, Workload};
use crate::media::{AudioInfo, Recording, Spool};
use crate::tasks::ntf::NtfParams;
use crate::tasks::support::{
    ChannelSpans, Cost, Input, Places, PlacesReport, Quality, Result, TimeUnit, Work, blocks,
};

/// The most samples of an invented sound that are written at a time, over all channels.
const TEXTURE_SAMPLES: usize = 1 << 20;

/// What filling did.
pub(in crate::tasks) struct Filled {
    longest_milliseconds: usize,
    pub(super) gaps: Places,
    invented: Places,
    scattered: usize,
}

/// How gaps were filled.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct FillingReport {
    /// Samples that `auto` recovered with the NTF model, because the known ones lay too scattered for autoregression.
    scattered_samples: usize,
    /// The gaps that were too long to predict, and got a sound like that around them.
    invented: PlacesReport,
}

impl Filled {
    /// Tells the user of any fill that is only plausible.
    pub(in crate::tasks) fn warn(&self, work: &mut Work<'_>) {
        let count = self.invented.count();
        if count > 0 {
            let limit = self.longest_milliseconds;
            let detail = format!(
                "gaps of over {limit} ms cannot be predicted; {count} got a sound like that around them, not the one that was lost"
            );
            work.warn("gap-too-long", detail);
        }
    }

    pub(in crate::tasks) fn report(&self, unit: TimeUnit) -> FillingReport {
        FillingReport { scattered_samples: self.scattered, invented: self.invented.report(unit) }
    }
}

/// Decodes an input, and fills the samples that were NaN or infinite. A channel that has no others stays silent.
pub(in crate::tasks) fn decode_mended(
    input: &Input,
    work: &mut Work<'_>,
    progress: Progress<'_>,
) -> Result<Recording> {
    Ok(decode_all_mended(&[input], work, progress)?.remove(0))
}

/// Likewise for several inputs.
pub(in crate::tasks) fn decode_all_mended(
    inputs: &[&Input],
    work: &mut Work<'_>,
    progress: Progress<'_>,
) -> Result<Vec<Recording>> {
    let mut recordings = work.decode_all_unmended(inputs, progress.part(0.0, 0.9))?;
    for (index, Recording { samples, invalid, info, .. }) in recordings.iter_mut().enumerate() {
        fill_spans(
            samples,
            invalid,
            info.rate,
            Quality::Fast,
            0,
            progress.part(0.9, 1.0).nth(index, inputs.len()),
        )?;
    }
    Ok(recordings)
}

/// Fills `gaps` as `method: auto` does. No other sample changes.
pub(in crate::tasks) fn fill_spans(
    samples: &mut Spool,
    gaps: &ChannelSpans,
    rate: u32,
    quality: Quality,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Filled> {
    fill(samples, Gaps::new(gaps.clone()), rate, &Filler::Auto(quality), seed, progress)
}

/// What [`fill_spans`] needs.
pub(in crate::tasks) fn filling_cost(audio: AudioInfo, gaps: &ChannelSpans, quality: Quality) -> Cost {
    Filler::Auto(quality).cost(audio, Workload::of_spans(gaps, audio))
}

pub(in crate::tasks) fn fill(
    samples: &mut Spool,
    mut gaps: Gaps,
    rate: u32,
    filler: &Filler,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Filled> {
    let audio = AudioInfo { rate, channels: samples.channels(), length: samples.length() };
    let longest = filler.longest_gap(rate);
    let mut filled = Filled {
        longest_milliseconds: 1000 * longest / rate as usize,
        gaps: Places::new(audio),
        invented: Places::new(audio),
        scattered: 0,
    };
    let mut too_long = Vec::new();
    gaps.for_each(audio.length, progress.part(0.0, 0.02), |channel, gap| {
        filled.gaps.push(channel, gap.clone());
        if gap.len() > longest && gap.len() < audio.length {
            too_long.push((channel, gap));
        }
    })?;
    if filled.gaps.count() == 0 {
        return Ok(filled);
    }
    for (index, (channel, gap)) in too_long.iter().cloned().enumerate() {
        let progress = progress.part(0.02, 0.05).nth(index, too_long.len());
        let middle = invent(samples, &gaps, channel, gap.clone(), rate, seed, progress)?;
        gaps.set_filled(channel, middle);
        filled.invented.push(channel, gap);
    }

    let progress = progress.part(0.05, 1.0);
    match filler {
        Filler::Auto(quality) => {
            let mut settings = inpaint::Settings::new((*quality).into());
            settings.seed = seed;
            by_blocks(samples, &gaps, audio, 0, progress, |block, damage, progress| {
                inpaint::fill(block, damage, settings, progress)
                    .map(|scattered| filled.scattered += scattered)
            })?
        }
        Filler::HighResolution(model) => {
            by_blocks(samples, &gaps, audio, 3 * model.context(), progress, |block, damage, progress| {
                model.fill(block, damage, seed, progress)
            })?
        }
        Filler::Ntf(params) => by_ntf(samples, &gaps, rate, params, seed, progress)?,
        Filler::Janssen(janssen) => {
            by_blocks(samples, &gaps, audio, janssen.context, progress, |block, damage, progress| {
                inpaint::fill_by_janssen(block, damage, *janssen, progress)
            })?
        }
    }
    Ok(filled)
}

/// The margin that filling needs, for a method that reads at least `context` samples around a gap.
pub(super) fn margin(rate: u32, context: usize) -> usize {
    inpaint::context(rate).max(context) + inpaint::longest_predictable(rate)
}

/// Gives `repair` each block in whose body a gap starts. Earlier gaps are filled by then, and count as known.
fn by_blocks(
    samples: &mut Spool,
    gaps: &Gaps,
    audio: AudioInfo,
    context: usize,
    progress: Progress<'_>,
    mut repair: impl FnMut(&mut Array2<f32>, &Damage<'_>, Progress<'_>) -> wavemend_engine::Result<()>,
) -> Result<()> {
    let blocks = blocks(audio, margin(audio.rate, context));
    for index in 0..blocks.count() {
        let (body, extent) = (blocks.body(index), blocks.extent(index));
        let wanted = body.start - extent.start..body.end - extent.start;
        let mut gaps = gaps.within(extent.clone())?;
        for gaps in &mut gaps {
            gaps.retain(|gap| gap.start >= wanted.start && gap.len() < extent.len());
        }
        let progress = progress.nth(index, blocks.count());
        if gaps.iter().filter_map(|gaps| gaps.first()).any(|gap| gap.start < wanted.end) {
            let mut block = samples.read(extent.clone())?;
            repair(&mut block, &Damage { gaps: &gaps, wanted, rate: audio.rate }, progress)?;
            samples.write(extent.start, block.view())?;
        }
        progress.report(1.0)?;
    }
    Ok(())
}

fn by_ntf(
    samples: &mut Spool,
    gaps: &Gaps,
    rate: u32,
    params: &NtfParams,
    seed: u64,
    progress: Progress<'_>,
) -> Result<()> {
    let mut unread = Ok(());
    params.restore(samples, rate, seed, progress, |extent, block| {
        let mut states = Array2::from_elem(block.dim(), Sample::Known);
        let gaps = gaps.within(extent).map_err(|error| unread = Err(error)).unwrap_or_default();
        for (channel, gaps) in gaps.into_iter().enumerate() {
            gaps.into_iter().for_each(|gap| states.slice_mut(s![channel, gap]).fill(Sample::Missing));
        }
        states
    })?;
    unread
}

/// Writes a texture into the middle of a gap that is too long to predict, and returns that middle.
fn invent(
    samples: &mut Spool,
    gaps: &Gaps,
    channel: usize,
    gap: Range<usize>,
    rate: u32,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Range<usize>> {
    let (length, context, bridge) = (samples.length(), Texture::context(rate), Texture::bridge(rate));
    // The longest known stretch has the sound's spectrum. Scattered samples have only its level.
    let model = |window: Range<usize>| -> Result<Vec<f32>> {
        let missing = spans::mask(&gaps.within(window.clone())?[channel], 0..window.len());
        let mut known = spans::runs(missing.into_iter().map(|missing| !missing));
        if let Some(longest) =
            known.iter().max_by_key(|run| run.len()).filter(|run| run.len() >= context / 16)
        {
            known = vec![longest.clone()];
        }
        let block = samples.read(window)?;
        Ok(known.into_iter().flatten().map(|place| block[[channel, place]]).collect())
    };
    let before = model(gap.start.saturating_sub(context)..gap.start)?;
    let after = model(gap.end..length.min(gap.end + context))?;
    let start = if gap.start == 0 { 0 } else { gap.start + bridge };
    let middle = start..if gap.end == length { length } else { gap.end - bridge };

    let texture = Texture::new(&before, &after, middle.len(), rate, seed ^ gap.start as u64);
    let parts = Blocks::new(middle.len(), TEXTURE_SAMPLES / samples.channels(), 0);
    for index in 0..parts.count() {
        progress.nth(index, parts.count()).check()?;
        let part = parts.body(index);
        let mut block = samples.read(start + part.start..start + part.end)?;
        block.row_mut(channel).assign(&ArrayView1::from(&texture.render(part.clone())));
        samples.write(start + part.start, block.view())?;
    }
    Ok(middle)
}
