//! Clipping, as tidy as in a laboratory and as untidy as it reaches users.

use ndarray::Array2;
use wavemend_engine::transform::resample::resample;
use wavemend_engine::{Progress, Random};

use super::harness::Audio;

/// Where the clean audio is clipped, once it has been scaled for the wanted SDR.
const LEVEL: f32 = 0.875;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Clipper {
    /// Cut off at ±0.875
    Flat,
    /// Cut off at -0.6 and 1.2
    Unequal,
    /// Cut off on the positive side only
    OneSided,
    /// Flat, then turned down by 26 dB and dithered to 16 bits
    Dithered,
    /// Flat, then halved from the middle on
    Stepped,
    /// Flat, then faded by 8 dB from start to end
    Faded,
    /// Flat, then resampled by 160/147
    Resampled,
    /// Saturated by tanh
    Soft,
    /// Wrapped round at ±1
    Wrapped,
}

/// `audio`, scaled so that flat clipping leaves it an SDR of `sdr` dB.
pub(super) fn overdrive(audio: &Audio, sdr: f64) -> Audio {
    let mut magnitudes: Vec<f32> = audio.samples.iter().map(|sample| sample.abs()).collect();
    let allowed =
        magnitudes.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / 10f64.powf(sdr / 10.0);
    let (mut low, mut high) = (0.0, magnitudes.iter().copied().fold(0.0, f32::max));
    for _ in 0..30 {
        let level = f32::midpoint(low, high);
        if magnitudes.iter().map(|sample| f64::from(sample - level).max(0.0).powi(2)).sum::<f64>() < allowed {
            high = level;
        } else {
            low = level;
            magnitudes.retain(|&sample| sample > level);
        }
    }
    Audio { samples: &audio.samples * (LEVEL / high), rate: audio.rate }
}

impl Clipper {
    /// (what a perfect repair would give, the damaged audio), from the result of [`overdrive`].
    pub(super) fn inflict(self, clean: &Audio) -> anyhow::Result<(Audio, Audio)> {
        let Audio { samples, rate } = clean;
        let flat = samples.clamp(-LEVEL, LEVEL);
        let gains = |gain: fn(f32) -> f32| {
            Array2::from_shape_fn(samples.dim(), |(_, index)| gain(index as f32 / samples.ncols() as f32))
        };
        let scaled = |gains: Array2<f32>| (samples * &gains, &flat * &gains);
        let mut damaged_rate = *rate;
        let (reference, damaged) = match self {
            Self::Flat => (samples.clone(), flat),
            Self::Unequal => (samples.clone(), samples.clamp(-0.6, 1.2)),
            Self::OneSided => (samples.clone(), samples.clamp(f32::MIN, LEVEL)),
            Self::Dithered => {
                let (mut random, (reference, quiet)) = (Random::new(0), scaled(gains(|_| 0.05)));
                let mut dither = || (random.uniform() - random.uniform()) as f32;
                (reference, quiet.mapv(|sample| (sample * 32768.0 + dither()).round() / 32768.0))
            }
            Self::Stepped => scaled(gains(|place| if place < 0.5 { 1.0 } else { 0.5 })),
            Self::Faded => scaled(gains(|place| 1.0 - 0.6 * place)),
            Self::Resampled => {
                damaged_rate = rate.saturating_mul(160) / 147;
                let convert = |audio: &Array2<f32>| resample(audio.view(), 147, 160, Progress::ignored());
                (convert(samples)?, convert(&flat)?)
            }
            Self::Soft => (samples.clone(), samples.mapv(f32::tanh)),
            Self::Wrapped => (samples.clone(), samples.mapv(|sample| sample - 2.0 * (sample / 2.0).round())),
        };
        Ok((Audio { samples: reference, rate: damaged_rate }, Audio { samples: damaged, rate: damaged_rate }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::harness::sdr;

    #[test]
    fn flat_clipping_leaves_the_wanted_sdr() {
        let mut random = Random::new(1);
        let audio =
            Audio { samples: Array2::from_shape_simple_fn((2, 2000), || random.normal() as f32), rate: 8000 };
        for wanted in [1.0, 7.0, 20.0] {
            let (clean, clipped) = Clipper::Flat.inflict(&overdrive(&audio, wanted)).unwrap();
            assert!((sdr(&clean.samples, &clipped.samples) - wanted).abs() < 1e-3);
        }
    }
}
