//! The model file. Everything is little-endian.
//!
//! ```text
//! "WMMODEL\0"  version: u32  rate: u32  level: f32
//! three tables (the spectra, then the two band spectrograms), each:
//!     window: u32  rows: u32  rows × columns of u16, the upper halves of f32 powers
//! the CRC-32 of all that precedes it: u32
//! ```
//!
//! The spectra have `window / 2 + 1` columns. A band spectrogram has one for each band; a band that begins at
//! bin b is `max(1, b / 96)` bins wide.

use ndarray::Array2;

use super::{BAND_SPECTROGRAM_QUALITY, BandSpectrogram, SourceModel, Timbre};
use crate::separate::bands::Bands;
use crate::{Error, Result};

const MAGIC: &[u8; 8] = b"WMMODEL\0";
const MAX_ROWS: [usize; 2] = [256, 8192];
/// Powers are relative to the example's level, so none that was learnt comes near this.
const MAX_POWER: f32 = 1e24;

impl SourceModel {
    /// The version of the format that is written. All earlier ones can be read.
    pub const VERSION: u32 = 1;
    /// No model file is larger.
    pub const MAX_BYTES: u64 = 48 << 20;

    /// The model as a file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(
            [Self::VERSION, self.rate, self.timbre.level.to_bits()]
                .iter()
                .flat_map(|word| word.to_le_bytes()),
        );
        let band_spectrograms = self
            .timbre
            .band_spectrograms
            .iter()
            .map(|band_spectrogram| (band_spectrogram.window, &band_spectrogram.powers));
        for (window, powers) in std::iter::once((self.window, &self.spectra)).chain(band_spectrograms) {
            bytes.extend([window, powers.nrows()].iter().flat_map(|&size| (size as u32).to_le_bytes()));
            let rounded = |power: &f32| ((power.min(MAX_POWER / 2.0).to_bits() + 0x8000) >> 16) as u16;
            bytes.extend(powers.iter().flat_map(|power| rounded(power).to_le_bytes()));
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads a model file, or says why it is none.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Some(content) = bytes.strip_prefix(MAGIC) else {
            return Err(Error::Invalid("this is not a model file; the `learn` task makes one".into()));
        };
        let mut reader = Reader(content);
        let version = reader.word()?;
        if version > Self::VERSION {
            return Err(Error::Invalid(format!(
                "the model file has version {version}, which is newer than this release reads ({}); upgrade, or learn it again here",
                Self::VERSION
            )));
        }
        match bytes.split_last_chunk() {
            Some((body, &sum)) if crc32fast::hash(body) == u32::from_le_bytes(sum) => {}
            _ => return Err(damaged("its checksum does not match")),
        }
        let (rate, level) = (reader.word()?, f32::from_bits(reader.word()?));
        if version == 0 || rate == 0 || !(level.is_normal() && level > 0.0) {
            return Err(damaged("its header is impossible"));
        }
        let spectra = reader.table(rate, usize::MAX, MAX_ROWS[0])?;
        let band_spectrograms = [
            reader.table(rate, BAND_SPECTROGRAM_QUALITY, MAX_ROWS[1])?,
            reader.table(rate, BAND_SPECTROGRAM_QUALITY, MAX_ROWS[1])?,
        ];
        if reader.0.len() != size_of::<u32>() {
            return Err(damaged("its length does not match its content"));
        }
        Ok(Self {
            rate,
            window: spectra.window,
            spectra: spectra.powers,
            timbre: Timbre { level, band_spectrograms },
        })
    }
}

fn damaged(cause: &str) -> Error {
    Error::Invalid(format!("the model file is damaged: {cause}"))
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn take(&mut self, count: usize) -> Result<&[u8]> {
        self.0.split_off(..count).ok_or_else(|| damaged("it ends too early"))
    }

    fn word(&mut self) -> Result<u32> {
        Ok(u32::from_le_bytes(self.take(4)?.try_into().expect("four bytes were taken")))
    }

    fn table(&mut self, rate: u32, quality: usize, max_rows: usize) -> Result<BandSpectrogram> {
        let (window, rows) = (self.word()? as usize, self.word()? as usize);
        if !(16..=65_536).contains(&window) || !window.is_multiple_of(2) || !(1..=max_rows).contains(&rows) {
            return Err(damaged("a table has an impossible size"));
        }
        let bands = Bands::new(rate, window, quality);
        let (halves, _) = self.take(2 * rows * bands.count())?.as_chunks();
        let powers: Vec<_> =
            halves.iter().map(|&half| f32::from_bits(u32::from(u16::from_le_bytes(half)) << 16)).collect();
        if !powers.iter().all(|power| (0.0..=MAX_POWER).contains(power)) {
            return Err(damaged("it holds an impossible power"));
        }
        let powers = Array2::from_shape_vec((rows, bands.count()), powers).expect("that many were read");
        Ok(BandSpectrogram { window, bands, powers })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Written by the first release, from a quarter of a second of a 440 Hz tone at 8 kHz. It must always load.
    const VERSION_1: &[u8] = include_bytes!("version-1.wmm");

    fn refusal(bytes: &[u8]) -> String {
        SourceModel::from_bytes(bytes).unwrap_err().to_string()
    }

    #[test]
    fn the_first_version_loads_and_means_what_it_meant() {
        let model = SourceModel::from_bytes(VERSION_1).unwrap();
        assert_eq!((model.rate(), model.window_at(8000), model.components()), (8000, 256, 2));
        let loudest = |powers: &Array2<f32>| {
            let sums = powers.sum_axis(ndarray::Axis(0));
            (0..sums.len()).max_by(|&a, &b| sums[a].total_cmp(&sums[b])).unwrap()
        };
        assert_eq!(loudest(&model.spectra(16_000, 400, 1.0)), 11);
        for band_spectrogram in &model.timbre.band_spectrograms {
            assert_eq!(
                loudest(&band_spectrogram.bands.convert(
                    &band_spectrogram.powers,
                    &Bands::of_bins(8000, 200),
                    1.0
                )),
                11
            );
        }
        assert_eq!(SourceModel::from_bytes(&model.to_bytes()).unwrap(), model);
    }

    #[test]
    fn foreign_newer_and_damaged_files_are_told_apart() {
        let changed = |at: usize| {
            let mut bytes = VERSION_1.to_vec();
            bytes[at] ^= 2;
            refusal(&bytes)
        };
        assert!(changed(0).contains("not a model file"));
        assert!(changed(8).contains("version 3"));
        assert!(changed(500).contains("checksum"));
        assert!((8..VERSION_1.len()).step_by(97).all(|end| refusal(&VERSION_1[..end]).contains("damaged")));
    }

    proptest! {
        #[test]
        fn a_matching_checksum_lets_no_nonsense_through(at in 8..60usize, value: u8) {
            let mut bytes = VERSION_1[..VERSION_1.len() - 4].to_vec();
            bytes[at] = value;
            bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
            if let Ok(model) = SourceModel::from_bytes(&bytes) {
                prop_assert!(model.spectra(8000, 64, 1.0).iter().all(|value| value.is_finite()));
            }
        }
    }
}
