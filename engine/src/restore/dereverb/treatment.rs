//! Taking the reverberation out of one or two channels of a block.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;

use super::prediction::{self, Spectra, powers};
use super::room::{self, Room};
use super::suppression::Cells;
use crate::compute::{log2, row, row_mut, row_of};
use crate::restore::denoise::Network;
use crate::restore::fitting::Measured;
use crate::restore::profile::Content;
use crate::signal::level;
use crate::transform::{Stft, window_near};
use crate::{Progress, Quality, Random, Result};

const WINDOW_SECONDS: f64 = 0.064;
/// The bins that are predicted, up to about 6 kHz, and those that get a gain of their own, up to about 8 kHz. Speech
/// has only hisses above that, so all higher bins share the mean gain of the top quarter.
const PREDICTED_BINS: usize = 384;
pub(super) const BINS: usize = 512;
/// A room is treated as if its decay were this many times the estimate. Some bands ring for longer than those that
/// the estimate goes by, and a decay that is too short costs far more than one that is too long.
const DECAY_ALLOWANCE: f32 = 1.5;
/// The filter reaches back over this share of the decay time, with at most so many taps for each channel.
const REACH: f32 = 0.45;
const MOST_TAPS: usize = 32;
/// With fewer frames than this for each of its coefficients, a filter would predict the speech too.
const FRAMES_PER_TAP: usize = 16;
/// The frames on each side over which the filter must be seen to help, and the mean fall of the binary logarithm of
/// the power from which it is used in full.
const TRIAL_FRAMES: usize = 20;
const CLEAR_HELP: f32 = 0.03;
/// A result may be this many times the magnitude that was heard. So digital silence stays silent.
const MOST_GROWTH: f32 = 4.0;
/// The cells of a recording that a fit is told of.
const FITTED_CELLS: usize = 4000;

/// The samples in a frame.
pub(super) fn window(rate: u32) -> usize {
    window_near(WINDOW_SECONDS, rate, 4, 1 << 16)
}

/// `audio` (channels × samples) without the reverberation of `room`. No gain is under `least_gain`. A `network`
/// gives a second opinion on the gains.
pub(super) fn dry(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    room: Room,
    least_gain: f32,
    network: Option<&Network>,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let Some(level) = level(audio) else { return Ok(Array2::zeros(audio.dim())) };
    let room = Room { decay_seconds: DECAY_ALLOWANCE * room.decay_seconds, ..room };
    let stft = Stft::hann(window(rate));
    let (residual, cells) = filtered(&spectra(&stft, audio, level), room, hop_seconds(&stft, rate));
    progress.check()?;
    let gains = cells.gains(least_gain);
    drop(cells);
    let dry = rendered(&stft, audio, level, &residual, &gains);
    let Some(network) = network else { return Ok(dry) };

    // After the gains the network finds little more to take, so it gets what the filter leaves.
    let filtered = rendered(&stft, audio, level, &residual, &gains.mapv_into(|_| 1.0));
    drop(residual);
    let voice = network.voice(filtered.view(), rate, Quality::Balanced, progress)?;
    Ok(geometric_mean(&dry, &(least_gain * filtered + (1.0 - least_gain) * voice), rate))
}

/// The samples of the filter's `residual` under `gains`, back at the `level` of `audio`, which gives the higher bins.
fn rendered(
    stft: &Stft,
    audio: ArrayView2<'_, f32>,
    level: f32,
    residual: &Spectra,
    gains: &Array2<f32>,
) -> Array2<f32> {
    let mut dry = Array2::zeros(audio.dim());
    let top = gains.slice(s![3 * gains.nrows() / 4.., ..]);
    let treble = top.sum_axis(Axis(0)) / top.nrows() as f32;
    for channel in 0..audio.nrows() {
        stft.filter(row_of(audio, channel), row_mut(&mut dry, channel), |frame, spectrum| {
            let (own, higher) = spectrum.split_at_mut(gains.nrows());
            let cells = residual.slice(s![.., channel, frame]).into_iter().zip(gains.column(frame));
            for (bin, (left, gain)) in own.iter_mut().zip(cells) {
                let excess = (left * gain).norm_sqr() / (*bin * (MOST_GROWTH / level)).norm_sqr();
                *bin = left * (gain * level / excess.max(1.0).sqrt());
            }
            higher.iter_mut().for_each(|bin| *bin *= treble[frame]);
        });
    }
    dry
}

/// Two estimates of one sound in one: each cell has the geometric mean of their magnitudes, and the phase of their sum.
pub(super) fn geometric_mean(one: &Array2<f32>, other: &Array2<f32>, rate: u32) -> Array2<f32> {
    let stft = Stft::hann(window_near(WINDOW_SECONDS / 2.0, rate, 4, 1 << 16));
    let mut mean = Array2::zeros(one.dim());
    for channel in 0..one.nrows() {
        let others = stft.analyze(row(other, channel));
        stft.filter(row(one, channel), row_mut(&mut mean, channel), |frame, spectrum| {
            for (bin, other) in spectrum.iter_mut().zip(others.row(frame)) {
                let sum = *bin + other;
                *bin = sum * (bin.norm().sqrt() * other.norm().sqrt() / sum.norm().max(f32::MIN_POSITIVE));
            }
        });
    }
    mean
}

