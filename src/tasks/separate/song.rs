//! Taking the voice out of a song, with no guidance.

use wavemend_engine::internal::separate::Song;

use super::outcome::{self, Guided};
use super::{SeparateConfig, SeparateMethod, SeparateReport};
use crate::media::Recording;
use crate::methods::Params;
use crate::work::{Inputs, Product, Result, SourceSinks, TaskError, Work};

pub(super) const SOURCES: [&str; 2] = ["voice", "accompaniment"];

/// Refuses what cannot go with `split`.
pub(super) fn check(config: &mut SeparateConfig, inputs: &Inputs) -> Result<()> {
    let has_input = |family: &&str| inputs.family(family).next().is_some() || inputs.get(family).is_some();
    let options = [
        ("solos", !config.solos.is_empty()),
        ("activity", !config.activity.is_empty()),
        ("sources", config.sources.is_some()),
        ("rest", config.rest == Some(true)),
        ("method", config.method != SeparateMethod::Auto),
    ];
    let option = options.into_iter().find_map(|(name, is_set)| is_set.then_some(name));
    if let Some(other) = option.or(["example", "model", "filter", "labels"].into_iter().find(has_input)) {
        let detail = format!(
            "`split` finds the voice by itself, and cannot be combined with `{other}`; leave one out"
        );
        return Err(TaskError::invalid("/config/split", detail));
    }
    Params::resolve(&mut config.params, config.method, |_| Ok(()))
}

/// Delivers the voice and the accompaniment.
pub(super) fn run(recording: &Recording, work: &mut Work<'_>) -> Result<SeparateReport> {
    let audio = recording.info;
    let names = SOURCES.map(String::from).to_vec();
    let song = Song::learn(&recording.samples, audio.rate, work.stage("learning", Song::LEARNING_SHARE))?;
    let progress = work.stage("separating", 1.0);
    let sinks = SourceSinks::default().with(Product::SOURCES, &names, audio.channels, work)?;
    let everywhere = vec![outcome::throughout(audio); names.len()];
    let ((), levels) = outcome::deliver(sinks, recording, &everywhere, work, |sinks| {
        song.split(&recording.samples, sinks, progress)
    })?;
    Ok(outcome::report("voice-network", names, &levels, Guided::AsSong, work))
}
