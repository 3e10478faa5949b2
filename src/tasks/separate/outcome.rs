//! How loud the sources came out, and the warnings that say when a separation has failed.

use std::ops::Range;

use ndarray::s;
use wavemend_engine::Progress;
use wavemend_engine::internal::blocks::{Blocks, Pass, Sinks, Store};
use wavemend_engine::internal::{signal, spans};

use super::SeparateReport;
use super::sources::REST;
use crate::media::{AudioInfo, Recording};
use crate::work::{Result, SourceSinks, Work};

/// A source that lies further than this under all sources together was not found.
const FAINT_DB: f64 = -30.0;
/// Likewise for `split`, which takes a little of most instrumental music for a voice.
const FAINT_VOICE_DB: f64 = -15.0;
/// What the report says of a source that is all zeros.
const SILENT_DB: f64 = -200.0;

/// What told the sources apart, and so what would help.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Guided {
    ByExamples,
    ByFilters,
    /// By marks or solos, under a method for rooms, which takes no examples.
    ByMarks,
    Blindly,
    AsSong,
    /// Harmonic and percussive parts, of which a recording may well lack one.
    ByTexture,
}

/// The activity of a source without marks.
pub(super) fn throughout(audio: AudioInfo) -> Vec<Range<usize>> {
    std::iter::once(0..audio.length).collect()
}

/// Each source's level in dB against all sources together, within its own activity. `None` where all are silent.
pub(super) type Levels = Vec<Option<f64>>;

/// Has `split` fill the `sinks`, of which the sources are the first, and then measures and delivers them.
pub(super) fn deliver<T>(
    sinks: SourceSinks,
    recording: &Recording,
    activity: &[Vec<Range<usize>>],
    work: &mut Work<'_>,
    split: impl FnOnce(Sinks<'_, '_>) -> wavemend_engine::Result<T>,
) -> Result<(T, Levels)> {
    let progress = work.uncounted();
    sinks.fill(recording, work, |sinks| {
        Ok((split(sinks)?, levels(sinks, activity, recording.info, progress)?))
    })
}

fn levels(
    sinks: &[&mut dyn Store],
    activity: &[Vec<Range<usize>>],
    audio: AudioInfo,
    progress: Progress<'_>,
) -> wavemend_engine::Result<Levels> {
    let pass = Pass::new(Blocks::usual(audio, 0), progress);
    // For each source, its energy within each source's activity.
    let mut energies = Vec::new();
    for sink in &sinks[..activity.len()] {
        energies.push(pass.scan(&**sink, vec![0.0; activity.len()], |sums, block| {
            for (sum, marks) in sums.iter_mut().zip(activity) {
                for span in spans::within(marks, block.extent.clone()) {
                    let samples = block.samples.slice(s![.., span]);
                    *sum += f64::from(signal::level(samples).unwrap_or(0.0)).powi(2) * samples.len() as f64;
                }
            }
            Ok(())
        })?);
    }
    let level = |source: usize| {
        let all: f64 = energies.iter().map(|of_other| of_other[source]).sum();
        (all > 0.0).then(|| (10.0 * (energies[source][source] / all).log10()).max(SILENT_DB))
    };
    Ok((0..activity.len()).map(level).collect())
}

/// The report of sources that have these `levels`. Warns of those that are nearly silent.
pub(super) fn report(
    method: &str,
    sources: Vec<String>,
    levels: &[Option<f64>],
    guided: Guided,
    work: &mut Work<'_>,
) -> SeparateReport {
    for (name, level) in sources.iter().zip(levels) {
        let limit = if guided == Guided::AsSong && name == "voice" { FAINT_VOICE_DB } else { FAINT_DB };
        let Some(level) = level.filter(|&level| level < limit) else { continue };
        let advice = match guided {
            Guided::ByExamples if name == REST => {
                "the named sources took nearly everything; if there is more, name it, and give `solos` or an example of it"
            }
            Guided::ByExamples => {
                "unless it is that faint, it was not found; mark where it is heard alone with `solos`, or give an \
                 example from this recording, and do the same for the other sources"
            }
            Guided::ByFilters => "unless it is that faint, check that its filter was measured where it stood",
            Guided::ByMarks => {
                "unless it is that faint, it was not found; mark where each source is heard alone with `solos`"
            }
            Guided::Blindly => {
                "there may be fewer sources; lower `sources`, or give `solos` or an example of each"
            }
            Guided::AsSong => {
                "unless it is that faint, it was not found; instead of `split`, give `solos` or an example of the \
                 voice and of the accompaniment"
            }
            Guided::ByTexture => continue,
        };
        let detail =
            format!("`{name}` came back nearly silent, {:.0} dB under the recording: {advice}", -level);
        work.warn("silent-source", detail);
    }
    // Adding zero turns a negative zero positive.
    let rounded = levels.iter().map(|level| level.map(|level| (10.0 * level).round() / 10.0 + 0.0));
    let levels_db = sources.iter().cloned().zip(rounded).collect();
    SeparateReport { method: method.to_owned(), sources, levels_db, ..SeparateReport::default() }
}

/// Warns if the `activity` of the named sources leaves most of the recording to the output `leftover`.
pub(super) fn warn_of_marks<'a>(
    activity: impl Iterator<Item = &'a Vec<Range<usize>>>,
    leftover: &str,
    audio: AudioInfo,
    work: &mut Work<'_>,
) {
    let marked: usize = spans::merge(activity.flatten().cloned(), 0).iter().map(Range::len).sum();
    if 2 * marked < audio.length {
        let detail = format!(
            "a source is silent outside its marks, so {:.0} % of the recording went to `{leftover}`; if the marks \
             were meant as examples, give them as `solos` instead of `activity` or `labels`",
            (100.0 - 100.0 * marked as f64 / audio.length as f64).floor()
        );
        work.warn("mostly-unmarked", detail);
    }
}
