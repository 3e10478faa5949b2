//! What the standard library cannot ask of the operating system.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

/// The bytes that an ordinary user may still write on the disk that holds `path`.
pub(crate) fn free_disk_bytes(path: &Path) -> io::Result<u64> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    let mut stats = MaybeUninit::<libc::statvfs>::uninit();
    // SAFETY: the path ends in NUL, and `stats` has room for the answer.
    if unsafe { libc::statvfs(path.as_ptr(), stats.as_mut_ptr()) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the call succeeded, so it filled `stats` in.
    let stats = unsafe { stats.assume_init() };
    Ok(u64::try_from(u128::from(stats.f_bavail) * u128::from(stats.f_frsize)).unwrap_or(u64::MAX))
}

/// The cores that this process may use.
pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, std::num::NonZero::get)
}

/// What jobs may use unless the operator says otherwise.
pub(crate) fn memory_budget() -> u64 {
    memory_bytes() / 4 * 3
}

/// The machine's memory, or the container's limit if that is less.
fn memory_bytes() -> u64 {
    // SAFETY: `sysconf` only reads its argument.
    let (pages, page_size) =
        unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    let machine = (pages.max(0) as u64).saturating_mul(page_size.max(0) as u64);
    ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
        .into_iter()
        .filter_map(|path| std::fs::read_to_string(path).ok()?.trim().parse().ok())
        .fold(machine, u64::min)
}

/// The most that a child process may use.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub(crate) core_seconds: u64,
    pub(crate) memory_bytes: u64,
    /// Of any one file that it writes.
    pub(crate) file_bytes: u64,
}

/// Has the system hold `command` to an `allowance`. On Linux it also ends when the thread that starts it does.
pub(crate) fn confine(command: &mut Command, allowance: Allowance) {
    let Allowance { core_seconds, memory_bytes, file_bytes } = allowance;
    let restrict = move || {
        for (resource, most) in [
            (libc::RLIMIT_CPU, core_seconds),
            (libc::RLIMIT_DATA, memory_bytes),
            (libc::RLIMIT_FSIZE, file_bytes),
            (libc::RLIMIT_CORE, 0),
        ] {
            // SAFETY: the limit outlives the call. It fails only if a lower one is in force, which then stays.
            unsafe {
                libc::setrlimit(resource, &libc::rlimit { rlim_cur: most, rlim_max: most.saturating_add(1) })
            };
        }
        // SAFETY: this request takes a signal's number, and no pointer.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL)
        };
        Ok(())
    };
    // SAFETY: between fork and exec, `restrict` makes only system calls, and neither allocates nor locks.
    unsafe { command.process_group(0).pre_exec(restrict) };
}
