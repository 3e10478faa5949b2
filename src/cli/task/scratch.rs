//! A command's scratch folder, and the removal of those that killed commands have left.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use tempfile::{NamedTempFile, TempDir};

const PREFIX: &str = "wavemend-";
/// Locked for as long as its command runs. A folder without one is not known to be scratch space, and stays.
const LOCK_FILE: &str = "wavemend-scratch.lock";

/// Removed when dropped.
pub(super) struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    pub(super) fn new() -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix(PREFIX).tempdir()?;
        // It gets its name only once it is locked, so that no other command takes the folder for abandoned.
        let lock = NamedTempFile::new_in(&folder)?;
        let lock = match lock.as_file().try_lock() {
            Ok(()) => lock.persist(folder.path().join(LOCK_FILE))?,
            Err(_) => lock.into_file(),
        };
        remove_abandoned(lock.metadata()?.uid());
        Ok(Self { folder, _lock: lock })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Removes the `user`'s scratch folders whose lock is free. A failure only leaves one for the next command.
fn remove_abandoned(user: u32) {
    for entry in fs::read_dir(std::env::temp_dir()).into_iter().flatten().flatten() {
        let is_own = entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes())
            && entry.metadata().is_ok_and(|found| found.is_dir() && found.uid() == user);
        if is_own && File::open(entry.path().join(LOCK_FILE)).is_ok_and(|lock| lock.try_lock().is_ok()) {
            let _stays = fs::remove_dir_all(entry.path());
        }
    }
}
