//! Meeting a rate: what is planned for the whole recording, and how each group is fitted into what is left.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};

use super::allocation::{Allocator, Share};
use super::format::entropy::{Meter, Writer};
use super::format::levels::{LevelCoder, code_tables};
use super::format::samples::{MOST_DENSITY, ONE_SAMPLE, Sampling};
use super::format::stream::Stream;
use super::levels::Levels;
use super::prediction::Predictor;
use super::survey::Survey;
use crate::{Progress, Result};

/// The density of a typical sample's segment. A higher one follows the shares more closely, for more bits.
const TYPICAL_DENSITY: f64 = 4.5;
/// How far a density or step may be from its ideal before it is changed.
const SLACK: f64 = 0.7;
/// The unit grows as about this power of the bits, as densities and steps cost the same at any unit.
const UNIT_EXPONENT: f64 = 1.05;

pub(super) struct Budget {
    /// Segments × tracks × bands.
    levels: Array3<u8>,
    level_coder: LevelCoder,
    /// Segments × tracks.
    shares: Array2<Share>,
    /// What the samples of the groups still to come may take.
    bits: f64,
    /// The last group's unit over its planned one. Plans err alike from group to group.
    correction: f64,
}

impl Budget {
    /// Chooses the levels and the shares, and writes the tables. `None` if `bits` cannot even hold those.
    pub(super) fn new(
        stream: &Stream,
        survey: &Survey,
        bits: f64,
        writer: &mut Writer,
        progress: Progress<'_>,
    ) -> Result<Option<(Self, Predictor)>> {
        let mut allocator = Allocator::new(survey, stream.grid, stream.layout.sources());
        // What the levels take is not known yet: about a quarter.
        allocator.improve(0.75 * bits + 1.0, 20, progress.part(0.0, 0.5))?;
        let water: Vec<_> = allocator.prices().map(|price| 0.5 * price).collect();
        // Levels that take too many of the bits are chosen again, more sparingly.
        for (attempt, worth) in [2.0, 0.4, 0.0].into_iter().enumerate() {
            let progress = progress.part(0.5, 1.0).nth(attempt, 3);
            let mut levels = Levels::choose(survey, &water, worth, progress.part(0.0, 0.5))?;
            if levels.bits > 0.7 * bits && worth > 0.0 {
                continue;
            }
            allocator.improve((bits - levels.bits).max(1.0), 10, progress.part(0.5, 1.0))?;
            let (mut tables, mut emphasis) = (Meter::default(), allocator.emphasis());
            code_tables(&mut tables, &mut levels.usual, &mut emphasis)?;
            let bits = bits - tables.bits() - levels.bits;
            if bits >= 0.0 {
                code_tables(writer, &mut levels.usual, &mut emphasis)?;
                let level_coder = LevelCoder::new(levels.usual.view());
                let shares = allocator.shares;
                let budget =
                    Self { levels: levels.by_segment.clone(), level_coder, shares, bits, correction: 1.0 };
                return Ok(Some((budget, Predictor::new(stream.grid, levels.by_segment, emphasis.view()))));
            }
        }
        Ok(None)
    }

    pub(super) fn write_levels(&mut self, segments: Range<usize>, writer: &mut Writer) {
        for segment in segments {
            self.level_coder.code_segment(writer, self.levels.index_axis_mut(Axis(0), segment));
        }
    }

    /// The unit and the sampling for the next group's `segments`. `measure` gives the bits of a choice.
    pub(super) fn spend(
        &mut self,
        segments: Range<usize>,
        measure: impl Fn(u32, ArrayView2<'_, Sampling>) -> Result<f64>,
    ) -> Result<(u32, Array2<Sampling>)> {
        let planned = |shares: ArrayView2<'_, Share>| shares.iter().map(|share| share.bits).sum::<f64>();
        let (own, rest) =
            (self.shares.slice(s![segments.clone(), ..]), self.shares.slice(s![segments.start.., ..]));
        let allowed = self.bits * (planned(own) / planned(rest)).min(1.0);
        let (planned_unit, sampling) = round_shares(own);
        let (unit, spent) =
            fit_unit(planned_unit, self.correction, allowed, |unit| measure(unit, sampling.view()))?;
        self.bits -= spent;
        self.correction = (f64::from(unit) / planned_unit).clamp(0.8, 1.25);
        Ok((unit, sampling))
    }
}

/// A unit, and the densities and steps nearest to `shares`. Small changes are not worth their bits.
fn round_shares(shares: ArrayView2<'_, Share>) -> (f64, Array2<Sampling>) {
    let moment = |power: i32| shares.iter().map(|share| share.samples.powi(power)).sum::<f64>();
    let unit = (moment(2) / moment(1) / TYPICAL_DENSITY.powi(2)).max(1.0);
    let mut last = vec![Sampling::default(); shares.ncols()];
    let sampling = Array2::from_shape_fn(shares.dim(), |(segment, track)| {
        let (share, last) = (shares[(segment, track)], &mut last[track]);
        let density = (share.samples / unit).sqrt();
        if (density - f64::from(last.density)).abs() > SLACK || density < 0.5 {
            last.density = (density.round() as i32).min(MOST_DENSITY);
        }
        if last.density > 0 && (2.0 * share.step.log2() - f64::from(last.step)).abs() > SLACK {
            last.step = Sampling::step_index(share.step);
        }
        *last
    });
    (unit * ONE_SAMPLE, sampling)
}

/// The unit that comes nearest to `allowed` bits without passing them, and its bits. The search starts
/// at `planned` times `correction`.
fn fit_unit(
    planned: f64,
    correction: f64,
    allowed: f64,
    measure: impl Fn(u32) -> Result<f64>,
) -> Result<(u32, f64)> {
    let (mut best, mut unit) = ((0, 0.0), planned * correction);
    for trial in 0..12 {
        let bits = measure(unit as u32)?;
        if bits <= allowed && bits > best.1 {
            best = (unit as u32, bits);
        }
        if best.1 >= (1.0 - 0.002 * f64::from(trial + 1)) * allowed
            || (unit >= 4.0 * planned && bits <= allowed)
        {
            break;
        }
        let aim = (1.0 - 0.001 * f64::from(trial * trial + 1)) * allowed;
        unit = (unit * (aim / bits.max(1.0)).powf(UNIT_EXPONENT)).min(4.0 * planned);
    }
    Ok(best)
}
