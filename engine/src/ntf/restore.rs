//! Repair with one source: clipped, lost and subsampled audio (sections IV-A and IV-C).

use ndarray::{Array2, ArrayView2, Axis, Zip, s};

use super::{Components, Constraints, Fit, Model, Observations, Sample, Settings, window_of};
use crate::{Progress, Quality, Result};

/// Windows of undamaged audio, on each side of the damage, that the model learns from.
const CONTEXT_WINDOWS: usize = 48;

/// Estimates the samples of `audio` that are not known. The known ones come back exactly as they are.
///
/// # Panics
/// Unless `states` is shaped like `audio`.
pub fn restore(
    audio: ArrayView2<'_, f32>,
    states: ArrayView2<'_, Sample>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    restore_with_inertia(audio, states, settings, 1.0, progress)
}

fn restore_with_inertia(
    audio: ArrayView2<'_, f32>,
    states: ArrayView2<'_, Sample>,
    settings: &Settings,
    inertia: f32,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    assert_eq!(audio.dim(), states.dim(), "every sample has a state");
    let (framing, mut restored) = (settings.framing()?, audio.to_owned());
    let is_damaged = |&index: &usize| states.column(index).iter().any(|&state| state != Sample::Known);
    let (Some(first), Some(last)) =
        ((0..audio.ncols()).find(is_damaged), (0..audio.ncols()).rfind(is_damaged))
    else {
        return Ok(restored);
    };
    let context = CONTEXT_WINDOWS * settings.window;
    let part = s![.., first.saturating_sub(context)..(last + 1 + context).min(audio.ncols())];
    let (audio, states) = (audio.slice(part), states.slice(part));

    let shape = (framing.count(audio.ncols()), audio.nrows(), settings.window / 2 + 1);
    let model = Model::new(
        &[Components { count: settings.components, ..Components::default() }],
        shape,
        settings.seed,
    );
    let observations = Observations::of_mixture(audio, states, 1);
    let mut fit = Fit::new(&observations, framing, settings.constraints, model);
    fit.inertia = inertia;
    let estimate = fit.run(&observations, settings, progress)?;

    // The frames keep their bounds, so only rounding is left to undo.
    let bounded = settings.constraints != Constraints::Unconstrained;
    Zip::from(restored.slice_mut(part)).and(states).and(estimate.index_axis(Axis(0), 0)).for_each(
        |sample, &state, &estimate| {
            if state != Sample::Known && !(bounded && state.is_broken_by(f64::from(estimate - *sample))) {
                *sample = estimate;
            }
        },
    );
    Ok(restored)
}

/// The runs whose mean recovers scattered samples.
fn scattered_runs(rate: u32, missing_share: f64, quality: Quality) -> Vec<Settings> {
    // The windows in seconds, the rows of a system above which they shrink, and a factor on the rounds.
    let (seconds, most_rows, patience): (&[f64], f64, f64) = match quality {
        Quality::Fast => (&[0.096], 250.0, 3.0),
        Quality::Balanced => (&[0.064, 0.128], 450.0, 4.0),
        Quality::Best => (&[0.048, 0.064, 0.096, 0.128], 700.0, 5.0),
    };
    let rows_per_second = f64::from(rate) * missing_share.min(1.0 - missing_share).max(1e-3);
    let shrink = (most_rows / (rows_per_second * seconds[seconds.len() - 1])).min(1.0);
    // Few samples need more rounds and gain more from overlap, and their frames are cheap.
    let iterations = (patience / (1.0 - missing_share).max(0.02).sqrt()).round() as usize;
    let overlap =
        if quality == Quality::Best || (quality == Quality::Balanced && missing_share > 0.9) { 4 } else { 2 };
    let run = |seconds: &f64| {
        let window = window_of(seconds * shrink, rate).min(8192);
        Settings {
            window,
            hop: window / overlap,
            components: 16,
            iterations,
            updates: 5,
            ..Settings::for_rate(rate)
        }
    };
    seconds.iter().map(run).collect()
}

/// Like [`restore`], with the settings that measure best when single samples are missing all over.
pub(crate) fn recover_scattered(
    audio: ArrayView2<'_, f32>,
    states: ArrayView2<'_, Sample>,
    rate: u32,
    quality: Quality,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let missing = states.iter().filter(|&&state| state != Sample::Known).count();
    let runs = scattered_runs(rate, missing as f64 / states.len().max(1) as f64, quality);
    let mut mean = audio.to_owned();
    for (index, run) in runs.iter().enumerate() {
        let settings = Settings { seed: seed.wrapping_add(index as u64), ..run.clone() };
        let estimate = restore_with_inertia(audio, states, &settings, 0.0, progress.nth(index, runs.len()))?;
        Zip::from(&mut mean).and(&estimate).and(states).for_each(|mean, &estimate, &state| match state {
            Sample::Known => {}
            _ if index == 0 => *mean = estimate,
            _ => *mean += (estimate - *mean) / (index + 1) as f32,
        });
    }
    Ok(mean)
}

/// About how long recovering scattered samples takes on one core, for each second of each channel.
pub fn scattered_core_seconds(rate: u32, missing_share: f64, quality: Quality) -> f64 {
    let runs = scattered_runs(rate, missing_share, quality);
    runs.iter().map(|run| run.core_seconds(rate as usize, missing_share)).sum()
}
