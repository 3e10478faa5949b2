//! Measuring one block, before its neighbours have a say.

use std::sync::LazyLock;

use ndarray::{Array1, Array2, aview1};

use super::floor::Valleys;
use super::pauses::Pauses;
use super::spectrogram::{Sound, Spectrogram};
use super::{Content, Entry, features};
use crate::blocks::{Block, Pass, Store};
use crate::restore::classifier::{Classifier, Features, probability};
use crate::restore::fitting::Measured;
use crate::restore::transmission::Band;
use crate::signal::{dot, level, samples_in};
use crate::{Progress, Result, parallel};

static NOISE: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/noise.txt")));

/// Channels belong together if their waveforms, or their levels in cells of this length, correlate at least so much.
const CELL_SECONDS: f64 = 0.03;
const LEAST_CORRELATION: f64 = 0.5;
/// One gain would not suit both if one has more than this many times the other's noise.
const MOST_NOISE_RATIO: f64 = 10.0;

/// All that is measured in one channel of a block.
pub(super) struct Measurements {
    spectrogram: Spectrogram,
    sound: Sound,
    band: Option<Band>,
    pauses: Pauses,
    valleys: Valleys,
}

impl Measurements {
    /// `None` for too little sound.
    pub(super) fn of(signal: &[f32], rate: u32) -> Option<Self> {
        let (spectrogram, sound) = Spectrogram::of(signal, rate)?;
        let band = Band::of(signal, rate);
        let edge_hz = band.map_or(0.5, |band| band.edge) as f32 * rate as f32;
        let pauses = Pauses::find(&spectrogram);
        let valleys = Valleys::of(&spectrogram, edge_hz);
        Some(Self { spectrogram, sound, band, pauses, valleys })
    }

    pub(super) fn features(&self) -> Features {
        features::measure(&self.spectrogram, &self.pauses, &self.valleys)
    }

    fn entry(&self, rate: u32) -> Entry {
        let features = self.features();
        let content = Content::judge(&features);
        let floor = self.valleys.floor();
        let pause_share = (self.pauses.noise.sum() / self.pauses.noise.len() as f32).min(1.0);
        Entry {
            sound: self.sound,
            band: self.band,
            content,
            // Twice the power of the pauses may still be the same noise.
            foreground: (1.0 - 2.0 * pause_share).max(content.speech).max(content.music),
            floor,
            floor_share: floor.power(rate).min(1.0),
            pause_share,
            noisy: probability(NOISE.log_odds(&features)),
            together: 0.0,
        }
    }
}

/// What the classifiers are told of a `signal`. `None` for too little sound.
pub(in crate::restore) fn features_of(signal: &[f32], rate: u32) -> Option<Features> {
    Measurements::of(signal, rate).map(|found| found.features())
}

/// An entry for each channel of `block`.
pub(super) fn entries(block: &Block<'_>, rate: u32) -> Vec<Entry> {
    let measure = |channel: usize| {
        let signal = block.channel(channel);
        Measurements::of(signal, rate).map_or_else(
            || Entry { band: Band::of(signal, rate), ..Entry::default() },
            |found| found.entry(rate),
        )
    };
    let mut entries = parallel::map(0..block.samples.nrows(), measure);
    for channel in 1..entries.len() {
        let [last, own] = [channel - 1, channel].map(|channel| entries[channel].noise_power(None));
        let is_related = last.max(own) < MOST_NOISE_RATIO * last.min(own)
            && likeness(block.channel(channel - 1), block.channel(channel), rate) > LEAST_CORRELATION;
        entries[channel].together = f32::from(is_related);
    }
    entries
}

/// Spaced microphones have unlike waveforms, and a held chord has no level to follow, so the better of both counts.
fn likeness(left: &[f32], right: &[f32], rate: u32) -> f64 {
    let envelope = |signal: &[f32]| -> Array1<f32> {
        let scale = level(aview1(signal)).unwrap_or(1.0);
        let cells = signal.chunks(samples_in(CELL_SECONDS, rate).max(1));
        cells.map(|cell| level(aview1(cell)).unwrap_or(0.0) / scale).collect()
    };
    let waveforms = dot(left, right).abs() / (dot(left, left) * dot(right, right)).sqrt();
    waveforms.max(features::correlation(envelope(left).view(), envelope(right).view()).into())
}

/// What the classifiers of speech, music and noise are asked about: each channel of each block.
pub(in crate::restore) fn measure_blocks(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    measure_each(audio, rate, |found| vec![found.features()])
}

/// What the classifier of the floor is asked about: each band of those.
pub(in crate::restore) fn measure_bands(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    measure_each(audio, rate, |found| {
        (0..found.valleys.bands.len()).map(|band| found.valleys.features(band)).collect()
    })
}

fn measure_each(
    audio: &Array2<f32>,
    rate: u32,
    ask: fn(Measurements) -> Vec<Features>,
) -> Result<Vec<Measured>> {
    let pass = Pass::new(super::blocks(audio.shape_at(rate)), Progress::ignored());
    pass.scan(audio, Vec::new(), |all, block| {
        for channel in 0..audio.nrows() {
            let asked = Measurements::of(block.channel(channel), rate).into_iter().flat_map(ask);
            all.extend(asked.map(|features| Measured { channel, span: block.body.clone(), features }));
        }
        Ok(())
    })
}
