//! Filling gaps by autoregression.
//!
//! A signal is modelled as `Σₖ a[k] x[t − k] = e[t]` with `a[0] = 1` and Gaussian innovations `e`. Given `a`, the
//! expected values of the missing samples minimise the energy of `e` (Janssen, Veldhuis and Vries, 1986). In the code
//! `a` is a predictor's `taps`.
//!
//! [`fill_by_janssen`] is the published gap-wise method. [`fill`] differs in four ways: its models learn from known
//! samples rather than from their own estimates; the innovations may vary in time and frequency; several orders are
//! averaged, the higher ones in a low band alone; and a channel that is intact helps one that is not. Where most
//! samples are lost all over, it hands the stretch to [`crate::ntf`]. Gaps in speech are filled for the ear, by pitch
//! and level.
//!
//! Only the surroundings of gaps are read. A gap of `m` samples costs `m²` for Levinson's recursion, and
//! `order × context` for each model.

mod channel;
mod cross_channel;
mod emphasis;
mod ensemble;
mod least_squares;
mod long_gaps;
mod low_band;
pub(crate) mod method;
mod neighbourhood;
pub(crate) mod recording;
mod scattered;
mod speech;
mod texture;

use std::ops::Range;

use ndarray::Array2;

use self::channel::Channel;
use self::neighbourhood::Site;
pub use self::texture::Texture;
pub(crate) use self::{method::Method, recording::Filling};
use crate::progress::Contribution;
use crate::signal::samples_in;
use crate::{Progress, Quality, Result, parallel, spans};

/// The settings of [`fill`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How many models are averaged.
    pub quality: Quality,
    /// Seeds the NTF model.
    pub seed: u64,
}

impl Settings {
    /// With the seed 0.
    pub fn new(quality: Quality) -> Self {
        Self { quality, seed: 0 }
    }
}

/// The settings of gap-wise Janssen interpolation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Janssen {
    /// The model's order. It is lowered where there are too few samples for it.
    pub order: usize,
    /// The samples on each side of a gap that the model learns from.
    pub context: usize,
    /// How often the model and the gap are estimated in turn.
    pub iterations: usize,
}

impl Janssen {
    /// The usual context, as a multiple of the order.
    pub const CONTEXT_ORDERS: usize = 8;

    /// Order 512 and a context of 4096 samples at 44.1 kHz, and the same durations at other rates.
    pub fn for_rate(rate: u32) -> Self {
        let order = samples_in(512.0 / 44_100.0, rate).clamp(4, 4096);
        Self { order, context: Self::CONTEXT_ORDERS * order, iterations: 15 }
    }
}

/// A block of a recording, and what is missing from it.
#[derive(Clone, Debug)]
pub struct Damage<'a> {
    /// For each channel, merged gaps. Give those over [`longest_predictable`] a [`Texture`] first.
    pub gaps: &'a [Vec<Range<usize>>],
    /// Gaps that lie wholly outside this span are only context, and what they hold afterwards is of no use.
    pub wanted: Range<usize>,
    /// Samples a second.
    pub rate: u32,
}

/// The longest gap that prediction can span without fading to silence in the middle.
pub fn longest_predictable(rate: u32) -> usize {
    samples_in(0.2, rate).clamp(64, 24_000)
}

/// How many samples on each side of a gap [`fill`] can make use of.
pub fn context(rate: u32) -> usize {
    samples_in(1.0, rate).clamp(1024, 96_000)
}

/// Fills the gaps of `audio` (channels × samples) in the way that measures best. No other sample changes.
///
/// Returns how many of the wanted samples were so scattered that the NTF model recovered them.
pub fn fill(
    audio: &mut Array2<f32>,
    damage: &Damage<'_>,
    settings: Settings,
    progress: Progress<'_>,
) -> Result<usize> {
    let stretches = scattered::stretches(damage, audio.ncols());
    let share = if stretches.is_empty() { 0.0 } else { 0.9 };
    let mut remaining = damage.gaps.to_vec();
    let mut recovered = 0;
    for (index, stretch) in stretches.iter().enumerate() {
        let progress = progress.part(0.0, share).nth(index, stretches.len());
        let damage = Damage { gaps: &remaining, ..damage.clone() };
        let done = scattered::recover(audio, &damage, stretch, settings, progress)?;
        let wanted = done.iter().flatten().filter(|gap| damage.wanted.contains(&gap.start));
        recovered += wanted.map(Range::len).sum::<usize>();
        for (remaining, done) in remaining.iter_mut().zip(&done) {
            remaining.retain(|gap| spans::within(done, gap.clone()).next().is_none());
        }
    }
    predict(
        audio,
        &Damage { gaps: &remaining, ..damage.clone() },
        settings.quality,
        progress.part(share, 1.0),
    )?;
    Ok(recovered)
}

