//! Any number of marked spans, kept on disk and written as a label file in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::SpooledTempFile;
use utoipa::ToSchema;
use wavemend_engine::restore::Places;
use wavemend_engine::spans::{self, ChannelSpans};

use crate::media::AudioInfo;
use crate::work::{Product, TimeUnit};

/// A list moves from memory to a file at this size.
const LIST_BYTES: usize = 1 << 16;

/// `audacity` is a label track in seconds, for all channels together. `csv` has columns for the channel and the confidence, and follows `time_unit`.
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

/// [`Mark`]s in order.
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
    found: &'a Places,
    distance: usize,
}

/// One line of the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Mark {
    start: u64,
    end: u64,
    /// The confidence, in thousandths.
    permille: u64,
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

    /// Spans up to `distance` apart become one, and each takes the confidence of the places `found` in it.
    pub(super) fn layer<'a>(
        &'a mut self,
        label: &'static str,
        found: &'a Places,
        distance: usize,
    ) -> Layer<'a> {
        let (first, count) =
            (self.lists.len(), if self.format == MarkerFormat::Csv { self.audio.channels } else { 1 });
        let file = || BufWriter::new(tempfile::spooled_tempfile_in(LIST_BYTES, &self.scratch));
        self.lists.extend((0..count).map(|channel| List { label, channel, file: file(), open: None }));
        Layer { lists: &mut self.lists[first..], found, distance }
    }

    pub(crate) fn write(self, out: &mut dyn Write) -> io::Result<()> {
        let (mut readers, mut next) = (Vec::new(), BinaryHeap::new());
        for (index, List { label, channel, file, .. }) in self.lists.into_iter().enumerate() {
            let mut file = BufReader::new(file.into_inner()?);
            file.rewind()?;
            next.extend(read_mark(&mut file)?.map(|mark| Reverse((mark, index))));
            readers.push((label, channel, file));
        }
        let is_csv = self.format == MarkerFormat::Csv;
        if is_csv {
            writeln!(out, "start,end,label,channel,confidence")?;
        }
        // Six decimals tell samples apart at any rate that is read.
        let time = |sample: u64| match self.unit {
            TimeUnit::Samples if is_csv => sample.to_string(),
            _ => format!("{:.6}", sample as f64 / f64::from(self.audio.rate)),
        };
        while let Some(Reverse((mark, index))) = next.pop() {
            let (label, channel, file) = &mut readers[index];
            let [start, end] = [mark.start, mark.end].map(time);
            if is_csv {
                writeln!(out, "{start},{end},{label},{channel},{:.3}", mark.permille as f64 / 1e3)
            } else {
                writeln!(out, "{start}\t{end}\t{label}")
            }?;
            next.extend(read_mark(file)?.map(|mark| Reverse((mark, index))));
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
                    _ => list.replace_open(Some(span), self.found)?,
                }
            }
        }
        Ok(())
    }

    pub(super) fn finish(self) -> io::Result<()> {
        self.lists.iter_mut().try_for_each(|list| list.replace_open(None, self.found))
    }
}

impl List {
    fn replace_open(&mut self, next: Option<Range<usize>>, found: &Places) -> io::Result<()> {
        let Some(span) = std::mem::replace(&mut self.open, next) else { return Ok(()) };
        // What was repaired without being found is what the user marked.
        let confidence = found.confidence(self.channel, span.clone()).unwrap_or(1.0);
        let permille = (1e3 * confidence).round() as u64;
        self.file.write_all(bytemuck::bytes_of(&[span.start as u64, span.end as u64, permille]))
    }
}

fn read_mark(file: &mut impl Read) -> io::Result<Option<Mark>> {
    let mut numbers = [0; 3];
    match file.read_exact(bytemuck::bytes_of_mut(&mut numbers)) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        read => {
            let [start, end, permille] = numbers;
            read.map(|()| Some(Mark { start, end, permille }))
        }
    }
}
