//! Any number of marked spans, kept on disk and written as a label file in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::SpooledTempFile;
use utoipa::ToSchema;
use wavemend_engine::spans::{self, ChannelSpans};

use crate::media::AudioInfo;
use crate::work::{Product, TimeUnit};

/// A list moves from memory to a file at this size.
const LIST_BYTES: usize = 1 << 16;

/// `audacity` is a label track in seconds, for all channels together. `csv` has a column for the channel, and follows `time_unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum MarkerFormat {
    Audacity,
    Csv,
}

pub(crate) struct Markers {
    format: MarkerFormat,
    unit: TimeUnit,
    audio: AudioInfo,
    scratch: PathBuf,
    /// For each label, a list for each channel, or one for all.
    lists: Vec<List>,
}

/// Spans in order, as pairs of numbers.
struct List {
    label: &'static str,
    channel: usize,
    file: BufWriter<SpooledTempFile>,
    /// The last span, which may yet grow.
    open: Option<Range<usize>>,
}

/// The lists of one label, while they are filled.
pub(super) struct Layer<'a> {
    lists: &'a mut [List],
    distance: usize,
}

impl Markers {
    pub(crate) fn new(format: MarkerFormat, unit: TimeUnit, audio: AudioInfo, scratch: &Path) -> Self {
        Self { format, unit, audio, scratch: scratch.to_owned(), lists: Vec::new() }
    }

    pub(crate) fn product(&self) -> Product {
        match self.format {
            MarkerFormat::Audacity => Product::MARKERS,
            MarkerFormat::Csv => Product { extension: "csv", media_type: "text/csv", ..Product::MARKERS },
        }
    }

    /// Spans up to `distance` apart become one.
    pub(super) fn layer(&mut self, label: &'static str, distance: usize) -> Layer<'_> {
        let (first, count) =
            (self.lists.len(), if self.format == MarkerFormat::Csv { self.audio.channels } else { 1 });
        let file = || BufWriter::new(tempfile::spooled_tempfile_in(LIST_BYTES, &self.scratch));
        self.lists.extend((0..count).map(|channel| List { label, channel, file: file(), open: None }));
        Layer { lists: &mut self.lists[first..], distance }
    }

    pub(crate) fn write(self, out: &mut dyn Write) -> io::Result<()> {
        let (mut readers, mut next) = (Vec::new(), BinaryHeap::new());
        for (index, List { label, channel, file, .. }) in self.lists.into_iter().enumerate() {
            let mut file = BufReader::new(file.into_inner()?);
            file.rewind()?;
            next.extend(read_span(&mut file)?.map(|span| Reverse((span, index))));
            readers.push((label, channel, file));
        }
        let is_csv = self.format == MarkerFormat::Csv;
        if is_csv {
            writeln!(out, "start,end,label,channel")?;
        }
        // Six decimals tell samples apart at any rate that is read.
        let time = |sample: u64| match self.unit {
            TimeUnit::Samples if is_csv => sample.to_string(),
            _ => format!("{:.6}", sample as f64 / f64::from(self.audio.rate)),
        };
        while let Some(Reverse((span, index))) = next.pop() {
            let ((label, channel, file), [start, end]) = (&mut readers[index], span.map(time));
            if is_csv {
                writeln!(out, "{start},{end},{label},{channel}")
            } else {
                writeln!(out, "{start}\t{end}\t{label}")
            }?;
            next.extend(read_span(file)?.map(|span| Reverse((span, index))));
        }
        Ok(())
    }
}

impl Layer<'_> {
    /// Takes spans that lie after all earlier ones.
    pub(super) fn add(&mut self, channels: &ChannelSpans) -> io::Result<()> {
        let is_shared = self.lists.len() == 1;
        for list in self.lists.iter_mut() {
            for span in
                spans::merge(if is_shared { channels.concat() } else { channels[list.channel].clone() }, 0)
            {
                match &mut list.open {
                    Some(open) if span.start <= open.end + self.distance => open.end = span.end,
                    _ => list.replace_open(Some(span))?,
                }
            }
        }
        Ok(())
    }

    pub(super) fn finish(self) -> io::Result<()> {
        self.lists.iter_mut().try_for_each(|list| list.replace_open(None))
    }
}

impl List {
    fn replace_open(&mut self, next: Option<Range<usize>>) -> io::Result<()> {
        let Some(span) = std::mem::replace(&mut self.open, next) else { return Ok(()) };
        self.file.write_all(bytemuck::bytes_of(&[span.start as u64, span.end as u64]))
    }
}

fn read_span(file: &mut impl Read) -> io::Result<Option<[u64; 2]>> {
    let mut span = [0; 2];
    match file.read_exact(bytemuck::bytes_of_mut(&mut span)) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        read => read.map(|()| Some(span)),
    }
}
