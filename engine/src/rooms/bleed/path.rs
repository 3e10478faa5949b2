//! Whether one track hears another's talker at all, how late, and how fast that delay drifts.
//!
//! By the phase transform (Knapp and Carter, 1976) over the frames in which that talker leads.

use std::f64::consts::TAU;

use ndarray::{Array2, s};
use rustfft::num_complex::{Complex32, Complex64};

use super::MOST_OFFSET_SECONDS;
use super::balance::Balance;
use crate::transform::{Framing, RealFft, Stft, Window, window_near};

const FRAME_SECONDS: f64 = 0.5;
/// Speech is strong below this frequency, and a drifting phase turns slowly.
const TOP_HZ: f64 = 2500.0;
/// Clocks may differ by this many steps either way.
const DRIFT_STEPS: i32 = 50;
const DRIFT_STEP: f64 = 4e-6;
/// A drift must explain this much more than none.
const DRIFT_GAIN: f64 = 1.01;
/// How far a peak must stand above the correlation of unrelated noises, and above its own surroundings.
const OVER_CHANCE: f32 = 8.0;
const OVER_SURROUNDINGS: f32 = 5.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// In the middle of the block.
    pub(super) delay_seconds: f64,
    pub(super) drift: f64,
}

/// The phases of one block's tracks.
pub(super) struct Phases {
    /// For each track, frames × bins.
    spectra: Vec<Array2<Complex32>>,
    leaders: Vec<Option<usize>>,
    size: usize,
    rate: f64,
}

impl Phases {
    pub(super) fn new(tracks: &[&[f32]], rate: u32, balance: &Balance) -> Self {
        let size = window_near(FRAME_SECONDS, rate, 4, 1 << 16);
        let stft = Stft::new(Framing::new(Window::Sine, size, size / 2));
        let bins = ((TOP_HZ / f64::from(rate) * size as f64) as usize).min(size / 2);
        let (mut spectra, mut powers) = (Vec::new(), Vec::new());
        for track in tracks {
            let spectrum = stft.analyze(track);
            powers.push(spectrum.outer_iter().map(|row| row.iter().map(Complex32::norm_sqr).sum()).collect());
            let phase = |value: Complex32| value / value.norm_sqr().sqrt().max(1e-15);
            spectra.push(spectrum.slice(s![.., ..bins]).mapv(phase));
        }
        Self { spectra, leaders: balance.leaders(&powers), size, rate: rate.into() }
    }

    /// How the talker of track `from` arrives in track `into`, if they do.
    pub(super) fn arrival(&self, from: usize, into: usize) -> Option<Arrival> {
        let frames = (0..self.leaders.len()).filter(|&frame| self.leaders[frame] == Some(from));
        let cross: Vec<(f64, Vec<Complex32>)> = frames
            .map(|frame| {
                let pairs = self.spectra[into].row(frame).into_iter().zip(self.spectra[from].row(frame));
                (frame as f64 - self.leaders.len() as f64 / 2.0, pairs.map(|(a, b)| a * b.conj()).collect())
            })
            .collect();
        let chance = cross.iter().flat_map(|(_, row)| row).map(Complex32::norm_sqr).sum::<f32>();
        if chance < 1.0 {
            return None;
        }
        let drift = best_drift(&cross);
        let mut fft = RealFft::<f32>::new(self.size);
        fft.spectrum[..cross[0].1.len()].copy_from_slice(&aligned(&cross, drift));
        let correlation = &*fft.inverse();
        let reach = ((MOST_OFFSET_SECONDS * self.rate) as isize).min(self.size as isize / 2);
        let height = |lag: isize| correlation[lag.rem_euclid(self.size as isize) as usize].abs();
        let lag = (-reach..=reach).max_by(|&a, &b| height(a).total_cmp(&height(b)))?;
        let surroundings = (crate::compute::dot(correlation, correlation) / self.size as f32).sqrt();
        (height(lag) > (OVER_CHANCE * (2.0 * chance).sqrt()).max(OVER_SURROUNDINGS * surroundings))
            .then_some(Arrival { delay_seconds: lag as f64 / self.rate, drift })
    }
}

/// The sum of `cross` spectra, each given with its frame, once `drift` is undone.
fn aligned(cross: &[(f64, Vec<Complex32>)], drift: f64) -> Vec<Complex32> {
    let mut sum = vec![Complex32::ZERO; cross[0].1.len()];
    for (frame, spectrum) in cross {
        // Frames are half a window apart.
        let (step, mut turn) = (Complex64::cis(TAU * drift * frame / 2.0), Complex64::ONE);
        for (sum, value) in sum.iter_mut().zip(spectrum) {
            *sum += value * Complex32::new(turn.re as f32, turn.im as f32);
            turn *= step;
        }
    }
    sum
}

fn best_drift(cross: &[(f64, Vec<Complex32>)]) -> f64 {
    let score = |drift: f64| aligned(cross, drift).iter().map(|sum| f64::from(sum.norm_sqr())).sum::<f64>();
    let best_around = |centre: f64, step: f64, steps: i32| {
        let scored = (-steps..=steps).map(|index| centre + step * f64::from(index)).map(|at| (at, score(at)));
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).expect("there are candidates")
    };
    let (coarse, _) = best_around(0.0, DRIFT_STEP, DRIFT_STEPS);
    let (finer, _) = best_around(coarse, DRIFT_STEP / 5.0, 3);
    let (drift, best) = best_around(finer, DRIFT_STEP / 25.0, 3);
    if best > DRIFT_GAIN * score(0.0) { drift } else { 0.0 }
}
