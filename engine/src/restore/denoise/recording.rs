//! Denoising a whole recording.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Zip, s};
use serde::{Deserialize, Serialize};

use super::certainty::Certainty;
use super::{Network, Noise, Settings, achieved, background, music, speech};
use crate::blocks::{Block, Blocks, MOST_SAMPLES, Step};
use crate::restore::profile::{Content, Entry, Profile};
use crate::signal::level;
use crate::{Cost, Progress, Result, Shape};

/// Each block has a noise of its own, which is learnt from its margins too.
const BLOCK_SECONDS: usize = 12;
const MARGIN_SECONDS: f64 = 2.0;
/// The network needs less, and would spend long on more.
const NETWORK_MARGIN_SECONDS: f64 = 0.5;
/// The same noise may have this many times the power of its sample.
const SAMPLE_LEEWAY: f64 = 2.0;

/// What denoising did.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Treated {
    /// The samples of a channel that were treated as speech. One that was treated half so counts half.
    pub speech: f64,
    /// Likewise, as music or any other sound.
    pub music: f64,
    /// The energy of the noise in what was treated, and of what is left of it.
    noise_before: f64,
    noise_after: f64,
}

impl Treated {
    /// By how much the noise fell, in dB. `None` if nothing was treated.
    pub fn reduction_db(&self) -> Option<f64> {
        (self.noise_after > 0.0).then(|| 10.0 * (self.noise_before / self.noise_after).log10())
    }

    /// The time of `other` counts by this `share`.
    fn add(&mut self, other: Self, share: f64) {
        self.speech += share * other.speech;
        self.music += share * other.music;
        self.noise_before += other.noise_before;
        self.noise_after += other.noise_after;
    }
}

fn blocks(shape: Shape, settings: &Settings) -> Blocks {
    let second = (shape.rate as usize).min(MOST_SAMPLES / shape.channels / BLOCK_SECONDS);
    let margin = if settings.network.is_some() { NETWORK_MARGIN_SECONDS } else { MARGIN_SECONDS };
    let blocks = Blocks::new(shape.length, BLOCK_SECONDS * second, (margin * second as f64) as usize);
    let sample_bytes = 50.0 * (super::SAMPLE_SECONDS * shape.rate.min(48_000) as usize) as f64;
    let own_bytes = blocks.bytes(1) * (32.0 + 11.0 * shape.channels as f64) + sample_bytes;
    let network = Network::cost(blocks, shape.rate, shape.channels, settings.quality);
    blocks.taking(if settings.network.is_some() { own_bytes.max(network.memory_bytes) } else { own_bytes })
}

/// What [`step`] takes.
pub fn cost(shape: Shape, settings: &Settings) -> Cost {
    let per_sample = [1.2e-7, 1.7e-7, 2.5e-7][settings.quality as usize];
    let blocks = blocks(shape, settings);
    let passes = if settings.network.is_some() { blocks.count() * shape.channels } else { 0 };
    let network_seconds = passes as f64 * Network::cost(blocks, shape.rate, 1, settings.quality).core_seconds;
    Cost::new(
        per_sample * shape.samples() as f64 + network_seconds,
        blocks.working_memory() + blocks.waiting_memory(shape.channels),
    )
}

/// Takes the `noise` of a recording down where there is some, and adds to what was `treated`. See
/// [`Settings::treats_everything`].
pub fn step<'a>(
    profile: &'a Profile,
    noise: &'a Noise,
    settings: &'a Settings,
    treated: &'a mut Treated,
) -> Result<Step<'a>> {
    let noisy_groups = |body: Range<usize>| {
        let is_noisy = |channel| {
            settings.treats_everything() || noise.places.confidence(channel, body.clone()).is_some()
        };
        let mut groups = profile.groups(body.clone());
        groups.retain(|group| settings.reduction_db > 0.0 && group.clone().any(is_noisy));
        groups
    };
    let powers: Vec<f64> = (0..profile.shape().channels)
        .map(|channel| Entry::mean(profile.all(channel..channel + 1), |entry| entry.sound.power))
        .collect();
    let work = move |block: &mut Block<'_>| {
        let groups = noisy_groups(block.body.clone());
        let mut treated = Treated::default();
        for (index, channels) in groups.iter().cloned().enumerate() {
            let power = powers[channels.clone()].iter().sum::<f64>() / channels.len() as f64;
            let progress = block.progress.nth(index, groups.len());
            let done = Group { profile, settings, channels, power }.treat(block, progress)?;
            treated.add(done, (groups.len() as f64).recip());
        }
        Ok(treated)
    };
    Step::new("denoise", blocks(profile.shape(), settings), work, |done| treated.add(done, 1.0))
        .only(|body, _| Ok(!noisy_groups(body).is_empty()))
}

/// Channels that belong together, and so get one gain.
struct Group<'a> {
    profile: &'a Profile,
    settings: &'a Settings,
    channels: Range<usize>,
    /// Their mean square over the whole recording.
    power: f64,
}

