//! Sharing coarse work, such as channels, sources or tiles, among the threads of the current rayon pool.
//!
//! Each thread takes the next item when it is free, so items may differ widely in cost. All callers share one instance
//! of rayon's machinery, which would otherwise be a large part of the build. Items that take only microseconds would
//! queue for the lock, so loops over those use rayon's own iterators.

use std::convert::Infallible;
use std::sync::Mutex;

use rayon::prelude::*;

const UNPOISONED: &str = "no work is done under the lock";

/// Does `work` on each of `items`. After a failure, no more are begun.
pub(crate) fn try_for_each<T, E: Send>(
    items: impl IntoIterator<Item = T, IntoIter: Send>,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let items = items.into_iter();
    let most = items.size_hint().1.unwrap_or(usize::MAX);
    let queue = Mutex::new(Ok(items));
    let next = || queue.lock().expect(UNPOISONED).as_mut().ok()?.next();
    once_per_thread(most, &|| {
        while let Some(item) = next() {
            if let Err(error) = work(item) {
                *queue.lock().expect(UNPOISONED) = Err(error);
            }
        }
    });
    queue.into_inner().expect(UNPOISONED).map(drop)
}

pub(crate) fn for_each<T>(items: impl IntoIterator<Item = T, IntoIter: Send>, work: impl Fn(T) + Sync) {
    let Ok(()) = try_for_each(items, |item| {
        work(item);
        Ok::<_, Infallible>(())
    });
}

/// What `work` makes of each of `items`, in their order.
pub(crate) fn try_map<T: Send, R: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E> {
    let items = Vec::from_iter(items);
    let mut results = Vec::new();
    results.resize_with(items.len(), || None);
    try_for_each(items.into_iter().zip(&mut results), |(item, result)| {
        work(item).map(|made| *result = Some(made))
    })?;
    Ok(results.into_iter().map(|result| result.expect("no item has failed")).collect())
}

pub(crate) fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let Ok(results) = try_map(items, |item| Ok::<_, Infallible>(work(item)));
    results
}

pub(crate) fn filter_map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Option<R> + Sync,
) -> Vec<R> {
    map(items, work).into_iter().flatten().collect()
}

/// Does two different things at once, if a thread is free.
pub(crate) fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    fn both(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
        rayon::join(first, second);
    }
    let mut works = (Some(first), Some(second));
    let mut results = (None, None);
    both(&mut || results.0 = works.0.take().map(|work| work()), &mut || {
        results.1 = works.1.take().map(|work| work())
    });
    results.0.zip(results.1).expect("both have run")
}

/// Runs `work` once for each thread, but at most so many times.
fn once_per_thread(most: usize, work: &(dyn Fn() + Sync)) {
    (0..most.min(rayon::current_num_threads())).into_par_iter().with_max_len(1).for_each(|_| work());
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::testing::on_threads;

    #[test]
    fn results_keep_their_order_in_nested_loops_on_any_number_of_threads() {
        let even = |count: usize| (0..count).step_by(2).collect::<Vec<_>>();
        for threads in [1, 2, 5] {
            let inner = |count: usize| filter_map(0..count, |n| (n % 2 == 0).then_some(n));
            assert!(on_threads(threads, || map(0..100, inner)).into_iter().eq((0..100).map(even)));
        }
    }

    #[test]
    fn all_threads_work_at_once() {
        let meeting = Barrier::new(3);
        let leaders = on_threads(3, || map(0..3, |_| meeting.wait().is_leader()));
        assert_eq!(leaders.into_iter().filter(|&is_leader| is_leader).count(), 1);
    }

    #[test]
    fn nothing_is_begun_after_a_failure() {
        let begun = AtomicUsize::new(0);
        let work = |n: usize| {
            begun.fetch_add(1, Ordering::Relaxed);
            if n == 7 { Err(n) } else { Ok(n) }
        };
        assert_eq!(on_threads(1, || try_map(0..100, work)), Err(7));
        assert_eq!(begun.load(Ordering::Relaxed), 8);
        assert_eq!(on_threads(3, || try_map(0..100, work)), Err(7));
    }
}
