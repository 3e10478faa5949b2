//! The option `solos`: where a source is heard alone.

use std::collections::BTreeMap;
use std::ops::Range;

use wavemend_engine::internal::spans;

use super::SeparateConfig;
use crate::media::AudioInfo;
use crate::work::{Inputs, Result, Span, TaskError};

/// For each name, merged spans. No two sources share a sample.
pub(super) struct Solos(BTreeMap<String, Vec<Range<usize>>>);

impl Solos {
    pub(super) fn of(config: &SeparateConfig, audio: AudioInfo) -> Result<Self> {
        let mut solos = BTreeMap::<String, Vec<Range<usize>>>::new();
        for (name, list) in &config.solos {
            Inputs::check_source_name(name, "/config/solos")?;
            let pointer = format!("/config/solos/{name}");
            let mut channels = Span::resolve(list, &pointer, config.time_unit, audio)?;
            if channels.iter().any(|channel| *channel != channels[0]) {
                let detail = "a source is alone in all channels or none, so leave `channel` out";
                return Err(TaskError::invalid(pointer, detail));
            }
            let mut own = channels.swap_remove(0);
            own.retain(|span| !span.is_empty());
            if own.is_empty() {
                return Err(TaskError::invalid(
                    pointer,
                    format!("give a span in which `{name}` is heard alone"),
                ));
            }
            for (other, theirs) in &solos {
                let overlap = |span: &Range<usize>| {
                    spans::within(theirs, span.clone()).next().map(|shared| span.start + shared.start)
                };
                if let Some(sample) = own.iter().find_map(overlap) {
                    let seconds = sample as f64 / f64::from(audio.rate);
                    let detail = format!("`{other}` and `{name}` cannot both be alone at {seconds:.3} s");
                    return Err(TaskError::invalid(pointer, detail));
                }
            }
            solos.insert(name.clone(), own);
        }
        Ok(Self(solos))
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    /// Empty if `name` has none.
    pub(super) fn of_source(&self, name: &str) -> &[Range<usize>] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    /// Where `name` may sound, given its `marks`: also in its own solos, and never in another's.
    pub(super) fn activity(&self, name: &str, marks: &[Range<usize>], length: usize) -> Vec<Range<usize>> {
        let others = self.0.iter().filter(|(other, _)| *other != name).flat_map(|(_, theirs)| theirs.clone());
        let allowed = marks.iter().chain(self.of_source(name)).cloned();
        outside(outside(allowed, length).into_iter().chain(others), length)
    }
}

/// The stretches of a recording of that `length` that none of `marks` covers.
pub(super) fn outside(marks: impl IntoIterator<Item = Range<usize>>, length: usize) -> Vec<Range<usize>> {
    spans::without(0..length, &spans::merge(marks, 0))
}
