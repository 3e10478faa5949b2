//! What the network is told of each frame: the levels of its bands and its lowest bins, each against a running mean.

use std::sync::LazyLock;

use ndarray::{Array1, Array2, Array3, Axis, Zip, s};

use super::LOOKAHEAD;
use crate::transform::Stft;

pub(super) const BANDS: usize = 32;
/// The bins that get a filter rather than a gain.
pub(super) const FILTERED_BINS: usize = 96;
const BIN_HZ: f64 = 50.0;
const HIGHEST_HZ: f64 = 24_000.0;
const NARROWEST_BAND: usize = 2;
/// What a running mean keeps of itself from one frame to the next.
const MEMORY: f32 = 0.99;
/// The level of an empty band is that of this power.
const LEAST_POWER: f32 = 1e-10;
/// The dB that make one unit of a band's feature.
const LEVEL_UNIT: f32 = 40.0;
/// The frames from which [`Start::Measured`] is taken.
const MEASURED_FRAMES: usize = 200;

/// Where the running means start.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    /// At the makers' constants, which takes some seconds to wear off.
    Published,
    /// At the means of the first frames. Digital silence counts neither there nor later.
    Measured,
}

/// Row `t` tells of frame `t + LOOKAHEAD`.
pub(super) struct Features {
    /// Frames × bands.
    pub(super) levels: Array2<f32>,
    /// Real and imaginary part × frames × bins.
    pub(super) spectra: Array3<f32>,
}

/// The first bin of each band, and the end of the last. They are evenly spaced on the scale of equivalent rectangular
/// bandwidths, where that leaves them wide enough.
pub(super) fn band_edges() -> &'static [usize; BANDS + 1] {
    static EDGES: LazyLock<[usize; BANDS + 1]> = LazyLock::new(|| {
        let corner_hz = 24.7 * 9.265;
        let step = (HIGHEST_HZ / corner_hz).ln_1p() / BANDS as f64;
        let mut edges = [0; BANDS + 1];
        for band in 1..=BANDS {
            let bin = (corner_hz * (band as f64 * step).exp_m1() / BIN_HZ).round() as usize;
            edges[band] = bin.max(edges[band - 1] + NARROWEST_BAND);
        }
        // The bin at 24 kHz itself belongs to the last band.
        edges[BANDS] += 1;
        edges
    });
    &EDGES
}

impl Features {
    pub(super) fn of(stft: &Stft, signal: &[f32], start: Start) -> Self {
        // The makers divide a spectrum by the window's length, and `Stft` by the root of that.
        let spectra = stft.analyze(signal) / (stft.framing().size() as f32).sqrt();
        let frames = spectra.nrows();
        let bin_at = |frame: usize, bin: usize| spectra.get([frame, bin]).copied().unwrap_or_default();
        let edges = band_edges();
        let levels = Array2::from_shape_fn((frames + LOOKAHEAD, BANDS), |(frame, band)| {
            let bins = edges[band]..edges[band + 1];
            let power: f32 = bins.clone().map(|bin| bin_at(frame, bin).norm_sqr()).sum();
            10.0 * (power / bins.len() as f32 + LEAST_POWER).log10()
        });
        let magnitudes = Array2::from_shape_fn((frames + LOOKAHEAD, FILTERED_BINS), |(frame, bin)| {
            bin_at(frame, bin).norm_sqr().sqrt()
        });

        let counts = magnitudes.map_axis(Axis(1), |frame| start == Start::Published || frame.sum() > 0.0);
        let first = Vec::from_iter((0..frames).filter(|&frame| counts[frame]).take(MEASURED_FRAMES));
        let running_means = |values: &Array2<f32>, published: Array1<f32>| {
            let measured = values.select(Axis(0), &first).mean_axis(Axis(0));
            let mut mean = measured.filter(|_| start == Start::Measured).unwrap_or(published);
            let mut means = Array2::zeros(values.dim());
            for frame in 0..values.nrows() {
                if counts[frame] {
                    mean.zip_mut_with(&values.row(frame), |mean, value| {
                        *mean = MEMORY * *mean + (1.0 - MEMORY) * value;
                    });
                }
                means.row_mut(frame).assign(&mean);
            }
            means.slice_move(s![LOOKAHEAD.., ..])
        };
        let usual_levels = running_means(&levels, Array1::linspace(-60.0, -90.0, BANDS));
        let usual_magnitudes = running_means(&magnitudes, Array1::linspace(1e-3, 1e-4, FILTERED_BINS));
        Self {
            levels: Zip::from(levels.slice(s![LOOKAHEAD.., ..]))
                .and(&usual_levels)
                .map_collect(|level, usual| (level - usual) / LEVEL_UNIT),
            spectra: Array3::from_shape_fn((2, frames, FILTERED_BINS), |(part, frame, bin)| {
                let usual = usual_magnitudes[[frame, bin]].max(f32::MIN_POSITIVE);
                let value = bin_at(frame + LOOKAHEAD, bin) / usual.sqrt();
                if part == 0 { value.re } else { value.im }
            }),
        }
    }
}
