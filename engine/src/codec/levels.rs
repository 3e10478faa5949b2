//! The encoder's choice of levels: a trade of their own bits against those of the residual.

use ndarray::{Array2, Array3, Axis, s};

use super::format::entropy::Meter;
use super::format::levels::{LOWEST, LevelCoder, shares};
use super::survey::Survey;
use crate::{Progress, Result};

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

        let mut by_segment = Array3::zeros((segments, tracks, bands));
        let (mut coder, mut meter) = (LevelCoder::new(usual.view()), Meter::default());
        let mut tile =
            Tile { water, worth, count: 0.0, moments: vec![(0.0, 0.0); sources], nearest: chosen.clone() };
        for segment in 0..segments {
            progress.report(segment as f64 / segments as f64)?;
            for (band, first) in
                (0..bands).flat_map(|band| (0..tracks).step_by(sources).map(move |first| (band, first)))
            {
                tile.count = survey.coefficients(segment, band);
                for (source, moments) in tile.moments.iter_mut().enumerate() {
                    let index = (segment, first + source, band);
                    *moments = (survey.energies[index], survey.overlaps[index]);
                }
                tile.choose(&mut coder, first, band, &mut chosen);
                for (track, &level) in (first..).zip(&chosen) {
                    by_segment[(segment, track, band)] = coder.code(&mut meter, track, band, level);
                }
            }
        }
        Ok(Self { usual, by_segment, bits: meter.bits() })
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
