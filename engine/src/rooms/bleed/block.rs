//! Cleaning all tracks of one block.

use std::ops::Range;

use ndarray::{Array2, aview1};
use serde::{Deserialize, Serialize};

use super::balance::Balance;
use super::canceller::{Canceller, drifted, reductions};
use super::path::Phases;
use super::track::{Channel, ringing};
use super::{Bleed, Settings, quantile};
use crate::blocks::Block;
use crate::transform::{Stft, window_near};
use crate::{Progress, Result};

const WINDOW_SECONDS: f64 = 0.128;
/// Before any filter is fitted, this share of a track's ringing power is suspected in the others.
const FIRST_LEAK: f32 = 0.075;
/// A talker who leads in fewer frames of a block teaches nothing new about their path.
const LEAST_LEAD: usize = 8;

/// What is known of the whole recording.
pub(super) struct Studio {
    pub(super) settings: Settings,
    pub(super) rate: u32,
    /// For each track, its channels among those of a block.
    pub(super) channels: Vec<Range<usize>>,
    /// For each track, the one of those that stands for it.
    pub(super) strongest: Vec<usize>,
    pub(super) balance: Balance,
    /// Of the loudest track.
    pub(super) level: f32,
}

/// A way from a talker into another track. Once found, it is followed from block to block.
#[derive(Serialize, Deserialize)]
pub(super) struct Path {
    bleed: Bleed,
    /// One for each channel of that track.
    cancellers: Vec<Canceller>,
    /// The middle of the last block, in samples.
    middle: usize,
    /// For each block, its drift and its typical reduction.
    drifts: Vec<f32>,
    reductions: Vec<f32>,
}

impl Path {
    pub(super) fn summary(mut self) -> Bleed {
        Bleed {
            drift: quantile(&mut self.drifts, 0.5).unwrap_or(0.0).into(),
            reduction_db: quantile(&mut self.reductions, 0.5).map(f64::from),
            ..self.bleed
        }
    }
}

pub(super) fn window(rate: u32) -> usize {
    window_near(WINDOW_SECONDS, rate, 4, 1 << 14)
}

impl Studio {
    /// The bleed in each channel of `block`. Adds to `paths`, and refines them.
    pub(super) fn bleed(&self, paths: &mut Vec<Path>, block: &mut Block<'_>) -> Result<Array2<f32>> {
        block.samples /= self.level;
        let stft = Stft::hann(window(self.rate));
        self.follow_paths(paths, block, &stft)?;
        let mut bleed = Array2::zeros(block.samples.dim());
        if paths.is_empty() {
            return Ok(bleed);
        }
        let analyse = |index| block.progress.check().map(|()| Channel::new(block.channel(index), &stft));
        let mut channels = (0..bleed.nrows()).map(analyse).collect::<Result<Vec<_>>>()?;
        let leads = self.leads(&channels);
        for Path { bleed: Bleed { from, into, .. }, .. } in &*paths {
            block.progress.check()?;
            let suspected = ringing(channels[self.strongest[*from]].heard.view());
            let share = FIRST_LEAK * self.balance.even(*into, *from);
            channels[self.strongest[*into]].leftover.scaled_add(share, &suspected);
        }
        let tracks = self.channels.len();
        for turn in 0..self.settings.rounds * tracks {
            let progress = block.progress.nth(turn, self.settings.rounds * tracks);
            self.clean(turn % tracks, paths, &mut channels, &leads, progress)?;
            progress.report(1.0)?;
        }
        for (track, indices) in self.channels.iter().enumerate() {
            for index in indices.clone().filter(|_| paths.iter().any(|path| path.bleed.into == track)) {
                block.progress.check()?;
                channels[index].finish();
                let removed = channels[index].removed(block.channel(index), &stft);
                bleed.row_mut(index).scaled_add(self.level, &aview1(&removed));
            }
        }
        for path in paths {
            let mut reductions =
                reductions(&channels[self.strongest[path.bleed.into]], &leads[path.bleed.from]);
            path.reductions.extend(quantile(&mut reductions, 0.5));
        }
        Ok(bleed)
    }

