//! Changing the sample rate.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler as _, WindowFunction};

use crate::blocks::Store;
use crate::{Error, Progress, Result, parallel};

/// The least length of the low-pass filter, at the lower rate. The passband then ends within 1 % of half that rate.
const FILTER_LENGTH: usize = 2048;
/// The samples between two reports of progress.
const PIECE: usize = 1 << 14;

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
    let length = resampled_length(audio.ncols() as u64, from, to) as usize;
    let steps = progress.steps(audio.nrows() * audio.ncols().div_ceil(PIECE));
    let convert = |source: ArrayView1<'_, f32>| {
        let mut resampler = Resampler::new(from, to)?;
        let mut target = Vec::with_capacity(length);
        for piece in source.axis_chunks_iter(Axis(0), PIECE) {
            resampler.push(piece.iter().copied(), &mut target);
            steps.advance(1)?;
        }
        resampler.finish(&mut target);
        Ok(target)
    };
    let rows = parallel::try_map(audio.outer_iter(), convert)?;
    Ok(Array2::from_shape_vec((audio.nrows(), length), rows.concat()).expect("each row has that length"))
}

/// How many samples `length` become.
#[doc(hidden)]
pub fn resampled_length(length: u64, from: u32, to: u32) -> u64 {
    u64::try_from((u128::from(length) * u128::from(to)).div_ceil(from.max(1).into())).unwrap_or(u64::MAX)
}

/// [`resample`] for one channel that comes in pieces.
#[doc(hidden)]
pub struct Resampler {
    filter: Fft<f32>,
    rates: (u32, u32),
    input: Vec<f32>,
    output: Vec<f32>,
    /// Samples of the filter's delay that are still to be dropped.
    delay: usize,
    taken: u64,
    given: u64,
}

impl Resampler {
    /// Fails for a rate of zero.
    pub fn new(from: u32, to: u32) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::Invalid(format!("cannot convert {from} Hz to {to} Hz: {cause}"))
        };
        if from == 0 || to == 0 {
            return Err(refuse(&"a rate must be positive"));
        }
        let common = greatest_common_divisor(from, to);
        let period_in = (from / common) as usize;
        let period_out = (to / common) as usize;
        // The delay is half a chunk, so an even number of periods makes it whole at both rates.
        let periods = FILTER_LENGTH.div_ceil(period_in.min(period_out)).next_multiple_of(2);
        let chunk_in = periods * period_in;
        let chunk_out = periods * period_out;
        let window = WindowFunction::BlackmanHarris2;
        Ok(Self {
            filter: Fft::new_custom(from as usize, to as usize, chunk_in, 1, 1, window, FixedSync::Both)
                .map_err(|error| refuse(&error))?,
            rates: (from, to),
            input: Vec::with_capacity(chunk_in),
            output: vec![0.0; chunk_out],
            delay: chunk_out / 2,
            taken: 0,
            given: 0,
        })
    }

    /// Takes `samples`, and appends to `target` those of the result that are now known.
    pub fn push(&mut self, samples: impl Iterator<Item = f32>, target: &mut Vec<f32>) {
        let chunk = self.filter.input_frames_next();
        for sample in samples {
            self.input.push(sample);
            self.taken += 1;
            if self.input.len() == chunk {
                self.convert(u64::MAX, target);
            }
        }
    }

    /// Appends the rest.
    pub fn finish(mut self, target: &mut Vec<f32>) {
        let length = resampled_length(self.taken, self.rates.0, self.rates.1);
        while self.given < length {
            self.input.resize(self.filter.input_frames_next(), 0.0);
            self.convert(length - self.given, target);
        }
    }

    fn convert(&mut self, most: u64, target: &mut Vec<f32>) {
        let chunk_in = self.input.len();
        let chunk_out = self.output.len();
        let reader = InterleavedSlice::new(&self.input[..], 1, chunk_in).expect("the buffer holds a chunk");
        let mut writer =
            InterleavedSlice::new_mut(&mut self.output[..], 1, chunk_out).expect("the buffer holds a chunk");
        self.filter.process_into_buffer(&reader, &mut writer, None).expect("the buffers are of its sizes");
        let fresh = &self.output[std::mem::take(&mut self.delay)..];
        let count = most.min(fresh.len() as u64);
        target.extend_from_slice(&fresh[..count as usize]);
        self.given += count;
        self.input.clear();
    }
}

/// The samples in `range` of what [`resample`] would make of the whole `store`, with silence after its end.
pub(crate) fn read_at(
    store: &dyn Store,
    from: u32,
    to: u32,
    range: Range<usize>,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let common = greatest_common_divisor(from, to);
    let period_in = (from / common) as usize;
    let period_out = (to / common) as usize;
    let margin = if from == to { 0 } else { FILTER_LENGTH.div_ceil(period_in.min(period_out)) + 1 };
    let periods = (range.start / period_out).saturating_sub(margin)..range.end.div_ceil(period_out) + margin;
    let mut padded = Array2::zeros((store.channels(), periods.len() * period_in));
    let [start, end] = [periods.start, periods.end].map(|period| (period * period_in).min(store.length()));
    padded.slice_mut(s![.., ..end - start]).assign(&store.read(start..end)?);
    if from == to {
        return Ok(padded);
    }
    let first = range.start - periods.start * period_out;
    Ok(resample(padded.view(), from, to, progress)?.slice(s![.., first..first + range.len()]).to_owned())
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
    fn a_part_is_that_part_of_the_whole() {
        let audio = Array2::from_shape_vec((1, 30_000), crate::testing::noise(30_000, 1)).unwrap();
        for (from, to) in [(44_100, 48_000), (48_000, 16_000), (8000, 8000)] {
            let whole = resample(audio.view(), from, to, Progress::ignored()).unwrap();
            for range in [0..100, 5003..7001, whole.ncols() - 50..whole.ncols()] {
                let part = read_at(&audio, from, to, range.clone(), Progress::ignored()).unwrap();
                assert!(snr(whole.slice(s![.., range]), &part) > 90.0, "{from} to {to}");
            }
        }
    }

    #[test]
    fn converts_a_single_sample() {
        let converted = resample(Array2::ones((1, 1)).view(), 8000, 16_000, Progress::ignored()).unwrap();
        assert!(converted.ncols() == 2 && (converted[[0, 0]] - 1.0).abs() < 0.02);
    }
}
