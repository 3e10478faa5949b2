//! A symmetric linear system that grows by blocks of rows, without being factorised again.
//!
//! The matrix is `K = L S Lᵀ`, with `L` lower triangular and `S` a diagonal of signs. What is kept is
//! `X = L⁻¹`. Bordering `K` with columns `B` and a corner `C` gives
//!
//! ```text
//! Y = X B        C − Yᵀ S Y = ± L₂ L₂ᵀ        new rows of X = L₂⁻¹ [−Yᵀ S X, I]
//! ```

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower, TriangularUpper};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::benchmark::Tally;
use crate::compute::dot;

/// Rounding has made a block singular.
#[derive(Debug)]
pub(super) struct Singular;

/// Whether a block is positive or negative definite, given the rows before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Definite {
    Positive,
    /// Only the first block may be.
    Negative,
}

pub(super) struct System {
    size: usize,
    /// The number of leading rows whose sign is −1.
    negative: usize,
    /// `X`, in the lower triangle.
    inverse_factor: Mat<f64>,
    work: [Vec<f64>; 3],
    stack: MemBuffer,
}

impl System {
    pub(super) fn new() -> Self {
        Self {
            size: 0,
            negative: 0,
            inverse_factor: Mat::new(),
            work: Default::default(),
            stack: stack_for(0),
        }
    }

