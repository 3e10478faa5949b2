//! The inputs `filter.NAME`.

use ndarray::{Array2, Array3};
use wavemend_engine::internal::rooms::known::{response_at, stack};
use wavemend_engine::internal::signal::level;

use crate::media::AudioInfo;
use crate::work::{Input, Inputs, Result, TaskError, Work};

const MOST_FILTERS: usize = 16;
const LONGEST_SECONDS: f64 = 10.0;
/// A filter of up to this many samples is read at submission, so that a silent one is refused there.
const SHORT_FILTER: usize = 1 << 21;

pub(super) fn names(inputs: &Inputs) -> Vec<String> {
    inputs.family("filter").map(|(name, _)| name.to_owned()).collect()
}

/// Checks the filters against the recording. Returns the length of the longest, at the recording's rate.
pub(super) fn taps(inputs: &Inputs, audio: AudioInfo) -> Result<usize> {
    let mut taps = 1;
    for (index, (_, input)) in inputs.family("filter").enumerate() {
        let filter = input.audio()?;
        if index == MOST_FILTERS {
            return Err(TaskError::over_limit(
                input.pointer(),
                format!("the limit is {MOST_FILTERS} filters"),
            ));
        }
        if filter.channels != audio.channels {
            return Err(input.invalid(format!(
                "a filter needs one channel for each microphone, but it has {} and the recording has {}",
                filter.channels, audio.channels
            )));
        }
        if filter.seconds() > LONGEST_SECONDS {
            let name = input.name();
            let seconds = filter.seconds();
            let detail = format!(
                "input `{name}` lasts {seconds:.1} s, and the limit for a filter is {LONGEST_SECONDS} s"
            );
            return Err(TaskError::over_limit(input.pointer(), detail));
        }
        taps = taps.max((filter.seconds() * f64::from(audio.rate)).round() as usize);
    }
    Ok(taps)
}

/// Refuses a short filter that is silent.
pub(super) fn check(inputs: &Inputs) -> Result<()> {
    for (_, input) in inputs.family("filter") {
        if input.audio()?.samples() <= SHORT_FILTER {
            check_audible(input, &inputs.peek(input)?.samples.read_all()?)?;
        }
    }
    Ok(())
}

/// Sources × channels × taps, at the recording's rate.
pub(super) fn read(inputs: &Inputs, audio: AudioInfo, work: &mut Work<'_>) -> Result<Array3<f32>> {
    let mut filters = Vec::new();
    let progress = work.uncounted();
    for (_, input) in inputs.family("filter") {
        let recording = work.decode_unmended(input, progress)?;
        let filter =
            response_at(recording.samples.read_all()?.view(), recording.info.rate, audio.rate, progress)?;
        check_audible(input, &filter)?;
        filters.push(filter);
    }
    Ok(stack(&filters))
}

fn check_audible(input: &Input, filter: &Array2<f32>) -> Result<()> {
    match level(filter.view()) {
        Some(level) if level > 1e-12 => Ok(()),
        _ => Err(input.invalid("the filter is silent, so its source could not be heard")),
    }
}