fn hop_seconds(stft: &Stft, rate: u32) -> f32 {
    stft.framing().hop() as f32 / rate as f32
}

/// The lowest bins of `audio`, divided by `level`.
fn spectra(stft: &Stft, audio: ArrayView2<'_, f32>, level: f32) -> Spectra {
    let frames = stft.framing().count(audio.ncols());
    let mut spectra = Spectra::zeros((stft.bins().min(BINS), audio.nrows(), frames));
    let each_frame = spectra.axis_iter_mut(Axis(2)).into_par_iter().enumerate().with_min_len(64);
    each_frame.for_each(|(frame, mut spectra)| {
        let fft = &mut *stft.fft();
        for (channel, mut kept) in spectra.columns_mut().into_iter().enumerate() {
            let spectrum = stft.analyze_frame(row_of(audio, channel), frame, fft);
            kept.iter_mut().zip(spectrum).for_each(|(kept, bin)| *kept = *bin / level);
        }
    });
    spectra
}

/// What the filter leaves of `heard`, and what the suppression is told of that.
fn filtered(heard: &Spectra, room: Room, hop_seconds: f32) -> (Spectra, Cells) {
    let (_, channels, frames) = heard.dim();
    let wanted = (REACH * room.decay_seconds / hop_seconds) as usize;
    let taps = wanted.min(MOST_TAPS).min(frames / (channels * FRAMES_PER_TAP)).max(1);
    let mut residual = prediction::residual(heard, PREDICTED_BINS, taps);
    let shares = filter_shares(heard, &residual);
    Zip::from(residual.rows_mut()).and(heard.rows()).for_each(|mut residual, heard| {
        for ((left, heard), share) in residual.iter_mut().zip(heard).zip(&shares) {
            *left = heard + (*left - heard) * share;
        }
    });
    let cells = Cells::of(heard, &residual, room, hop_seconds);
    (residual, cells)
}

/// How far the filter is used in each frame. One that suits a talker adds echoes to another, who sits elsewhere or
/// was recorded apart. That shows as a rise of the mean logarithm of the power.
fn filter_shares(heard: &Spectra, residual: &Spectra) -> Vec<f32> {
    let mut falls = Array1::<f32>::zeros(heard.len_of(Axis(2)));
    let before = powers(heard);
    let after = powers(residual);
    let bins = before.nrows().min(PREDICTED_BINS);
    for bin in 0..bins {
        let least = 1e-4 * before.row(bin).mean().unwrap_or(0.0) + 1e-12;
        Zip::from(&mut falls).and(row(&before, bin)).and(row(&after, bin)).for_each(|fall, before, after| {
            *fall += log2((before + least) / (after + least)) / bins as f32;
        });
    }
    let share = |frame: usize| {
        let near = falls.slice(s![frame.saturating_sub(TRIAL_FRAMES)..falls.len().min(frame + TRIAL_FRAMES)]);
        (1.0 + near.sum() / near.len() as f32 / CLEAR_HELP).clamp(0.0, 1.0)
    };
    (0..falls.len()).map(share).collect()
}

/// What the network is asked about in some random cells, with the powers that a fit needs: what the filter has `left`
/// and what is `wanted`, against the bin's `usual` one. The second half of the channels is what the first should become.
pub(in crate::restore) fn measure(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let (heard, wanted) = audio.view().split_at(Axis(0), audio.nrows() / 2);
    let features = room::features(row(audio, 0), rate, Content::SPEECH);
    let Some((features, level)) = features.zip(level(heard)) else { return Ok(Vec::new()) };
    let stft = Stft::hann(window(rate));
    let (residual, cells) =
        filtered(&spectra(&stft, heard, level), Room::estimate(&features), hop_seconds(&stft, rate));
    let left = powers(&residual);
    let wanted = powers(&spectra(&stft, wanted, level));
    let names = Cells::names();
    let mut random = Random::new(1);
    let mut measured = Vec::new();
    for bin in 0..left.nrows() {
        let inputs = cells.inputs(bin);
        let usual = cells.usual[bin];
        for _ in 0..FITTED_CELLS / left.nrows() {
            let frame = random.below(left.ncols());
            let mut features = Vec::from_iter(names.iter().copied().zip(inputs.column(frame).to_vec()));
            features.extend([
                ("left", left[[bin, frame]] / usual),
                ("wanted", wanted[[bin, frame]] / usual),
                ("usual", usual),
            ]);
            measured.push(Measured { channel: 0, span: frame..frame + 1, features });
        }
    }
    Ok(measured)
}
