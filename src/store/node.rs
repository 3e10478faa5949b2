//! The data folder of one server process.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::{Result, StoreError, new_id};
use crate::system;

/// A data folder, locked for this process.
pub(crate) struct Node {
    id: String,
    scratch: PathBuf,
    reserve: u64,
    _lock: File,
}

impl Node {
    /// Locks the folder, and clears what an earlier process left in its scratch space. The disk counts as
    /// full when less than `reserve` bytes are free, so that the database can still write.
    pub(crate) fn open(data_dir: &Path, reserve: u64) -> anyhow::Result<Self> {
        fs::create_dir_all(data_dir)
            .with_context(|| format!("cannot create the data folder {data_dir:?}"))?;
        let path = data_dir.join("node.lock");
        let opened = File::options().read(true).append(true).create(true).open(&path);
        let mut lock = opened.with_context(|| format!("cannot write in the data folder {data_dir:?}"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another server is using the data folder {data_dir:?}; give each its own --data-dir")
            }
            locked => locked.with_context(|| format!("cannot lock {path:?}"))?,
        }
        let mut id = String::new();
        lock.read_to_string(&mut id)?;
        if id.is_empty() {
            id = new_id("node");
            lock.write_all(id.as_bytes())?;
        }
        // A name of our own, because whatever is in this folder is deleted.
        let scratch = data_dir.join("wavemend-scratch");
        if scratch.exists() {
            fs::remove_dir_all(&scratch).with_context(|| format!("cannot clear {scratch:?}"))?;
        }
        fs::create_dir(&scratch)?;
        Ok(Self { id, scratch, reserve, _lock: lock })
    }

    /// The same across restarts, so that a worker knows its own abandoned jobs.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Fails unless `bytes` more fit on the disk.
    pub(crate) fn check_space(&self, bytes: u64) -> Result<()> {
        let free = system::free_disk_bytes(&self.scratch)?;
        if free < self.reserve.saturating_add(bytes) { Err(StoreError::DiskFull) } else { Ok(()) }
    }
}
