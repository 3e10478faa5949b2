//! Separation by examples.

use ndarray::{Array2, ArrayView2};

use super::{Options, check};
use crate::blocks::Store;
use crate::separate::{Excerpt, Guidance, Method, Separator, Settings, Source};
use crate::{Error, Result};

/// A source by itself, for [`separate`](fn@separate) to learn from. A few seconds are enough.
#[derive(Clone, Copy, Debug)]
pub struct Example<'a> {
    audio: ArrayView2<'a, f32>,
    rate: u32,
}

impl<'a> Example<'a> {
    /// Channels × samples, at any rate.
    pub fn new(audio: ArrayView2<'a, f32>, rate: u32) -> Self {
        Self { audio, rate }
    }
}

/// Splits `audio` (channels × samples) into sources of the same shape, which add up to it.
///
/// There is one source for each of the `examples`. With one example, a second source holds the rest. With none,
/// the two are the harmonic and the percussive part. For marks, models and the published methods, see
/// [`Separator`]; for several microphones, [`crate::rooms`].
///
/// ```
/// use wavemend_engine::ndarray::Array2;
/// use wavemend_engine::{Example, Options, Quality, separate};
///
/// let tone = |step: f64| Array2::from_shape_fn((1, 16_000), |(_, n)| (step * n as f64).sin() as f32);
/// let (low, high) = (tone(0.1), tone(1.3));
/// let examples = [Example::new(low.view(), 8000), Example::new(high.view(), 8000)];
/// let mut options = Options::default();
/// options.quality = Quality::Fast;
/// let sources = separate((&low + &high).view(), 8000, &examples, options)?;
/// assert!((&sources[0] - &low).pow2().sum() < 0.05 * low.pow2().sum());
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn separate(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    examples: &[Example<'_>],
    options: Options<'_>,
) -> Result<Vec<Array2<f32>>> {
    check(audio, rate)?;
    let (audio, Options { quality, seed, progress }) = (audio.to_owned(), options);
    let mut sources = vec![Source::default(); examples.len().max(2)];
    for (index, (source, example)) in sources.iter_mut().zip(examples).enumerate() {
        check(example.audio, example.rate)?;
        let excerpt = Excerpt::of_stored(&example.audio.to_owned(), example.rate, progress)?;
        if source.example.insert(excerpt).is_silent() {
            return Err(Error::Invalid(format!("example {index} is silent")));
        }
    }
    let (method, guidance) = match examples {
        [] => (Method::MedianFilter, Guidance::HarmonicPercussive),
        _ => (Method::Remix(quality), Guidance::Given),
    };
    let settings = Settings { seed, ..Settings::for_separation(method, rate) };
    let learnt = settings.learning_share(audio.shape_at(rate));
    let separator =
        Separator::learn(&audio, rate, &sources, guidance, &settings, progress.part(0.0, learnt))?;
    let mut results = vec![Array2::zeros(audio.dim()); sources.len()];
    let mut sinks: Vec<_> = results.iter_mut().map(|result| result as &mut dyn Store).collect();
    separator.split(&audio, None, &mut sinks, None, progress.part(learnt, 1.0))?;
    Ok(results)
}
