//! Keeping a run of FFmpeg to its libraries and its own files, with Linux's Landlock.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use serde::Serialize;
use utoipa::ToSchema;

/// Where systems keep programs and libraries, and the little else that FFmpeg reads. No service keeps data there.
const SYSTEM: [&str; 17] = [
    "/bin",
    "/lib",
    "/lib64",
    "/usr/bin",
    "/usr/lib",
    "/usr/lib64",
    "/usr/local/lib",
    "/usr/local/lib64",
    "/nix/store",
    "/gnu/store",
    "/etc/ld.so.cache",
    "/etc/ld-musl-x86_64.path",
    "/etc/ld-musl-aarch64.path",
    "/dev/urandom",
    "/proc/cpuinfo",
    "/sys/devices/system/cpu",
    "/sys/devices/system/node",
];

/// What the kernel keeps FFmpeg from. `full`: all files but its libraries and those of its own run, and TCP.
/// `files`: only the files, as on Linux before 6.7. `none`: neither.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Confinement {
    Full,
    Files,
    None,
}

/// The files of one run.
pub(super) struct Sandbox {
    /// Programs and libraries, or folders of them.
    runnable: Vec<PathBuf>,
    pub(super) readable: Vec<PathBuf>,
    /// They must exist already.
    pub(super) writable: Vec<PathBuf>,
}

impl Sandbox {
    pub(super) fn of(program: &Path) -> Self {
        let mut runnable: Vec<_> = SYSTEM.iter().map(PathBuf::from).chain([program.to_owned()]).collect();
        let library_path = std::env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        runnable.extend(std::env::split_paths(&library_path).filter(|folder| folder.is_absolute()));
        // A build under a prefix of its own has its libraries beside its `bin`.
        if let Some(folder) = program.canonicalize().ok().as_deref().and_then(Path::parent)
            && folder.ends_with("bin")
        {
            runnable.extend(["lib", "lib64"].map(|name| folder.with_file_name(name)));
        }
        Self { runnable, readable: Vec::new(), writable: vec!["/dev/null".into()] }
    }
}

#[cfg(target_os = "linux")]
mod kernel {
    use landlock::{
        ABI, Access, AccessFs, AccessNet, CompatLevel, Compatible, Ruleset, RulesetAttr, RulesetCreatedAttr,
        RulesetError, Scope, path_beneath_rules,
    };

    use super::{Confinement, OwnedFd, Sandbox};

    /// The newest that has been tested. An older kernel enforces what it can of it.
    const VERSION: ABI = ABI::V10;

    pub(super) fn confinement() -> Confinement {
        let strictly = || Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
        if strictly().handle_access(AccessNet::from_all(ABI::V4)).and_then(Ruleset::create).is_ok() {
            Confinement::Full
        } else if strictly().handle_access(AccessFs::from_all(ABI::V1)).and_then(Ruleset::create).is_ok() {
            Confinement::Files
        } else {
            Confinement::None
        }
    }

    pub(super) fn rules(sandbox: &Sandbox) -> Result<Option<OwnedFd>, RulesetError> {
        let writing = AccessFs::ReadFile | AccessFs::WriteFile | AccessFs::Truncate;
        Ok(Ruleset::default()
            .handle_access(AccessFs::from_all(VERSION))?
            .handle_access(AccessNet::from_all(VERSION))?
            .scope(Scope::from_all(VERSION))?
            .create()?
            .add_rules(path_beneath_rules(&sandbox.runnable, AccessFs::from_read(VERSION)))?
            .add_rules(path_beneath_rules(&sandbox.readable, AccessFs::ReadFile))?
            .add_rules(path_beneath_rules(&sandbox.writable, writing))?
            .into())
    }
}

#[cfg(not(target_os = "linux"))]
mod kernel {
    use super::{Confinement, OwnedFd, Sandbox, io};

    pub(super) fn confinement() -> Confinement {
        Confinement::None
    }

    pub(super) fn rules(Sandbox { runnable: _, .. }: &Sandbox) -> io::Result<Option<OwnedFd>> {
        Ok(None)
    }
}

impl Confinement {
    /// The most that this kernel offers.
    pub(super) fn offered() -> Self {
        kernel::confinement()
    }
}

impl Sandbox {
    /// The rules, for a process to take on. `None` if the kernel has no Landlock.
    pub(super) fn rules(&self) -> io::Result<Option<OwnedFd>> {
        kernel::rules(self).map_err(io::Error::other)
    }
}
