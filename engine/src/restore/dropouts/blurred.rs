//! Dropouts that were dithered, filtered or coded afterwards, and so hold noise.
//!
//! What is left of one is a valley in the level. The sound has valleys too, between the pulses of a voice and before a
//! plosive. But those are entered gradually or come in a row, and prediction from both sides foresees them.

use std::ops::Range;

use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::restore::transmission::Band;
use crate::signal::{power, samples_in};
use crate::spans;

/// Levels are measured in cells of this length, and the lengths below count cells.
const CELL_SECONDS: f64 = 0.0005;
const SHORTEST: usize = 5;
const SIDE: usize = 10;
const SURROUNDINGS: usize = 60;
/// An edge may lie this far from where the level shows it.
const DOUBTFUL: usize = 8;
/// Valleys in sound that is this far under the programme are not looked at. These and all below are in dB.
const QUIETEST: f64 = -35.0;
/// A valley is a dropout if it reaches all of the first thresholds, or all of the second; it may be one if it reaches the third.
const THRESHOLDS: [Valley; 3] = [
    Valley { depth: 18.0, isolation: 12.0, surprise: 12.0, steepness: 8.0 },
    Valley { depth: 28.0, isolation: 18.0, surprise: f64::NEG_INFINITY, steepness: 18.0 },
    Valley { depth: 16.0, isolation: 9.0, surprise: 11.0, steepness: 8.0 },
];
/// Low notes leave valleys of under this many cells as they cross zero, so those need more.
const BRIEF: usize = 15;
const BRIEF_THRESHOLD: Valley = Valley { depth: 27.0, isolation: 21.0, surprise: 12.0, steepness: 12.0 };
/// Prediction places an edge if it leaves less than this share of its own energy unexplained.
const PREDICTABLE: f64 = 0.3;

/// How far its floor lies under other levels, on the side where that is less.
#[derive(Clone, Copy, Debug)]
struct Valley {
    /// The sound beside it.
    depth: f64,
    /// The next deepest valley nearby.
    isolation: f64,
    /// What prediction puts there.
    surprise: f64,
    /// The millisecond at its edge.
    steepness: f64,
}

impl Valley {
    fn reaches(&self, least: &Self) -> bool {
        self.depth >= least.depth
            && self.isolation >= least.isolation
            && self.surprise >= least.surprise
            && self.steepness >= least.steepness
    }
}

/// The powers of a signal's cells, summed up.
struct Envelope(Vec<f64>);

impl Envelope {
    fn power(&self, cells: Range<usize>) -> f64 {
        ((self.0[cells.end] - self.0[cells.start]) / cells.len() as f64)
            .max(1e-13 * self.0[self.0.len() - 1] / self.0.len() as f64)
            + 1e-200
    }

    /// The cells of the valley that begins just after `cell`, if the level falls there and comes back in time.
    fn valley(&self, cell: usize) -> Option<Range<usize>> {
        let best = |cells: Range<usize>, score: &dyn Fn(usize) -> f64| {
            cells.max_by(|&a, &b| score(a).total_cmp(&score(b)))
        };
        // A floor that sinks on into digital silence makes no edge.
        let least = 1e-3 * self.power(cell - SIDE..cell);
        let start =
            best(cell - 4..cell + 8, &|at| self.power(at - 4..at) / (self.power(at..at + 6) + least))?;
        let before = self.power(start - SIDE..start);
        let halfway = (before * self.power(start..start + 6).max(1e-4 * before)).sqrt();
        let last =
            (start + (super::LONGEST_SECONDS / CELL_SECONDS) as usize).min(self.0.len() - SURROUNDINGS - 8);
        let rise = (start + SHORTEST..last).find(|&at| self.power(at..at + 3) > halfway)?;
        // A codec's pre-echo rises first, so the edge is the steepest place near there.
        let ends = (rise - 2).max(start + SHORTEST)..(rise + 24).min(last + 5);
        Some(
            start..best(ends, &|at| {
                self.power(at..at + 4) / (least + self.power(start + 1..at) + 0.3 * self.power(at - 3..at))
            })?,
        )
    }
}

/// The dropouts of one channel that do not touch the merged spans `explained`, and the stretches that may be some.
pub(super) fn find(
    signal: &[f32],
    explained: &[Range<usize>],
    rate: u32,
) -> (Vec<Range<usize>>, Vec<Range<usize>>) {
    let cell = samples_in(CELL_SECONDS, rate).max(4);
    let add = |sum: &mut f64, cell: &[f32]| {
        *sum += crate::signal::energy(ndarray::aview1(cell)) / cell.len() as f64;
        Some(*sum)
    };
    let envelope = Envelope(std::iter::once(0.0).chain(signal.chunks_exact(cell).scan(0.0, add)).collect());
    let (cells, mut next, mut sure, mut doubtful) = (envelope.0.len() - 1, 0, Vec::new(), Vec::new());
    let band = std::cell::LazyCell::new(|| Band::of(signal, rate));
    for at in SURROUNDINGS + 5..cells.saturating_sub(SURROUNDINGS + 24) {
        let before = envelope.power(at - SIDE..at);
        if at < next
            || 16.0 * envelope.power(at..at + 6) > before
            || decibels(before / envelope.power(0..cells)) < QUIETEST
        {
            continue;
        }
        next = at + 6;
        let Some(valley) = envelope.valley(at) else { continue };
        let span = valley.start * cell..valley.end * cell;
        if spans::within(explained, span.start - cell..span.end + cell).next().is_some() {
            continue;
        }
        let Some(measured) = measure(signal, &envelope, valley.clone(), cell) else { continue };
        let thresholds = if valley.len() < BRIEF { [BRIEF_THRESHOLD; 3] } else { THRESHOLDS };
        if measured.reaches(&thresholds[0]) || measured.reaches(&thresholds[1]) {
            let floor = envelope.power(valley.start + 1..valley.end - 1);
            let ringing = band.map_or(2, |band| 3 * band.ringing().min(cell) / 2);
            let span = sharpen(signal, span, cell, floor);
            sure.push(span.start - ringing..span.end + ringing);
            next = valley.end;
        } else if measured.reaches(&thresholds[2]) {
            doubtful.push(span);
        }
    }
    (spans::merge(sure, 0), doubtful)
}

