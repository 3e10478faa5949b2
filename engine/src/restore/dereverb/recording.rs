//! The reverberation of a whole recording.

use std::ops::Range;

use ndarray::{ArrayView1, ArrayViewMut1, s};

use super::room::{self, Room};
use super::treatment;
use crate::blocks::{Block, Blocks, MOST_SAMPLES, Pass, Step, Store};
use crate::restore::Places;
use crate::restore::denoise::Network;
use crate::restore::event::Thresholds;
use crate::restore::profile::{Content, Profile};
use crate::signal::{dot, samples_in};
use crate::{Cost, Progress, Quality, Result, Shape, spans};

/// The room is estimated in stretches of at most this length.
const STRETCH_SECONDS: f64 = 7.0;
/// The context on each side of a block that is treated. It holds the past from which its start is predicted.
const MARGIN_SECONDS: f64 = 2.0;
/// Where the profile gives speech less than this probability, no room is looked for.
const LEAST_SPEECH: f32 = 0.3;
/// What a stretch counts for its neighbour. For the next but one it is the square, and so on up to `NEIGHBOURS`.
const NEIGHBOUR: f32 = 0.6;
const NEIGHBOURS: usize = 4;
/// Neighbours may make a stretch this many dB less clear than it seems, and no more: it may hold another talker.
const MOST_PULL_DB: f32 = 3.0;
/// Neighbours may raise the probability of speech alone by this much, as the stretch may hold a jingle. They may lower
/// it by half as much.
const MOST_SPEECH_PULL: f32 = 0.3;
/// The treatment fades in and out over this time, inside its places.
const FADE_SECONDS: f64 = 0.25;

/// Some seconds of one channel, and what was estimated from them alone.
#[derive(Clone, Debug)]
struct Stretch {
    channel: usize,
    span: Range<usize>,
    /// `None` without enough speech.
    room: Option<Room>,
    speech_alone: f32,
}

/// The reverberation of a recording's speech.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reverberation {
    /// The mean over its places, or if there are none, over all speech. `None` without speech.
    pub room: Option<Room>,
    /// Where speech alone is reverberant.
    pub places: Places,
    /// Where it may be.
    pub suspected: Places,
    /// The stretches of the places, in order, for each channel.
    treated: Vec<Vec<(Range<usize>, Room)>>,
    shape: Shape,
}

fn stretches(shape: Shape) -> Blocks {
    let body = samples_in(STRETCH_SECONDS, shape.rate).min(4 * MOST_SAMPLES / shape.channels);
    let blocks = Blocks::new(shape.length, body, 0);
    blocks.taking(blocks.bytes(shape.channels) + 1e6)
}

fn blocks(shape: Shape, has_network: bool) -> Blocks {
    let blocks = Blocks::usual(shape, samples_in(MARGIN_SECONDS, shape.rate));
    let together = shape.channels.min(2);
    let planes = cells(blocks.longest(), shape.rate) * (36 + 20 * together) as f64;
    let network = Network::cost(blocks, shape.rate, together, Quality::Balanced).memory_bytes;
    let working = if has_network { (planes + blocks.bytes(together)).max(network) } else { planes };
    blocks.taking(blocks.bytes(shape.channels + together) + working)
}

/// The cells of one channel of that `length` which get a gain of their own.
fn cells(length: usize, rate: u32) -> f64 {
    let window = treatment::window(rate);
    // Four frames overlap.
    let frames = 4 * (length / window + 2);
    frames as f64 * (window / 2 + 1).min(treatment::BINS) as f64
}

impl Reverberation {
    /// What [`Reverberation::find`] takes.
    pub fn finding_cost(shape: Shape) -> Cost {
        Cost::new(1.5e-4 * shape.seconds() * shape.channels as f64, stretches(shape).working_memory())
    }

    /// What [`Reverberation::step`] takes, if there is a room throughout.
    pub fn step_cost(shape: Shape, has_network: bool) -> Cost {
        let blocks = blocks(shape, has_network);
        let passes = (blocks.count() * shape.channels.div_ceil(2)) as f64;
        let pass_seconds = Network::cost(blocks, shape.rate, 2, Quality::Balanced).core_seconds;
        let network_seconds = if has_network { passes * pass_seconds } else { 0.0 };
        let core_seconds =
            6e-7 * cells(shape.length, shape.rate) * shape.channels as f64 + 4e-8 * shape.samples() as f64;
        Cost::new(
            core_seconds + network_seconds,
            blocks.working_memory() + blocks.waiting_memory(shape.channels),
        )
    }

