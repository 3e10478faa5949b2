//! The inner loop of Burg's method.
//!
//! Each stage pairs the forward errors with the backward errors one sample earlier. To keep that shift out of the
//! vectors, a stretch is cut into one run for each lane: sample `lane · rows + row` lies in line `row`. The shift is
//! then a step from line to line, and only the line that wraps round moves its lanes.

use std::array::from_fn;

pub(super) const LANES: usize = 16;
/// Lines that share their weights. They stay in the first-level cache between being updated and being summed.
const STRIDE: usize = 128;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([f32; LANES]);

/// The forward and backward prediction errors of one stretch, paired as the next stage needs them, and then zeros.
pub(super) struct Lattice {
    /// A ring, whose first row is at `turn`.
    forward: Vec<Line>,
    backward: Vec<Line>,
    turn: usize,
    length: usize,
    start: usize,
}

impl Lattice {
    /// For the `samples` from the place `start` on.
    pub(super) fn new(samples: impl ExactSizeIterator<Item = f32>, start: usize) -> Self {
        let (length, rows) = (samples.len(), samples.len().div_ceil(LANES));
        let mut forward = vec![Line::default(); rows];
        let places = (0..LANES).flat_map(|lane| (0..rows).map(move |row| (row, lane)));
        places.zip(samples).for_each(|((row, lane), sample)| forward[row].0[lane] = sample);
        Self { backward: forward.clone(), forward, turn: 0, length, start }
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    /// Applies the last stage's `reflection`, and takes the weighted sums of `f·b` and of `f² + b²` for `stage`.
    /// `weights` has an entry for every [`LANES`] samples.
    #[inline(always)]
    pub(super) fn advance(&mut self, reflection: f32, stage: usize, weights: &[f32]) -> (f64, f64) {
        let rows = self.forward.len();
        self.length -= 1;
        self.reflect(0, 1, reflection);
        let first = &mut self.forward[self.turn].0;
        *first = from_fn(|lane| first.get(lane + 1).copied().unwrap_or(0.0));

        let (mut cross, mut energy, mut row) = ([0.0; LANES], [0.0; LANES], 0);
        while row < rows {
            let partner = (self.turn + row + 1) % rows;
            let count = STRIDE.min(rows - row).min(rows - partner);
            self.reflect(row + 1, count.min(rows - row - 1), reflection);
            // The last backward error has lost its partner.
            if (row..row + count).contains(&(self.length % rows)) {
                self.backward[self.length % rows].0[self.length / rows] = 0.0;
            }
            let sums = sums(&self.forward[partner..][..count], &self.backward[row..]);
            for lane in 0..LANES {
                let place = self.start + stage / 2 + (lane * rows + row + count / 2).min(self.length);
                cross[lane] += weights[place / LANES] * sums[0][lane];
                energy[lane] += weights[place / LANES] * sums[1][lane];
            }
            row += count;
        }
        self.turn = (self.turn + 1) % rows;
        (cross.into_iter().map(f64::from).sum(), energy.into_iter().map(f64::from).sum())
    }

    /// Updates `count` rows from `row` on, which must not wrap round the ring.
    #[inline(always)]
    fn reflect(&mut self, row: usize, count: usize, reflection: f32) {
        let place = (self.turn + row) % self.forward.len();
        for (forward, backward) in self.forward[place..][..count].iter_mut().zip(&mut self.backward[row..]) {
            let (Line(mut first), Line(mut second)) = (*forward, *backward);
            for lane in 0..LANES {
                (first[lane], second[lane]) =
                    (first[lane] + reflection * second[lane], second[lane] + reflection * first[lane]);
            }
            (*forward, *backward) = (Line(first), Line(second));
        }
    }
}

/// For each lane, the sums of `f·b` and of `f² + b²`.
#[inline(always)]
fn sums(forward: &[Line], backward: &[Line]) -> [[f32; LANES]; 2] {
    let (mut cross, mut energy) = ([0.0; LANES], [0.0; LANES]);
    for (Line(forward), Line(backward)) in forward.iter().zip(backward) {
        for lane in 0..LANES {
            cross[lane] += forward[lane] * backward[lane];
            energy[lane] += forward[lane] * forward[lane] + backward[lane] * backward[lane];
        }
    }
    [cross, energy]
}
