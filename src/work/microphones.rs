//! A microphone for each talker: reading their tracks, aligning them, and saying how that went.

use std::collections::BTreeMap;

use ndarray::s;
use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Store;
use wavemend_engine::internal::rooms::alignment::{self, Alignment, Basis, Placement, Slip, Track};
use wavemend_engine::internal::rooms::bleed::{Bleed, Settings};
use wavemend_engine::{Cost, Progress};

use super::{Inputs, Result, Slot, TaskError, Work};
use crate::media::{AudioInfo, Recording, Spool, batches};

/// Time grows with the square of their number.
const MOST_MICROPHONES: usize = 16;
/// Bleed that falls by less than this is still plain to hear.
const LEAST_REDUCTION_DB: f64 = 10.0;
/// Samples of each channel that are copied at a time.
const BATCH: usize = 1 << 16;

/// The microphones of a request. A single file has one in each channel.
pub(crate) struct Microphones {
    /// Each has the name of its input. The channels of a single file are `NAME.1`, `NAME.2` and so on.
    pub(crate) names: Vec<String>,
    pub(crate) shapes: Vec<AudioInfo>,
    /// The offsets in the config.
    given: Vec<Option<f64>>,
    pub(crate) are_channels: bool,
}

/// Where a track lies among the others.
#[derive(Serialize, ToSchema)]
pub(crate) struct PlacementReport {
    /// When it starts, counted from the start of the earliest track.
    offset_seconds: f64,
    /// How much faster its recorder's clock ran than that of the longest track that it shares sound with.
    drift_ppm: f64,
    aligned_by: AlignedBy,
}

/// `sound`: it shares sound with another track. `offset`: the config gave its start. `start`: it shares no sound, and
/// is taken to start with the others. `file`: it is a channel of the same file as the others.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum AlignedBy {
    Sound,
    Offset,
    Start,
    File,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct BleedReport {
    /// The talker's own microphone.
    from: String,
    /// The microphone that also heard them.
    into: String,
    /// How much later they sound there: the sound's travel plus any offset between the files.
    delay_ms: f64,
    /// How fast that delay grows, because the recorders' clocks differ.
    drift_ppm: f64,
    /// How much quieter that track typically became while they talked. Null if they hardly rose above its noise.
    reduction_db: Option<f64>,
}

impl Microphones {
    pub(crate) const FAMILY: &str = "microphone";
    pub(crate) const SLOT: Slot = Slot::audio(
        "microphone.NAME",
        "One track for each talker: two or more, started at any time. Or one file with a channel for each.",
    )
    .required();

    /// `offsets` are the config's field of that name.
    pub(crate) fn resolve(inputs: &Inputs, offsets: &BTreeMap<String, f64>) -> Result<Self> {
        let files: Vec<_> = inputs.family(Self::FAMILY).collect();
        let mut names: Vec<String> = files.iter().map(|(name, _)| (*name).to_owned()).collect();
        let mut shapes: Vec<AudioInfo> = files.iter().map(|(_, file)| file.audio()).collect::<Result<_>>()?;
        let are_channels = files.len() == 1;
        if are_channels {
            names = (1..=shapes[0].channels).map(|channel| format!("{}.{channel}", names[0])).collect();
            shapes = vec![AudioInfo { channels: 1, ..shapes[0] }; names.len()];
        }
        let (_, last) = files.last().expect("the slot is required");
        if names.len() < 2 {
            return Err(last.invalid(
                "two or more microphones are needed, as files or as the channels of one; for several talkers in \
                 one channel, use `level` or `separate`",
            ));
        }
        if names.len() > MOST_MICROPHONES {
            let detail = format!("the limit is {MOST_MICROPHONES} microphones");
            return Err(TaskError::over_limit(last.pointer(), detail));
        }
        // A larger offset would only add silence, and without bound.
        let most_seconds: f64 = shapes.iter().map(AudioInfo::seconds).sum();
        for (name, offset) in offsets {
            let cause = if !names.contains(name) {
                format!("there is no microphone {name:?}; there are {}", names.join(", "))
            } else if offset.abs() > most_seconds {
                format!(
                    "the offset of `{name}` is longer than all tracks together, which last {most_seconds:.1} s"
                )
            } else {
                continue;
            };
            return Err(TaskError::invalid("/config/offsets", cause));
        }
        let given = names.iter().map(|name| offsets.get(name).copied()).collect();
        Ok(Self { names, shapes, given, are_channels })
    }

    /// One recording for each microphone.
    pub(crate) fn read(&self, inputs: &Inputs, work: &mut Work<'_>) -> Result<Vec<Recording>> {
        let files: Vec<_> = inputs.family(Self::FAMILY).map(|(_, file)| file).collect();
        let progress = work.stage("reading", 0.03);
        let recordings = work.decode_all(&files, progress)?;
        if !self.are_channels {
            return Ok(recordings);
        }
        let whole = &recordings[0];
        let mut channels: Vec<Spool> = self.names.iter().map(|_| work.spool(1)).collect::<Result<_>>()?;
        for batch in batches(0..whole.info.length, BATCH) {
            work.uncounted().check()?;
            let samples = whole.samples.read(batch)?;
            for (index, channel) in channels.iter_mut().enumerate() {
                channel.append(samples.slice(s![index..=index, ..]))?;
            }
        }
        let recording = |(samples, invalid): (Spool, &Vec<_>)| Recording {
            info: self.shapes[0],
            samples,
            invalid: vec![invalid.clone()],
            metadata: whole.metadata.clone(),
            remarks: whole.remarks.clone(),
        };
        Ok(channels.into_iter().zip(&whole.invalid).map(recording).collect())
    }

