//! The encoder's choice of levels: a trade of their own bits against those of the residual.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, s};

use super::format::entropy::Meter;
use super::format::levels::{LOWEST, LevelCoder, shares};
use super::survey::Survey;
use crate::{Progress, Result, parallel};

/// Segments are searched in equal runs of at most this many, each from fresh prices. The runs do not depend on the
/// thread count, so neither does the stream.
pub(super) const LONGEST_RUN: usize = 256;

/// The levels that a stream will carry.
pub(super) struct Levels {
    /// Tracks × bands.
    pub(super) usual: Array2<u8>,
    /// Segments × tracks × bands.
    pub(super) by_segment: Array3<u8>,
    /// What `by_segment` costs.
    pub(super) bits: f64,
}

impl Levels {
    /// Changes a level only where that saves more bits than it costs.
    ///
    /// `water` is, for each source, the error variance below which no sample is spent on a coefficient.
    /// `worth` is what a nat of the residual's description is worth, in bits.
    pub(super) fn choose(survey: &Survey, water: &[f64], worth: f64, progress: Progress<'_>) -> Result<Self> {
        let ((segments, tracks, bands), sources) = (survey.energies.dim(), water.len());
        let (totals, mut usual) = (survey.energies.sum_axis(Axis(0)), Array2::zeros((tracks, bands)));
        let mut chosen = vec![0; sources];
        for (first, band) in
            (0..tracks).step_by(sources).flat_map(|first| (0..bands).map(move |band| (first, band)))
        {
            let place = s![first..first + sources, band];
            write_nearest(totals.slice(place).iter().copied(), &mut chosen);
            usual.slice_mut(place).iter_mut().zip(&chosen).for_each(|(usual, &level)| *usual = level);
        }

        let (mut by_segment, steps) = (Array3::zeros((segments, tracks, bands)), progress.steps(segments));
        let length = segments.div_ceil(segments.div_ceil(LONGEST_RUN).next_power_of_two());
        let runs = by_segment.axis_chunks_iter_mut(Axis(0), length).enumerate();
        parallel::try_for_each(runs, |(run, mut levels)| {
            let mut search = Search::new(survey, usual.view(), water, worth);
            (run * length..).zip(levels.outer_iter_mut()).try_for_each(|(segment, levels)| {
                search.choose(segment, levels);
                steps.advance(1)
            })
        })?;

        // The stream has one coder for all runs, so their own prices do not add up to its cost.
        let (mut coder, mut meter) = (LevelCoder::new(usual.view()), Meter::default());
        by_segment.outer_iter_mut().for_each(|levels| coder.code_segment(&mut meter, levels));
        Ok(Self { usual, by_segment, bits: meter.bits() })
    }
}

/// Chooses the levels of one segment after another, at the prices that its choices so far have set.
struct Search<'a> {
    survey: &'a Survey,
    coder: LevelCoder,
    tile: Tile<'a>,
    chosen: Vec<u8>,
}

impl<'a> Search<'a> {
    fn new(survey: &'a Survey, usual: ArrayView2<'_, u8>, water: &'a [f64], worth: f64) -> Self {
        let (moments, chosen) = (vec![(0.0, 0.0); water.len()], vec![0; water.len()]);
        let tile = Tile { water, worth, count: 0.0, moments, nearest: chosen.clone() };
        Self { survey, coder: LevelCoder::new(usual), tile, chosen }
    }

    /// `levels` is tracks × bands.
    fn choose(&mut self, segment: usize, mut levels: ArrayViewMut2<'_, u8>) {
        let (Self { survey, coder, tile, chosen }, (tracks, bands)) = (self, levels.dim());
        for band in 0..bands {
            tile.count = survey.coefficients(segment, band);
            for first in (0..tracks).step_by(chosen.len()) {
                for (track, moments) in (first..).zip(&mut tile.moments) {
                    let index = (segment, track, band);
                    *moments = (survey.energies[index], survey.overlaps[index]);
                }
                tile.choose(coder, first, band, chosen);
                for (track, &level) in (first..).zip(&*chosen) {
                    levels[(track, band)] = coder.code(&mut Meter::default(), track, band, level);
                }
            }
        }
    }
}

fn write_nearest(energies: impl Iterator<Item = f64> + Clone, levels: &mut [u8]) {
    let most = energies.clone().fold(0.0, f64::max);
    levels
        .iter_mut()
        .zip(energies)
        .for_each(|(level, energy)| *level = ((most / energy).log2().round() as u8).min(LOWEST));
}

/// One channel's sources in one segment and band.
struct Tile<'a> {
    water: &'a [f64],
    worth: f64,
    /// The number of real coefficients of each source.
    count: f64,
    /// For each source, its energy and its inner product with the mixture.
    moments: Vec<(f64, f64)>,
    nearest: Vec<u8>,
}

impl Tile<'_> {
    /// The bits that describing the residual down to the water takes, if the decoder believes `levels`.
    fn residual_bits(&self, levels: &[u8]) -> f64 {
        let mixture: f64 = self.moments.iter().map(|moments| moments.1).sum();
        let (mut spread, mut misfit) = (1.0, 0.0);
        for ((share, (energy, overlap)), water) in
            shares(levels.iter().copied()).zip(&self.moments).zip(self.water)
        {
            let water = water * self.count;
            let believed = water + mixture * share * (1.0 - share);
            spread *= believed / water;
            misfit += (water + energy + share * (share * mixture - 2.0 * overlap)) / believed;
        }
        self.worth * self.count / 2.0 * (spread.ln() + misfit)
    }

    /// Coordinate descent from the better of the last levels and the nearest ones.
    fn choose(&mut self, coder: &mut LevelCoder, first: usize, band: usize, chosen: &mut [u8]) {
        write_nearest(self.moments.iter().map(|moments| moments.0), &mut self.nearest);
        chosen.iter_mut().zip(first..).for_each(|(level, track)| *level = coder.last(track, band));
        let (kept, nearest) = (self.residual_bits(chosen), self.residual_bits(&self.nearest));
        if kept - nearest < 1.0 {
            return;
        }
        let last = |coder: &LevelCoder, source: usize| coder.last(first + source, band);
        let price =
            |coder: &mut LevelCoder, source: usize, level: u8| coder.price(first + source, band, level);
        let extra: f64 =
            (0..chosen.len()).map(|j| price(coder, j, self.nearest[j]) - price(coder, j, chosen[j])).sum();
        let mut residual = kept;
        if nearest + extra < kept {
            chosen.copy_from_slice(&self.nearest);
            residual = nearest;
        }
        for _ in 0..3 {
            let mut moved = false;
            for source in 0..chosen.len() {
                let start = chosen[source];
                let (mut best, mut least) = (start, residual + price(coder, source, start));
                for level in [
                    last(coder, source),
                    self.nearest[source],
                    start.saturating_sub(1),
                    (start + 1).min(LOWEST),
                ] {
                    if level != start && level != best {
                        chosen[source] = level;
                        let bits = self.residual_bits(chosen);
                        let total = bits + price(coder, source, level);
                        if total < least {
                            (best, least, residual, moved) = (level, total, bits, true);
                        }
                    }
                }
                chosen[source] = best;
            }
            if !moved {
                break;
            }
        }
    }
}