    fn follow_paths(&self, paths: &mut Vec<Path>, block: &Block<'_>, stft: &Stft) -> Result<()> {
        let tracks: Vec<_> = self.strongest.iter().map(|&index| block.channel(index)).collect();
        let phases = Phases::new(&tracks, self.rate, &self.balance);
        let middle = block.extent.start.midpoint(block.extent.end);
        let pairs = (0..tracks.len()).flat_map(|into| (0..tracks.len()).map(move |from| (from, into)));
        for (from, into) in pairs.filter(|(from, into)| from != into) {
            block.progress.check()?;
            let arrival = phases.arrival(from, into);
            if let Some(path) =
                paths.iter_mut().find(|path| (path.bleed.from, path.bleed.into) == (from, into))
            {
                path.drifts.extend(arrival.map(|arrival| arrival.drift as f32));
                path.bleed.drift = arrival.map_or(path.bleed.drift, |arrival| arrival.drift);
                let longer = path.bleed.drift * (middle - path.middle) as f64 / stft.framing().size() as f64;
                path.cancellers.iter_mut().for_each(|canceller| canceller.carry_over(longer));
                path.middle = middle;
            } else if let Some(arrival) = arrival {
                let drift = arrival.drift;
                let canceller = |_| Canceller::new(stft.bins(), self.balance.even(into, from));
                paths.push(Path {
                    bleed: Bleed {
                        from,
                        into,
                        delay_seconds: arrival.delay_seconds,
                        drift,
                        reduction_db: None,
                    },
                    cancellers: self.channels[into].clone().map(canceller).collect(),
                    middle,
                    drifts: vec![drift as f32],
                    reductions: Vec::new(),
                });
            }
        }
        Ok(())
    }

    /// For each talker, the frames in which they lead.
    fn leads(&self, channels: &[Channel]) -> Vec<Vec<usize>> {
        let steady = |&index: &usize| {
            let powers = &channels[index].frame_powers;
            let near =
                |frame: usize| powers[frame.saturating_sub(2)..powers.len().min(frame + 3)].iter().sum();
            (0..powers.len()).map(near).collect()
        };
        let leaders = self.balance.leaders(&self.strongest.iter().map(steady).collect::<Vec<_>>());
        let frames = |talker| (0..leaders.len()).filter(|&frame| leaders[frame] == Some(talker)).collect();
        (0..self.channels.len()).map(frames).collect()
    }

    /// Fits each path into `track` once, from the other tracks as they now are.
    fn clean(
        &self,
        track: usize,
        paths: &mut [Path],
        channels: &mut [Channel],
        leads: &[Vec<usize>],
        progress: Progress<'_>,
    ) -> Result<()> {
        let mut sources = Vec::new();
        for path in paths.iter_mut().filter(|path| path.bleed.into == track) {
            progress.check()?;
            let talker = &channels[self.strongest[path.bleed.from]];
            let voice = drifted(talker.voice().view(), path.bleed.drift);
            let ringing = ringing(voice.view());
            let noise = talker.noise.to_vec();
            sources.push((&leads[path.bleed.from], &mut path.cancellers, voice, ringing, noise));
        }
        for (index, channel) in channels[self.channels[track].clone()].iter_mut().enumerate() {
            channel.cleaned.assign(&channel.heard);
            for (_, cancellers, voice, ..) in &sources {
                cancellers[index].subtract(voice, &mut channel.cleaned);
            }
            for (leads, cancellers, voice, ..) in
                sources.iter_mut().filter(|(leads, ..)| leads.len() >= LEAST_LEAD)
            {
                progress.check()?;
                let mut weights = channel.weights();
                if !cancellers[index].is_fitted {
                    // Until the other's track is clean, its owner's pauses hold this talker's echo.
                    for frame in (0..weights.ncols()).filter(|frame| leads.binary_search(frame).is_err()) {
                        weights.column_mut(frame).fill(0.0);
                    }
                }
                cancellers[index].fit(voice, &weights, &mut channel.cleaned);
            }
            channel.leftover.fill(0.0);
            for (leads, cancellers, _, ringing, noise) in &mut sources {
                if leads.len() >= LEAST_LEAD {
                    cancellers[index].measure_leaks(channel, ringing, noise, leads);
                }
                cancellers[index].add_leftover(ringing, &mut channel.leftover);
            }
        }
        Ok(())
    }
}