/// Fills gaps by autoregression, channel by channel.
fn predict(
    audio: &mut Array2<f32>,
    damage: &Damage<'_>,
    quality: Quality,
    progress: Progress<'_>,
) -> Result<()> {
    let length = audio.ncols();
    let rate = damage.rate;
    let mut channels = rows(audio);
    let fill_alone = |signal: &mut [f32], gaps: &[Range<usize>], progress: Progress<'_>| {
        let wanted = damage.wanted.start..damage.wanted.end.min(length);
        Channel::new(signal, gaps, rate).fill_by_ensemble(wanted, quality, progress)
    };
    // With the same gaps, no channel can help another, so none has to wait for one.
    if damage.gaps.array_windows().all(|[one, next]| one == next) {
        let steps = progress.steps(Contribution::STEPS * channels.len());
        return parallel::try_for_each(channels.into_iter().zip(damage.gaps), |(signal, gaps)| {
            fill_alone(signal, gaps, Progress::new(&Contribution::new(&steps)))
        });
    }
    let mut remaining = damage.gaps.to_vec();
    for (index, gaps) in damage.gaps.iter().enumerate() {
        let progress = progress.nth(index, damage.gaps.len());
        let sites = Site::group(gaps, longest_predictable(rate));
        let wanted =
            |site: &&Site| site.span.start < damage.wanted.end && site.span.end > damage.wanted.start;
        let helped =
            |site| Ok((site, fill_from_other_channels(&channels, damage, index, site, quality, progress)?));
        let helped = parallel::try_map(sites.iter().filter(wanted), helped)?;
        let mut done = Vec::new();
        for (site, samples) in helped.into_iter().filter_map(|(site, samples)| Some((site, samples?))) {
            for gap in spans::within(gaps, site.span.clone()) {
                channels[index][site.span.start..][gap.clone()].copy_from_slice(&samples[gap]);
            }
            done.push(site.span.clone());
        }
        remaining[index].retain(|gap| spans::within(&done, gap.clone()).next().is_none());
        fill_alone(channels[index], &remaining[index], progress)?;
    }
    Ok(())
}

/// Fills the gaps of `audio` (channels × samples) by gap-wise Janssen interpolation. No other sample changes.
pub fn fill_by_janssen(
    audio: &mut Array2<f32>,
    damage: &Damage<'_>,
    janssen: Janssen,
    progress: Progress<'_>,
) -> Result<()> {
    for (index, (signal, gaps)) in rows(audio).into_iter().zip(damage.gaps).enumerate() {
        let progress = progress.nth(index, damage.gaps.len());
        Channel::new(signal, gaps, damage.rate).fill_by_janssen(damage.wanted.clone(), janssen, progress)?;
    }
    Ok(())
}

/// The samples of `site` in channel `index`, if another channel is intact there and enough alike to help.
fn fill_from_other_channels(
    channels: &[&mut [f32]],
    damage: &Damage<'_>,
    index: usize,
    site: &Site,
    quality: Quality,
    progress: Progress<'_>,
) -> Result<Option<Vec<f32>>> {
    let frame = samples_in(0.04, damage.rate).next_power_of_two().max(16);
    let widened =
        |by: usize| site.span.start.saturating_sub(by)..channels[index].len().min(site.span.end + by);
    let window = widened(16 * frame);
    let intact = |&other: &usize| spans::within(&damage.gaps[other], widened(frame / 4)).next().is_none();
    let helpers: Vec<usize> = (0..channels.len()).filter(intact).collect();
    if helpers.is_empty() || site.longest_gap < frame / 32 {
        return Ok(None);
    }
    // What the two make of each other is unknown wherever either has a gap.
    let unknown =
        helpers.iter().chain([&index]).flat_map(|&row| spans::within(&damage.gaps[row], window.clone()));
    let gaps = spans::merge(unknown, 0);
    if gaps.iter().any(|gap| gap.len() > longest_predictable(damage.rate)) {
        return Ok(None);
    }
    let target = &channels[index][window.clone()];
    let others = helpers.iter().map(|&other| &channels[other][window.clone()]);
    let Some(shared) = cross_channel::shared_part(target, &gaps, others, frame) else { return Ok(None) };

    let mut remainder: Vec<f32> =
        target.iter().zip(&shared).map(|(sample, shared)| sample - shared).collect();
    let span = site.span.start - window.start..site.span.end - window.start;
    let unreported = progress.part(0.0, 0.0);
    Channel::new(&mut remainder, &gaps, damage.rate).fill_by_ensemble(span.clone(), quality, unreported)?;
    let samples: Vec<f32> = span.map(|place| remainder[place] + shared[place]).collect();
    Ok(samples.iter().all(|sample| sample.is_finite()).then_some(samples))
}

fn rows(audio: &mut Array2<f32>) -> Vec<&mut [f32]> {
    if !audio.is_standard_layout() {
        *audio = audio.as_standard_layout().into_owned();
    }
    audio.rows_mut().into_iter().map(|row| row.into_slice().expect("rows are contiguous")).collect()
}

#[cfg(test)]
mod tests;
