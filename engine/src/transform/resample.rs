//! Changing the sample rate.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler, WindowFunction};

use crate::{Error, Progress, Result};

/// The least length of the low-pass filter, at the lower rate. The passband then ends within 1 % of half that rate.
const FILTER_LENGTH: usize = 2048;

/// `audio` at the rate `to`: aligned with the original, of the same amplitude, and `length · to / from`
/// samples long, rounded up. An impulse response keeps its gain if it is then scaled by `from / to`.
pub fn resample(
    audio: ArrayView2<'_, f32>,
    from: u32,
    to: u32,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    if from == to {
        return Ok(audio.to_owned());
    }
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::Invalid(format!("cannot convert {from} Hz to {to} Hz: {cause}"))
    };
    if from == 0 || to == 0 {
        return Err(refuse(&"a rate must be positive"));
    }
    let common = greatest_common_divisor(from, to);
    let (period_in, period_out) = ((from / common) as usize, (to / common) as usize);
    // The delay is half a chunk, so an even number of periods makes it whole at both rates.
    let periods = FILTER_LENGTH.div_ceil(period_in.min(period_out)).next_multiple_of(2);
    let (chunk_in, chunk_out) = (periods * period_in, periods * period_out);
    let length = (audio.ncols() as u128 * u128::from(to)).div_ceil(from.into()) as usize;
    let delay = chunk_out / 2;
    let chunks = (length + delay).div_ceil(chunk_out);

    let steps = progress.steps(audio.nrows() * chunks);
    let mut converted = Array2::zeros((audio.nrows(), length));
    converted.outer_iter_mut().into_par_iter().zip(audio.outer_iter()).try_for_each(
        |(mut target, source)| {
            let window = WindowFunction::BlackmanHarris2;
            let mut resampler =
                Fft::new_custom(from as usize, to as usize, chunk_in, 1, 1, window, FixedSync::Both)
                    .map_err(|error| refuse(&error))?;
            let (mut input, mut output) = (vec![0.0f32; chunk_in], vec![0.0f32; chunk_out]);
            let (mut source, mut target) = (source.iter(), target.iter_mut());
            for chunk in 0..chunks {
                input.fill_with(|| source.next().copied().unwrap_or(0.0));
                let reader =
                    InterleavedSlice::new(&input[..], 1, chunk_in).expect("the buffer holds a chunk");
                let mut writer = InterleavedSlice::new_mut(&mut output[..], 1, chunk_out)
                    .expect("the buffer holds a chunk");
                resampler.process_into_buffer(&reader, &mut writer, None).map_err(|error| refuse(&error))?;
                let fresh = &output[if chunk == 0 { delay } else { 0 }..];
                fresh.iter().zip(&mut target).for_each(|(sample, target)| *target = *sample);
                steps.advance(1)?;
            }
            Ok(())
        },
    )?;
    Ok(converted)
}

fn greatest_common_divisor(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::snr;

    /// A tone burst that lies well inside every passband tested.
    fn burst(rate: u32, length: usize) -> Array2<f32> {
        Array2::from_shape_fn((2, length), |(channel, index)| {
            let time = index as f64 / f64::from(rate);
            ((-((time - 0.15) / 0.02).powi(2)).exp() * (20_000.0 * time + channel as f64).sin()) as f32
        })
    }

    #[test]
    fn keeps_time_and_amplitude() {
        for (from, to) in
            [(44_100, 48_000), (48_000, 16_000), (8000, 192_000), (11_025, 16_000), (8001, 8000)]
        {
            let audio = burst(from, from as usize * 3 / 10);
            let converted = resample(audio.view(), from, to, Progress::ignored()).unwrap();
            assert_eq!(converted.ncols(), (audio.ncols() * to as usize).div_ceil(from as usize));
            assert!(snr(&burst(to, converted.ncols()), &converted) > 90.0, "{from} to {to}");
        }
    }

    #[test]
    fn converts_a_single_sample() {
        let converted = resample(Array2::ones((1, 1)).view(), 8000, 16_000, Progress::ignored()).unwrap();
        assert!(converted.ncols() == 2 && (converted[[0, 0]] - 1.0).abs() < 0.02);
    }
}
