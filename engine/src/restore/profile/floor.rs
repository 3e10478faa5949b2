//! The smooth floor under the sound, and how much of it is noise.
//!
//! Music may have no pause, and a held note must not pass for noise. So each third of an octave is measured between
//! its partials, at its quietest times. What lies there may still be music: a cymbal's wash, a pad, a hall's decay.
//! A classifier gives the share that is noise, from how steady it is and how it lies among the other bands.

use std::sync::LazyLock;

use ndarray::{Array1, Axis, s};

use super::spectrogram::Spectrogram;
use crate::compute::{median, quantile, smooth};
use crate::restore::classifier::{Classifier, Features, probability};

static CLASSIFIER: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/floor.txt")));

/// Thirds of an octave, from this centre up to 20 kHz.
pub(in crate::restore) const BANDS: usize = 23;
const LOWEST_HZ: f32 = 125.0;
/// A band is widened to the first number of bins, and of more than the second only some are looked at.
const FEWEST_BINS: usize = 12;
const MOST_BINS: usize = 32;
/// What is left of a noise's power by the quantiles that `Valley::of` takes.
const QUANTILE_BIAS: f32 = 0.484;
/// Taking music for noise costs more than leaving noise. So the classifier's log odds are multiplied by the first,
/// and lowered by the second: a floor in doubt counts for little, and one that is plainly noise counts whole.
const SHARPNESS: f32 = 2.0;
const CAUTION: f32 = 4.0;

/// The power of the noise in a bin at the centre of each band.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::restore) struct Floor(pub(in crate::restore) [f32; BANDS]);

/// The quietest that one band holds. Ratios are in dB.
#[derive(Clone, Copy)]
pub(super) struct Valley {
    /// The power in a bin of a noise that would be as quiet, against the block's mean.
    pub(super) level: f32,
    /// From a quiet bin's low quantile over time to its median: 2.6 for noise.
    pub(super) swing: f32,
    /// From the quiet bins to the loud ones.
    spread: f32,
    /// Of the sum of the quiet bins, which in noise hardly moves: from its lowest to its low quantile.
    pub(super) dip: f32,
    /// Likewise, from that to its median.
    pub(super) rise: f32,
    /// From the floor to the band's mean.
    headroom: f32,
}

/// The valleys of all bands under half the rate.
pub(super) struct Valleys {
    pub(super) bands: Vec<Valley>,
    /// How many of them lie under the edge of the sound.
    pub(super) occupied: usize,
}

/// The centre of a band in Hz. Halfway between two is their edge.
pub(in crate::restore) fn centre(band: f32) -> f32 {
    LOWEST_HZ * (band / 3.0).exp2()
}

pub(super) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

impl Valley {
    fn of(spectrogram: &Spectrogram, band: usize) -> Self {
        let reach = 0.5 * FEWEST_BINS as f32 * spectrogram.bin_hz;
        let middle = centre(band as f32);
        let low = centre(band as f32 - 0.5).min(middle - reach).max(2.0 * spectrogram.bin_hz);
        let all = spectrogram.band(low..centre(band as f32 + 0.5).max(middle + reach));
        let some = all.slice(s![.., ..;all.ncols().div_ceil(MOST_BINS)]);
        // Bins × frames, each the mean of three frames.
        let power = smooth(some.t().as_standard_layout().view(), [0.0, 1.0]);
        let quantiles = |row: ndarray::ArrayView1<'_, f32>| {
            let values = &mut row.to_vec();
            let middle = quantile(values, 0.5);
            (quantile(&mut values[..row.len() / 2], 0.4), middle)
        };
        let (lows, middles): (Vec<f32>, Vec<f32>) = power.rows().into_iter().map(quantiles).unzip();
        let of_lows = |share: f64| quantile(&mut lows.clone(), share);
        let half = of_lows(0.5);
        let quiet = Vec::from_iter((0..lows.len()).filter(|&bin| lows[bin] <= half));
        let mut sums = power.select(Axis(0), &quiet).sum_axis(Axis(0)).to_vec();
        let [lowest, low, usual] = [0.03, 0.2, 0.5].map(|share| quantile(&mut sums, share));
        let level = of_lows(0.3) / QUANTILE_BIAS;
        Self {
            level: decibels(level),
            swing: decibels(median(quiet.iter().map(|&bin| middles[bin] / lows[bin]))),
            spread: decibels(of_lows(0.8) / of_lows(0.2)),
            dip: decibels(low / lowest),
            rise: decibels(usual / low),
            headroom: decibels(power.sum() / power.len() as f32 / level),
        }
    }
}

