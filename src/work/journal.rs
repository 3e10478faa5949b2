//! A job's journal: a file for each finished block. In a folder that outlives the process, they are its checkpoints.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use wavemend_engine::Observer;
use wavemend_engine::internal::blocks::Journal;

use super::{Forecast, Monitor};

/// A monitor whose work is remembered.
pub(crate) struct Journalled<'a> {
    monitor: &'a dyn Monitor,
    folder: PathBuf,
    /// Holds the folder, if the job has none for checkpoints.
    temporary: Option<TempDir>,
}

impl<'a> Journalled<'a> {
    pub(crate) fn new(
        monitor: &'a dyn Monitor,
        checkpoints: Option<&Path>,
        scratch: &Path,
    ) -> std::io::Result<Self> {
        let Some(job_folder) = checkpoints else {
            let temporary = tempfile::tempdir_in(scratch)?;
            return Ok(Self { monitor, folder: temporary.path().to_owned(), temporary: Some(temporary) });
        };
        // Another version or processor may give other bytes, and a result must not be a mixture of both.
        let folder = job_folder.join(format!(
            "journal-{}-{}",
            crate::VERSION,
            wavemend_engine::internal::simd::instruction_set()
        ));
        std::fs::create_dir_all(&folder).map(|()| Self { monitor, folder, temporary: None })
    }
}

impl Journal for Journalled<'_> {
    fn recall(&self, key: &str) -> Option<Vec<u8>> {
        // Entries are not synced, so a power cut may have torn one.
        let mut entry = std::fs::read(self.folder.join(key)).ok()?;
        let checksum = entry.split_off(entry.len().checked_sub(size_of::<u32>())?);
        (checksum == crc32fast::hash(&entry).to_le_bytes()).then_some(entry)
    }

    fn record(&self, key: &str, entry: &[u8]) {
        let write = || {
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(entry)?;
            file.write_all(&crc32fast::hash(entry).to_le_bytes())?;
            file.persist(self.folder.join(key)).map_err(std::io::Error::from)
        };
        if let Err(error) = write() {
            tracing::warn!(%error, "cannot save a checkpoint");
        }
    }

    fn outlives_the_attempt(&self) -> bool {
        self.temporary.is_none()
    }
}

impl Observer for Journalled<'_> {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        self.monitor.observe(fraction)
    }

    fn journal(&self) -> Option<&dyn Journal> {
        Some(self)
    }

    fn note_timings(&self, seconds: &[f64]) {
        self.monitor.note_timings(seconds);
    }
}

impl Monitor for Journalled<'_> {
    fn enter(&self, stage: &'static str) {
        self.monitor.enter(stage);
    }

    fn expect(&self, forecast: Forecast) {
        self.monitor.expect(forecast);
    }
}
