//! Finding and removing the clicks of a whole recording, and reporting them.

use std::ops::Range;

use ndarray::Axis;
use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::restore::declick::{self, Click, Settings};
use wavemend_engine::{Progress, spans};

use crate::media::{AudioInfo, Spool};
use crate::tasks::support::{
    ChannelSpans, Cost, Places, PlacesReport, Quality, Result, Severity, Span, TimeUnit, block_bytes, blocks,
    check_range, rewrite_blocks,
};

pub(in crate::tasks) const DEFAULT_SENSITIVITY: f64 = 0.5;
/// The clicks a minute, in one channel, from which they are moderate and heavy.
const GRADES: [f64; 2] = [30.0, 600.0];
/// The clicks that a report gives with their size.
const LOUDEST: usize = 20;

/// The clicks of a recording.
pub(in crate::tasks) struct Clicks {
    audio: AudioInfo,
    settings: Settings,
    pub(in crate::tasks) places: Places,
    /// Peak, channel and span, the highest first.
    loudest: Vec<(f64, usize, Range<usize>)>,
}

/// Short bursts of noise that do not belong to the sound.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct ClickReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Moderate from 30 a minute, and heavy from 600.
    severity: Severity,
    /// The mean number in a minute of one channel.
    per_minute: f64,
    /// The twenty highest, the highest first.
    loudest: Vec<LoudClick>,
}

#[derive(Serialize, ToSchema)]
struct LoudClick {
    place: Span,
    /// The click's own peak, without the sound under it.
    peak_dbfs: f64,
}

pub(in crate::tasks) fn check_sensitivity(sensitivity: f64) -> Result<()> {
    check_range("/config/sensitivity", sensitivity, 0.0..=1.0)
}

/// What finding clicks needs, and removing them if a `quality` is given.
pub(in crate::tasks) fn cost(audio: AudioInfo, quality: Option<Quality>) -> Cost {
    let per_sample = match quality {
        None => 3e-7,
        Some(Quality::Fast | Quality::Balanced) => 8e-7,
        Some(Quality::Best) => 2e-6,
    };
    Cost {
        core_seconds: per_sample * (audio.length * audio.channels) as f64,
        memory_bytes: 6.0 * block_bytes(audio, Settings::for_rate(audio.rate).context())
            + 16e6 * rayon::current_num_threads() as f64,
    }
}

impl Clicks {
    /// None yet. One of [`Clicks::find`] and [`Clicks::remove`] follows.
    pub(in crate::tasks) fn new(audio: AudioInfo, sensitivity: f64) -> Self {
        let mut settings = Settings::for_rate(audio.rate);
        settings.sensitivity = sensitivity;
        Self { audio, settings, places: Places::new(audio), loudest: Vec::new() }
    }

    /// Finds the clicks of `samples` that are clear of other damage, whose edges look like clicks.
    /// Shows `visit` each one's channel and span.
    pub(in crate::tasks) fn find(
        &mut self,
        samples: &Spool,
        other_damage: &[&ChannelSpans],
        progress: Progress<'_>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) -> Result<()> {
        let (settings, blocks) = (self.settings, blocks(self.audio, self.settings.context()));
        for index in 0..blocks.count() {
            let (body, extent) = (blocks.body(index), blocks.extent(index));
            let block = samples.read(extent.clone())?;
            let found: Vec<_> = (block.axis_iter(Axis(0)).into_par_iter().enumerate())
                .map(|(channel, row)| {
                    let avoided = avoided(other_damage, channel, &extent);
                    let row = row.as_slice().expect("rows are contiguous");
                    declick::find(row, &avoided, &settings, progress.nth(index, blocks.count()))
                })
                .collect::<wavemend_engine::Result<_>>()?;
            self.record(&found, body, extent.start, &mut visit);
        }
        Ok(())
    }

    /// Finds the same clicks, and removes them in place.
    pub(in crate::tasks) fn remove(
        &mut self,
        samples: &mut Spool,
        other_damage: &[&ChannelSpans],
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<()> {
        let (settings, blocks) = (self.settings, blocks(self.audio, self.settings.context()));
        rewrite_blocks(samples, blocks, |index, mut block| {
            let progress = progress.nth(index, blocks.count());
            let found: Vec<_> = (block.axis_iter_mut(Axis(0)).into_par_iter().enumerate())
                .map(|(channel, row)| {
                    let avoided = avoided(other_damage, channel, &blocks.extent(index));
                    let row = row.into_slice().expect("rows are contiguous");
                    let mut clicks = declick::find(row, &avoided, &settings, progress.part(0.0, 0.5))?;
                    declick::remove(
                        row,
                        &mut clicks,
                        settings.rate,
                        quality.into(),
                        progress.part(0.5, 1.0),
                    )?;
                    Ok(clicks)
                })
                .collect::<wavemend_engine::Result<_>>()?;
            self.record(&found, blocks.body(index), blocks.extent(index).start, |_, _| {});
            Ok(block)
        })
    }

    /// Counts those clicks of a block, which begins at `offset`, that start in its `body`.
    fn record(
        &mut self,
        found: &[Vec<Click>],
        body: Range<usize>,
        offset: usize,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        for (channel, clicks) in found.iter().enumerate() {
            for click in clicks.iter().filter(|click| body.contains(&(offset + click.span().start))) {
                let span = offset + click.span().start..offset + click.span().end;
                self.places.push(channel, span.clone());
                self.loudest.push((click.peak(), channel, span.clone()));
                visit(channel, span);
            }
        }
        self.loudest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.loudest.truncate(LOUDEST);
    }

    pub(in crate::tasks) fn report(&self, unit: TimeUnit) -> ClickReport {
        let per_minute =
            60.0 * self.places.count() as f64 / (self.audio.seconds() * self.audio.channels as f64);
        let loud = |(peak, channel, span): &(f64, usize, Range<usize>)| LoudClick {
            place: Span::of(span.clone(), Some(*channel), unit, self.audio.rate),
            peak_dbfs: 20.0 * peak.log10(),
        };
        ClickReport {
            places: self.places.report(unit),
            severity: Severity::of(per_minute, GRADES),
            per_minute,
            loudest: self.loudest.iter().map(loud).collect(),
        }
    }
}

/// All the `damage` of `channel` inside `extent`, counted from its start.
fn avoided(damage: &[&ChannelSpans], channel: usize, extent: &Range<usize>) -> Vec<Range<usize>> {
    spans::merge(damage.iter().flat_map(|damage| spans::within(&damage[channel], extent.clone())), 0)
}
