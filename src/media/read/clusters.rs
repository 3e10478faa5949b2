//! Going on after a destroyed stretch of a Matroska or WebM file, at which Symphonia gives up.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use memchr::memmem;
use symphonia::core::packet::Packet;

use super::parts::MAX_PARTS;
use crate::media::header::{Reader, matroska};

const WINDOW_BYTES: u64 = 1 << 20;

/// The search for clusters in one recording. It only moves forwards.
pub(super) struct Clusters {
    path: PathBuf,
    bytes: Range<u64>,
    /// Where the first one begins, and so the recording's headers end.
    first: Option<u64>,
    searched: u64,
    resumptions: usize,
    /// The latest end of any packet that has been read, in the file's ticks.
    reached: i64,
    /// The codec's delay, which Symphonia has taken off the times of packets.
    delay: i64,
}

impl Clusters {
    /// For the recording in `bytes` of the file at `path`, whose codec has a `delay` of so many ticks.
    pub(super) fn new(path: &Path, bytes: Range<u64>, delay: i64) -> Self {
        let searched = bytes.start;
        Self { path: path.to_owned(), bytes, first: None, searched, resumptions: 0, reached: -1, delay }
    }

    pub(super) fn note(&mut self, packet: &Packet) {
        let end = packet.pts.get().saturating_add_unsigned(packet.dur.get());
        self.reached = self.reached.max(end.saturating_add(self.delay));
    }

    /// The headers, followed by the recording from the first cluster that has not been reached, if there is one.
    pub(super) fn rest(&mut self) -> io::Result<Option<impl Read + Send + Sync + use<>>> {
        self.resumptions += 1;
        if self.resumptions > MAX_PARTS {
            return Ok(None);
        }
        let (Some(next), Some(first)) = (self.find_next()?, self.first) else { return Ok(None) };
        let stretch = |bytes: Range<u64>| {
            let mut file = File::open(&self.path)?;
            file.seek(SeekFrom::Start(bytes.start)).map(|_| file.take(bytes.end - bytes.start))
        };
        Ok(Some(stretch(self.bytes.start..first)?.chain(stretch(next..self.bytes.end)?)))
    }

    fn find_next(&mut self) -> io::Result<Option<u64>> {
        let mut file = Reader::new(File::open(&self.path)?)?;
        let id = matroska::CLUSTER_ID;
        while self.searched < self.bytes.end {
            let start = self.searched;
            let length = WINDOW_BYTES.min(self.bytes.end - start);
            // An id may lie across the end of the window.
            let window = file.bytes(start, length + id.len() as u64 - 1)?;
            for at in memmem::find_iter(&window, &id).filter(|&at| (at as u64) < length) {
                let position = start + at as u64;
                let Some(ticks) = matroska::cluster_time(&mut file, position)? else { continue };
                self.first.get_or_insert(position);
                if i64::try_from(ticks).is_ok_and(|ticks| ticks > self.reached) {
                    self.searched = position + 1;
                    return Ok(Some(position));
                }
            }
            self.searched = start + length;
        }
        Ok(None)
    }
}
