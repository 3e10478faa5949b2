//! What the standard library cannot ask of the operating system.

mod children;
mod resources;
mod tuning;

use std::mem::MaybeUninit;

pub(crate) use self::children::{Allowance, confine, reap};
pub(crate) use self::resources::{cores, disk_bytes, free_disk_bytes, memory_budget, raise_open_file_limit};
pub(crate) use self::tuning::{keep_freed_memory, move_to_next_core, prefer_huge_pages};

/// Whether this process was started to outlast its terminal, as by `nohup`.
#[expect(unsafe_code, reason = "rustix leaves signal handlers to the C library")]
pub(crate) fn ignores_hangup() -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::uninit();
    // SAFETY: without a new action it only reads the present one into `action`, which is used only if that succeeded.
    unsafe {
        libc::sigaction(libc::SIGHUP, std::ptr::null(), action.as_mut_ptr()) == 0
            && action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}
