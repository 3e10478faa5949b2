//! The entry points: one call for each job, on whole arrays. They run the same code as the service.

mod nmf;
mod repair;
mod separate;

use ndarray::ArrayView2;

pub use self::nmf::nmf;
pub use self::repair::{declick, declip, dehum, denoise, inpaint};
pub use self::separate::{Example, separate};
use crate::{Error, Progress, Quality, Result};

/// The sample rates that the entry points take.
const RATES: std::ops::RangeInclusive<u32> = 1000..=768_000;
/// Samples must be smaller than this, so that their powers stay finite.
const LARGEST: f32 = 1e12;

/// What every entry point can be told.
///
/// ```
/// use std::ops::ControlFlow;
/// use wavemend_engine::{Options, Progress, Quality};
///
/// let observer = |done: f64| {
///     println!("{:.0} %", 100.0 * done);
///     ControlFlow::Continue(())
/// };
/// let mut options = Options::default();
/// options.quality = Quality::Best;
/// options.progress = Progress::new(&observer);
/// ```
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Options<'a> {
    /// How much time to spend.
    pub quality: Quality,
    /// Draws every random choice.
    pub seed: u64,
    /// Hears how far the work is, and can stop it.
    pub progress: Progress<'a>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self { quality: Quality::default(), seed: 0, progress: Progress::ignored() }
    }
}

fn check(audio: ArrayView2<'_, f32>, rate: u32) -> Result<()> {
    let cause = if audio.is_empty() {
        "the audio has no samples".to_owned()
    } else if !RATES.contains(&rate) {
        format!("the rate must be from {} to {} Hz, not {rate}", RATES.start(), RATES.end())
    } else if !audio.iter().all(|sample| sample.abs() < LARGEST) {
        "some samples are NaN, infinite or absurdly large; give them to `inpaint` as gaps".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::Invalid(cause))
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    #[test]
    fn bad_input_is_an_error_that_names_the_cause() {
        let (options, good) = (Options::default(), Array2::from_elem((1, 100), 0.1));
        let cause = |result: Result<Array2<f32>>| result.unwrap_err().to_string();
        assert!(cause(declip(Array2::zeros((0, 5)).view(), 8000, options)).contains("no samples"));
        assert!(cause(declick(good.view(), 0, options)).contains("rate"));
        assert!(cause(declip((&good * f32::NAN).view(), 8000, options)).contains("NaN"));
        assert!(cause(inpaint(good.view(), 8000, &[0..1, 90..101], options)).contains("outside"));
        assert!(cause(inpaint(good.view(), 8000, &[0..50, 50..100], options)).contains("every sample"));
        assert!(nmf((-&good).view(), 2, 1.0, 5, options).unwrap_err().to_string().contains("negative"));
        let silent = Array2::zeros((1, 100));
        let examples = [Example::new(silent.view(), 8000)];
        assert!(separate(good.view(), 8000, &examples, options).unwrap_err().to_string().contains("silent"));
    }
}
