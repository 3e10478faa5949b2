//! Adding mono tracks up on one clock, each at its gain.

use ndarray::Array2;
use wavemend_engine::internal::blocks::Store;
use wavemend_engine::internal::restore::level::{self, Talker};
use wavemend_engine::internal::rooms::alignment::{Alignment, Placed, Track};
use wavemend_engine::{Cost, Progress};

use crate::media::{AudioInfo, Metadata, Recording, Spool, batches};
use crate::work::{Result, Work};

/// Samples that are added at a time.
const BATCH: usize = 1 << 18;
/// The core seconds that bringing one sample onto another clock takes. Balancing and adding each do that.
const PLACING_SECONDS: f64 = 3e-8;

pub(super) struct Sum<'a> {
    tracks: Vec<Placed<'a>>,
    gains_db: Vec<f32>,
    shape: AudioInfo,
}

impl<'a> Sum<'a> {
    /// At the highest rate of these `tracks`, and long enough for any of them at any of the `offsets`.
    pub(super) fn expected_shape(tracks: &[AudioInfo], offsets: impl Iterator<Item = f64>) -> AudioInfo {
        let rate = tracks.iter().map(|track| track.rate).max().expect("there are tracks");
        let seconds = tracks.iter().map(AudioInfo::seconds).fold(0.0, f64::max)
            + offsets.map(f64::abs).fold(0.0, f64::max);
        AudioInfo { rate, channels: 1, length: (seconds * f64::from(rate)).ceil() as usize }
    }

    /// Of balancing and adding that many tracks.
    pub(super) fn cost(shape: AudioInfo, count: usize) -> Cost {
        let measuring = level::measuring_cost(shape);
        let each = measuring.core_seconds + 2.0 * PLACING_SECONDS * shape.length as f64;
        // A track that is resampled is there several times over.
        Cost::new(count as f64 * each, 2.0 * measuring.memory_bytes)
    }

    pub(super) fn new(recordings: &'a [Recording], alignments: &[Alignment], rate: u32) -> Self {
        let place = |(recording, alignment): (&'a Recording, &Alignment)| {
            Placed::new(
                Track { store: &recording.samples, rate: recording.info.rate },
                alignment.placement,
                rate,
            )
        };
        let tracks: Vec<Placed<'a>> = recordings.iter().zip(alignments).map(place).collect();
        let length = tracks.iter().map(Store::length).max().expect("there are tracks");
        Self { gains_db: vec![0.0; tracks.len()], tracks, shape: AudioInfo { rate, channels: 1, length } }
    }

    /// Sets the gains so that all talkers are equally loud, and warns of a track that has none.
    pub(super) fn balance(
        &mut self,
        names: &[String],
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let mut talkers = Vec::new();
        for (index, track) in self.tracks.iter().enumerate() {
            talkers.push(Talker::of(track, self.shape.rate, progress.nth(index, names.len()))?);
        }
        for ((name, gain_db), found) in names.iter().zip(&mut self.gains_db).zip(level::balance(&talkers)) {
            match found {
                Some(found) => *gain_db = found,
                None => work.warn(
                    "no-talker",
                    format!(
                        "nobody was found to speak alone in `{name}`, so it is in the mix at its own level"
                    ),
                ),
            }
        }
        Ok(())
    }

    pub(super) fn gain_db(&self, track: usize) -> f32 {
        self.gains_db[track]
    }

    /// The sum, and `with_tracks` each of its parts. None has the tags of a track, which do not hold for it.
    pub(super) fn write(
        &self,
        with_tracks: bool,
        work: &Work<'_>,
        progress: Progress<'_>,
    ) -> Result<(Recording, Vec<Recording>)> {
        let mut whole = work.spool(1)?;
        let mut parts: Vec<Spool> =
            self.tracks.iter().filter(|_| with_tracks).map(|_| work.spool(1)).collect::<Result<_>>()?;
        for batch in batches(0..self.shape.length, BATCH) {
            progress.report(batch.start as f64 / self.shape.length as f64)?;
            let mut sum = Array2::zeros((1, batch.len()));
            for (index, track) in self.tracks.iter().enumerate() {
                let samples = track.read(batch.clone())? * 10f32.powf(self.gains_db[index] / 20.0);
                sum += &samples;
                parts.get_mut(index).map_or(Ok(()), |part| part.append(samples.view()))?;
            }
            whole.append(sum.view())?;
        }
        let recording = |samples: Spool| Recording {
            info: self.shape,
            samples,
            invalid: vec![Vec::new()],
            metadata: Metadata::default(),
            remarks: Vec::new(),
        };
        Ok((recording(whole), parts.into_iter().map(recording).collect()))
    }
}
