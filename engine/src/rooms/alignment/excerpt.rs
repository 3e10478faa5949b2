//! A stretch of a track in the form in which tracks are compared: one channel, at a low rate and a level of one.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis};
use rustfft::num_complex::Complex32;

use super::{Placed, Track};
use crate::blocks::Store;
use crate::compute::row;
use crate::signal::{energy, level};
use crate::transform::Stft;
use crate::{Error, Result};

/// Most of a voice's power lies under half this rate, where a drifting clock turns the phase only slowly.
pub(super) const RATE: u32 = 2000;
pub(super) const WINDOW: usize = 128;
/// The bins under 90 Hz hold rumble.
pub(super) const LOWEST_BIN: usize = 6;
/// What lies 100 dB under an excerpt's level is digital silence that the resampler has smeared.
pub(super) const SILENCE: f32 = 1e-5;

pub(super) struct Excerpt {
    /// Frames × bins.
    pub(super) spectrogram: Array2<Complex32>,
    /// The root mean square that it had.
    pub(super) level: f32,
    count: usize,
}

impl Excerpt {
    /// So many samples at [`RATE`], from the `first` on. `None` if they are silent.
    pub(super) fn of(track: Track<'_>, first: i64, count: usize) -> Result<Option<Self>> {
        let mono = Track { store: &Strongest(track.store), rate: track.rate };
        let mut samples = Placed::unmoved(mono, RATE, first, count)?;
        let Some(level) = level(samples.view()) else { return Ok(None) };
        samples /= level;
        Ok(Some(Self { spectrogram: Stft::hann(WINDOW).analyze(row(&samples, 0)), level, count }))
    }

    /// Its samples with only the phases of the spectrogram left: the phase transform of Knapp and Carter (1976).
    pub(super) fn whitened(mut self) -> Vec<f32> {
        for ((_, bin), value) in self.spectrogram.indexed_iter_mut() {
            *value *= f32::from(bin >= LOWEST_BIN) / (value.norm_sqr().sqrt() + SILENCE);
        }
        Stft::hann(WINDOW).synthesize(&self.spectrogram, self.count)
    }
}

/// Where between its neighbours the extreme at `index` of `values` lies, by a parabola through the three.
pub(super) fn vertex(values: &[f32], index: usize) -> f64 {
    let before = values[index.saturating_sub(1)];
    let after = values[(index + 1).min(values.len() - 1)];
    let shift = 0.5 * (before - after) / (before - 2.0 * values[index] + after);
    index as f64 + if shift.abs() <= 0.5 { f64::from(shift) } else { 0.0 }
}

/// Whichever channel of a store is the strongest in what is read. Their sum might cancel.
struct Strongest<'a>(&'a dyn Store);

impl Store for Strongest<'_> {
    fn channels(&self) -> usize {
        1
    }

    fn length(&self) -> usize {
        self.0.length()
    }

    fn read(&self, range: Range<usize>) -> Result<Array2<f32>> {
        let samples = self.0.read(range)?;
        let strongest = samples.outer_iter().max_by_key(|channel| energy(channel.view()).to_bits());
        Ok(strongest.expect("a store has a channel").to_owned().insert_axis(Axis(0)))
    }

    fn write(&mut self, _: usize, _: ArrayView2<'_, f32>) -> Result<()> {
        Err(Error::Invalid("a choice of channels can only be read".into()))
    }
}
