//! Signals and measures that the unit tests share.

use crate::Random;

/// White noise of unit variance.
pub(crate) fn noise(length: usize, seed: u64) -> Vec<f32> {
    let mut random = Random::new(seed);
    (0..length).map(|_| random.normal() as f32).collect()
}

/// The signal-to-error ratio in dB.
pub(crate) fn snr<'a>(
    reference: impl IntoIterator<Item = &'a f32>,
    estimate: impl IntoIterator<Item = &'a f32>,
) -> f64 {
    let (signal, error) =
        reference.into_iter().zip(estimate).fold((0.0, 1e-300), |(signal, error), (&a, &b)| {
            (signal + f64::from(a).powi(2), error + f64::from(a - b).powi(2))
        });
    10.0 * (signal / error).log10()
}

/// Runs `work` on a pool of `threads` threads.
pub(crate) fn on_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
