//! Steady noise.

use std::borrow::Cow;
use std::ops::Range;

use ndarray::{Array2, Axis};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::restore::Places;
use wavemend_engine::restore::denoise::{self, DEFAULT_REDUCTION_DB, SAMPLE_SECONDS, Settings, Treated};
use wavemend_engine::restore::profile::Profile;
use wavemend_engine::spans;
use wavemend_engine::transform::resample::resample;
use wavemend_engine::{Cost, Progress};

use super::{Costs, Kind, Known, Nature, Repair, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    Input, Inputs, PlacesReport, Result, Slot, Span, TaskError, TimeUnit, Work, add_schema, check_range,
    to_json,
};

pub(super) static KIND: Kind = Kind {
    damage: "noise",
    step: "denoise",
    activity: "removing noise",
    legend: 4,
    nature: Nature::Background,
    automatic: |audio, options| Box::new(Noise::new(audio, options)),
    finding_schema: add_schema::<NoiseReport>,
    outcome_schema: Some((add_schema::<DenoiseChoices>, "How noise was taken down, if it was.")),
};

pub(crate) const SAMPLE: Slot = Slot::audio(
    "noise",
    "The noise alone, at the level that it has in the recording; a second or two is enough.",
);
/// Less of a sample has no spectrum to speak of.
const SHORTEST_SAMPLE_SECONDS: f64 = 0.1;
/// The part of the stage's time that a new profile takes.
const PROFILE_SHARE: f64 = 0.12;

/// What a request says of the noise.
#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) reduction_db: f64,
    /// Where it is alone.
    pub(crate) spans: Vec<Range<usize>>,
    /// From the input [`SAMPLE`], at the recording's rate.
    pub(crate) sample: Option<Array2<f32>>,
}

pub(crate) struct Noise {
    audio: AudioInfo,
    settings: Settings,
    alone: Vec<Range<usize>>,
    found: denoise::Noise,
    treated: Treated,
}

/// Hiss, fans, traffic: whatever goes on under the sound.
#[derive(Serialize, ToSchema)]
pub(crate) struct NoiseReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Its root mean square, even where it is too faint to be `found`. Null for silence, and for less than 0.5 s.
    level_dbfs: Option<f64>,
    /// The power of all else over that of the noise. Null where `level_dbfs` is.
    snr_db: Option<f64>,
}

/// What the denoiser chose.
#[derive(Serialize, ToSchema)]
pub(crate) struct DenoiseChoices {
    /// How much was treated as speech.
    speech_seconds: f64,
    /// How much was treated as music, or as any other sound.
    music_seconds: f64,
    /// By how much the noise fell where it was treated, as measured at the quietest times of each band. Under music
    /// without pauses, that is far less than the config's `reduction_db` allows.
    reduction_db: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { reduction_db: DEFAULT_REDUCTION_DB, spans: Vec::new(), sample: None }
    }
}

impl Options {
    /// Checks the config's `reduction_db` and `noise_spans`, and the input [`SAMPLE`], which is read later.
    pub(crate) fn read(reduction_db: f64, alone: &[Span], unit: TimeUnit, inputs: &Inputs) -> Result<Self> {
        check_range("/config/reduction_db", reduction_db, 0.0..=60.0)?;
        let (audio, pointer) = (inputs.audio()?, "/config/noise_spans");
        let spans = spans::merge(Span::resolve(alone, pointer, unit, audio)?.concat(), 0);
        let seconds = spans.iter().map(|span| span.len()).sum::<usize>() as f64 / f64::from(audio.rate);
        match (inputs.get(SAMPLE.name), alone.is_empty()) {
            (Some(_), false) => {
                Err(TaskError::invalid(pointer, "give either the input `noise` or `noise_spans`, not both"))
            }
            (Some(sample), true) if sample.audio()?.seconds() < SHORTEST_SAMPLE_SECONDS => Err(sample
                .invalid(format!("it lasts less than {SHORTEST_SAMPLE_SECONDS} s; give a second or two"))),
            (None, false) if seconds < SHORTEST_SAMPLE_SECONDS => Err(TaskError::invalid(
                pointer,
                format!("they last less than {SHORTEST_SAMPLE_SECONDS} s in all; mark a second or two"),
            )),
            _ => Ok(Self { reduction_db, spans, sample: None }),
        }
    }
}

/// The start of the input [`SAMPLE`], at `rate`.
pub(crate) fn read_sample(input: &Input, rate: u32, work: &mut Work<'_>) -> Result<Array2<f32>> {
    let Recording { info, samples, .. } = work.decode(input, work.uncounted())?;
    let start = samples.read(0..info.length.min(longest_sample(info.rate.max(rate), info)))?;
    Ok(resample(start.view(), info.rate, rate, work.uncounted())?)
}

