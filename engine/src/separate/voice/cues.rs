//! What the network is shown of each band of each frame. `benches/fitting/voice/cues.py` computes the same to fit it.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView1, aview1};
use rustfft::num_complex::Complex32;

use super::repeats::Repeats;
use crate::compute::{for_each_row, row};
use crate::separate::bands::Bands;
use crate::separate::spectrogram::Spectrogram;
use crate::transform::Stft;
use crate::{Progress, Result, parallel};

pub(super) const CUES: usize = 8;
/// They reach to 8 kHz, and are single bins up to 1.3 kHz.
pub(super) const BANDS: usize = 182;
/// From one bin to the next, at any rate.
pub(super) const BIN_HERTZ: f32 = 12.5;
/// Against the song's mean power.
const FLOOR: f32 = 1e-6;
/// The bounds of the side signal's level against the mid signal's. Mono is at the lower one.
const NARROWEST: f32 = -6.0;
const WIDEST: f32 = 2.0;

/// The frames and bands, which lie at the same times and frequencies at any rate.
pub(super) struct Grid {
    pub(super) stft: Stft,
    /// Their bins. A low rate lacks the upper ones, which count as silent.
    bands: Vec<Range<usize>>,
}

/// The bins of each band.
pub(super) fn bands() -> Vec<Range<usize>> {
    Bands::tapered(16_000, 1280, 64).iter().collect()
}

/// The natural logarithm of a power.
pub(super) fn level_of(power: f32) -> f32 {
    (power + FLOOR).ln()
}

impl Grid {
    pub(super) fn new(rate: u32) -> Self {
        Self { stft: Stft::hann(4 * Self::hop_at(rate)), bands: bands() }
    }

    /// The samples in 20 ms.
    pub(super) fn hop_at(rate: u32) -> usize {
        (rate as usize).div_ceil(50)
    }

    /// The mean power in each band: frames × bands.
    pub(super) fn powers(&self, spectra: &Array2<Complex32>) -> Array2<f32> {
        let mut powers = Array2::zeros((spectra.nrows(), BANDS));
        for_each_row(&mut powers, |frame, powers| {
            let spectrum = row(spectra, frame);
            for (band, power) in powers.iter_mut().enumerate() {
                *power = self.bins(band).map(|bin| spectrum[bin].norm_sqr()).sum::<f32>() / self.width(band);
            }
        });
        powers
    }

    /// Multiplies each band of `spectrum` by its gain. All that lies above the bands goes with the last.
    pub(super) fn scale(&self, spectrum: &mut [Complex32], gains: ArrayView1<'_, f32>) {
        for (band, gain) in gains.iter().enumerate() {
            let bins = self.bins(band);
            let end = if band + 1 == BANDS { spectrum.len() } else { bins.end };
            spectrum[bins.start..end].iter_mut().for_each(|bin| *bin *= gain);
        }
    }

    fn bins(&self, band: usize) -> Range<usize> {
        let Range { start, end } = self.bands[band];
        start.min(self.stft.bins())..end.min(self.stft.bins())
    }

    fn width(&self, band: usize) -> f32 {
        self.bands[band].len() as f32
    }

    /// A band's power, turned by how far its phase is from where a steady frequency would have it, going by the frames
    /// `lag` before and after. An instrument's note is not turned, and a voice's is as its pitch rises or falls.
    fn bend(&self, spectra: &Array2<Complex32>, frame: usize, band: usize, lag: usize) -> Complex32 {
        if frame < lag || frame + lag >= spectra.nrows() {
            return Complex32::ZERO;
        }
        let [before, now, after] = [frame - lag, frame, frame + lag].map(|frame| row(spectra, frame));
        let phase = |bin: Complex32| bin / (bin.norm_sqr().sqrt() + 1e-12);
        let bend = |bin: usize| phase(before[bin]) * phase(after[bin]) * (now[bin] * now[bin]).conj();
        self.bins(band).map(bend).sum::<Complex32>() / self.width(band)
    }
}

/// Frames × bands × cues, of a `spectrogram` of the mid and any side signal that begins at sample `start`.
pub(super) fn measure(
    grid: &Grid,
    spectrogram: &Spectrogram,
    repeats: &Repeats,
    start: usize,
    progress: Progress<'_>,
) -> Result<Array3<f32>> {
    let framing = grid.stft.framing();
    let mid = &spectrogram.channels[0];
    let powers = grid.powers(mid);
    let levels = powers.mapv(level_of);
    let side = spectrogram.channels.get(1).map(|side| grid.powers(side));
    let likes = repeats.levels_like(&levels, start as isize + framing.start(0), framing.hop(), progress)?;
    let mut cues = Array3::zeros((mid.nrows(), BANDS, CUES));
    parallel::for_each(cues.outer_iter_mut().enumerate(), |(frame, mut cues)| {
        for (band, mut cues) in cues.outer_iter_mut().enumerate() {
            let level = levels[[frame, band]];
            let [quick, slow] =
                [1, 3].map(|lag| grid.bend(mid, frame, band, lag) / (powers[[frame, band]] + FLOOR));
            let width =
                side.as_ref().map_or(NARROWEST, |side| (side[[frame, band]] + 1e-3 * FLOOR).ln() - level);
            // Each is scaled to lie mostly between −2 and 2.
            cues.assign(&aview1(&[
                (level + 4.0) / 3.0,
                (level - repeats.usual[band]) / 2.0,
                (level - likes[[frame, band, 0]]) / 2.0,
                (level - likes[[frame, band, 1]]) / 2.0,
                quick.re,
                quick.im,
                slow.re,
                width.clamp(NARROWEST, WIDEST) / 4.0,
            ]));
        }
    });
    Ok(cues)
}
