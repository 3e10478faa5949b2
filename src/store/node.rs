//! The data folder of one server process.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::{Claim, Result, StoreError, new_id};
use crate::system;

/// In scratch space: the one folder that a restart leaves.
const JOB_FOLDERS: &str = "jobs";
/// Enough for SQLite to open its log and record some hundreds of removals.
const BALLAST_BYTES: usize = 4 << 20;

/// A data folder, locked for this process.
pub(crate) struct Node {
    id: String,
    scratch: PathBuf,
    /// A file that is given up when something else has filled the disk, as even a removal needs room.
    ballast: PathBuf,
    reserve: u64,
    _lock: File,
}

impl Node {
    /// Locks the folder, and clears what an earlier process left in its scratch space, but for the jobs'
    /// folders. The disk counts as full when less than `reserve` bytes are free.
    pub(crate) fn open(data_dir: &Path, reserve: u64) -> anyhow::Result<Self> {
        fs::create_dir_all(data_dir)
            .with_context(|| format!("cannot create the data folder {data_dir:?}"))?;
        let path = data_dir.join("node.lock");
        let opened = File::options().read(true).append(true).create(true).open(&path);
        let mut lock = opened.with_context(|| format!("cannot write in the data folder {data_dir:?}"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "another server is using the data folder {data_dir:?}; stop it, or give each its own --data-dir"
            ),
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
        clear(&scratch).with_context(|| format!("cannot clear {scratch:?}"))?;
        let node = Self { id, scratch, ballast: data_dir.join("wavemend-ballast"), reserve, _lock: lock };
        node.trim_ballast()?;
        Ok(node)
    }

    /// The same across restarts, so that a worker knows its own abandoned jobs.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Scratch space that outlasts a hand-back, a restart and a crash. It exists while an attempt runs, and is
    /// removed when the job has ended.
    pub(crate) fn job_folder(&self, job_id: &str) -> PathBuf {
        self.scratch.join(JOB_FOLDERS).join(job_id)
    }

    /// Remembers that this node stopped in good order, though the database was away and could not be told.
    pub(crate) fn note_handed_back(&self, claim: &Claim) {
        let _costs_one_attempt = File::create(self.hand_back_note(claim));
    }

    pub(crate) fn has_handed_back(&self, claim: &Claim) -> bool {
        self.hand_back_note(claim).exists()
    }

    fn hand_back_note(&self, claim: &Claim) -> PathBuf {
        self.job_folder(&claim.job_id).join(format!("handed-back-{}", claim.attempt))
    }

    /// The ids of the jobs that have a folder.
    pub(crate) fn jobs_with_folders(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(self.scratch.join(JOB_FOLDERS))?.map(|entry| entry.map(name)).collect()
    }

    /// Fails unless `bytes` more fit on the disk.
    pub(crate) fn check_space(&self, bytes: u64) -> Result<()> {
        let free = system::free_disk_bytes(&self.scratch)?;
        if free < self.reserve.saturating_add(bytes) { Err(StoreError::DiskFull) } else { Ok(()) }
    }

    /// What jobs may fill together: the free space, and what their folders hold already.
    pub(crate) fn room_for_jobs(&self) -> io::Result<u64> {
        let free = system::free_disk_bytes(&self.scratch)?;
        Ok(free.saturating_add(bytes_in(&self.scratch.join(JOB_FOLDERS))).saturating_sub(self.reserve))
    }

    /// Gives up the ballast if the disk is full, and takes it on again once there is room.
    pub(crate) fn trim_ballast(&self) -> io::Result<()> {
        let free = system::free_disk_bytes(&self.scratch)?;
        if free < BALLAST_BYTES as u64 / 2 {
            let _given_up_already = fs::remove_file(&self.ballast);
        } else if free >= 3 * BALLAST_BYTES as u64 && !self.ballast.exists() {
            // Zeros would take no room on a disk that compresses.
            let mut noise = vec![0; BALLAST_BYTES];
            getrandom::fill(&mut noise).map_err(|error| io::Error::other(error.to_string()))?;
            fs::write(&self.ballast, noise)?;
        }
        Ok(())
    }
}

fn clear(scratch: &Path) -> io::Result<()> {
    fs::create_dir_all(scratch.join(JOB_FOLDERS))?;
    for entry in fs::read_dir(scratch)? {
        match entry? {
            entry if entry.file_name() == JOB_FOLDERS => {}
            entry if entry.file_type()?.is_dir() => fs::remove_dir_all(entry.path())?,
            entry => fs::remove_file(entry.path())?,
        }
    }
    Ok(())
}

/// What vanishes while it is counted takes no room.
fn bytes_in(folder: &Path) -> u64 {
    use std::os::unix::fs::MetadataExt;
    let bytes = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => bytes_in(&entry.path()),
        found => found.map_or(0, |file| file.blocks() * 512),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(bytes).sum()
}
