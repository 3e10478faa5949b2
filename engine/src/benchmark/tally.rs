//! A count of the arithmetic that no implementation could avoid, from which a job's least time follows.

use std::cell::Cell;

/// Floating-point operations. One in double precision counts twice, as it takes two places in a vector.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tally {
    /// In matrix products, factorisations and lattice filters: two for each multiply-add.
    pub products: f64,
    /// In FFTs: by convention, 2.5 n log₂ n for n real points.
    pub transforms: f64,
}

thread_local! {
    static DONE: Cell<Tally> = const { Cell::new(Tally { products: 0.0, transforms: 0.0 }) };
}

impl Tally {
    /// What the threads of the current rayon pool have done since the last call.
    pub fn take() -> Self {
        rayon::broadcast(|_| DONE.take()).into_iter().fold(Self::default(), Self::plus)
    }

    /// Counts `count` multiply-adds of numbers of type `T`.
    #[inline]
    pub(crate) fn add_products<T>(count: usize) {
        let products = 2.0 * count as f64 * Self::width::<T>();
        DONE.set(DONE.get().plus(Self { products, transforms: 0.0 }));
    }

    /// Counts one FFT of `size` real numbers of type `T`, or of half as many complex ones.
    #[inline]
    pub(crate) fn add_transform<T>(size: usize) {
        let transforms = 2.5 * size as f64 * f64::from(size.max(1).ilog2()) * Self::width::<T>();
        DONE.set(DONE.get().plus(Self { products: 0.0, transforms }));
    }

    fn width<T>() -> f64 {
        (size_of::<T>() / size_of::<f32>()) as f64
    }

    fn plus(self, other: Self) -> Self {
        Self { products: self.products + other.products, transforms: self.transforms + other.transforms }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::compute::multiply_in_parallel;
    use crate::testing::on_threads;
    use crate::transform::RealFft;

    #[test]
    fn counts_the_work_of_every_thread_once() {
        on_threads(3, || {
            let (left, right) = (Array2::zeros((500, 3)), Array2::zeros((3, 7)));
            multiply_in_parallel(left.view(), right.view(), Array2::zeros((500, 7)).view_mut());
            RealFft::<f64>::new(64).forward();
            assert_eq!(Tally::take(), Tally { products: 21_000.0, transforms: 1920.0 });
            assert_eq!(Tally::take(), Tally::default());
        });
    }
}
