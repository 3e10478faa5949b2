//! The cross-relation of two microphones (Xu, Liu, Tong and Kailath, 1995).
//!
//! Pass each microphone through the *other's* response to a source. That source has then been through both, and is the
//! same in the two results. So in the bins that it has to itself they are equal, unless the filters are off by a gain
//! and a delay, which their ratio then shows. The other sources scatter the ratio at random.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, ArrayView3, Axis, s};
use rustfft::num_complex::Complex32;

use crate::compute::median;
use crate::transform::convolution::Convolver;
use crate::transform::{Framing, RealFft, Stft, Window, fast_size, window_near};

const WINDOW_SECONDS: f64 = 0.064;
/// Fewer frames than this prove nothing.
const LEAST_FRAMES: usize = 16;
/// Two bins count as half equal when they differ by this share of their power.
const EQUAL: f32 = 0.01;
/// The same, in each step of the refinement.
const NARROWING: [f32; 8] = [0.3, 0.1, 0.03, 0.03, EQUAL, EQUAL, EQUAL, EQUAL];
/// Each of those steps falls short, as its weights favour what it started from.
const STRIDE: f64 = 1.5;
const OVERSAMPLING: usize = 8;

/// What the second microphone's filters need.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Match {
    pub(super) gain: f64,
    /// In samples.
    pub(super) delay: f64,
}

impl Match {
    pub(super) const EXACT: Self = Self { gain: 1.0, delay: 0.0 };
}

/// The louder bins of two microphones, as heard through each source's filters.
pub(super) struct Listening {
    /// For each bin, its band.
    bands: Vec<usize>,
    /// Bins × sources: the second microphone through the first's filter, over the first through the second's.
    ratios: Array2<Complex32>,
    window: usize,
}

impl Listening {
    /// `audio` and `filters` have two channels. `None` if there is too little sound.
    pub(super) fn new(audio: ArrayView2<'_, f32>, filters: ArrayView3<'_, f32>, rate: u32) -> Option<Self> {
        let window = window_near(WINDOW_SECONDS, rate, 4, 1 << 12);
        let (stft, length) = (Stft::new(Framing::new(Window::Hann, window, window / 2)), audio.ncols());
        let places = loud_places(&stft, audio).filter(|_| stft.framing().count(length) >= LEAST_FRAMES)?;
        let convolver = Convolver::new(fast_size(length + filters.dim().2), 0);
        let heard = [0, 1].map(|channel| convolver.spectrum(audio.row(channel).iter().copied()));
        let mut fft = RealFft::new(convolver.size());
        let mut ratios = Array2::zeros((places.len(), filters.dim().0));
        for (mut ratios, filter) in ratios.columns_mut().into_iter().zip(filters.outer_iter()) {
            let [first, second] = [0, 1].map(|channel| {
                let response = convolver.spectrum(filter.row(1 - channel).iter().copied());
                for ((product, heard), response) in fft.spectrum.iter_mut().zip(&heard[channel]).zip(response)
                {
                    *product = heard * response / convolver.size() as f32;
                }
                // What follows the recording's end has not been through both.
                stft.analyze(&fft.inverse()[..length])
            });
            for (ratio, &place) in ratios.iter_mut().zip(&places) {
                *ratio = second[place] * first[place].conj() / (first[place].norm_sqr() + 1e-12);
            }
        }
        Some(Self { bands: places.iter().map(|place| place[1]).collect(), ratios, window })
    }

    /// The height and the place of the peak in the phase transform. Its gain is only a sign.
    pub(super) fn peak(&self) -> (f64, Match) {
        let mut fft = RealFft::<f32>::new(OVERSAMPLING * self.window);
        for (&band, ratios) in self.bands.iter().zip(self.ratios.rows()) {
            fft.spectrum[band] +=
                ratios.iter().map(|ratio| ratio / (ratio.norm_sqr().sqrt() + 1e-12)).sum::<Complex32>();
        }
        let correlation = fft.inverse();
        let size = correlation.len() as isize;
        let at = |lag: isize| f64::from(correlation[lag.rem_euclid(size) as usize]);
        let lag = (-size / 4..size / 4).max_by(|&a, &b| at(a).abs().total_cmp(&at(b).abs())).unwrap_or(0);
        (at(lag).abs(), Match { gain: at(lag).signum(), delay: lag as f64 / OVERSAMPLING as f64 })
    }

