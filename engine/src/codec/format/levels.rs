//! The sources' coarse levels in each segment and band, and the tables that a payload starts with.
//!
//! A level counts steps of 3 dB down. Only differences between sources matter: a source's share of the
//! mixture is 2^−level over the sum of the same for all sources.

use ndarray::{Array2, ArrayView2, ArrayViewMut2};

use super::entropy::{Coder, Context, Number, Quote};
use super::stream::malformed;
use crate::Result;

pub(crate) const LOWEST: u8 = 20;
/// An emphasis counts steps of 3 dB down, to this many.
pub(crate) const LEAST_EMPHASIS: u8 = 15;

/// Turns the levels of one channel's sources in one band into their shares.
pub(crate) fn shares(levels: impl Iterator<Item = u8> + Clone) -> impl Iterator<Item = f64> + Clone {
    let weight = |level: u8| f64::from(1u32 << (LOWEST - level));
    let scale = levels.clone().map(weight).sum::<f64>().recip();
    levels.map(move |level| weight(level) * scale)
}

/// What a predicted stream's payload starts with. Both tables are tracks × bands.
pub(crate) fn code_tables(
    coder: &mut impl Coder,
    usual: &mut Array2<u8>,
    emphasis: &mut Array2<u8>,
) -> Result<()> {
    code_table(coder, usual.view_mut(), LOWEST)?;
    code_table(coder, emphasis.view_mut(), LEAST_EMPHASIS)
}

/// Codes a table of tracks × bands with entries up to `most`, each against the band below.
fn code_table(coder: &mut impl Coder, mut table: ArrayViewMut2<'_, u8>, most: u8) -> Result<()> {
    let mut contexts = Number::default();
    for track in table.rows_mut() {
        let mut below = 0;
        for entry in track {
            below += coder.number(&mut contexts, i32::from(*entry) - below);
            *entry =
                u8::try_from(below).ok().filter(|&entry| entry <= most).ok_or_else(|| malformed("table"))?;
        }
    }
    Ok(())
}

/// One track in one band.
#[derive(Clone, Copy)]
struct Cell {
    level: u8,
    usual: u8,
    /// A running measure, below 256, of how often the level changes.
    restlessness: u8,
    /// The latest change.
    change: i8,
}

/// Codes the levels of one segment after another.
pub(crate) struct LevelCoder {
    /// Tracks × bands.
    cells: Array2<Cell>,
    changes: [[Context; 2]; 5],
    falls: [[Context; 3]; 3],
    goes_on: [[[Context; 2]; 2]; 3],
}

impl LevelCoder {
    /// `usual` is tracks × bands: the levels before the first segment.
    pub(crate) fn new(usual: ArrayView2<'_, u8>) -> Self {
        Self {
            cells: usual.mapv(|usual| Cell { level: usual, usual, restlessness: 64, change: 0 }),
            changes: Default::default(),
            falls: Default::default(),
            goes_on: Default::default(),
        }
    }

    /// `levels` is tracks × bands.
    pub(crate) fn code_segment(&mut self, coder: &mut impl Coder, mut levels: ArrayViewMut2<'_, u8>) {
        for band in 0..levels.ncols() {
            for track in 0..levels.nrows() {
                levels[(track, band)] = self.code(coder, track, band, levels[(track, band)]);
            }
        }
    }

    pub(crate) fn last(&self, track: usize, band: usize) -> u8 {
        self.cells[(track, band)].level
    }

    /// The bits that coding `level` next would take.
    pub(crate) fn price(&mut self, track: usize, band: usize, level: u8) -> f64 {
        let mut quote = Quote::default();
        self.code_change(&mut quote, track, band, level);
        quote.0.bits()
    }

    pub(crate) fn code(&mut self, coder: &mut impl Coder, track: usize, band: usize, level: u8) -> u8 {
        let level = self.code_change(coder, track, band, level);
        let cell = &mut self.cells[(track, band)];
        cell.change = level as i8 - cell.level as i8;
        cell.restlessness =
            cell.restlessness - cell.restlessness.div_ceil(8) + if cell.change == 0 { 0 } else { 31 };
        cell.level = level;
        level
    }

    fn code_change(&mut self, coder: &mut impl Coder, track: usize, band: usize, wanted: u8) -> u8 {
        let Cell { level, usual, restlessness, .. } = self.cells[(track, band)];
        let below = band.checked_sub(1).map_or(0, |below| self.cells[(track, below)].change);
        let class = [8, 40, 80, 140].partition_point(|&bound| bound <= restlessness);
        if !coder.bit(&mut self.changes[class][usize::from(below != 0)], wanted != level) {
            return level;
        }
        let sign_index = |value: i8| (value.signum() + 1) as usize;
        let context = &mut self.falls[sign_index(below)][sign_index((level as i8 - usual as i8) / 2)];
        let falls = level == 0 || (level < LOWEST && coder.bit(context, wanted > level));
        let direction: i8 = if falls { 1 } else { -1 };
        let mut reached = level as i8 + direction;
        for distance in 1i8.. {
            let towards_usual = (usual as i8 - reached) * direction > 0;
            let context =
                &mut self.goes_on[distance.min(3) as usize - 1][usize::from(below * direction > distance)];
            if reached == 0
                || reached == LOWEST as i8
                || !coder.bit(&mut context[usize::from(towards_usual)], wanted as i8 != reached)
            {
                break;
            }
            reached += direction;
        }
        reached as u8
    }
}
