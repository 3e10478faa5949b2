//! ADMM between two demands: that the sources explain the mixture, and that each is sparse and repetitive.
//!
//! 1. Project the sources onto "filtered, they add up to the mixture".
//! 2. Add the dual variable to each source's spectrogram. Estimate a variance for every coefficient, from
//!    its neighbours in time and from an NMF, and shrink it by max(0, 1 − (threshold / variance)^p).
//! 3. Step on past the result, with momentum.
//!
//! The threshold falls, so that loud partials are shared out first, and then rests while the iterates are
//! averaged. An iteration costs one STFT each way and half an NMF step for each source, two whole-signal FFTs
//! for each source, and four for each channel.
//!
//! With fewer microphones than sources, the other sources can always stand in for a steady partial. So each source
//! has the window that suits it: a held note is then cheap to describe as its own source's, and dear as a drum's.

mod projection;
mod resolution;
mod source;

use self::projection::Projection;
use self::resolution::Resolution;
use self::source::{Source, Step};
use super::Settings;
use super::mixing::Mixing;
use crate::compute::written_zeros;
use crate::{Progress, Random, Result, parallel};

/// The least noise that is assumed, against the mixture's power.
const NOISE_FLOOR: f32 = 1e-5;
/// The threshold at the start and at rest, against each band's level. From a higher start, the NMFs have time to
/// learn the partials that have leaked in, and keep them.
const FIRST_DB: f32 = 2.0;
const LAST_DB: f32 = -10.0;
/// The NMF's share in the logarithm of a variance, once the threshold rests. At the start it is 1.
const GUIDANCE: f32 = 0.8;
/// The share of the iterations in which the threshold falls.
const FALLING: f32 = 0.7;
/// Momentum can make a slow oscillation grow: at 0.6 it takes over within 300 iterations. So a longer run takes
/// less, and at most this much over all its iterations.
const TOTAL_MOMENTUM: f32 = 30.0;
const MOMENTUM: f32 = 0.5;
/// The iterations of the short run from which each source's window is chosen.
const PILOT_ITERATIONS: usize = 6;

/// Returns the sources' signals and the noise variance.
pub(super) fn solve(
    mixing: &mut Mixing,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<(Vec<f32>, f64)> {
    // A third, shorter window would be chosen for speech, which does worse with it.
    let (short, long) = parallel::join(
        || Resolution::new(mixing, settings.window),
        || Resolution::new(mixing, 2 * settings.window),
    );
    let noise = short.noise_variance(mixing);
    let mut projection =
        Projection::new(mixing, &short.levels, noise.max(NOISE_FLOOR) / power_of(LAST_DB), progress)?;

    let pilot = Settings { iterations: PILOT_ITERATIONS, ..*settings };
    let share = PILOT_ITERATIONS as f64 / (PILOT_ITERATIONS + settings.iterations) as f64;
    let rough =
        iterate(mixing, &mut projection, &vec![&short; mixing.sources()], &pilot, progress.part(0.0, share))?;
    let suited = parallel::map(rough.chunks(mixing.size()), |signal| short.or_sparser(&long, signal));
    drop(rough);
    Ok((iterate(mixing, &mut projection, &suited, settings, progress.part(share, 1.0))?, noise.into()))
}

fn power_of(decibels: f32) -> f32 {
    10f32.powf(decibels / 10.0)
}

/// One run from silence, with one of `resolutions` for each source.
fn iterate(
    mixing: &mut Mixing,
    projection: &mut Projection,
    resolutions: &[&Resolution],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<f32>> {
    let mut random = Random::new(settings.seed);
    let mut models: Vec<_> = (resolutions.iter().enumerate())
        .map(|(source, resolution)| Source::new(mixing, source, resolution, settings.components, &mut random))
        .collect();
    let size = mixing.size();
    let [mut signals, mut previous, mut mean] =
        [(); 3].map(|()| written_zeros(mixing.sources(), size).into_raw_vec_and_offset().0);
    let falling = (FALLING * settings.iterations as f32) as usize;
    for iteration in 0..settings.iterations {
        projection.apply(mixing, &mut signals);
        let fallen = (iteration as f32 / falling.max(1) as f32).min(1.0);
        let threshold = power_of(FIRST_DB + (LAST_DB - FIRST_DB) * fallen);
        let step = Step { iteration, threshold, guidance: 1.0 + (GUIDANCE - 1.0) * fallen };
        parallel::try_for_each(models.iter_mut().zip(signals.chunks_mut(size)), |(model, signal)| {
            model.shrink(signal, step);
            progress.report(iteration as f64 / settings.iterations as f64)
        })?;
        let momentum =
            if iteration == 0 { 0.0 } else { MOMENTUM.min(TOTAL_MOMENTUM / settings.iterations as f32) };
        let weight = if iteration < falling { 0.0 } else { ((settings.iterations - falling) as f32).recip() };
        ndarray::Zip::from(&mut signals).and(&mut previous).and(&mut mean).par_for_each(
            |sample, previous, mean| {
                *mean += weight * *sample;
                (*sample, *previous) = (*sample + momentum * (*sample - *previous), *sample);
            },
        );
    }
    projection.apply(mixing, &mut mean);
    Ok(mean)
}
