//! Finding the dropouts of a whole recording, and reporting them.

use ndarray::Axis;
use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::restore::dropouts::{self, Kind};
use wavemend_engine::{Progress, spans};

use crate::media::{AudioInfo, Recording};
use crate::tasks::support::{ChannelSpans, Places, PlacesReport, Result, Severity, TimeUnit, blocks};

/// The shares of lost samples from which dropouts are moderate and heavy.
const GRADES: [f64; 2] = [0.001, 0.02];

/// The samples that a recording has lost.
pub(in crate::tasks) struct Dropouts {
    audio: AudioInfo,
    pub(in crate::tasks) spans: ChannelSpans,
    kinds: DropoutKinds,
}

/// Stretches where the sound is lost.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct DropoutReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Moderate from 0.1 % of the samples, and heavy from 2 %.
    severity: Severity,
    /// The length of the longest.
    longest_seconds: f64,
    kinds: DropoutKinds,
}

/// How many dropouts there are of each kind.
#[derive(Clone, Copy, Default, Serialize, ToSchema)]
struct DropoutKinds {
    /// Digital silence.
    silence: usize,
    /// One sample, repeated.
    held: usize,
    /// NaN or infinity.
    invalid: usize,
}

impl Dropouts {
    /// `recording` must not have been mended: its invalid samples count as dropouts.
    pub(in crate::tasks) fn find(recording: &Recording, progress: Progress<'_>) -> Result<Self> {
        let audio = recording.info;
        let blocks = blocks(audio, dropouts::context(audio.rate));
        let mut found = recording.invalid.clone();
        let mut kinds = DropoutKinds { invalid: found.iter().map(Vec::len).sum(), ..DropoutKinds::default() };
        for index in 0..blocks.count() {
            progress.nth(index, blocks.count()).check()?;
            let (body, extent) = (blocks.body(index), blocks.extent(index));
            let block = recording.samples.read(extent.clone())?;
            let by_channel: Vec<_> = (block.axis_iter(Axis(0)).into_par_iter())
                .map(|row| dropouts::find(row.as_slice().expect("rows are contiguous"), audio.rate))
                .collect();
            for (channel, dropouts) in by_channel.into_iter().enumerate() {
                for dropout in dropouts {
                    let span = extent.start + dropout.span.start..extent.start + dropout.span.end;
                    let invalid = spans::within(&recording.invalid[channel], span.clone()).next();
                    if body.contains(&span.start) && invalid.is_none_or(|run| run.len() < span.len() / 2) {
                        *if dropout.kind == Kind::Held { &mut kinds.held } else { &mut kinds.silence } += 1;
                        found[channel].push(span);
                    }
                }
            }
        }
        Ok(Self { audio, spans: found.into_iter().map(|found| spans::merge(found, 0)).collect(), kinds })
    }

    pub(in crate::tasks) fn places(&self) -> Places {
        let mut places = Places::new(self.audio);
        for (channel, spans) in self.spans.iter().enumerate() {
            spans.iter().for_each(|span| places.push(channel, span.clone()));
        }
        places
    }

    pub(in crate::tasks) fn report(&self, unit: TimeUnit) -> DropoutReport {
        let (places, longest) = (self.places(), self.spans.iter().flatten().map(|span| span.len()).max());
        DropoutReport {
            places: places.report(unit),
            severity: Severity::of(places.share(), GRADES),
            longest_seconds: longest.unwrap_or(0) as f64 / f64::from(self.audio.rate),
            kinds: self.kinds,
        }
    }
}
