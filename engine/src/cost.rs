//! Estimates of time and memory, made before any audio is read.

/// What some work is expected to take.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Cost {
    /// On one present-day core, right within a factor of a few.
    pub core_seconds: f64,
    /// At the peak, on the current rayon pool. A float, so that absurd settings cannot overflow it.
    pub memory_bytes: f64,
}

impl Cost {
    /// This much time and memory.
    pub fn new(core_seconds: f64, memory_bytes: f64) -> Self {
        Self { core_seconds, memory_bytes }
    }

    /// This work and then the `next`.
    pub fn followed_by(self, next: Self) -> Self {
        Self::new(self.core_seconds + next.core_seconds, self.memory_bytes.max(next.memory_bytes))
    }

    /// This work while the `other` runs, or keeps its memory.
    pub fn beside(self, other: Self) -> Self {
        Self::new(self.core_seconds + other.core_seconds, self.memory_bytes + other.memory_bytes)
    }
}

/// The threads that may each hold buffers of their own.
pub(crate) fn threads() -> f64 {
    rayon::current_num_threads() as f64
}
