//! The container: a header, the range-coded payload and a checksum.

use std::ops::{Range, RangeInclusive};

use ndarray::Array2;

use super::digest::{Digest, ENTRIES, Likeness, Sums};
use super::grid::Grid;
use crate::{Error, Progress, Result};

/// The most sources in a stream.
pub(crate) const MAX_SOURCES: usize = 16;
/// The most channels in a stream.
const MAX_CHANNELS: usize = 64;
/// The most bytes in a stream that [`encode`](crate::codec::encode) makes.
pub const MAX_STREAM_BYTES: u64 = 1 << 30;

const MAGIC: &[u8; 4] = b"WMIS";
const VERSION: u8 = 1;
const PREDICTED: u8 = 1;
const MID_SIDE: u8 = 2;
const MAX_NAME_BYTES: usize = 255;
const RATES: RangeInclusive<u64> = 1..=1 << 24;
const LENGTHS: RangeInclusive<u64> = 1..=1 << 40;
pub(crate) const HOPS: RangeInclusive<u64> = 16..=8192;

/// The audio that a stream describes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The sources' names.
    pub names: Vec<String>,
    /// Samples a second.
    pub rate: u32,
    /// The channels of every source, and of the mixture.
    pub channels: usize,
    /// Samples in each channel.
    pub length: usize,
}

impl Layout {
    /// Refuses what a stream cannot hold.
    pub fn new(names: Vec<String>, rate: u32, channels: usize, length: usize) -> Result<Self> {
        let cause =
            if !(2..=MAX_SOURCES).contains(&names.len()) {
                format!("a stream holds 2 to {MAX_SOURCES} sources, not {}", names.len())
            } else if !(1..=MAX_CHANNELS).contains(&channels) {
                format!("a stream holds 1 to {MAX_CHANNELS} channels, not {channels}")
            } else if !RATES.contains(&rate.into()) || !LENGTHS.contains(&(length as u64)) {
                format!("a stream cannot hold {length} samples at {rate} Hz")
            } else if names.iter().enumerate().any(|(index, name)| {
                !(1..=MAX_NAME_BYTES).contains(&name.len()) || names[..index].contains(name)
            }) {
                format!("the sources' names must differ, and have 1 to {MAX_NAME_BYTES} bytes")
            } else {
                return Ok(Self { names, rate, channels, length });
            };
        Err(Error::Invalid(cause))
    }

    /// The rate of a stream of `bytes`, in kbit/s for each source.
    pub fn kbps_per_source(&self, bytes: usize) -> f64 {
        bytes as f64 * 8.0 / 1000.0 / (self.length as f64 / f64::from(self.rate)) / self.names.len() as f64
    }

    pub(crate) fn sources(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn tracks(&self) -> usize {
        self.channels * self.sources()
    }
}

/// A stream whose header and checksum are sound.
#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub(crate) layout: Layout,
    pub(crate) grid: Grid,
    /// Whether there are levels and an emphasis. Without them the samples are the sources' own.
    pub(crate) predicted: bool,
    /// Whether the two channels are the sum and the difference of left and right, over √2.
    pub(crate) mid_side: bool,
    pub(crate) seed: u64,
    pub(crate) digest: Digest,
    pub(crate) payload: Vec<u8>,
}

