//! Limiting a child process, and learning what it has used.
#![expect(unsafe_code, reason = "no crate offers these calls safely, or between fork and exec")]

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};

use rustix::io::{Errno, retry_on_intr};
use rustix::process::{Pid, Resource, Rlimit, WaitId, WaitIdOptions, setrlimit, waitid};

/// The most that a child process may use.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub(crate) core_seconds: u64,
    pub(crate) memory_bytes: u64,
    /// Of any one file that it writes.
    pub(crate) file_bytes: u64,
}

/// Has the system hold `command` to an `allowance`. On Linux it also keeps to Landlock's `rules`, and ends when the
/// thread that starts it does.
pub(crate) fn confine(command: &mut Command, allowance: Allowance, rules: Option<OwnedFd>) {
    let Allowance { core_seconds, memory_bytes, file_bytes } = allowance;
    let restrict = move || {
        for (resource, most) in [
            (Resource::Cpu, core_seconds),
            (Resource::Data, memory_bytes),
            (Resource::Fsize, file_bytes),
            (Resource::Core, 0),
        ] {
            // It fails only if a lower limit is in force, which then stays.
            let _ =
                setrlimit(resource, Rlimit { current: Some(most), maximum: Some(most.saturating_add(1)) });
        }
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
        rules.as_ref().map_or(Ok(()), take_on)
    };
    // SAFETY: between fork and exec, `restrict` makes only system calls, and neither allocates nor locks.
    unsafe { command.process_group(0).pre_exec(restrict) };
}

/// Holds this process to Landlock's `rules` for good. The crate's own call may allocate, which a forked process must not.
#[cfg(target_os = "linux")]
fn take_on(rules: &OwnedFd) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    // SAFETY: both calls take only numbers.
    let is_held = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
            && libc::syscall(libc::SYS_landlock_restrict_self, rules.as_raw_fd(), 0) == 0
    };
    if is_held { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
fn take_on(_: &OwnedFd) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Waits for `child`, and gives the core-seconds that counted against its [`Allowance`] too. `child` is not told,
/// so it must not be used again.
pub(crate) fn reap(child: &Child) -> io::Result<(ExitStatus, f64)> {
    let ticked = ticked_seconds(child);
    let mut status = 0;
    let mut usage = MaybeUninit::<libc::rusage>::uninit();
    retry_on_intr(|| {
        // SAFETY: `status` and `usage` have room for the answers.
        match unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, usage.as_mut_ptr()) } {
            -1 => Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::CHILD)),
            _ => Ok(()),
        }
    })?;
    // SAFETY: the call succeeded, so it filled `usage` in.
    let usage = unsafe { usage.assume_init() };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + 1e-6 * time.tv_usec as f64;
    Ok((ExitStatus::from_raw(status), ticked.unwrap_or(seconds(usage.ru_utime) + seconds(usage.ru_stime))))
}

/// The time that Linux has charged to `child` once it has ended, which leaves it to be reaped. The limit counts a
/// whole tick for whoever runs at its end, and on a busy machine that is far more than the exact time of `wait4`.
fn ticked_seconds(child: &Child) -> Option<f64> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    retry_on_intr(|| waitid(WaitId::Pid(Pid::from_child(child)), options)).ok()?;
    let mut time = MaybeUninit::<libc::timespec>::uninit();
    // The kernel's `MAKE_PROCESS_CPUCLOCK(pid, CPUCLOCK_PROF)`, for which the C library has no call.
    let clock = !(child.id() as libc::clockid_t) << 3;
    // SAFETY: `time` has room for the answer, and is read only if the call succeeded.
    let time = unsafe { (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init()) }?;
    Some(time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64)
}