/// `None` if it is plainly no dropout.
fn measure(
    signal: &[f32],
    envelope: &Envelope,
    Range { start, end }: Range<usize>,
    cell: usize,
) -> Option<Valley> {
    // A high-pass filter leaves an offset in a gap, which is no sound.
    let inside = &signal[(start + 1) * cell..(end - 1) * cell];
    let offset = if end - start < BRIEF {
        0.0
    } else {
        inside.iter().map(|&sample| f64::from(sample)).sum::<f64>() / inside.len() as f64
    };
    let floor = envelope.power(start + 1..end - 1);
    let floor = (floor - offset * offset).max(1e-3 * floor);
    let depth = decibels(envelope.power(start - SIDE..start).min(envelope.power(end..end + SIDE)) / floor);
    let others = (start - 40..start - 6).chain(end..end + 34).map(|at| envelope.power(at..at + 6));
    let isolation = decibels(others.fold(f64::INFINITY, f64::min) / floor);
    if depth < THRESHOLDS[2].depth || isolation < THRESHOLDS[2].isolation {
        return None;
    }
    // From half a cell outside the edge, over up to three milliseconds inside it.
    let (past, inside) = (SURROUNDINGS * cell - cell / 2, (7 * cell).min((end - start) * cell));
    let edge = |samples: Vec<f64>| {
        let (mut predicted, skipped) = (samples.clone(), past + cell + cell / 2);
        Predictor::fit(&samples[..past], (4 * cell).min(96)).extrapolate(&mut predicted, past..past + inside);
        let heard =
            power(&samples[skipped..].iter().map(|sample| sample - offset).collect::<Vec<_>>()) + 1e-200;
        [power(&predicted[skipped..]), power(&samples[past - 2 * cell..past])]
            .map(|power| decibels(power / heard))
    };
    let entry = edge(
        signal[(start - SURROUNDINGS) * cell..][..past + inside]
            .iter()
            .map(|&sample| sample.into())
            .collect(),
    );
    let exit = edge(
        signal[..(end + SURROUNDINGS) * cell]
            .iter()
            .rev()
            .take(past + inside)
            .map(|&sample| sample.into())
            .collect(),
    );
    Some(Valley { depth, isolation, surprise: entry[0].min(exit[0]), steepness: entry[1].min(exit[1]) })
}

/// Moves each end of `span` out to the sample at which the sound most likely stops or starts.
fn sharpen(signal: &[f32], span: Range<usize>, cell: usize, floor: f64) -> Range<usize> {
    let (known, doubtful) = ((SURROUNDINGS - DOUBTFUL) * cell, DOUBTFUL * cell);
    // How many of the doubtful samples, which lead from the sound up to the gap, belong to the gap.
    let lost = |samples: Vec<f64>| {
        let mut predicted = samples.clone();
        Predictor::fit(&samples[..known], 8 * cell).extrapolate(&mut predicted, known..known + doubtful);
        let (heard, predicted, level) =
            (&samples[known..], &predicted[known..], dot(&samples[..known], &samples) / known as f64);
        let noise = 4.0 * floor + 1e-4 * level;
        // If the sound went on until a sample, its errors up to there tell how well it is predicted.
        let cost = |kept: usize| {
            let errors: f64 = heard[..kept]
                .iter()
                .zip(predicted)
                .map(|(heard, predicted)| (heard - predicted).powi(2))
                .sum();
            let spread =
                |squares: f64, count: usize| count as f64 * (squares / count.max(1) as f64 + noise).ln();
            spread(errors, kept) + spread(dot(&heard[kept..], &heard[kept..]), doubtful - kept)
        };
        let mismatch = |kept: usize| {
            let wrong = heard
                .iter()
                .zip(predicted)
                .enumerate()
                .map(|(place, (heard, predicted))| heard - f64::from(place < kept) * predicted);
            wrong.map(|error| error * error).sum::<f64>() + noise * (doubtful - kept) as f64
        };
        let best = |cost: &dyn Fn(usize) -> f64| {
            (0..=doubtful)
                .map(|kept| (cost(kept), kept))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .expect("there are samples")
        };
        let (by_prediction, by_level) = (best(&mismatch), best(&cost));
        let is_predictable = by_prediction.0 < PREDICTABLE * dot(predicted, predicted);
        doubtful - if is_predictable { by_prediction.1 } else { by_level.1 }
    };
    let entry = lost(
        signal[span.start + cell - known - doubtful..span.start + cell]
            .iter()
            .map(|&sample| sample.into())
            .collect(),
    );
    let exit = lost(
        signal[span.end - cell..][..known + doubtful].iter().rev().map(|&sample| sample.into()).collect(),
    );
    span.start + cell - entry.max(cell)..span.end - cell + exit.max(cell)
}

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}
