//! Hints to the allocator and the scheduler that make jobs quicker, and change nothing else.
#![allow(unsafe_code, reason = "the allocator's options have no safe interface")]

/// What each of the allocator's heaps keeps of the memory that was freed.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
const KEPT_BYTES: usize = 32 << 20;

/// Has the allocator keep memory that was freed. Every block of audio takes and frees the same
/// large buffers, and clearing their pages anew took a tenth of a repair's time.
pub(crate) fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for parameter in [libc::M_TOP_PAD, libc::M_MMAP_THRESHOLD] {
        // SAFETY: it takes two numbers, and only changes the allocator's policy.
        unsafe { libc::mallopt(parameter, KEPT_BYTES as libc::c_int) };
    }
}

/// Asks for huge pages under what this thread's heap keeps. Faulting it in page by page took a fifth of a short job.
pub(crate) fn prefer_huge_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let mut room = Vec::<u8>::with_capacity(KEPT_BYTES - HUGE_PAGE);
        let start = room.as_mut_ptr().map_addr(|address| address.next_multiple_of(HUGE_PAGE));
        // SAFETY: the range lies inside `room`, and the advice changes no content.
        unsafe { libc::madvise(start.cast(), room.capacity() - HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
}

/// Moves this thread to the next of the cores that it may use, and sets it free again. New threads start on their
/// parent's core, and a virtual machine's scheduler can leave them there for longer than a short job lasts.
pub(crate) fn move_to_next_core() {
    #[cfg(target_os = "linux")]
    {
        use std::sync::atomic::{AtomicUsize, Ordering};

        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

        static MOVED: AtomicUsize = AtomicUsize::new(0);
        let Ok(allowed) = sched_getaffinity(None) else { return };
        let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
        // Processes that start together begin at different cores.
        let turn = std::process::id() as usize + MOVED.fetch_add(1, Ordering::Relaxed);
        let mut chosen = CpuSet::new();
        chosen.set(cores[turn % cores.len()]);
        let _ = sched_setaffinity(None, &chosen).and_then(|()| sched_setaffinity(None, &allowed));
    }
}