    /// No reverberation.
    pub fn none(shape: Shape) -> Self {
        Self::of(&[], shape, Thresholds::DEFAULT)
    }

    /// Estimates the room wherever there is speech. `given` is the content, if that is known.
    pub fn find(
        store: &dyn Store,
        profile: &Profile,
        given: Option<Content>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = profile.shape();
        if given.is_some_and(|content| content.speech < LEAST_SPEECH) {
            return Ok(Self::none(shape));
        }
        let measure = |block: Block<'_>| Ok(Self::measure(&block, profile, given));
        let stretches = Pass::new(stretches(shape), progress).map(store, measure)?;
        // A caller who gives the content has listened to it, so a room that is only suspected is treated too.
        let usual = Thresholds::DEFAULT;
        let thresholds = if given.is_some() { Thresholds { act: usual.suspect, ..usual } } else { usual };
        Ok(Self::of(&stretches.concat(), shape, thresholds))
    }

    /// Takes it out of the recording in which it was found. After the filter, no gain is under `-suppression_db`.
    /// A `network` gives a second opinion on that gain. Samples outside its places stay exactly as they are.
    pub fn step<'a>(
        &'a self,
        profile: &'a Profile,
        suppression_db: f64,
        network: Option<&'a Network>,
    ) -> Result<Step<'a>> {
        let least_gain = 10f64.powf(-suppression_db / 20.0) as f32;
        let work = move |block: &mut Block<'_>| self.reduce(block, profile, least_gain, network);
        let step = Step::new("dereverb", blocks(self.shape, network.is_some()), work, drop);
        step.only(|body, _| Ok(spans::touch(self.places.spans(), body)))
    }

    fn measure(block: &Block<'_>, profile: &Profile, given: Option<Content>) -> Vec<Stretch> {
        let span = &block.body;
        let energy = |channel: &usize| dot(block.channel(*channel), block.channel(*channel));
        let mut stretches = Vec::new();
        // Channels that belong together are in one room, so the loudest is measured for all.
        for group in profile.groups(span.clone()) {
            let content = given.unwrap_or_else(|| profile.content(group.start, span.clone()));
            let speaking = group.clone().filter(|_| content.speech >= LEAST_SPEECH);
            let loudest = speaking.max_by(|a, b| energy(a).total_cmp(&energy(b)));
            let features = loudest
                .and_then(|channel| room::features(block.channel(channel), profile.shape().rate, content));
            let room = features.as_ref().map(Room::estimate);
            let speech_alone = match (given, &features) {
                (None, Some(features)) => room::speech_alone(features),
                _ => content.speech_alone(),
            };
            stretches.extend(group.map(|channel| Stretch {
                channel,
                span: span.clone(),
                room,
                speech_alone,
            }));
        }
        stretches
    }

    /// From the `stretches` of all blocks, in order.
    fn of(stretches: &[Stretch], shape: Shape, thresholds: Thresholds) -> Self {
        let mut places = Places::unbounded(shape);
        let mut suspected = Places::unbounded(shape);
        let mut treated = vec![Vec::new(); shape.channels];
        for (channel, treated) in treated.iter_mut().enumerate() {
            let own: Vec<&Stretch> = stretches.iter().filter(|stretch| stretch.channel == channel).collect();
            let judged: Vec<_> =
                (0..own.len()).map(|index| (own[index], among_neighbours(&own, index))).collect();
            let confidence =
                |verdict: &Option<(Room, f32)>| verdict.map_or(0.0, |(_, confidence)| confidence);
            // Stretches on the same side of both thresholds make one place.
            let passed = |verdict: &Option<(Room, f32)>| {
                [Thresholds::acts_on, Thresholds::suspects]
                    .map(|passes| passes(thresholds, confidence(verdict)))
            };
            for run in judged.chunk_by(|(_, a), (_, b)| passed(a) == passed(b)) {
                let span = run[0].0.span.start..run[run.len() - 1].0.span.end;
                let highest = run.iter().map(|(_, verdict)| confidence(verdict)).fold(0.0, f32::max);
                if thresholds.acts_on(highest) {
                    places.push(channel, span, highest);
                    treated.extend(
                        run.iter().filter_map(|(one, verdict)| Some((one.span.clone(), (*verdict)?.0))),
                    );
                } else if thresholds.suspects(highest) {
                    suspected.push(channel, span, highest);
                }
            }
        }
        let of_places = treated.iter().flatten().map(|(span, room)| (*room, span.len() as f32));
        let of_speech =
            stretches.iter().filter(|one| one.speech_alone > 0.5).filter_map(|one| Some((one.room?, 1.0)));
        let room = Room::mean(of_places).or_else(|| Room::mean(of_speech));
        Self { room, places, suspected, treated, shape }
    }

    fn reduce(
        &self,
        block: &mut Block<'_>,
        profile: &Profile,
        least_gain: f32,
        network: Option<&Network>,
    ) -> Result<()> {
        for group in profile.groups(block.body.clone()) {
            // Channels are treated in pairs. A filter over three would need more frames than a block has.
            for first in group.clone().step_by(2) {
                let channels = first..group.end.min(first + 2);
                let Some(room) = self.room_in(channels.clone(), &block.extent) else { continue };
                let heard = block.samples.slice(s![channels.clone(), ..]);
                let dry = treatment::dry(heard, self.shape.rate, room, least_gain, network, block.progress)?;
                for (channel, dry) in channels.zip(dry.rows()) {
                    self.fade_into(block.samples.row_mut(channel), dry, channel, &block.extent);
                }
            }
        }
        Ok(())
    }

    fn room_in(&self, channels: Range<usize>, extent: &Range<usize>) -> Option<Room> {
        let overlap =
            |span: &Range<usize>| span.end.min(extent.end).saturating_sub(span.start.max(extent.start));
        Room::mean(self.treated[channels].iter().flatten().map(|(span, room)| (*room, overlap(span) as f32)))
    }

    /// Replaces `samples` by `dry` ones in the places of `channel`.
    fn fade_into(
        &self,
        mut samples: ArrayViewMut1<'_, f32>,
        dry: ArrayView1<'_, f32>,
        channel: usize,
        extent: &Range<usize>,
    ) {
        let fade = samples_in(FADE_SECONDS, self.shape.rate).max(1) as f32;
        for place in &self.places.spans()[channel] {
            for at in place.start.max(extent.start)..place.end.min(extent.end) {
                let since_start = if place.start == 0 { usize::MAX } else { at - place.start };
                let until_end = if place.end == self.shape.length { usize::MAX } else { place.end - at };
                let share = (since_start.min(until_end) as f32 / fade).min(1.0);
                let sample = &mut samples[at - extent.start];
                *sample += share * (dry[at - extent.start] - *sample);
            }
        }
    }
}

