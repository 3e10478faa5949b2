//! The factors, and the M-step: multiplicative updates for the Itakura-Saito divergence (equations 26 to 28).
//!
//! Each track is an NMF whose activations are the model's times that track's gains. So [`crate::factor`] finds the
//! gradients, and the chain rule adds them up over the tracks.

use std::ops::Range;

use ndarray::{Array2, Array3, Axis, Zip, s};

use crate::compute::{Spares, multiply_in_parallel};
use crate::factor::{Divergence, FLOOR, Gradients, Target, descend};
use crate::{Factors, Progress, Random, Result, parallel};

/// Added to every variance, at a signal power of 1. It bounds the condition of the frames' systems.
pub(crate) const LEAST_VARIANCE: f32 = 1e-9;
/// A product of three such entries is still no denormal.
const LEAST_ENTRY: f32 = 1e-10;

/// Where a factor starts, and whether it moves. Given values have one row a component; zeros stay zeros.
#[derive(Clone, Debug, Default)]
pub(crate) enum Factor {
    /// Drawn at random, then fitted.
    #[default]
    Free,
    /// Fitted from these values on.
    Seeded(Array2<f32>),
    /// Kept as it is.
    Fixed(Array2<f32>),
}

/// Components whose factors are treated alike.
#[derive(Clone, Debug, Default)]
pub(crate) struct Components {
    pub(crate) count: usize,
    pub(crate) activations: Factor,
    pub(crate) gains: Factor,
    pub(crate) spectra: Factor,
}

/// What the M-step fits, frames × tracks × bins: it lowers Σ power / variance + weight · ln variance.
#[derive(Default)]
pub(crate) struct Statistics {
    pub(crate) powers: Array3<f32>,
    pub(crate) weights: Array3<f32>,
}

/// One factor: components × the length of its axis.
#[derive(Default)]
struct Matrix {
    values: Array2<f32>,
    fixed: Vec<bool>,
}

pub(crate) struct Model {
    activations: Matrix,
    gains: Matrix,
    spectra: Matrix,
    tracks: Vec<Track>,
    /// The two parts of the gradient of one row of a factor.
    parts: Spares<[Vec<f32>; 2]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Activations,
    Gains,
    Spectra,
}

struct Track {
    /// The components outside of which its gains are zero.
    used: Range<usize>,
    /// Every one of those, counted from the first.
    places: Vec<usize>,
    /// Frames × used components: the activations times this track's gains.
    levels: Array2<f32>,
    gradients: Gradients,
}

impl Model {
    /// `shape` is (frames, tracks, bins).
    pub(crate) fn new(groups: &[Components], shape: (usize, usize, usize), seed: u64) -> Self {
        let (frames, tracks, bins) = shape;
        let mut random = Random::new(seed);
        let mut stack = |length: usize, pick: fn(&Components) -> &Factor| {
            let mut matrix = Matrix { values: Array2::zeros((0, length)), fixed: Vec::new() };
            for group in groups {
                let values = match pick(group) {
                    Factor::Free => {
                        &Array2::from_shape_simple_fn((group.count, length), || draw(&mut random))
                    }
                    Factor::Seeded(values) | Factor::Fixed(values) => values,
                };
                assert_eq!(values.dim(), (group.count, length), "a given factor fits the model");
                let floored = values.mapv(|value| if value > 0.0 { value.max(LEAST_ENTRY) } else { 0.0 });
                matrix.values.append(Axis(0), floored.view()).expect("the lengths agree");
                matrix.fixed.resize(matrix.values.nrows(), matches!(pick(group), Factor::Fixed(_)));
            }
            matrix.values = matrix.values.as_standard_layout().into_owned();
            matrix
        };
        let activations = stack(frames, |group| &group.activations);
        let gains = stack(tracks, |group| &group.gains);
        let spectra = stack(bins, |group| &group.spectra);
        let tracks = gains.values.columns().into_iter().map(|gains| {
            let first = gains.iter().position(|&gain| gain > 0.0).unwrap_or(0);
            let used = first..gains.iter().rposition(|&gain| gain > 0.0).map_or(0, |last| last + 1);
            let (places, levels) = ((0..used.len()).collect(), Array2::zeros((frames, used.len())));
            Track { used, places, levels, gradients: Gradients::new(Divergence::ItakuraSaito) }
        });
        Self { tracks: tracks.collect(), activations, gains, spectra, parts: Spares::default() }
    }

    /// (frames, tracks, bins).
    pub(super) fn shape(&self) -> (usize, usize, usize) {
        (self.activations.values.ncols(), self.gains.values.ncols(), self.spectra.values.ncols())
    }

    /// W and H, and Q (tracks × components). Each component's gains add up to one.
    pub(super) fn factors(&self) -> (Factors, Array2<f32>) {
        let totals = self.gains.values.sum_axis(Axis(1)) + f32::MIN_POSITIVE;
        let activations = (&self.activations.values.t() * &totals).as_standard_layout().into_owned();
        (Factors { activations, spectra: self.spectra.values.clone() }, &self.gains.values.t() / &totals)
    }

