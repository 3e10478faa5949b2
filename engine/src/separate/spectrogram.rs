//! The complex spectrograms of all channels, and the way back from them through masks.

use ndarray::{Array2, ArrayView2, Zip};
use rustfft::num_complex::Complex32;

use super::Settings;
use crate::compute::{for_each_row, power, row, row_of};
use crate::simd::vectorized;
use crate::transform::Stft;
use crate::{Progress, Result, signal};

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
        let shape = (stft.framing().count(audio.ncols()), stft.bins());
        let channels = audio.rows().into_iter().map(|_| Array2::zeros(shape)).collect();
        let mut spectrogram = Self { stft: stft.clone(), channels, length: audio.ncols() };
        spectrogram.update(audio.as_standard_layout().view());
        spectrogram
    }

    /// Becomes that of other `audio` of the same shape, with contiguous rows.
    pub(super) fn update(&mut self, audio: ArrayView2<'_, f32>) {
        for (channel, spectrogram) in self.channels.iter_mut().enumerate() {
            self.stft.analyze_into(row_of(audio, channel), spectrogram);
        }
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
        self.write_magnitudes(exponent, &mut magnitudes);
        magnitudes
    }

    pub(super) fn write_magnitudes(&self, exponent: f32, magnitudes: &mut Array2<f32>) {
        let share = (self.channels.len() as f32).recip();
        for_each_row(magnitudes, |frame, target| {
            target.fill(0.0);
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
    }

    /// The audio whose spectrogram `fill(channel, frame, spectrum)` writes.
    pub(super) fn render(&self, fill: &(dyn Fn(usize, usize, &mut [Complex32]) + Sync)) -> Array2<f32> {
        let mut audio = Array2::zeros((self.channels.len(), self.length));
        self.render_into(&mut audio, fill);
        audio
    }

    pub(super) fn render_into(
        &self,
        audio: &mut Array2<f32>,
        fill: &(dyn Fn(usize, usize, &mut [Complex32]) + Sync),
    ) {
        for_each_row(audio, |channel, samples| {
            self.stft.render(samples, &|frame, fft| fill(channel, frame, &mut fft.spectrum));
        });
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
            Zip::from(&mut total)
                .and(&raised(model_of(part), exponent))
                .par_for_each(|total, own| *total += own);
        }
        Ok(Self { total, exponent })
    }

    pub(super) fn mask(&self, model: Array2<f32>) -> Array2<f32> {
        let mut mask = raised(model, self.exponent);
        Zip::from(&mut mask).and(&self.total).par_for_each(|share, total| *share /= total);
        mask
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

/// The root mean square of `audio`, or one for silence: the unit in which the methods work.
pub(super) fn level(audio: ArrayView2<'_, f32>) -> f32 {
    signal::level(audio).unwrap_or(1.0)
}

/// `audio` in units of `level`. What is inaudible in those becomes zero, so that its square is no denormal.
pub(super) fn in_units_of(level: f32, audio: ArrayView2<'_, f32>) -> Array2<f32> {
    let scaled = |sample: f32| if sample.abs() > 1e-9 * level { sample / level } else { 0.0 };
    audio.as_standard_layout().mapv(scaled)
}