impl Valleys {
    /// Of a sound that ends at `edge_hz`.
    pub(super) fn of(spectrogram: &Spectrogram, edge_hz: f32) -> Self {
        let under = |hertz: f32| (1..BANDS).take_while(|&band| centre(band as f32) < hertz).count() + 1;
        let count = under(0.95 * spectrogram.bin_hz * spectrogram.power.ncols() as f32);
        let bands = (0..count).map(|band| Valley::of(spectrogram, band)).collect();
        Self { bands, occupied: under(0.9 * edge_hz).min(count) }
    }

    /// The level of the quietest band that is occupied: that of the loudest white noise that could be there.
    pub(super) fn lowest(&self) -> f32 {
        self.bands[..self.occupied].iter().map(|valley| valley.level).fold(f32::INFINITY, f32::min)
    }

    /// The mean of `value` over the occupied bands within `reach` of `band`.
    pub(super) fn around(&self, band: usize, reach: usize, value: fn(&Valley) -> f32) -> f32 {
        let band = band.min(self.occupied - 1);
        let near = &self.bands[band.saturating_sub(reach)..self.occupied.min(band + reach + 1)];
        near.iter().map(value).sum::<f32>() / near.len() as f32
    }

    /// What the classifier is told of one `band`.
    pub(super) fn features(&self, band: usize) -> Features {
        let own = self.bands[band];
        let over = |other: usize| own.level - self.around(other, 0, |valley| valley.level);
        vec![
            ("octave", centre(band as f32).log2()),
            ("bands_above", self.occupied as f32 - band as f32),
            ("level", own.level),
            ("swing", own.swing.ln_1p()),
            ("spread", own.spread.ln_1p()),
            ("dip", own.dip.ln_1p()),
            ("rise", own.rise.ln_1p()),
            ("headroom", own.headroom),
            ("over_lowest", (own.level - self.lowest()).asinh()),
            ("over_next", over(band + 1).asinh()),
            ("over_last", over(band.saturating_sub(1)).asinh()),
            ("over_octave_above", over(band + 3).asinh()),
            ("over_octave_below", over(band.saturating_sub(3)).asinh()),
            ("over_far_above", over(band + 7)),
            ("swing_around", self.around(band, 2, |valley| valley.swing).ln_1p()),
            ("dip_around", self.around(band, 2, |valley| valley.dip).ln_1p()),
            ("spread_around", self.around(band, 2, |valley| valley.spread).ln_1p()),
            ("rise_above", self.around(band + 5, 2, |valley| valley.rise).ln_1p()),
            ("dip_above", self.around(band + 5, 2, |valley| valley.dip).ln_1p()),
            ("dip_overall", self.around(0, BANDS, |valley| valley.dip).ln_1p()),
            ("headroom_overall", self.around(0, BANDS, |valley| valley.headroom)),
        ]
    }

    /// The part of them that is noise. Where the sound covers the noise, that is taken to go on as white noise would.
    pub(super) fn floor(&self) -> Floor {
        let level = |band: usize| 10f32.powf(0.1 * self.bands[band].level);
        let share =
            |band: usize| probability(SHARPNESS * CLASSIFIER.log_odds(&self.features(band)) - CAUTION);
        let noises: Vec<f32> =
            (0..self.bands.len()).map(|band| share(band).max(1e-6) * level(band)).collect();
        let white = (0..self.occupied).map(level).fold(f32::INFINITY, f32::min);
        let heard = noises[..self.occupied].iter().copied().fold(0.0, f32::max);
        Floor(std::array::from_fn(|band| {
            let band = band.min(self.bands.len() - 1);
            noises[band].max(white.min(heard).min(level(band)))
        }))
    }
}

impl Floor {
    /// The power at any frequency, on a straight line in dB between the bands.
    pub(in crate::restore) fn at(&self, hertz: f32) -> f32 {
        let place = (3.0 * (hertz / LOWEST_HZ).log2()).clamp(0.0, (BANDS - 1) as f32);
        let below = self.0[place as usize];
        let above = self.0[place.ceil() as usize];
        below * (above / below).powf(place.fract())
    }

    /// The power in each of that many `bins`.
    pub(in crate::restore) fn spectrum(&self, bins: usize, bin_hz: f32) -> Array1<f32> {
        Array1::from_shape_fn(bins, |bin| self.at(bin as f32 * bin_hz))
    }

    /// The mean square of such a noise at `rate`.
    pub(in crate::restore) fn power(&self, rate: u32) -> f32 {
        const BINS: usize = 128;
        let bin_hz = 0.5 * rate as f32 / BINS as f32;
        (0..BINS).map(|bin| self.at((bin as f32 + 0.5) * bin_hz)).sum::<f32>() / BINS as f32
    }
}
