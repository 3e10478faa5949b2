//! The clicks of one block, in all of its channels, whatever has happened to it since they were made.
//!
//! Thumps go first, as their tails would mislead the search. If the sound fills its band, one search follows. If not,
//! what reaches beyond the band was added last and is removed first, and the rest is sought within the band.

use std::ops::Range;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Click, Settings, candidates, classification, deviation, remove, thumps};
use crate::compute::row;
use crate::restore::content::is_surface_noise;
use crate::restore::transmission::{Band, Narrowed};
use crate::signal::samples_in;
use crate::spans::{self, ChannelSpans};
use crate::{Progress, Quality, Result};

/// Sound beyond the band counts from this share of the programme's level.
const LEAST_INTRUSION: f64 = 0.02;
/// A decoder's overshoot that was stored as integers is cut off here, which is no click.
const FULL_SCALE: f32 = 0.9999;

/// The shortest silence that a gate leaves.
const CUT_SECONDS: f64 = 0.001;

/// A click or a thump, in the block's own samples.
#[derive(Serialize, Deserialize)]
pub(super) struct Event {
    pub(super) channel: usize,
    pub(super) span: Range<usize>,
    pub(super) peak: f64,
    pub(super) standing: Standing,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Standing {
    Click,
    Thump,
    /// Too doubtful to remove.
    Suspected,
}

/// Finds the events of `audio` that are clear of `avoided`, and removes them. Without a `quality` they need only be
/// found, and what `audio` holds afterwards is of no use.
pub(super) fn treat(
    audio: &mut Array2<f32>,
    avoided: &ChannelSpans,
    settings: &Settings,
    quality: Option<Quality>,
    progress: Progress<'_>,
) -> Result<Vec<Event>> {
    let rate = settings.rate;
    let mut rows: Vec<&mut [f32]> =
        audio.axis_iter_mut(Axis(0)).map(|row| row.into_slice().expect("rows are contiguous")).collect();
    let with_cuts = |(row, avoided): (&&mut [f32], &Vec<_>)| {
        spans::merge(cuts(row, rate).into_iter().chain(avoided.iter().cloned()), 0)
    };
    let avoided: &ChannelSpans = &rows.par_iter().zip(avoided).map(with_cuts).collect();
    let is_blank = rows.iter().all(|row| is_surface_noise(row, rate));
    let settings = &Settings { is_blank, ..*settings };
    let (thumped, bands): (Vec<_>, Vec<_>) = (rows.par_iter_mut().zip(avoided).enumerate())
        .map(|(channel, (row, avoided))| {
            let event = |(span, peak)| Event { channel, span, peak, standing: Standing::Thump };
            (
                Vec::from_iter(thumps::remove(row, avoided, settings).into_iter().map(event)),
                Band::of(row, rate),
            )
        })
        .unzip();
    let mut events: Vec<_> = thumped.into_iter().flatten().collect();
    progress.check()?;

    let late = |(row, band): (&&mut [f32], &Option<Band>)| {
        let mut spans = band.as_ref()?.intrusions(row, rate, (LEAST_INTRUSION * deviation(row)) as f32);
        spans.retain(|span| {
            !row[span.clone()].iter().any(|sample| (FULL_SCALE..=1.0).contains(&sample.abs()))
        });
        Some(spans)
    };
    let only: Vec<_> = rows.par_iter().zip(&bands).map(late).collect();
    let factor = bands.iter().flatten().map(Band::factor).min();
    let share = if bands.iter().all(Option::is_some) {
        0.1
    } else if factor.is_some() {
        0.5
    } else {
        1.0
    };
    events.extend(search(
        &mut rows,
        &only,
        avoided,
        settings,
        quality.or(factor.map(|_| Quality::Fast)),
        progress.part(0.0, share),
    )?);
    let Some(factor) = factor else { return Ok(events) };

    let narrow = |(channel, band): (usize, &Option<Band>)| {
        Some((channel, Narrowed::new(row(audio, channel), (*band)?, factor)))
    };
    let (channels, views): (Vec<_>, Vec<_>) = bands.par_iter().enumerate().filter_map(narrow).unzip();
    let shrink = |&channel: &usize| {
        spans::merge(avoided[channel].iter().map(|span| span.start / factor..span.end.div_ceil(factor)), 0)
    };
    let mut results: Vec<_> = views.iter().map(|view| view.samples.clone()).collect();
    let found = search(
        &mut results.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
        &vec![None; views.len()],
        &channels.iter().map(shrink).collect(),
        &Settings { rate: rate / factor as u32, is_narrowed: true, ..*settings },
        quality,
        progress.part(share, 1.0),
    )?;
    let widen = |event: Event| Event {
        channel: channels[event.channel],
        span: views[event.channel].widen(event.span, audio.ncols()),
        ..event
    };
    let found: Vec<_> = found.into_iter().map(widen).collect();
    audio.axis_iter_mut(Axis(0)).into_par_iter().enumerate().for_each(|(channel, row)| {
        let own = found.iter().filter(|event| event.channel == channel && event.standing == Standing::Click);
        let allowed = spans::merge(own.map(|event| event.span.clone()), 0);
        if let Some(index) = channels
            .iter()
            .position(|&own| own == channel)
            .filter(|_| quality.is_some() && !allowed.is_empty())
        {
            let change: Vec<f32> = results[index]
                .iter()
                .zip(&views[index].samples)
                .map(|(after, before)| after - before)
                .collect();
            views[index].apply(&change, row.into_slice().expect("rows are contiguous"), &allowed);
        }
    });
    events.extend(found);
    Ok(events)
}

/// The digital silences that border on sound. A gate or an edit made them, and their edges are meant.
fn cuts(signal: &[f32], rate: u32) -> Vec<Range<usize>> {
    let mut silences = spans::zeros(signal);
    silences.retain(|silence| silence.len() >= samples_in(CUT_SECONDS, rate).max(8));
    // Between clicks in a silence there is no sound.
    let sound: usize = signal.len() - silences.iter().map(Range::len).sum::<usize>();
    if sound < silences.len() * samples_in(2.0 * CUT_SECONDS, rate) { Vec::new() } else { silences }
}

/// Finds the clicks of channels that fill their band, each `only` in some spans or all over, and perhaps removes them.
fn search(
    rows: &mut [&mut [f32]],
    only: &[Option<Vec<Range<usize>>>],
    avoided: &ChannelSpans,
    settings: &Settings,
    quality: Option<Quality>,
    progress: Progress<'_>,
) -> Result<Vec<Event>> {
    let finding = if quality.is_some() { 0.5 } else { 1.0 };
    let mut clicks: Vec<Vec<Click>> = (rows.par_iter().zip(only).zip(avoided))
        .map(|((row, only), avoided)| {
            candidates(row, only.as_deref(), avoided, settings, progress.part(0.0, finding))
        })
        .collect::<Result<_>>()?;
    let suspected = classification::keep_credible(&mut clicks, settings);
    if let Some(quality) = quality {
        let work = rows.par_iter_mut().zip(&mut clicks).filter(|(_, clicks)| !clicks.is_empty());
        work.try_for_each(|(row, clicks)| {
            remove(row, clicks, settings.rate, quality, progress.part(finding, 1.0))
        })?;
    }
    let events = |(channels, standing): (Vec<Vec<Click>>, Standing)| {
        channels.into_iter().enumerate().flat_map(move |(channel, clicks)| {
            clicks.into_iter().map(move |click| Event {
                channel,
                span: click.span(),
                peak: click.peak(),
                standing,
            })
        })
    };
    Ok([(clicks, Standing::Click), (suspected, Standing::Suspected)].into_iter().flat_map(events).collect())
}
