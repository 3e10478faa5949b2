//! Reading examples of a source, for `separate` and `learn`.

use wavemend_engine::Progress;
use wavemend_engine::separate::{Excerpt, Shape};

use crate::media::{AudioInfo, Recording};
use crate::tasks::inpaint::decode_mended;
use crate::tasks::support::{Input, Inputs, Result, Work};

/// Examples are listened to at submission until they add up to this many samples; the others when the job runs.
const PEEK_SAMPLES: usize = 12_000_000;

pub(in crate::tasks) fn shape_of(audio: AudioInfo) -> Shape {
    Shape { rate: audio.rate, channels: audio.channels, length: audio.length }
}

/// The shapes of `examples`. Refuses one that is silent, as far as that can be heard quickly.
pub(in crate::tasks) fn plan(examples: &[&Input], inputs: &Inputs) -> Result<Vec<Shape>> {
    let mut budget = PEEK_SAMPLES;
    let check = |input: &&Input| {
        let shape = shape_of(input.audio()?);
        if let Some(left) = budget.checked_sub(shape.length * shape.channels) {
            budget = left;
            excerpt(input, &inputs.peek(input)?, Progress::ignored())?;
        }
        Ok(shape)
    };
    examples.iter().map(check).collect()
}

pub(in crate::tasks) fn read(input: &Input, work: &mut Work<'_>, progress: Progress<'_>) -> Result<Excerpt> {
    excerpt(input, &decode_mended(input, work, progress)?, progress)
}

fn excerpt(input: &Input, example: &Recording, progress: Progress<'_>) -> Result<Excerpt> {
    let excerpt = Excerpt::of_example(shape_of(example.info), &mut |range| -> Result<_> {
        progress.check()?;
        Ok(example.samples.read(range)?)
    })?;
    if excerpt.is_silent() {
        return Err(input.invalid(
            "the example is silent, so nothing can be learnt from it; give one in which the source sounds",
        ));
    }
    Ok(excerpt)
}