impl Stream {
    /// Reads the header and checks the checksum. It allocates no more than `bytes` has.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() || !bytes.starts_with(&MAGIC[..bytes.len().min(MAGIC.len())]) {
            return Err(Error::Invalid("this is not a stream from `encode`".into()));
        }
        let mut fields = Fields(bytes);
        let truncated =
            |_| Error::Invalid(format!("the stream is truncated: it has only {} bytes", bytes.len()));
        let [.., version] = fields.array::<5>().map_err(truncated)?;
        if version != VERSION {
            return Err(Error::Invalid(format!(
                "the stream has format version {version}, and this release reads version {VERSION}: \
                 it is damaged, or needs a newer release"
            )));
        }
        let size = u32::from_le_bytes(fields.array().map_err(truncated)?) as usize;
        if bytes.len() != size {
            let cause = if bytes.len() < size { "is truncated" } else { "was altered" };
            return Err(Error::Invalid(format!(
                "the stream {cause}: it has {} bytes, and should have {size}",
                bytes.len()
            )));
        }
        let (content, checksum) = bytes.split_last_chunk().expect("the size was read");
        if crc32fast::hash(content) != u32::from_le_bytes(*checksum) {
            return Err(Error::Invalid(
                "the stream was altered or damaged: its checksum does not match".into(),
            ));
        }
        fields.0 = content.get(bytes.len() - fields.0.len()..).unwrap_or_default();
        Self::parse_content(fields)
    }

    fn parse_content(mut fields: Fields<'_>) -> Result<Self> {
        let flags = fields.number("set of flags", 0..=(PREDICTED | MID_SIDE).into())? as u8;
        let rate = fields.number("sample rate", RATES)? as u32;
        let length = usize::try_from(fields.number("length", LENGTHS)?).map_err(|_| malformed("length"))?;
        let mid_side = flags & MID_SIDE != 0;
        let channels =
            fields.number("channel count", if mid_side { 2..=2 } else { 1..=MAX_CHANNELS as u64 })? as usize;
        let grid = Grid {
            length,
            hop: fields.number("hop", HOPS)? as usize,
            segment_frames: fields.number("segment length", 1..=8)? as usize,
            band_divisor: fields.number("band divisor", 1..=16)? as usize,
        };
        let seed = fields.number("seed", 0..=u64::MAX)?;
        let mut names = Vec::new();
        for _ in 0..fields.number("source count", 2..=MAX_SOURCES as u64)? {
            let size = fields.number("name length", 1..=MAX_NAME_BYTES as u64)?;
            names
                .push(str::from_utf8(fields.take(size as usize)?).map_err(|_| malformed("name"))?.to_owned());
        }
        let step = f32::from_le_bytes(fields.array()?);
        let digest = Digest { step, entries: fields.array::<ENTRIES>()?.map(u8::cast_signed) };
        if !(step.is_finite() && step >= 0.0) {
            return Err(malformed("digest"));
        }
        if !fields.0.len().is_multiple_of(4) {
            return Err(malformed("payload length"));
        }
        let layout = Layout::new(names, rate, channels, length)?;
        Ok(Self {
            layout,
            grid,
            predicted: flags & PREDICTED != 0,
            mid_side,
            seed,
            digest,
            payload: fields.0.to_vec(),
        })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let Self { layout, grid, .. } = self;
        let mut bytes = [&MAGIC[..], &[VERSION], &[0; 4]].concat();
        let flags = u8::from(self.predicted) * PREDICTED + u8::from(self.mid_side) * MID_SIDE;
        let sizes = [layout.length, layout.channels, grid.hop, grid.segment_frames, grid.band_divisor];
        let numbers = [flags.into(), layout.rate.into()].into_iter().chain(sizes.map(|size| size as u64));
        numbers
            .chain([self.seed, layout.sources() as u64])
            .for_each(|number| push_number(&mut bytes, number));
        for name in &layout.names {
            push_number(&mut bytes, name.len() as u64);
            bytes.extend(name.as_bytes());
        }
        bytes.extend(self.digest.step.to_le_bytes());
        bytes.extend(self.digest.entries.map(i8::cast_unsigned));
        bytes.extend(&self.payload);
        let size = bytes.len() as u32 + 4;
        bytes[5..9].copy_from_slice(&size.to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// The audio that it describes.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Compares a mixture with the one that the stream was made for, and refuses a wrong one.
    ///
    /// `read` gives a range of the mixture, as channels × samples.
    pub fn compare<E: From<Error>>(
        &self,
        mut read: impl FnMut(Range<usize>) -> std::result::Result<Array2<f32>, E>,
        progress: Progress<'_>,
    ) -> std::result::Result<Likeness, E> {
        const PIECE: usize = 1 << 18;
        let (mut sums, length) = (Sums::default(), self.layout.length);
        for start in (0..length).step_by(PIECE) {
            progress.report(start as f64 / length as f64)?;
            sums.add(read(start..(start + PIECE).min(length))?.view(), start);
        }
        Ok(sums.compare(&self.digest)?)
    }
}

pub(crate) fn malformed(what: &str) -> Error {
    Error::Invalid(format!("the stream is malformed: it has an impossible {what}"))
}

/// The bytes that are left to read.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| malformed("header"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N)?.try_into().expect("N bytes were taken"))
    }

    /// Unsigned LEB128.
    fn number(&mut self, what: &str, allowed: RangeInclusive<u64>) -> Result<u64> {
        let mut number = 0u128;
        for shift in (0..70).step_by(7) {
            let [byte] = self.array()?;
            number |= u128::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return number
                    .try_into()
                    .ok()
                    .filter(|number| allowed.contains(number))
                    .ok_or_else(|| malformed(what));
            }
        }
        Err(malformed(what))
    }
}

fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}
