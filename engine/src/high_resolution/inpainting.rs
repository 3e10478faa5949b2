//! Filling gaps with the model's posterior mean.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};
use rustfft::num_complex::Complex64;

use super::bank::Bank;
use super::{Field, Settings, start};
use crate::compute::number::Number;
use crate::restore::inpaint::Damage;
use crate::{Progress, Result, spans};

/// A frame counts as missing once this share of its window's energy is.
const LOST_SHARE: f32 = 0.01;
/// A fill is turned down if its peak is more than this many times that of the sound around it.
const HIGHEST_PEAK: f32 = 2.0;

/// Fills the gaps of `audio`, each from a model of `components` sources that is fitted to all channels around it.
/// No other sample changes.
pub fn inpaint(
    audio: &mut Array2<f32>,
    damage: &Damage<'_>,
    components: usize,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<()> {
    let (context, longest) = (settings.context(), settings.longest_excerpt() - 2 * settings.context());
    let wanted = damage.gaps.iter().flatten().filter(|gap| damage.wanted.contains(&gap.start));
    let pieces = |group: Range<usize>| {
        group.clone().step_by(longest).map(move |start| start..group.end.min(start + longest))
    };
    let sites: Vec<_> = spans::merge(wanted.cloned(), context).into_iter().flat_map(pieces).collect();

    for (index, site) in sites.iter().enumerate() {
        let extent = site.start.saturating_sub(context)..audio.ncols().min(site.end + context);
        let gaps: Vec<Vec<_>> =
            damage.gaps.iter().map(|gaps| spans::within(gaps, extent.clone()).collect()).collect();
        let mut excerpt = audio.slice(s![.., extent.clone()]).to_owned();
        for (mut channel, gaps) in excerpt.rows_mut().into_iter().zip(&gaps) {
            gaps.iter().for_each(|gap| channel.slice_mut(s![gap.clone()]).fill(0.0));
        }
        let estimate = if settings.field == Field::Real { estimate::<f64> } else { estimate::<Complex64> };
        let estimate =
            estimate(excerpt.view(), &gaps, components, settings, progress.nth(index, sites.len()))?;

        let peak =
            |samples: &Array2<f32>| samples.fold(f32::MIN_POSITIVE, |peak, sample| peak.max(sample.abs()));
        let gain = (HIGHEST_PEAK * (peak(&excerpt) / peak(&estimate))).min(1.0);
        let (mut filled, estimate) =
            (audio.slice_mut(s![.., site.clone()]), estimate.slice(s![.., site.start - extent.start..]));
        for (channel, gaps) in damage.gaps.iter().enumerate() {
            for gap in spans::within(gaps, site.clone()) {
                let estimate = estimate.slice(s![channel, gap.clone()]);
                filled
                    .slice_mut(s![channel, gap])
                    .zip_mut_with(&estimate, |sample, estimate| *sample = gain * estimate);
            }
        }
    }
    Ok(())
}

/// The sum of the sources of a model that has not seen the frames in `gaps`.
fn estimate<N: Number>(
    audio: ArrayView2<'_, f32>,
    gaps: &[Vec<Range<usize>>],
    components: usize,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let bank = Bank::new(audio, settings);
    let (values, active) =
        (bank.analyze::<N>(audio), Array2::from_elem((bank.shape.frames, components), true));
    let mut model =
        start::from_nmf(values.view(), &active, bank.shape, settings.seed, progress.part(0.0, 0.02))?;
    model.observe(values.view(), known_frames(&bank, gaps, audio.ncols()).view());
    for iteration in 0..settings.iterations {
        model.iterate(progress.part(0.02, 1.0).nth(iteration, settings.iterations))?;
    }
    let images = model.sources.iter().map(|source| source.image(model.shape));
    Ok(bank.synthesize(images.reduce(|sum, image| sum + image).expect("a model has a source").view()))
}

/// Channels × frames. What lies past the end is missing too, or the sound would seem to stop dead there.
pub(super) fn known_frames(bank: &Bank, gaps: &[Vec<Range<usize>>], length: usize) -> Array2<bool> {
    let (mut known, end) =
        (Array2::default((gaps.len(), bank.shape.frames)), length + bank.transform.framing().size());
    // Even the shortest gap must take a frame with it, or the model would learn its zeros.
    let widened = |gap: &Range<usize>| gap.start..gap.end.max(gap.start + bank.shape.bands / 8);
    for (mut known, gaps) in known.rows_mut().into_iter().zip(gaps) {
        let lost = spans::merge(gaps.iter().map(widened).chain(std::iter::once(length..end)), 0);
        known
            .iter_mut()
            .zip(bank.transform.shares(lost, end))
            .for_each(|(known, share)| *known = share < LOST_SHARE);
    }
    known
}
