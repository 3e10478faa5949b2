//! Any number of marked spans, kept on disk and written as a label file in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::SpooledTempFile;
use utoipa::ToSchema;
use wavemend_engine::internal::restore::Places;
use wavemend_engine::internal::spans::{self, ChannelSpans};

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
    /// Each with the places that give its marks their confidence.
    layers: Vec<(Layer, Places)>,
}

/// The marks of one label.
pub(super) struct Layer {
    label: &'static str,
    /// One for each channel, or one for all.
    lists: Vec<List>,
    /// Spans up to this far apart become one.
    distance: usize,
}

/// Spans in order.
struct List {
    file: BufWriter<SpooledTempFile>,
    /// The last one, which may yet grow.
    open: Option<Range<usize>>,
}

impl Markers {
    pub(crate) fn new(format: MarkerFormat, unit: TimeUnit, audio: AudioInfo, scratch: &Path) -> Self {
        Self { format, unit, audio, scratch: scratch.to_owned(), layers: Vec::new() }
    }

    pub(crate) fn product(&self) -> Product {
        match self.format {
            MarkerFormat::Audacity => Product::MARKERS,
            MarkerFormat::Csv => Product { extension: "csv", media_type: "text/csv", ..Product::MARKERS },
        }
    }

    /// An empty layer, in which spans up to `distance` apart become one.
    pub(super) fn layer(&self, label: &'static str, distance: usize) -> Layer {
        let count = if self.format == MarkerFormat::Csv { self.audio.channels } else { 1 };
        let file = || BufWriter::new(tempfile::spooled_tempfile_in(LIST_BYTES, &self.scratch));
        Layer { label, lists: (0..count).map(|_| List { file: file(), open: None }).collect(), distance }
    }

    /// Each mark of `layer` takes the confidence of the places `found` in it.
    pub(super) fn keep(&mut self, mut layer: Layer, found: &Places) -> io::Result<()> {
        layer.lists.iter_mut().try_for_each(|list| list.replace_open(None))?;
        self.layers.push((layer, found.clone()));
        Ok(())
    }

    pub(crate) fn write(mut self, out: &mut dyn Write) -> io::Result<()> {
        let mut readers = Vec::new();
        let mut next = BinaryHeap::new();
        for (layer, found) in &mut self.layers {
            for (channel, list) in layer.lists.drain(..).enumerate() {
                let mut file = BufReader::new(list.file.into_inner()?);
                file.rewind()?;
                next.extend(read_span(&mut file)?.map(|span| Reverse((span, readers.len()))));
                readers.push((layer.label, channel, &*found, file));
            }
        }
        let is_csv = self.format == MarkerFormat::Csv;
        if is_csv {
            writeln!(out, "start,end,label,channel,confidence")?;
        }
        // Six decimals tell samples apart at any rate that is read.
        let time = |sample: usize| match self.unit {
            TimeUnit::Samples if is_csv => sample.to_string(),
            _ => format!("{:.6}", sample as f64 / f64::from(self.audio.rate)),
        };
        while let Some(Reverse(([start, end], index))) = next.pop() {
            let (label, channel, found, file) = &mut readers[index];
            if is_csv {
                // What was repaired without being found is what the user marked.
                let confidence = found.confidence(*channel, start..end).unwrap_or(1.0);
                writeln!(out, "{},{},{label},{channel},{confidence:.3}", time(start), time(end))?;
            } else {
                writeln!(out, "{}\t{}\t{label}", time(start), time(end))?;
            }
            next.extend(read_span(file)?.map(|span| Reverse((span, index))));
        }
        Ok(())
    }
}

impl Layer {
    /// Takes spans that lie after all earlier ones.
    pub(super) fn add(&mut self, channels: &ChannelSpans) -> io::Result<()> {
        let is_shared = self.lists.len() == 1;
        for (channel, list) in self.lists.iter_mut().enumerate() {
            for span in spans::merge(if is_shared { channels.concat() } else { channels[channel].clone() }, 0)
            {
                match &mut list.open {
                    Some(open) if span.start <= open.end + self.distance => open.end = span.end,
                    _ => list.replace_open(Some(span))?,
                }
            }
        }
        Ok(())
    }
}

impl List {
    fn replace_open(&mut self, next: Option<Range<usize>>) -> io::Result<()> {
        let Some(span) = std::mem::replace(&mut self.open, next) else { return Ok(()) };
        self.file.write_all(bytemuck::bytes_of(&[span.start, span.end]))
    }
}

/// Its start and end, in a form that sorts.
fn read_span(file: &mut impl Read) -> io::Result<Option<[usize; 2]>> {
    let mut span = [0; 2];
    match file.read_exact(bytemuck::bytes_of_mut(&mut span)) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        read => read.map(|()| Some(span)),
    }
}