/// The room of the stretch at `index` once its neighbours have had a say, and the probability that it holds
/// reverberant speech alone. A pause in speech takes the room around it.
fn among_neighbours(stretches: &[&Stretch], index: usize) -> Option<(Room, f32)> {
    let own = stretches[index];
    let near = || {
        let indices = index.saturating_sub(NEIGHBOURS)..stretches.len().min(index + NEIGHBOURS + 1);
        indices.map(|other| (stretches[other], NEIGHBOUR.powi(other.abs_diff(index) as i32)))
    };
    let mut room =
        Room::mean(near().filter_map(|(one, weight)| Some((one.room?, weight * one.speech_alone))))?;
    if let Some(alone) = own.room {
        room.clarity_db = room.clarity_db.max(alone.clarity_db - MOST_PULL_DB);
    }
    let speech = near().map(|(one, weight)| weight * one.speech_alone).sum::<f32>()
        / near().map(|(_, weight)| weight).sum::<f32>();
    let speech = speech.clamp(own.speech_alone - MOST_SPEECH_PULL / 2.0, own.speech_alone + MOST_SPEECH_PULL);
    // Dry neighbours make it less sure that there is a room, but say nothing of what it is like.
    let reverberant = near().filter_map(|(one, weight)| {
        let room = one.room?;
        Some((room, weight * one.speech_alone * room.confidence()))
    });
    Some((Room::mean(reverberant)?, speech.min(room.confidence())))
}
