//! The complex spectrograms of all channels, and the way back from them through masks.

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;
use realfft::num_complex::Complex32;

use super::Settings;
use crate::factor::power;
use crate::simd::vectorized;
use crate::transform::Stft;
use crate::{Progress, Result};

/// Frames that one thread synthesises at a time. Fixed, so that sums do not depend on the thread count.
const FRAMES_PER_TASK: usize = 48;
/// Far below any sound once a recording has a level of one, and far above the denormals.
pub(super) const TINY: f32 = 1e-18;

#[derive(Clone)]
pub(super) struct Spectrogram {
    pub(super) stft: Stft,
    /// Each is frames × bins.
    pub(super) channels: Vec<Array2<Complex32>>,
    length: usize,
}

impl Spectrogram {
    pub(super) fn new(stft: &Stft, audio: ArrayView2<'_, f32>) -> Self {
        let audio = audio.as_standard_layout();
        let channels =
            audio.rows().into_iter().map(|channel| stft.analyze(channel.to_slice().expect("contiguous")));
        Self { stft: stft.clone(), channels: channels.collect(), length: audio.ncols() }
    }

    pub(super) fn frames(&self) -> usize {
        self.channels[0].nrows()
    }

    pub(super) fn row(&self, channel: usize, frame: usize) -> &[Complex32] {
        row(&self.channels[channel], frame)
    }

    /// The root mean square over the channels, to the power `exponent`, which is 1 or 2.
    pub(super) fn magnitudes(&self, exponent: f32) -> Array2<f32> {
        let mut magnitudes = Array2::zeros(self.channels[0].dim());
        let share = (self.channels.len() as f32).recip();
        for_each_row(&mut magnitudes, |frame, target| {
            vectorized(
                #[inline(always)]
                || {
                    for channel in 0..self.channels.len() {
                        for (target, bin) in target.iter_mut().zip(self.row(channel, frame)) {
                            *target += share * bin.norm_sqr();
                        }
                    }
                    if exponent == 1.0 {
                        target.iter_mut().for_each(|value| *value = value.sqrt());
                    }
                },
            );
        });
        magnitudes
    }

    /// The audio whose spectrogram `fill(channel, frame, spectrum)` writes.
    pub(super) fn render(&self, fill: &(dyn Fn(usize, usize, &mut [Complex32]) + Sync)) -> Array2<f32> {
        let mut audio = Array2::zeros((self.channels.len(), self.length));
        let part_length = FRAMES_PER_TASK * self.stft.framing().hop();
        for_each_row(&mut audio, |channel, samples| {
            samples.par_chunks_mut(part_length).enumerate().for_each(|(index, part)| {
                let (offset, mut scratch) = (index * part_length, self.stft.scratch());
                let mut spectrum = vec![Complex32::ZERO; self.stft.bins()];
                for frame in self.stft.framing().touching(offset..offset + part.len()) {
                    fill(channel, frame, &mut spectrum);
                    self.stft.synthesize_frame(&spectrum, frame, part, offset, &mut scratch);
                }
            });
        });
        audio
    }

    /// The audio that is left after multiplying every channel by `mask`, frames × bins.
    pub(super) fn masked(&self, mask: &Array2<f32>) -> Array2<f32> {
        self.render(&|channel, frame, spectrum| {
            for ((target, bin), gain) in
                spectrum.iter_mut().zip(self.row(channel, frame)).zip(row(mask, frame))
            {
                *target = bin * gain;
            }
        })
    }
}

/// Masks that add up to one: each part's model to some power, as a share of all parts'.
pub(super) struct Shares {
    total: Array2<f32>,
    exponent: f32,
}

impl Shares {
    /// Adds up the models of `count` parts, with only one in memory at a time.
    pub(super) fn of(
        count: usize,
        model_of: &dyn Fn(usize) -> Array2<f32>,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let exponent = settings.mask_power / settings.exponent();
        let mut total = raised(model_of(0), exponent);
        for part in 1..count {
            progress.report(part as f64 / count as f64)?;
            total += &raised(model_of(part), exponent);
        }
        Ok(Self { total, exponent })
    }

    pub(super) fn mask(&self, model: Array2<f32>) -> Array2<f32> {
        raised(model, self.exponent) / &self.total
    }
}

/// `values` to the power `exponent`, and never zero.
pub(super) fn raised(mut values: Array2<f32>, exponent: f32) -> Array2<f32> {
    for_each_row(&mut values, |_, row| {
        vectorized(
            #[inline(always)]
            || {
                for value in row {
                    *value = power(*value + TINY, exponent);
                }
            },
        );
    });
    values
}

/// A row of an array in standard layout.
#[inline(always)]
pub(super) fn row<T>(array: &Array2<T>, index: usize) -> &[T] {
    array.row(index).to_slice().expect("rows are contiguous")
}

#[inline(always)]
pub(super) fn row_mut<T>(array: &mut Array2<T>, index: usize) -> &mut [T] {
    array.row_mut(index).into_slice().expect("rows are contiguous")
}

/// Calls `work(index, row)` for the rows of an array in standard layout, in parallel.
pub(super) fn for_each_row(array: &mut Array2<f32>, work: impl Fn(usize, &mut [f32]) + Sync) {
    // One instance of rayon's machinery serves all callers.
    fn run(array: &mut Array2<f32>, work: &(dyn Fn(usize, &mut [f32]) + Sync)) {
        let width = array.len_of(Axis(1)).max(1);
        let rows = array.as_slice_mut().expect("standard layout").par_chunks_mut(width);
        rows.enumerate().with_min_len((1 << 14) / width + 1).for_each(|(index, row)| work(index, row));
    }
    run(array, &work);
}

/// The root mean square of `audio`, or one for silence: the unit in which the methods work.
pub(super) fn level(audio: ArrayView2<'_, f32>) -> f32 {
    Some(root_mean_square(audio)).filter(|&rms| rms > 1e-30).unwrap_or(1.0)
}

pub(super) fn root_mean_square(audio: ArrayView2<'_, f32>) -> f32 {
    (energy(audio) / audio.len().max(1) as f64).sqrt() as f32
}

pub(super) fn energy(audio: ArrayView2<'_, f32>) -> f64 {
    audio.fold(0.0, |sum, &sample| sum + f64::from(sample).powi(2))
}

/// `audio` in units of `level`. What is inaudible in those becomes zero, so that its square is no denormal.
pub(super) fn in_units_of(level: f32, audio: ArrayView2<'_, f32>) -> Array2<f32> {
    let scaled = |sample: f32| if sample.abs() > 1e-9 * level { sample / level } else { 0.0 };
    audio.as_standard_layout().mapv(scaled)
}
