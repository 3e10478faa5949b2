//! What the standard library cannot ask of the operating system.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus};

/// The bytes that an ordinary user may still write on the disk that holds `path`.
pub(crate) fn free_disk_bytes(path: &Path) -> io::Result<u64> {
    disk_blocks(path, |disk| disk.f_bavail)
}

/// The size of the disk that holds `path`.
pub(crate) fn disk_bytes(path: &Path) -> io::Result<u64> {
    disk_blocks(path, |disk| disk.f_blocks)
}

/// The bytes in a `count` of blocks.
fn disk_blocks(path: &Path, count: fn(&libc::statvfs) -> libc::fsblkcnt_t) -> io::Result<u64> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    let mut stats = MaybeUninit::<libc::statvfs>::uninit();
    // SAFETY: the path ends in NUL, and `stats` has room for the answer.
    if unsafe { libc::statvfs(path.as_ptr(), stats.as_mut_ptr()) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the call succeeded, so it filled `stats` in.
    let stats = unsafe { stats.assume_init() };
    Ok(u64::try_from(u128::from(count(&stats)) * u128::from(stats.f_frsize)).unwrap_or(u64::MAX))
}

/// The cores that this process may use.
pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, std::num::NonZero::get)
}

/// What jobs may use unless the operator says otherwise.
pub(crate) fn memory_budget() -> u64 {
    memory_bytes() / 4 * 3
}

/// The machine's memory, or the limit of the container or the systemd unit if that is less.
fn memory_bytes() -> u64 {
    // SAFETY: `sysconf` only reads its argument.
    let (pages, page_size) =
        unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    let machine = (pages.max(0) as u64).saturating_mul(page_size.max(0) as u64);
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    cgroup_memory_limit(Path::new("/sys/fs/cgroup"), &groups).map_or(machine, |limit| limit.min(machine))
}

/// The lowest limit of the `groups` that a process is in and of those above them, in either version of cgroups.
fn cgroup_memory_limit(root: &Path, groups: &str) -> Option<u64> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        // A container may see its own group as the root.
        let limit = |group: &Path| {
            std::fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse::<u64>().ok()
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.min()
}

/// Lets this process open `wanted` files, as far as the hard limit allows. Returns the limit then in force.
pub(crate) fn raise_open_file_limit(wanted: u64) -> u64 {
    let mut limit = libc::rlimit { rlim_cur: 1024, rlim_max: 1024 };
    // SAFETY: `limit` has room for the answer.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    let raised = libc::rlimit { rlim_cur: wanted.clamp(limit.rlim_cur, limit.rlim_max), ..limit };
    // SAFETY: `raised` outlives the call.
    if unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raised) } == 0 {
        raised.rlim_cur
    } else {
        limit.rlim_cur
    }
}

/// Whether this process was started to outlast its terminal, as by `nohup`.
pub(crate) fn ignores_hangup() -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::uninit();
    // SAFETY: without a new action it only reads the present one into `action`, which is used only if that succeeded.
    unsafe {
        libc::sigaction(libc::SIGHUP, std::ptr::null(), action.as_mut_ptr()) == 0
            && action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}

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
    let (mut status, mut usage) = (0, MaybeUninit::<libc::rusage>::uninit());
    // SAFETY: `status` and `usage` have room for the answers.
    uninterrupted(|| unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, usage.as_mut_ptr()) })?;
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
    let (mut ending, mut time) = (MaybeUninit::uninit(), MaybeUninit::<libc::timespec>::uninit());
    let options = libc::WEXITED | libc::WNOWAIT;
    // SAFETY: `ending` has room for the answer.
    uninterrupted(|| unsafe { libc::waitid(libc::P_PID, child.id() as _, ending.as_mut_ptr(), options) })
        .ok()?;
    // The kernel's `MAKE_PROCESS_CPUCLOCK(pid, CPUCLOCK_PROF)`, for which the C library has no call.
    let clock = !(child.id() as libc::clockid_t) << 3;
    // SAFETY: `time` has room for the answer, and is read only if the call succeeded.
    let time = unsafe { (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init()) }?;
    Some(time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64)
}

/// Makes a system call again for as long as a signal interrupts it.
fn uninterrupted(mut call: impl FnMut() -> libc::c_int) -> io::Result<()> {
    while call() < 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(())
}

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
    // SAFETY: zeros are an empty set, both sets outlive the calls, and no core's number is beyond their size.
    unsafe {
        use std::sync::atomic::{AtomicUsize, Ordering};
        static MOVED: AtomicUsize = AtomicUsize::new(0);
        let ([mut allowed, mut chosen], size) =
            (std::mem::zeroed::<[libc::cpu_set_t; 2]>(), size_of::<libc::cpu_set_t>());
        if libc::sched_getaffinity(0, size, &mut allowed) != 0 {
            return;
        }
        let cores: Vec<_> = (0..8 * size).filter(|&core| libc::CPU_ISSET(core, &allowed)).collect();
        // Processes that start together begin at different cores.
        let turn = std::process::id() as usize + MOVED.fetch_add(1, Ordering::Relaxed);
        libc::CPU_SET(cores[turn % cores.len()], &mut chosen);
        libc::sched_setaffinity(0, size, &chosen);
        libc::sched_setaffinity(0, size, &allowed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_memory_limit_on_the_way_to_the_root_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("slice/memory.max", "500"),
            ("slice/unit/memory.max", "max"),
            ("memory/memory.limit_in_bytes", "70"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{limit}\n")).unwrap();
        }
        let limit = |groups| cgroup_memory_limit(root.path(), groups);
        assert_eq!(
            [limit("0::/slice/unit"), limit("0::/other"), limit("5:cpu:/a\n4:memory:/docker/id")],
            [Some(500), None, Some(70)]
        );
    }
}