    /// Writes the model's variances (equation 8) to `variances`.
    pub(super) fn write_variances(&mut self, variances: &mut Array3<f32>) {
        let tracks = variances.axis_iter_mut(Axis(1)).zip(&mut self.tracks);
        parallel::for_each(tracks.enumerate(), |(index, (mut variances, track))| {
            track.set_levels(index, &self.activations, &self.gains);
            let spectra = self.spectra.values.slice(s![track.used.clone(), ..]);
            multiply_in_parallel(track.levels.view(), spectra, variances.view_mut());
            for row in variances.rows_mut() {
                row.into_slice()
                    .expect("rows are contiguous")
                    .iter_mut()
                    .for_each(|variance| *variance += LEAST_VARIANCE);
            }
        });
    }

    /// Updates every factor that may move, `updates` times.
    pub(super) fn update(
        &mut self,
        statistics: &Statistics,
        updates: usize,
        progress: Progress<'_>,
    ) -> Result<()> {
        for update in 0..updates {
            for mode in [Mode::Activations, Mode::Spectra, Mode::Gains] {
                // With one track, the activations can do all that the gains can.
                let idle =
                    mode == Mode::Gains && self.tracks.len() == 1 && !self.activations.fixed.contains(&true);
                if !idle && self.factor(mode).fixed.contains(&false) {
                    self.update_factor(mode, statistics);
                    progress.report(update as f64 / updates as f64)?;
                }
            }
        }
        Ok(())
    }

    fn factor(&mut self, mode: Mode) -> &mut Matrix {
        match mode {
            Mode::Activations => &mut self.activations,
            Mode::Gains => &mut self.gains,
            Mode::Spectra => &mut self.spectra,
        }
    }

    fn update_factor(&mut self, mode: Mode, statistics: &Statistics) {
        let tracks = self.tracks.iter_mut().enumerate().filter(|(_, track)| !track.used.is_empty());
        parallel::for_each(tracks, |(index, track)| {
            let [data, weights] =
                [&statistics.powers, &statistics.weights].map(|all| all.index_axis(Axis(1), index));
            let target = Target { data, weights: Some(weights), level: LEAST_VARIANCE / FLOOR };
            track.set_levels(index, &self.activations, &self.gains);
            track.gradients.set_spectra(self.spectra.values.slice(s![track.used.clone(), ..]));
            match mode {
                Mode::Spectra => track.gradients.find_for_spectra(target, track.levels.view(), &track.places),
                _ => track.gradients.find_for_activations(target, track.levels.view()),
            }
        });
        let Matrix { mut values, fixed } = std::mem::take(self.factor(mode));
        parallel::for_each(
            values.outer_iter_mut().enumerate().filter(|&(component, _)| !fixed[component]),
            |(component, row)| {
                let (row, mut parts) = (row.into_slice().expect("rows are contiguous"), self.parts.take());
                for (part, sums) in parts.iter_mut().enumerate() {
                    sums.clear();
                    sums.resize(row.len(), 0.0);
                    self.add_gradient(mode, component, part, sums);
                }
                descend(row, parts.each_mut().map(Vec::as_mut_slice), 1.0, LEAST_ENTRY..=LEAST_ENTRY.recip());
            },
        );
        *self.factor(mode) = Matrix { values, fixed };
    }

    /// Adds the negative (0) or the positive (1) `part` of the gradient of one row of a factor to `sums`.
    fn add_gradient(&self, mode: Mode, component: usize, part: usize, sums: &mut [f32]) {
        for (index, track) in
            self.tracks.iter().enumerate().filter(|(_, track)| track.used.contains(&component))
        {
            let (place, of_levels) = (component - track.used.start, &track.gradients.of_activations);
            let of_levels = || [&of_levels.negative, &of_levels.positive][part].column(place);
            match mode {
                Mode::Activations => {
                    ndarray::aview_mut1(sums).scaled_add(self.gains.values[[component, index]], &of_levels())
                }
                Mode::Gains => sums[index] = self.activations.values.row(component).dot(&of_levels()),
                Mode::Spectra => track.gradients.add_for_spectrum(place, part, sums),
            }
        }
    }
}

impl Track {
    fn set_levels(&mut self, index: usize, activations: &Matrix, gains: &Matrix) {
        Zip::from(&mut self.levels)
            .and(activations.values.slice(s![self.used.clone(), ..]).t())
            .and_broadcast(gains.values.slice(s![self.used.clone(), index]))
            .for_each(|level, activation, gain| *level = activation * gain);
    }
}

/// A first value for an entry of a factor.
pub(super) fn draw(random: &mut Random) -> f32 {
    0.1 + random.uniform() as f32
}