impl Group<'_> {
    fn treat(&self, block: &mut Block<'_>, progress: Progress<'_>) -> Result<Treated> {
        let rows = s![self.channels.clone(), ..];
        let Some(level) = level(block.samples.slice(rows)) else { return Ok(Treated::default()) };
        let Some(floor) = self.profile.floor(self.channels.clone(), block.extent.clone(), level) else {
            return Ok(Treated::default());
        };
        let audio = &block.samples.slice(rows) / level;
        let settings =
            Settings { sample: self.sample(level), network: self.settings.network.clone(), ..*self.settings };
        let given = settings.is_network_alone.then_some(Content::SPEECH).or(settings.content);
        let content = given.or_else(|| self.content_by_sample(block.extent.clone()));
        let mut certainty = Certainty::of(self.profile, self.channels.start, block.extent.clone(), content);
        let voice = match &settings.network {
            Some(network) if settings.is_network_alone => {
                Some(network.voice_as_published(block.samples.slice(rows), settings.rate, progress)? / level)
            }
            Some(network) if certainty.may_hold_speech() => {
                Some(network.voice(audio.view(), settings.rate, settings.quality, progress.part(0.0, 0.8))?)
            }
            _ => None,
        };
        if let Some(voice) = voice.as_ref().filter(|_| content.is_none()) {
            certainty.revise(settings.rate, |part, content| {
                let columns = s![.., part];
                background::judge(audio.slice(columns), voice.slice(columns), settings.rate, content)
            });
        }
        let certainty = certainty.of_samples();
        let restored = match voice {
            Some(voice) if settings.is_network_alone => {
                let least_gain = 10f32.powf(-settings.reduction_db as f32 / 20.0);
                (1.0 - least_gain) * voice + least_gain * &audio
            }
            voice => {
                let progress = progress.part(if voice.is_some() { 0.8 } else { 0.0 }, 1.0);
                let usual_power = (self.power / f64::from(level).powi(2)) as f32;
                let gently =
                    |progress: Progress<'_>| music::denoise(audio.view(), &floor, &settings, progress);
                let firmly = |progress: Progress<'_>| {
                    speech::denoise(audio.view(), voice, usual_power, &settings, progress)
                };
                blend(gently, firmly, &certainty, progress)?
            }
        };

        let speech =
            certainty.slice(s![block.inner()]).fold(0.0, |sum, &certainty| sum + f64::from(certainty));
        let own = self.channels.clone().flat_map(|channel| self.profile.entries(channel, block.body.clone()));
        let noise_power = Entry::mean(own.map(|(_, entry)| entry), |entry| entry.noise_power(content));
        let noise_before = noise_power * (self.channels.len() * block.body.len()) as f64;
        let noise_after =
            noise_before * achieved::share_left(audio.view(), restored.view(), &floor, settings.rate);
        block.samples.slice_mut(rows).assign(&(restored * level));
        Ok(Treated { speech, music: block.body.len() as f64 - speech, noise_before, noise_after })
    }

    /// If the pauses in `span` hold hardly more than the sample of the noise does, no music lies under the voice.
    fn content_by_sample(&self, span: Range<usize>) -> Option<Content> {
        let sampled = f64::from(level(self.own_sample()?)?).powi(2);
        let own = self.channels.clone().flat_map(|channel| self.profile.entries(channel, span.clone()));
        let in_pauses =
            Entry::mean(own.map(|(_, entry)| entry), |entry| entry.noise_power(Some(Content::SPEECH)));
        let speech = self.profile.entries(self.channels.start, span).map(|(_, entry)| entry.content.speech);
        (in_pauses < SAMPLE_LEEWAY * sampled)
            .then(|| Content { speech: speech.fold(1.0, f32::min), music: 0.0 })
    }

    /// If the sample of the noise has the recording's channels, each speaks for its own.
    fn own_sample(&self) -> Option<ArrayView2<'_, f32>> {
        let sample = self.settings.sample.as_ref()?.view();
        let is_by_channel = sample.nrows() == self.profile.shape().channels;
        Some(if is_by_channel { sample.slice_move(s![self.channels.clone(), ..]) } else { sample })
    }

    /// The sample of the noise, divided by `level`.
    fn sample(&self, level: f32) -> Option<Array2<f32>> {
        let sample = self.own_sample()?;
        // A sample that is absurdly louder than the block says no more than one that is much louder.
        let least = 1e-3 * crate::signal::level(sample).unwrap_or(0.0);
        Some(&sample.as_standard_layout() / level.max(least))
    }
}

/// The firm treatment as far as speech alone is certain, and else the gentle one. Each is run only if it is needed.
fn blend(
    gently: impl FnOnce(Progress<'_>) -> Result<Array2<f32>>,
    firmly: impl FnOnce(Progress<'_>) -> Result<Array2<f32>>,
    certainty: &Array1<f32>,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    if certainty.iter().all(|&certainty| certainty == 0.0) {
        return gently(progress);
    }
    if certainty.iter().all(|&certainty| certainty == 1.0) {
        return firmly(progress);
    }
    let mut blended = gently(progress.part(0.0, 0.5))?;
    Zip::from(&mut blended)
        .and(&firmly(progress.part(0.5, 1.0))?)
        .and_broadcast(certainty)
        .for_each(|gentle, firm, certainty| *gentle += certainty * (firm - *gentle));
    Ok(blended)
}
