//! The clicks of one block, in all of its channels, whatever has happened to it since they were made.
//!
//! Thumps go first, as their tails would mislead the search. If the sound fills its band, one search follows. If not,
//! what reaches beyond the band was added last and is removed first, and the rest is sought within the band.

use std::ops::Range;

use ndarray::{Array2, Axis};

use super::judging::{Judged, is_crackle, sift};
use super::thumps::Screening;
use super::{Settings, candidates, deviation, remove, subtract, thumps};
use crate::restore::transmission::{Band, Narrowed};
use crate::spans::{self, ChannelSpans};
use crate::{Progress, Quality, Result, Shape, parallel};

/// Sound beyond the band counts from this share of the programme's level.
const LEAST_INTRUSION: f64 = 0.02;
/// A decoder's overshoot that was stored as integers is cut off here, which is no click.
const FULL_SCALE: f32 = 0.9999;
/// A rough fit may understate the log odds of a thump by this much. Of 655 takes of the fitting's recordings in which
/// the full fit suspects an added thump, none would be lost.
const ROUGH_LEEWAY: f32 = 4.0;

/// What is to be done to a block.
#[derive(Clone, Copy)]
pub(super) struct Treatment<'a> {
    /// Other damage, whose edges look like clicks.
    pub(super) avoided: &'a ChannelSpans,
    /// That of each channel, unless it is full.
    pub(super) bands: &'a [Option<Band>],
    pub(super) settings: &'a Settings,
    /// Without one, clicks need only be found, and what the block holds afterwards is of no use.
    pub(super) quality: Option<Quality>,
}

