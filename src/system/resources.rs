//! What the machine has, and what this process may use of it.

use std::io;
use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The bytes that an ordinary user may still write on the disk that holds `path`.
pub(crate) fn free_disk_bytes(path: &Path) -> io::Result<u64> {
    let disk = rustix::fs::statvfs(path)?;
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// The size of the disk that holds `path`.
pub(crate) fn disk_bytes(path: &Path) -> io::Result<u64> {
    let disk = rustix::fs::statvfs(path)?;
    Ok(disk.f_blocks.saturating_mul(disk.f_frsize))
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
    #[expect(unsafe_code, reason = "rustix has the size of the memory only on Linux")]
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    let machine = (pages.max(0) as u64).saturating_mul(rustix::param::page_size() as u64);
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
    let limit = getrlimit(Resource::Nofile);
    let current = limit.current.unwrap_or(u64::MAX);
    let raised = wanted.clamp(current, limit.maximum.unwrap_or(u64::MAX));
    setrlimit(Resource::Nofile, Rlimit { current: Some(raised), ..limit }).map_or(current, |()| raised)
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