    /// The gain and delay under which most bins are equal: from the peak, by a redescending M-estimate.
    pub(super) fn best_match(&self) -> Match {
        let (_, mut best) = self.peak();
        best.gain *= f64::from(median(self.ratios.iter().map(Complex32::norm_sqr))).sqrt().clamp(1e-3, 1e3);
        for equal in NARROWING {
            let [mut total, mut log_gain, mut phases, mut squares] = [1e-30, 0.0, 0.0, 1e-30];
            for (band, ratio, distance) in self.nearest(best) {
                let (weight, frequency) = (f64::from(1.0 + distance / equal).powi(-2), self.frequency(band));
                // Near one, this is the ratio's logarithm. Far from it the weight is small, and this is bounded.
                let error = Complex32::new(ratio.norm_sqr() - 1.0, 2.0 * ratio.im) / (ratio.norm_sqr() + 1.0);
                total += weight;
                log_gain += weight * f64::from(error.re);
                phases += weight * frequency * f64::from(error.im);
                squares += weight * frequency * frequency;
            }
            best.gain *= (STRIDE * log_gain / total).exp();
            best.delay -= STRIDE * phases / squares;
        }
        best
    }

    /// The share of bins that one source explains under `candidate`, beyond those that it would by chance.
    pub(super) fn agreement(&self, candidate: Match) -> f64 {
        let share = |candidate: Match| {
            let likeness =
                self.nearest(candidate).map(|(.., distance)| f64::from(1.0 + distance / EQUAL).recip());
            likeness.sum::<f64>() / self.bands.len() as f64
        };
        // A wrong delay scatters the phases, and leaves the levels.
        let chance = share(Match { delay: candidate.delay + 0.11 * self.window as f64, ..candidate });
        ((share(candidate) - chance) / (1.0 - chance)).max(0.0)
    }

    /// The share of bins that this `source` explains as its filters are, beyond those that it would by chance.
    pub(super) fn agreement_of(&self, source: usize) -> f64 {
        let (ratios, bands) = (self.ratios.select(Axis(1), &[source]), self.bands.clone());
        Self { bands, ratios, window: self.window }.agreement(Match::EXACT)
    }

    /// For each bin: its band, the corrected ratio that is nearest to one, and the share by which its two sides differ.
    fn nearest(&self, candidate: Match) -> impl Iterator<Item = (usize, Complex32, f32)> {
        let undo = |band| {
            Complex32::from_polar(
                candidate.gain.recip() as f32,
                (self.frequency(band) * candidate.delay) as f32,
            )
        };
        let corrections: Vec<_> = (0..=self.window / 2).map(undo).collect();
        self.bands.iter().zip(self.ratios.rows()).map(move |(&band, ratios)| {
            let corrected = ratios.into_iter().map(|ratio| ratio * corrections[band]);
            corrected.fold((band, Complex32::ZERO, f32::MAX), |nearest, ratio| {
                let distance = (ratio - 1.0).norm_sqr() / (ratio.norm_sqr() + 1.0);
                if distance < nearest.2 { (band, ratio, distance) } else { nearest }
            })
        })
    }

    /// In radians a sample.
    fn frequency(&self, band: usize) -> f64 {
        TAU * band as f64 / self.window as f64
    }
}

/// The (frame, band) of the bins that are louder than is usual for their band, and within 60 dB of the mean.
fn loud_places(stft: &Stft, audio: ArrayView2<'_, f32>) -> Option<Vec<[usize; 2]>> {
    let [first, second] = [0, 1].map(|channel| stft.analyze(&audio.row(channel).to_vec()));
    let powers = first.mapv(|bin| bin.norm_sqr()) + second.mapv(|bin| bin.norm_sqr());
    let (least, mut places) = (1e-6 * powers.mean()?, Vec::new());
    // The top quarter is left out, as converters differ there.
    for (band, powers) in powers.slice(s![.., ..3 * stft.bins() / 4]).axis_iter(Axis(1)).enumerate().skip(2) {
        let usual = median(powers.iter().copied());
        let loud = powers.iter().enumerate().filter(|&(_, &power)| power > usual.max(least));
        places.extend(loud.map(|(frame, _)| [frame, band]));
    }
    (!places.is_empty()).then_some(places)
}
