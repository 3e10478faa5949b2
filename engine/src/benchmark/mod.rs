//! What it takes to time the engine against this machine's limits: its kernels, and a tally of its work.

mod tally;

use ndarray::{Array2, Axis};
use rayon::prelude::*;

pub use self::tally::Tally;
use crate::compute::{Spares, add_product, multiply};
use crate::factor::{Factors, Nmf};
use crate::restore::declip::benchmark as declip;
use crate::{Progress, Quality, Random};

/// The problem of the NMF kernels: a minute and a half of audio under a window of 4096 samples.
const FRAMES: usize = 4000;
const BINS: usize = 2049;
const RANK: usize = 32;
const NMF_ITERATIONS: usize = 10;

/// Does a kernel's work on the current rayon pool, and returns the number of iterations that it made.
pub type Run = Box<dyn FnMut() -> usize + Send>;

/// An inner loop on a fixed problem, or the bare arithmetic that is its limit.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Kernel {
    /// Stable, for scripts.
    pub name: &'static str,
    /// Sets the problem up.
    pub prepare: fn() -> Run,
}

/// Every kernel. The first two take one thread, and give the pace at which a [`Tally`] could be worked off.
pub const KERNELS: &[Kernel] = &[
    Kernel { name: "peak-product", prepare: peak_product },
    Kernel { name: "peak-fft", prepare: declip::peak_fft },
    Kernel { name: "nmf-beta-0", prepare: || nmf(0.0) },
    Kernel { name: "nmf-beta-0.5", prepare: || nmf(0.5) },
    Kernel { name: "nmf-beta-1", prepare: || nmf(1.0) },
    Kernel { name: "nmf-six-products", prepare: || nmf_products(2) },
    Kernel { name: "nmf-four-products", prepare: || nmf_products(1) },
    Kernel { name: "declip-fast", prepare: || declip::iterations(Quality::Fast) },
    Kernel { name: "declip-balanced", prepare: || declip::iterations(Quality::Balanced) },
    Kernel { name: "declip-own-ffts", prepare: declip::own_ffts },
    Kernel { name: "declip-library-ffts", prepare: declip::library_ffts },
];

fn peak_product() -> Run {
    let (factor, mut product) = (Array2::ones((768, 768)), Array2::zeros((768, 768)));
    Box::new(move || {
        multiply(factor.view(), factor.view(), product.view_mut());
        1
    })
}

fn nmf(beta: f32) -> Run {
    let mut random = Random::new(0);
    let data = Array2::from_shape_simple_fn((FRAMES, BINS), || 0.01 + random.uniform() as f32);
    let (mut factors, mut nmf) = (Factors::random(FRAMES, BINS, RANK, 0.5, &mut random), Nmf::new(beta));
    Box::new(move || {
        nmf.fit(data.view(), &mut factors, NMF_ITERATIONS, Progress::ignored()).expect("nothing stops it");
        NMF_ITERATIONS
    })
}

/// The products of one iteration, in tiles that stay in cache: for each factor the model, and `parts` of a gradient.
fn nmf_products(parts: usize) -> Run {
    const TILE: usize = 48;
    let Factors { activations, spectra } = Factors::random(FRAMES, BINS, RANK, 0.5, &mut Random::new(0));
    let (mut by_frame, spares) = (activations.clone(), Spares::default());
    Box::new(move || {
        let tiles = by_frame.axis_chunks_iter_mut(Axis(0), TILE).into_par_iter();
        tiles.zip(activations.axis_chunks_iter(Axis(0), TILE)).for_each(|(mut by_frame, activations)| {
            let (model, by_bin) = &mut *spares.take_or(|| (Array2::zeros((TILE, BINS)), spectra.clone()));
            let mut model = model.slice_axis_mut(Axis(0), (..activations.nrows()).into());
            multiply(activations, spectra.view(), model.view_mut());
            (0..parts).for_each(|_| multiply(model.view(), spectra.t(), by_frame.view_mut()));
            multiply(activations, spectra.view(), model.view_mut());
            (0..parts).for_each(|_| add_product(activations.t(), model.view(), by_bin.view_mut()));
        });
        1
    })
}
