//! Reading examples of a source, for `separate` and `learn`.

use wavemend_engine::Progress;
use wavemend_engine::internal::separate::Excerpt;

use crate::media::Recording;
use crate::work::{Input, Inputs, Result, Work};

/// Examples are listened to at submission until they add up to this many samples; the others when the job runs.
const PEEK_SAMPLES: usize = 12_000_000;

/// Refuses an example that is silent, as far as that can be heard quickly.
pub(crate) fn check<'a>(examples: impl IntoIterator<Item = &'a Input>, inputs: &Inputs) -> Result<()> {
    let mut budget = PEEK_SAMPLES;
    for input in examples {
        if let Some(left) = budget.checked_sub(input.audio()?.samples()) {
            budget = left;
            excerpt(input, &inputs.peek(input)?, Progress::ignored())?;
        }
    }
    Ok(())
}

pub(crate) fn read(input: &Input, work: &mut Work<'_>, progress: Progress<'_>) -> Result<Excerpt> {
    excerpt(input, &work.decode(input, progress)?, progress)
}

fn excerpt(input: &Input, example: &Recording, progress: Progress<'_>) -> Result<Excerpt> {
    let excerpt = Excerpt::of_stored(&example.samples, example.info.rate, progress)?;
    if excerpt.is_silent() {
        return Err(input.invalid(
            "the example is silent, so nothing can be learnt from it; give one in which the source sounds",
        ));
    }
    Ok(excerpt)
}
