//! The files that this node has lately decoded. It knows nothing of owners: callers check those first.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use tokio::sync::{OnceCell, Semaphore};
use wavemend_engine::Progress;

use super::audio_of;
use super::preview::Preview;
use crate::http::finish_regardless;
use crate::http::problem::{Kind, Problem};
use crate::jobs::{JobError, Jobs};
use crate::media::{self, DecodeLimits, MediaError, Probe};
use crate::store::FileRecord;
use crate::work::TaskError;

/// The most that one file may decode to: six hours of stereo at 48 kHz.
const LARGEST_BYTES: u64 = 8 << 30;
/// Room for a recording, its repair and their difference.
const TOTAL_BYTES: u64 = 3 * LARGEST_BYTES;
/// Each holds a file open.
const MOST_ENTRIES: usize = 128;
const IDLE: Duration = Duration::from_mins(10);
const SWEEP_INTERVAL: Duration = Duration::from_mins(1);
const DECODERS: usize = 2;
const READERS: usize = 4;

/// Requests for one file share a slot, and so one decoding.
type Slot = Arc<OnceCell<Arc<Preview>>>;

struct Entry {
    key: String,
    bytes: u64,
    used: Instant,
    slot: Slot,
}

/// The least recently used comes first.
#[derive(Default)]
struct Entries(Vec<Entry>);

impl Entries {
    /// The slot of `key`. A new one displaces old ones until the limits hold and the disk `has_room`.
    fn slot(&mut self, key: String, bytes: u64, has_room: impl Fn() -> bool) -> Slot {
        let known = self.0.iter().position(|entry| entry.key == key).map(|index| self.0.remove(index).slot);
        let slot = known.unwrap_or_else(|| {
            while !self.0.is_empty() && (self.is_too_full_for(bytes) || !has_room()) {
                self.0.remove(0);
            }
            Slot::default()
        });
        self.0.push(Entry { key, bytes, used: Instant::now(), slot: Arc::clone(&slot) });
        slot
    }

    fn is_too_full_for(&self, bytes: u64) -> bool {
        self.0.len() >= MOST_ENTRIES
            || self.0.iter().map(|entry| entry.bytes).sum::<u64>() + bytes > TOTAL_BYTES
    }

    fn drop_idle(&mut self, now: Instant) {
        self.0.retain(|entry| now.duration_since(entry.used) < IDLE);
    }
}

pub(in crate::http) struct Previews {
    jobs: Arc<Jobs>,
    entries: Arc<Mutex<Entries>>,
    decoders: Arc<Semaphore>,
    /// Apart from the decoders, so that playback goes on while a long file is decoded.
    readers: Arc<Semaphore>,
}

impl Previews {
    pub(in crate::http) fn new(jobs: Arc<Jobs>) -> Self {
        let entries = Arc::default();
        tokio::spawn(sweep(Arc::downgrade(&entries)));
        let [decoders, readers] = [DECODERS, READERS].map(|count| Arc::new(Semaphore::new(count)));
        Self { jobs, entries, decoders, readers }
    }

    pub(super) async fn of(&self, file: &FileRecord) -> Result<Arc<Preview>, Problem> {
        let info = audio_of(file)?;
        let origin = file.origin.clone();
        let input = self.jobs.stored_input("audio", file);
        self.get(file.id.clone(), decoded_bytes(file)?, move |scratch, progress| {
            // What a file was found to be when it was stored is what its ranges are checked against.
            let path = input.path()?;
            let origin = origin.map_or_else(
                || media::probe(path, None, DecodeLimits::GENEROUS, progress).map(|probe| probe.origin),
                Ok,
            )?;
            let recording = media::decode(path, &Probe { info, origin }, scratch, progress)?;
            Preview::new(recording.samples, info.rate, recording.metadata.layout(info.channels), progress)
        })
        .await
    }

