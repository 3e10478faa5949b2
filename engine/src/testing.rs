//! Signals and measures that the unit tests share.

use std::cell::Cell;

use pulp::Arch;

use crate::Random;

thread_local! {
    /// Stands in for the processor's best instruction set.
    pub(crate) static FORCED_ARCH: Cell<Option<Arch>> = const { Cell::new(None) };
}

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

/// Asserts that `work` gives the same signal, to `least` dB, without vectors and with every kind that is at hand.
pub(crate) fn assert_instruction_sets_agree<R>(least: f64, work: impl Fn() -> R + Sync)
where
    R: IntoIterator<Item = f32> + Send,
{
    let on = |arch: Arch| -> Vec<f32> {
        let forced = || {
            FORCED_ARCH.set(Some(arch));
            work()
        };
        on_threads(1, forced).into_iter().collect()
    };
    #[cfg(target_arch = "x86_64")]
    let sets = [pulp::x86::V3::try_new().map(Arch::V3), pulp::x86::V4::try_new().map(Arch::V4)];
    #[cfg(not(target_arch = "x86_64"))]
    let sets = [Some(Arch::new())];
    let scalar = on(Arch::Scalar);
    for arch in sets.into_iter().flatten() {
        let agreement = snr(&scalar, &on(arch));
        assert!(agreement > least, "{arch:?} agrees to {agreement} dB");
    }
}

/// Asserts that `work` allocates as often for twice `iterations` as for that many.
pub(crate) fn assert_iterations_allocate_nothing<R>(iterations: usize, work: impl Fn(usize) -> R + Sync) {
    let count = |iterations: usize| allocation_counter::measure(|| drop(work(iterations))).count_total;
    // The first run fills the thread's own caches.
    let [_, few, many] = on_threads(1, || [1, 1, 2].map(|factor| count(factor * iterations)));
    assert_eq!(few, many, "allocations in {iterations} iterations, and in twice as many");
}
