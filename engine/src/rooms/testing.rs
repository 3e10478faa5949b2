//! The rooms and sources that the tests share.

use std::f32::consts::TAU;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, s};

use crate::Random;
use crate::testing::noise;

/// Sources × channels × taps: a direct sound, and noise that decays by 50 dB.
pub(crate) fn room(sources: usize, channels: usize, taps: usize) -> Array3<f32> {
    let mut random = Random::new(7);
    Array3::from_shape_fn((sources, channels, taps), |(source, channel, tap)| {
        let direct = f32::from(tap == (1 + source) * channel % 7);
        direct + 3.0 * random.normal() as f32 * (-5.8 * tap as f32 / taps as f32).exp() / (taps as f32).sqrt()
    })
}

/// Sources × samples: notes of 1000 samples, with five harmonics each.
pub(crate) fn melodies(sources: usize, length: usize) -> Array2<f32> {
    let mut random = Random::new(3);
    let pitches =
        Array2::from_shape_simple_fn((sources, length / 1000 + 2), || 0.02 + 0.06 * random.uniform() as f32);
    Array2::from_shape_fn((sources, length), |(source, sample)| {
        let (note, place) = ((sample + 300 * source) / 1000, ((sample + 300 * source) % 1000) as f32);
        let partials =
            (1..=5).map(|harmonic| (TAU * pitches[[source, note]] * harmonic as f32 * place).sin());
        0.1 * partials.sum::<f32>() * (TAU * place / 2000.0).sin()
    })
}

/// Sources × samples: noise whose level jumps every 1000 samples, like syllables.
pub(crate) fn bursts(sources: usize, length: usize) -> Array2<f32> {
    let mut random = Random::new(5);
    let levels =
        Array2::from_shape_simple_fn((sources, length / 1000 + 1), || random.uniform().powi(4) as f32);
    let carrier = noise(sources * length, 9);
    Array2::from_shape_fn((sources, length), |(source, sample)| {
        carrier[source * length + sample] * levels[[source, sample / 1000]]
    })
}

/// By the definition of convolution, and as long as `dry`: sources × channels × samples.
pub(crate) fn images(dry: ArrayView2<'_, f32>, filters: ArrayView3<'_, f32>) -> Array3<f32> {
    let length = dry.ncols();
    let mut images = Array3::zeros((dry.nrows(), filters.dim().1, length));
    for ((source, channel, lag), &tap) in filters.indexed_iter().filter(|&((.., lag), _)| lag < length) {
        images.slice_mut(s![source, channel, lag..]).scaled_add(tap, &dry.slice(s![source, ..length - lag]));
    }
    images
}

/// The activity of sources that may sound throughout.
pub(crate) fn always(sources: usize, length: usize) -> Vec<Vec<Range<usize>>> {
    vec![std::iter::once(0..length).collect(); sources]
}