    /// `file` less `minus`, which has the same shape, at a gain.
    pub(super) async fn of_difference(
        &self,
        file: &FileRecord,
        minus: &FileRecord,
        gain_db: f32,
    ) -> Result<Arc<Preview>, Problem> {
        let key = format!("{} {} {gain_db}", file.id, minus.id);
        let gain = 10f32.powf(gain_db / 20.0);
        let (first, second) = tokio::try_join!(self.of(file), self.of(minus))?;
        self.get(key, decoded_bytes(file)?, move |scratch, progress| {
            first.minus(&second, gain, scratch, progress)
        })
        .await
    }

    /// Runs bounded work on a preview, a few at a time.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, MediaError> + Send + 'static,
    ) -> Result<T, Problem> {
        Ok(in_turn(Arc::clone(&self.readers), work).await?)
    }

    async fn get(
        &self,
        key: String,
        bytes: u64,
        make: impl FnOnce(&Path, Progress<'_>) -> Result<Preview, MediaError> + Send + 'static,
    ) -> Result<Arc<Preview>, Problem> {
        let jobs = Arc::clone(&self.jobs);
        let decoders = Arc::clone(&self.decoders);
        // A preview never takes more than half of the room that is left for jobs.
        let needed = 2 * bytes;
        let slot = lock(&self.entries).slot(key, bytes, || jobs.node.check_space(needed).is_ok());
        if let Some(preview) = slot.get() {
            return Ok(Arc::clone(preview));
        }
        let decode = move || {
            jobs.node.check_space(needed).map_err(std::io::Error::other)?;
            let until_shutdown = |_: f64| {
                if jobs.shutdown.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            make(jobs.node.scratch(), Progress::new(&until_shutdown)).map(Arc::new)
        };
        // A client that gives up waiting finds the work done when it asks again.
        finish_regardless(async move { slot.get_or_try_init(|| in_turn(decoders, decode)).await.cloned() })
            .await
    }
}

fn decoded_bytes(file: &FileRecord) -> Result<u64, Problem> {
    let info = audio_of(file)?;
    let bytes = info.length as u64 * (info.channels * size_of::<f32>()) as u64;
    if bytes > LARGEST_BYTES {
        let size = ByteSize(bytes);
        let limit = ByteSize(LARGEST_BYTES);
        let detail = format!(
            "the file decodes to {size}, and only up to {limit} can be drawn and played; jobs can still use it"
        );
        return Err(Problem::new(Kind::OverLimit, detail));
    }
    Ok(bytes)
}

/// Runs `work` where it may block, once one of `turns` is free.
async fn in_turn<T: Send + 'static>(
    turns: Arc<Semaphore>,
    work: impl FnOnce() -> Result<T, MediaError> + Send + 'static,
) -> Result<T, JobError> {
    let turn = turns.acquire_owned().await.expect("the semaphore is never closed");
    let result = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    Ok(result.await.map_err(|_| JobError::Panicked)?.map_err(|error| TaskError::of_media("", error))?)
}

/// Frees the disk, and the samples of removed files, once nobody looks at them.
async fn sweep(entries: Weak<Mutex<Entries>>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(entries) = entries.upgrade() else { return };
        lock(&entries).drop_idle(Instant::now());
    }
}

fn lock(entries: &Mutex<Entries>) -> MutexGuard<'_, Entries> {
    entries.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(entries: &Entries) -> Vec<&str> {
        entries.0.iter().map(|entry| entry.key.as_str()).collect()
    }

    #[test]
    fn the_least_recently_used_makes_room() {
        let mut entries = Entries::default();
        let slots = ["a", "b", "c", "a", "d"].map(|key| entries.slot(key.into(), LARGEST_BYTES, || true));
        assert!(Arc::ptr_eq(&slots[0], &slots[3]));
        assert_eq!(keys(&entries), ["c", "a", "d"]);
    }

    #[test]
    fn the_count_a_full_disk_and_idleness_bound_it_too() {
        let mut entries = Entries::default();
        for index in 0..2 * MOST_ENTRIES {
            entries.slot(index.to_string(), 1, || true);
        }
        assert_eq!(entries.0.len(), MOST_ENTRIES);
        entries.slot("last".into(), 1, || false);
        entries.drop_idle(Instant::now());
        assert_eq!(keys(&entries), ["last"]);
        entries.drop_idle(Instant::now() + IDLE);
        assert!(entries.0.is_empty());
    }
}