    pub(super) fn clear(&mut self) {
        (self.size, self.negative) = (0, 0);
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// Adds `count` rows. `entries(row, first, out)` writes that row's entries from column `first` on.
    pub(super) fn append(
        &mut self,
        count: usize,
        definite: Definite,
        entries: impl Fn(usize, usize, &mut [f64]),
    ) -> Result<(), Singular> {
        let size = self.size;
        let [reduced, corner, border] = &mut self.work;
        let (mut border, mut corner) = (matrix(border, size, count), matrix(corner, count, count));
        for new in 0..count {
            entries(size + new, 0, column(border.rb_mut(), new));
            entries(size + new, size + new, &mut column(corner.rb_mut(), new)[new..]);
        }
        let factor = self.inverse_factor.submatrix(0, 0, size, size);
        let reduced = (matrix(reduced, size, count), Rectangular);
        multiply(reduced, Accum::Replace, 1.0, (factor, TriangularLower), (border.rb(), Rectangular));
        self.border(count, definite)
    }

    /// Holds some unknowns of the negative block at zero, by a Lagrange multiplier each.
    pub(super) fn pin(&mut self, unknowns: &[usize]) -> Result<(), Singular> {
        let [reduced, corner, _] = &mut self.work;
        let mut reduced = matrix(reduced, self.size, unknowns.len());
        for (new, &unknown) in unknowns.iter().enumerate() {
            let (above, below) = column(reduced.rb_mut(), new).split_at_mut(unknown);
            above.fill(0.0);
            below.copy_from_slice(&self.inverse_factor.col_as_slice(unknown)[unknown..self.size]);
        }
        matrix(corner, unknowns.len(), unknowns.len()).fill(0.0);
        self.border(unknowns.len(), Definite::Positive)
    }

    /// Extends `X`, given `Y` and `C` in the first two work buffers.
    fn border(&mut self, count: usize, definite: Definite) -> Result<(), Singular> {
        let size = self.size;
        if count == 0 {
            return Ok(());
        }
        if self.inverse_factor.nrows() < size + count {
            // An odd number of cache lines between columns keeps them out of each other's cache sets.
            let capacity = (size + count + 32).next_multiple_of(16) + 8;
            self.inverse_factor.resize_with(capacity, capacity, |_, _| 0.0);
            self.stack = stack_for(capacity);
        }
        let [reduced, corner, signed] = &mut self.work;
        let (mut reduced, mut corner) = (matrix(reduced, size, count), matrix(corner, count, count));
        let mut signed = matrix(signed, size, count);
        signed.copy_from(reduced.rb());
        (0..count).for_each(|new| negate(&mut column(signed.rb_mut(), new)[..self.negative]));
        let (left, right) = ((reduced.rb().transpose(), Rectangular), (signed.rb(), Rectangular));
        multiply((corner.rb_mut(), TriangularLower), Accum::Add, -1.0, left, right);
        if definite == Definite::Negative {
            assert_eq!(size, 0, "the negative block comes first");
            (0..count).for_each(|new| negate(&mut column(corner.rb_mut(), new)[new..]));
            self.negative = count;
        }
        Tally::add_products::<f64>(count.pow(3) / 3 + 3 * size * count * count / 2 + size * size * count / 2);
        let stack = MemStack::new(&mut self.stack);
        cholesky_in_place(corner.rb_mut(), Default::default(), Par::Seq, stack, Default::default())
            .map_err(|_| Singular)?;

        let grown = self.inverse_factor.submatrix_mut(0, 0, size + count, size + count);
        let (old, _, below, mut diagonal) = grown.split_at_mut(size, size);
        invert_lower_triangular(diagonal.rb_mut(), corner.rb(), Par::Seq);
        let (left, right) = ((signed.rb(), Rectangular), (diagonal.rb().transpose(), TriangularUpper));
        multiply((reduced.rb_mut(), Rectangular), Accum::Replace, -1.0, left, right);
        let (left, right) = ((reduced.rb().transpose(), Rectangular), (old.rb(), TriangularLower));
        multiply((below, Rectangular), Accum::Replace, 1.0, left, right);
        self.size += count;
        Ok(())
    }

    /// Writes `K⁻¹ · right_side` to `solution`.
    pub(super) fn solve(&self, right_side: &[f64], solution: &mut Vec<f64>) {
        let below = |index: usize| &self.inverse_factor.col_as_slice(index)[index..self.size];
        solution.clear();
        solution.resize(self.size, 0.0);
        crate::simd::vectorized(
            #[inline(always)]
            || {
                for (index, value) in right_side.iter().enumerate() {
                    solution[index..].iter_mut().zip(below(index)).for_each(|(sum, x)| *sum += x * value);
                }
                negate(&mut solution[..self.negative]);
                for index in 0..self.size {
                    solution[index] = dot(below(index), &solution[index..]);
                }
            },
        );
    }

    /// The logarithm of the magnitude of `K`'s determinant.
    pub(super) fn log_determinant(&self) -> f64 {
        -2.0 * (0..self.size).map(|index| self.inverse_factor[(index, index)].ln()).sum::<f64>()
    }

    /// Passes `visit` each column of the leading `count` × `count` part of `K⁻¹`, from its diagonal down.
    pub(super) fn visit_inverse(&mut self, count: usize, mut visit: impl FnMut(usize, &[f64])) {
        let mut inverse = matrix(&mut self.work[1], count, count);
        inverse.fill(0.0);
        Tally::add_products::<f64>(count.pow(3) / 6 + (self.size - count) * count * count / 2);
        let negative = self.negative.min(count);
        for (first, end, sign) in [(0, negative, -1.0), (negative, count, 1.0)] {
            let (beside, diagonal) =
                self.inverse_factor.submatrix(first, 0, end - first, end).split_at_col(first);
            let (before, _, across, own) =
                inverse.rb_mut().submatrix_mut(0, 0, end, end).split_at_mut(first, first);
            let (upper, beside) = ((diagonal.transpose(), TriangularUpper), (beside, Rectangular));
            multiply(
                (before, TriangularLower),
                Accum::Add,
                sign,
                (beside.0.transpose(), Rectangular),
                beside,
            );
            multiply((across, Rectangular), Accum::Add, sign, upper, beside);
            multiply((own, TriangularLower), Accum::Add, sign, upper, (diagonal, TriangularLower));
        }
        let rest = self.inverse_factor.submatrix(count, 0, self.size - count, count);
        let (left, right) = ((rest.transpose(), Rectangular), (rest, Rectangular));
        multiply((inverse.rb_mut(), TriangularLower), Accum::Add, 1.0, left, right);
        (0..count).for_each(|index| visit(index, &column(inverse.rb_mut(), index)[index..]));
    }
}

fn stack_for(size: usize) -> MemBuffer {
    MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()))
}

/// The start of `buffer` as a matrix. The same shape gives the same entries again.
fn matrix(buffer: &mut Vec<f64>, rows: usize, columns: usize) -> MatMut<'_, f64> {
    let stride = rows.next_multiple_of(16) + 8;
    let length = stride * (columns + 1);
    if buffer.len() < length {
        buffer.resize(length, 0.0);
    }
    MatMut::from_column_major_slice_with_stride_mut(&mut buffer[..length], rows, columns, stride)
}

fn column(matrix: MatMut<'_, f64>, index: usize) -> &mut [f64] {
    matrix.col_mut(index).try_as_col_major_mut().expect("columns are contiguous").as_slice_mut()
}

fn multiply(
    (out, shape): (MatMut<'_, f64>, BlockStructure),
    accumulate: Accum,
    scale: f64,
    left: (MatRef<'_, f64>, BlockStructure),
    right: (MatRef<'_, f64>, BlockStructure),
) {
    if out.nrows() > 0 && out.ncols() > 0 && left.0.ncols() > 0 {
        matmul(out, shape, accumulate, left.0, left.1, right.0, right.1, scale, Par::Seq);
    }
}

#[inline(always)]
fn negate(values: &mut [f64]) {
    values.iter_mut().for_each(|value| *value = -*value);
}
