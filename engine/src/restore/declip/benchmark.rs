//! The solver on six seconds that are clipped throughout, and its FFTs with nothing between them.

use std::hint::black_box;

use ndarray::Array2;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::fft::Fft;
use super::problem::{Channel, Problem};
use super::schedule::{Schedule, WINDOWS};
use super::transform::{OVERLAP, Transform};
use super::{Bounds, context, solver};
use crate::benchmark::Run;
use crate::compute::complex::Complex;
use crate::compute::vector::LANES;
use crate::restore::clipping::Clipping;
use crate::transform::RealFft;
use crate::{Progress, Quality, Random, simd};

const LENGTH: usize = 1 << 18;
const SIZES: [usize; WINDOWS] = [2048, 4096, 8192];

pub(crate) fn iterations(quality: Quality) -> Run {
    solving(Schedule::of(quality)[0])
}

pub(super) fn solving(schedule: Schedule) -> Run {
    struct Solving(Bounds, Schedule);
    impl WithSimd for Solving {
        type Output = Run;

        fn with_simd<S: Simd>(self, simd: S) -> Run {
            let Self(bounds, schedule) = self;
            let channels: Vec<Channel<'_>> = super::channels(&bounds).expect("the bounds are sound");
            let problem = Problem::gather(simd, [channels[0]], context(SIZES[WINDOWS - 1]));
            let transforms = SIZES.map(|size| Transform::new(simd, size));
            Box::new(move || {
                let solved =
                    solver::solve(&problem, &transforms, &schedule, &mut Random::new(0), Progress::ignored());
                black_box(solved.expect("nothing stops it"));
                schedule.iterations
            })
        }
    }
    let chord = |(_, index): (usize, usize)| [0.031, 0.047, 0.113].map(|pitch| (pitch * index as f32).sin());
    let audio = Array2::from_shape_fn((1, LENGTH), |place| chord(place).iter().sum::<f32>().clamp(-1.5, 1.5));
    let bounds = Bounds::clipped(audio.view(), 0, &[Clipping::at(Some(1.5), Some(-1.5))]);
    simd::arch().dispatch(Solving(bounds, schedule))
}

/// The quickest FFT at hand, at the size at which it is quickest.
pub(crate) fn peak_fft() -> Run {
    own_pairs([SIZES[1]; WINDOWS], 1)
}

pub(crate) fn own_ffts() -> Run {
    own_pairs(SIZES, rayon::current_num_threads())
}

fn own_pairs(sizes: [usize; WINDOWS], threads: usize) -> Run {
    struct Own([usize; WINDOWS], usize);
    impl WithSimd for Own {
        type Output = Run;

        fn with_simd<S: Simd>(self, simd: S) -> Run {
            let plan =
                |size: usize| (Fft::new(simd, size / 2 / LANES), vec![Complex::zero(simd); size / 2 / LANES]);
            pairs(self.0, self.1, plan, |(fft, points)| {
                fft.forward(points);
                fft.inverse(points);
            })
        }
    }
    simd::arch().dispatch(Own(sizes, threads))
}

pub(crate) fn library_ffts() -> Run {
    pairs(SIZES, rayon::current_num_threads(), RealFft::<f32>::new, |fft| {
        fft.forward();
        fft.inverse();
    })
}

/// One iteration with each window: a transform and its inverse for every frame, shared evenly among the threads.
fn pairs<T: Send + 'static>(
    sizes: [usize; WINDOWS],
    threads: usize,
    plan: impl Fn(usize) -> T,
    both_ways: fn(&mut T),
) -> Run {
    let mut threads: Vec<_> = (0..threads).map(|_| sizes.map(&plan)).collect();
    Box::new(move || {
        let samples = LENGTH / threads.len();
        threads.par_iter_mut().for_each(|plans| {
            for (plan, size) in plans.iter_mut().zip(sizes) {
                (0..OVERLAP * samples / size).for_each(|_| both_ways(black_box(plan)));
            }
        });
        WINDOWS
    })
}