impl Treatment<'_> {
    /// Removes the clicks of `audio`, and returns every candidate, in the block's own samples.
    pub(super) fn apply(self, audio: &mut Array2<f32>, progress: Progress<'_>) -> Result<Vec<Judged>> {
        let rows = audio.axis_iter_mut(Axis(0));
        let mut rows: Vec<_> = rows.map(|row| row.into_slice().expect("rows are contiguous")).collect();
        let mut judged = self.remove_thumps(&mut rows);
        progress.check()?;

        let bands = self.bands;
        let intrusions = |(row, band): (&&mut [f32], &Option<Band>)| Some(self.intrusions(row, &(*band)?));
        let only = parallel::map(rows.iter().zip(bands), intrusions);
        let Some(factor) = bands.iter().flatten().map(Band::factor).min() else {
            judged.extend(self.search(&mut rows, &only, progress)?);
            return Ok(judged);
        };
        let share = if bands.iter().all(Option::is_some) { 0.1 } else { 0.5 };
        // The search within the band must not meet these again, so they are removed in any case.
        let removing = Self { quality: self.quality.or(Some(Quality::Fast)), ..self };
        judged.extend(removing.search(&mut rows, &only, progress.part(0.0, share))?);
        judged.extend(self.search_within_band(&mut rows, factor, progress.part(share, 1.0))?);
        Ok(judged)
    }

    fn remove_thumps(self, rows: &mut [&mut [f32]]) -> Vec<Judged> {
        let screen =
            |channel: usize| Screening::of(rows[channel], &self.avoided[channel], self.settings.rate);
        let screenings = parallel::map(0..rows.len(), screen);
        if !self.may_hold_thumps(&screenings, rows[0].len()) {
            return Vec::new();
        }
        let mut thumps = parallel::map(screenings.iter(), Screening::candidates);
        let judged = sift(&mut thumps, rows[0].len(), self.settings);
        rows.iter_mut().zip(&thumps).for_each(|(row, thumps)| subtract(row, thumps));
        judged
    }

    /// Whether any of the rough fits, in channels of that `length`, comes near to being suspected. Those of most drums
    /// do not. Candidates are judged by each other, so either all of a block's get the costly fit, or none does.
    fn may_hold_thumps(self, screenings: &[Screening<'_>], length: usize) -> bool {
        let factor = thumps::screening_factor(self.settings.rate);
        let lowered = Settings { rate: self.settings.rate / factor as u32, ..*self.settings };
        let mut rough: Vec<_> = screenings.iter().map(Screening::rough_candidates).collect();
        let least = self.settings.thresholds().raised(-ROUGH_LEEWAY).suspect;
        sift(&mut rough, length / factor, &lowered).iter().any(|own| own.event.confidence >= least)
    }

    fn intrusions(self, row: &[f32], band: &Band) -> Vec<Range<usize>> {
        let mut spans = band.intrusions(row, self.settings.rate, (LEAST_INTRUSION * deviation(row)) as f32);
        spans.retain(|span| {
            !row[span.clone()].iter().any(|sample| (FULL_SCALE..=1.0).contains(&sample.abs()))
        });
        spans
    }

    /// Treats channels that fill their band, each `only` in some spans or all over.
    fn search(
        self,
        rows: &mut [&mut [f32]],
        only: &[Option<Vec<Range<usize>>>],
        progress: Progress<'_>,
    ) -> Result<Vec<Judged>> {
        let mut judged = self.search_once(rows, only, progress.part(0.0, 0.7))?;
        let shape = Shape { rate: self.settings.rate, channels: rows.len(), length: rows[0].len() };
        if self.quality.is_some() && is_crackle(&judged, shape) {
            // In crackle, some clicks hide others. What was left is judged anew, and spoils the models less.
            judged.retain(|own| own.is_removed);
            let settings = &Settings { passes: 2, ..*self.settings };
            // Those are faint, so a short model removes them as well as a long one.
            let again = Treatment { settings, quality: Some(Quality::Fast), ..self };
            judged.extend(again.search_once(rows, only, progress.part(0.7, 1.0))?);
        }
        Ok(judged)
    }

    fn search_once(
        self,
        rows: &mut [&mut [f32]],
        only: &[Option<Vec<Range<usize>>>],
        progress: Progress<'_>,
    ) -> Result<Vec<Judged>> {
        let finding = if self.quality.is_some() { 0.5 } else { 1.0 };
        let find = |channel: usize| {
            let only = only[channel].as_deref();
            candidates(
                rows[channel],
                only,
                &self.avoided[channel],
                self.settings,
                progress.part(0.0, finding),
            )
        };
        let mut clicks = parallel::try_map(0..rows.len(), find)?;
        let judged = sift(&mut clicks, rows[0].len(), self.settings);
        if let Some(quality) = self.quality {
            let work = rows.iter_mut().zip(&mut clicks).filter(|(_, clicks)| !clicks.is_empty());
            parallel::try_for_each(work, |(row, clicks)| {
                remove(row, clicks, self.settings.rate, quality, progress.part(finding, 1.0))
            })?;
        }
        Ok(judged)
    }

    /// Treats the channels that have a band, through views of them at a rate that is lower by `factor`.
    fn search_within_band(
        self,
        rows: &mut [&mut [f32]],
        factor: usize,
        progress: Progress<'_>,
    ) -> Result<Vec<Judged>> {
        let narrow = |(channel, band): (usize, &Option<Band>)| {
            Some((channel, Narrowed::new(rows[channel], (*band)?, factor)))
        };
        let (channels, views): (Vec<_>, Vec<_>) =
            parallel::filter_map(self.bands.iter().enumerate(), narrow).into_iter().unzip();
        let shrink = |&channel: &usize| {
            let avoided = self.avoided[channel].iter();
            spans::merge(avoided.map(|span| span.start / factor..span.end.div_ceil(factor)), 0)
        };
        let narrowed = Treatment {
            avoided: &channels.iter().map(shrink).collect(),
            settings: &Settings {
                rate: self.settings.rate / factor as u32,
                is_narrowed: true,
                ..*self.settings
            },
            ..self
        };
        let mut results: Vec<_> = views.iter().map(|view| view.samples.clone()).collect();
        let mut result_rows: Vec<_> = results.iter_mut().map(Vec::as_mut_slice).collect();
        let mut judged = narrowed.search(&mut result_rows, &vec![None; views.len()], progress)?;
        for Judged { event, .. } in &mut judged {
            event.span = views[event.channel].widen(event.span.clone(), rows[0].len());
            event.channel = channels[event.channel];
        }
        if self.quality.is_none() {
            return Ok(judged);
        }
        parallel::for_each(rows.iter_mut().enumerate(), |(channel, row)| {
            let own = judged.iter().filter(|own| own.event.channel == channel && own.is_removed);
            let allowed = spans::merge(own.map(|own| own.event.span.clone()), 0);
            let index = channels.iter().position(|&own| own == channel);
            if let Some(index) = index.filter(|_| !allowed.is_empty()) {
                let pairs = results[index].iter().zip(&views[index].samples);
                let change: Vec<f32> = pairs.map(|(after, before)| after - before).collect();
                views[index].apply(&change, row, &allowed);
            }
        });
        Ok(judged)
    }
}