/// The samples of `audio` that are worth reading as a sample of noise, if they are to be used at `rate`.
fn longest_sample(rate: u32, audio: AudioInfo) -> usize {
    let seconds = SAMPLE_SECONDS as f64 * (48_000.0 / f64::from(rate) / audio.channels as f64).min(1.0);
    (seconds * f64::from(audio.rate)) as usize + 1
}

impl Repair for Noise {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn audio(&self) -> AudioInfo {
        self.audio
    }

    fn cost(&self) -> Costs {
        let removing = denoise::cost(self.audio, self.settings.quality);
        Costs { finding: Cost::default(), applying: Profile::cost(self.audio).followed_by(removing) }
    }

    fn find(&mut self, _: &Recording, known: &Known, _: Progress<'_>) -> Result<()> {
        self.found = denoise::Noise::of(&known.profile, self.settings.content);
        Ok(())
    }

    fn apply(
        &mut self,
        recording: &mut Recording,
        known: &mut Known,
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<bool> {
        // Hum or crackle that has been removed since would count as noise, or make speech pass for music.
        let share = if work.steps.is_empty() { 0.0 } else { PROFILE_SHARE };
        if !work.steps.is_empty() {
            known.profile = Profile::of(&recording.samples, self.audio.rate, progress.part(0.0, share))?;
        }
        self.find(recording, known, work.uncounted())?;
        for span in &self.alone {
            let sample = self.settings.sample.get_or_insert_with(|| Array2::zeros((self.audio.channels, 0)));
            let room = longest_sample(self.audio.rate, self.audio).saturating_sub(sample.ncols());
            let part = recording.samples.read(span.start..span.end.min(span.start + room))?;
            sample.append(Axis(1), part.view()).expect("spans and a sample are not given together");
        }
        if self.has_silent_sample() {
            work.warn("silent-noise-sample", "what was given as the noise is silent, so nothing was taken off; give a stretch in which it can be heard, or none");
            return Ok(false);
        }
        let removing = progress.part(share, 1.0);
        self.treated =
            denoise::repair(&mut recording.samples, &known.profile, &self.found, &self.settings, removing)?;
        Ok(self.treated.reduction_db().is_some())
    }

    fn places(&self) -> Cow<'_, Places> {
        Cow::Borrowed(&self.found.places)
    }

    /// Steady noise may be meant: rain, an audience, a cymbal's wash.
    fn verdict_if_found(&self) -> Verdict {
        Verdict::Suspect
    }

    fn why_idle(&self) -> Option<String> {
        let cause = match self.settings.reduction_db {
            0.0 => "`reduction_db` is 0, so no noise was taken off",
            _ => {
                "no noise to speak of was found, so none was taken off; if you hear some, mark it in `noise_spans`"
            }
        };
        (!self.has_silent_sample()).then(|| cause.to_owned())
    }

    fn figures(&self) -> Option<String> {
        Some(format!("{:.0} dBFS, SNR {:.0} dB", self.found.level_dbfs?, self.found.snr_db?))
    }

    fn report_finding(&self, unit: TimeUnit) -> Value {
        to_json(&self.finding(unit))
    }

    fn report_outcome(&self, _: TimeUnit) -> Value {
        to_json(&self.choices())
    }
}

impl Noise {
    pub(crate) fn new(audio: AudioInfo, options: &super::Options) -> Self {
        let Options { reduction_db, spans, sample } = options.noise.clone();
        let mut settings = Settings::new(audio.rate, options.quality.into());
        settings.reduction_db = reduction_db;
        settings.sample = sample;
        settings.content = options.content.given();
        settings.seed = options.seed;
        Self {
            audio,
            settings,
            alone: spans,
            found: denoise::Noise::none(audio),
            treated: Treated::default(),
        }
    }

    fn has_silent_sample(&self) -> bool {
        self.settings.sample.as_ref().is_some_and(|sample| {
            sample.rows().into_iter().all(|row| row.iter().all(|&value| value == row[0]))
        })
    }

    pub(crate) fn finding(&self, unit: TimeUnit) -> NoiseReport {
        let places = PlacesReport::of(&self.places(), unit, self.audio.rate);
        NoiseReport { places, level_dbfs: self.found.level_dbfs, snr_db: self.found.snr_db }
    }

    pub(crate) fn choices(&self) -> DenoiseChoices {
        DenoiseChoices {
            speech_seconds: self.treated.speech / f64::from(self.audio.rate),
            music_seconds: self.treated.music / f64::from(self.audio.rate),
            reduction_db: self.treated.reduction_db().unwrap_or(0.0),
        }
    }
}
