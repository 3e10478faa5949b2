//! Requests a second, for each key on this node.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A key may use this much of its future allowance in one burst.
const BURST: Duration = Duration::from_secs(2);

/// The generic cell rate algorithm: for each key, the time up to which its allowance is spent.
#[derive(Default)]
pub(super) struct Limiter {
    spent_until: Mutex<HashMap<String, Instant>>,
}

impl Limiter {
    pub(super) fn admit(&self, key: &str, per_second: u64) -> bool {
        self.admit_at(key, per_second, Instant::now())
    }

    fn admit_at(&self, key: &str, per_second: u64, now: Instant) -> bool {
        let mut keys = self.spent_until.lock().unwrap_or_else(PoisonError::into_inner);
        let spent_until = keys.entry(key.to_owned()).or_insert(now);
        let next = now.max(*spent_until) + Duration::from_nanos(1_000_000_000 / per_second.max(1));
        let admitted = next <= now + BURST;
        if admitted {
            *spent_until = next;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_a_burst_and_then_the_rate_for_each_key() {
        let limiter = Limiter::default();
        let start = Instant::now();
        let admitted = |key, seconds| {
            (0..100).filter(|_| limiter.admit_at(key, 5, start + Duration::from_secs(seconds))).count()
        };
        assert_eq!(
            [admitted("a", 0), admitted("a", 1), admitted("b", 1), admitted("a", 60)],
            [10, 5, 10, 10]
        );
    }
}
