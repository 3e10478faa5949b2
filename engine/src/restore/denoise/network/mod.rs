//! DeepFilterNet3 (Schröter, Rosenkranz, Escalante-B. and Maier, 2023): a trained network that keeps only speech.
//!
//! For each frame of 10 ms it gives a gain for each of 32 bands, and under 4.8 kHz a complex filter over five frames.
//! It was trained at 48 kHz with a window of 20 ms. Such a window has bins of 50 Hz at any rate, so nothing is
//! resampled: bins that a low rate lacks are empty, and those over 24 kHz follow the highest band.

mod features;
mod graphs;
#[cfg(test)]
mod tests;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rustfft::num_complex::Complex32;

use self::features::{FILTERED_BINS, Features, Start, band_edges};
pub use self::graphs::{Graphs, Network};
use self::graphs::{Prediction, TAPS};
use crate::blocks::Blocks;
use crate::compute::{for_each_row, row, row_of};
use crate::signal::level;
use crate::transform::{Framing, Stft, Window};
use crate::{Cost, Progress, Quality, Result};

const FRAMES_PER_SECOND: u32 = 100;
/// The frames after its own that the network and its filter see.
const LOOKAHEAD: usize = 2;
/// The root mean square at which it works best. It drops speech that is much quieter.
const BEST_LEVEL: f32 = 0.1;
/// It takes about this many frames to get to know the voice and the noise, so it hears the first ones twice.
const REHEARSED_FRAMES: usize = 200;
/// Played backwards, speech is cleaned less well, but with other errors. At the best quality, it has this share in a mean.
const BACKWARD_SHARE: f32 = 0.35;
/// What one pass takes for each second of sound, whatever its rate.
const PASS_CORE_SECONDS: f64 = 0.03;
const PASS_BYTES: f64 = 0.7e6;
/// What the graphs take while they run.
const GRAPH_BYTES: f64 = 30e6;
/// The spectra and the copies of the samples, here and with the caller, take this many times the samples.
const COPIES: f64 = 10.0;

impl Network {
    /// What [`Network::voice`] takes for one of the `blocks`, in that many `channels` that belong together.
    pub(crate) fn cost(blocks: Blocks, rate: u32, channels: usize, quality: Quality) -> Cost {
        let seconds = blocks.longest() as f64 / f64::from(rate);
        let passes = if quality == Quality::Best { 2.0 } else { 1.0 };
        let bytes = GRAPH_BYTES + PASS_BYTES * seconds + COPIES * blocks.bytes(channels);
        Cost::new(passes * PASS_CORE_SECONDS * seconds, bytes)
    }

    /// The speech in `audio`, whose channels belong together and get one filter. Its level makes no difference.
    pub fn voice(
        &self,
        audio: ArrayView2<'_, f32>,
        rate: u32,
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let mut guide = downmix(audio);
        let Some(level) = level(guide.view()) else { return Ok(audio.to_owned()) };
        guide.mapv_inplace(|sample| sample / level * BEST_LEVEL);
        let pass = |audio: ArrayView2<'_, f32>, guide: Vec<f32>, progress| {
            self.filter(audio.as_standard_layout().view(), &guide, rate, Start::Measured, progress)
        };
        if quality != Quality::Best {
            return pass(audio.view(), guide.to_vec(), progress);
        }
        let mut voice = pass(audio.view(), guide.to_vec(), progress.nth(0, 2))? * (1.0 - BACKWARD_SHARE);
        let backward = pass(audio.slice(s![.., ..;-1]), guide.slice(s![..;-1]).to_vec(), progress.nth(1, 2))?;
        voice.scaled_add(BACKWARD_SHARE, &backward.slice(s![.., ..;-1]));
        Ok(voice)
    }

    /// The speech in `audio` as the network's makers find it: in each channel by itself, at the level that it has.
    pub(super) fn voice_as_published(
        &self,
        audio: ArrayView2<'_, f32>,
        rate: u32,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let mut voice = Array2::zeros(audio.dim());
        for (channel, own) in audio.axis_chunks_iter(Axis(0), 1).enumerate() {
            let progress = progress.nth(channel, audio.nrows());
            let filtered = self.filter(own, row_of(own, 0), rate, Start::Published, progress)?;
            voice.row_mut(channel).assign(&filtered.row(0));
        }
        Ok(voice)
    }

    /// Each channel of `audio` under the gains and filters that the network chooses for `guide`.
    fn filter(
        &self,
        audio: ArrayView2<'_, f32>,
        guide: &[f32],
        rate: u32,
        start: Start,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let hop = (rate / FRAMES_PER_SECOND).max(1) as usize;
        let stft = Stft::new(Framing::new(Window::Vorbis, 2 * hop, hop));
        let rehearsal = if start == Start::Measured { REHEARSED_FRAMES } else { 0 };
        let prediction = self.predict(&Features::of(&stft, guide, start), rehearsal, progress)?;
        let mut filtered = Array2::zeros(audio.dim());
        for_each_row(&mut filtered, |channel, output| {
            let spectra = stft.analyze(row_of(audio, channel));
            stft.render(output, &|frame, fft| apply(&prediction, &spectra, frame, &mut fft.spectrum));
        });
        Ok(filtered)
    }
}

/// The sum of the channels. One that is inverted against those before it is turned, so that it cancels nothing.
fn downmix(audio: ArrayView2<'_, f32>) -> Array1<f32> {
    let mut sum = Array1::<f32>::zeros(audio.ncols());
    for channel in audio.rows() {
        let sign = if sum.dot(&channel) < 0.0 { -1.0 } else { 1.0 };
        sum.scaled_add(sign, &channel);
    }
    sum
}

/// Writes to `spectrum` what the `prediction` makes of one `frame` of `spectra`.
fn apply(prediction: &Prediction, spectra: &Array2<Complex32>, frame: usize, spectrum: &mut [Complex32]) {
    let edges = band_edges();
    let gains = row(&prediction.gains, frame);
    let mut band = 0;
    for (bin, value) in spectrum.iter_mut().enumerate() {
        if bin == edges[band + 1] && band + 1 < gains.len() {
            band += 1;
        }
        *value = spectra[[frame, bin]] * gains[band];
    }
    let filters = row(&prediction.filters, frame).as_chunks::<{ 2 * TAPS }>().0;
    for (bin, (value, filter)) in spectrum.iter_mut().zip(filters).take(FILTERED_BINS).enumerate() {
        let term = |(tap, &[real, imaginary]): (usize, &[f32; 2])| {
            let source = (frame + LOOKAHEAD + tap + 1).checked_sub(TAPS)?;
            Some(Complex32::new(real, imaginary) * spectra.get([source, bin])?)
        };
        *value = filter.as_chunks().0.iter().enumerate().filter_map(term).sum();
    }
}