    /// The one file that `channels` were read from, with their samples as they now are.
    pub(crate) fn rejoin(mut channels: Vec<Recording>, work: &Work<'_>) -> Result<Recording> {
        let mut samples = work.spool(channels.len())?;
        for batch in batches(0..channels[0].info.length, BATCH) {
            work.uncounted().check()?;
            let mut rows = ndarray::Array2::zeros((channels.len(), batch.len()));
            for (index, channel) in channels.iter().enumerate() {
                rows.slice_mut(s![index..=index, ..]).assign(&channel.samples.read(batch.clone())?);
            }
            samples.append(rows.view())?;
        }
        let invalid = channels.iter().flat_map(|channel| channel.invalid.clone()).collect();
        let first = channels.swap_remove(0);
        Ok(Recording {
            info: AudioInfo { channels: samples.channels(), ..first.info },
            samples,
            invalid,
            ..first
        })
    }

    pub(crate) fn aligning_cost(&self) -> Cost {
        if self.are_channels { Cost::default() } else { alignment::cost(&self.shapes) }
    }

    /// Finds where each of `tracks` lies, and warns of those that do not stay in step.
    pub(crate) fn align(
        &self,
        tracks: &[Recording],
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<Alignment>> {
        let tracks: Vec<_> =
            tracks.iter().map(|track| Track { store: &track.samples, rate: track.info.rate }).collect();
        let given: Vec<_> =
            self.given.iter().map(|given| given.or(self.are_channels.then_some(0.0))).collect();
        let alignments = alignment::align(&tracks, &given, progress)?;
        for (name, alignment) in self.names.iter().zip(&alignments) {
            let Some(Slip { against, from_seconds, to_seconds, late_seconds }) = alignment.slip else {
                continue;
            };
            let detail = format!(
                "from about {from_seconds:.0} to {to_seconds:.0} s of its own time, `{name}` is {:.2} s {} `{}`, and \
                 stays so: one of them was paused or cut; split that file there, and give each part as a microphone",
                late_seconds.abs(),
                if late_seconds > 0.0 { "behind" } else { "ahead of" },
                self.names[against],
            );
            work.warn("out-of-step", detail);
        }
        Ok(alignments)
    }

    /// Of microphone `index`.
    pub(crate) fn placement_report(&self, index: usize, alignment: &Alignment) -> PlacementReport {
        let aligned_by = match alignment.basis {
            Basis::Sound => AlignedBy::Sound,
            Basis::Assumed => AlignedBy::Start,
            Basis::Given if self.given[index].is_some() => AlignedBy::Offset,
            Basis::Given => AlignedBy::File,
        };
        let Placement { offset_seconds, drift } = alignment.placement;
        PlacementReport { offset_seconds, drift_ppm: 1e6 * drift, aligned_by }
    }

    /// Takes the other talkers out of each of `tracks`, and warns where much of them is left.
    pub(crate) fn remove_bleed(
        &self,
        settings: Settings,
        tracks: &mut [Recording],
        alignments: &[Alignment],
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<Vec<BleedReport>> {
        let mut scratch = work.spool(tracks.iter().map(|track| track.info.channels).sum())?;
        let mut stores: Vec<_> =
            tracks.iter_mut().map(|track| (&mut track.samples as &mut dyn Store, track.info.rate)).collect();
        let placements: Vec<_> = alignments.iter().map(|alignment| alignment.placement).collect();
        let found = settings.remove(&mut stores, &placements, &mut scratch, progress)?;
        let report = |bleed: &Bleed| BleedReport {
            from: self.names[bleed.from].clone(),
            into: self.names[bleed.into].clone(),
            delay_ms: 1e3 * bleed.delay_seconds,
            drift_ppm: 1e6 * bleed.drift,
            reduction_db: bleed.reduction_db,
        };
        let reports: Vec<BleedReport> = found.iter().map(report).collect();
        for BleedReport { from, into, reduction_db, .. } in &reports {
            if let Some(reduction) = reduction_db.filter(|&reduction| reduction < LEAST_REDUCTION_DB) {
                let detail = format!(
                    "`{into}` became only {reduction:.0} dB quieter while `{from}` talked; they may have moved a lot, \
                     or a track may have been compressed, edited or coded at a low rate"
                );
                work.warn("bleed-remains", detail);
            }
        }
        Ok(reports)
    }
}

impl BleedReport {
    /// Whether it was found in the microphone `name`.
    pub(crate) fn is_in(&self, name: &str) -> bool {
        self.into == name
    }
}
