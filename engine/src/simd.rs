//! The choice of vector instructions, made once at run time.

use std::sync::LazyLock;

use pulp::Arch;

static BEST: LazyLock<Arch> = LazyLock::new(Arch::new);

/// The widest instruction set that this processor has, for kernels written against [`pulp::Simd`].
#[inline]
pub(crate) fn arch() -> Arch {
    #[cfg(test)]
    if let Some(forced) = crate::testing::FORCED_ARCH.get() {
        return forced;
    }
    *BEST
}

/// Runs `kernel` compiled for the widest instruction set that this processor has.
///
/// Only inlined code gains: mark the closure, and what it calls, `#[inline(always)]`.
#[inline]
pub(crate) fn vectorized<R>(kernel: impl FnOnce() -> R) -> R {
    arch().dispatch(kernel)
}

/// The name of the instruction set in use, for logs and benchmarks.
pub fn instruction_set() -> &'static str {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "neon",
        _ => "scalar",
    }
}
