//! Steady noise.

use std::ops::Range;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::denoise::{
    self, DEFAULT_REDUCTION_DB, SAMPLE_SECONDS, Settings, Treated,
};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::spans;
use wavemend_engine::transform::resample::resample;
use wavemend_engine::{Cost, Progress};

use super::content::Content;
use super::{
    Account, Column, Costs, Kind, Known, Offer, OptionsType, Planning, Repair, Request, Scope, StepName,
    Verdict,
};
use crate::media::{AudioInfo, Recording};
use crate::networks::{DEEPFILTERNET3, NetworkChoice};
use crate::work::{
    Input, PlacesReport, Quality, Result, Slot, Span, TaskError, TimeUnit, Warning, Work, add_schema,
    check_range, to_json,
};

pub(super) const KIND: Kind = Kind {
    damage: "noise",
    step: "denoise",
    activity: "removing noise",
    legend: 4,
    scope: Scope::Everywhere,
    // Steady noise may be meant: rain, an audience, a cymbal's wash.
    verdict: Verdict::Suspect,
    reads_profile: true,
    // Hum or crackle that is removed first would count as noise, or make speech pass for music.
    is_surveyed_in_turn: true,
    options: OptionsType::of::<Options>(),
    new: |request| Ok(Box::new(Noise::new(request)?)),
    finding_schema: add_schema::<NoiseReport>,
    outcome_schema: Some((add_schema::<DenoiseChoices>, "How noise was taken down, if it was.")),
    columns: &[
        Column::number("noise_dbfs", "level_dbfs", 1),
        Column::number("snr_db", "snr_db", 1).in_table("  SNR"),
    ],
    offer: Some(Offer {
        summary: "Takes hiss, fans and other steady noise down, under speech or music.",
        inputs: &[Slot::RECORDING, SAMPLE, Slot::PROTECT],
        examples: &[
            "denoise talk.wav -o fixed.wav",
            "denoise talk.wav --noise-spans 0-1.5 --reduction-db 12",
            "denoise street.wav --content speech",
            "denoise talk.wav --method deepfilternet3",
            "denoise tape.wav --noise leader.wav",
        ],
        method: OptionsType::of::<Named>(),
        report_name: "DenoiseReport",
    }),
};

pub(crate) const SAMPLE: Slot = Slot::audio(
    "noise",
    "The noise alone, at the level that it has in the recording; a second or two is enough.",
);
/// Less of a sample has no spectrum to speak of.
const SHORTEST_SAMPLE_SECONDS: f64 = 0.1;
/// Under fainter noise than this, the network does too little to be worth a hint.
const HINTED_SNR_DB: f64 = 25.0;
/// In a band no wider than a telephone's, the network does worse than the estimator without it.
const TELEPHONE_HZ: f64 = 4300.0;

/// `auto` keeps music, and uses the `network` only for speech and only as far as there is noise. `deepfilternet3` is
/// that network alone, as its makers run it: it takes down all but speech, everywhere.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum DenoiseMethod {
    #[default]
    Auto,
    Deepfilternet3,
}

/// The noise is learnt from the recording itself. The input `noise`, or else `noise_spans`, helps.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Named {
    /// The algorithm.
    method: DenoiseMethod,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// What is to be kept.
    content: Content,
    /// For `denoise`: where the noise is alone, in all channels.
    noise_spans: Vec<Span>,
    /// The most that `denoise` takes off, in dB. Faint noise gets less.
    #[schema(minimum = 0, maximum = 60)]
    reduction_db: f64,
    /// How much time it may take.
    quality: Quality,
    /// The trained network that is used for speech.
    network: NetworkChoice,
    /// Seeds the model of speech.
    seed: u64,
    /// The unit of `noise_spans`, and of the places in the report.
    time_unit: TimeUnit,
}

struct Noise {
    audio: AudioInfo,
    settings: Settings,
    /// Where the noise is alone.
    alone: Vec<Range<usize>>,
    found: denoise::Noise,
    treated: Treated,
    is_narrowband: bool,
}

/// Hiss, fans, traffic: whatever goes on under the sound.
#[derive(Serialize, ToSchema)]
struct NoiseReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Its root mean square, even where it is too faint to be `found`. Null for silence, and for less than 0.5 s.
    level_dbfs: Option<f64>,
    /// The power of all else over that of the noise. Null where `level_dbfs` is.
    snr_db: Option<f64>,
}

/// What the denoiser chose.
#[derive(Serialize, ToSchema)]
struct DenoiseChoices {
    /// How much was treated as speech.
    speech_seconds: f64,
    /// How much was treated as music, or as any other sound.
    music_seconds: f64,
    /// By how much the noise fell where it was treated, as measured at the quietest times of each band. Under music
    /// without pauses, that is far less than the config's `reduction_db` allows.
    reduction_db: f64,
    /// The trained network that treated the speech: `deepfilternet3`, or null.
    network: Option<&'static str>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            content: Content::default(),
            noise_spans: Vec::new(),
            reduction_db: DEFAULT_REDUCTION_DB,
            quality: Quality::default(),
            network: NetworkChoice::default(),
            seed: 0,
            time_unit: TimeUnit::default(),
        }
    }
}

/// Checks `noise_spans` and the input [`SAMPLE`], which is read later. Returns the spans.
fn check_sample(options: &Options, request: &Request<'_>) -> Result<Vec<Range<usize>>> {
    let pointer = "/config/noise_spans";
    let audio = request.audio;
    let spans =
        spans::merge(Span::resolve(&options.noise_spans, pointer, options.time_unit, audio)?.concat(), 0);
    let seconds = spans.iter().map(|span| span.len()).sum::<usize>() as f64 / f64::from(audio.rate);
    let is_included = request.included.contains(&StepName(KIND.step));
    let unused = "it is only used with `denoise` in `include`";
    match (request.inputs.get(SAMPLE.name), options.noise_spans.is_empty()) {
        (Some(_), false) => {
            Err(TaskError::invalid(pointer, "give either the input `noise` or `noise_spans`, not both"))
        }
        (Some(sample), true) if sample.audio()?.seconds() < SHORTEST_SAMPLE_SECONDS => {
            Err(sample
                .invalid(format!("it lasts less than {SHORTEST_SAMPLE_SECONDS} s; give a second or two")))
        }
        (None, false) if seconds < SHORTEST_SAMPLE_SECONDS => Err(TaskError::invalid(
            pointer,
            format!("they last less than {SHORTEST_SAMPLE_SECONDS} s in all; mark a second or two"),
        )),
        (Some(sample), true) if !is_included => Err(sample.invalid(unused)),
        (None, false) if !is_included => Err(TaskError::invalid(pointer, unused)),
        _ => Ok(spans),
    }
}

/// The start of the input [`SAMPLE`], at `rate`.
fn read_sample(input: &Input, rate: u32, work: &mut Work<'_>) -> Result<Array2<f32>> {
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

    fn cost(&self, _: bool) -> Costs {
        Costs {
            survey: Cost::default(),
            plan: Cost::default(),
            step: denoise::cost(self.audio, &self.settings),
            damaged_share: if self.settings.treats_everything() { 1.0 } else { self.found.places.share() },
        }
    }

    fn survey(&mut self, _: &Recording, profile: &Profile, _: Progress<'_>) -> Result<()> {
        self.found = denoise::Noise::of(profile, self.settings.content);
        self.is_narrowband = profile.bandwidth_hz() <= TELEPHONE_HZ;
        Ok(())
    }

    fn plan(&mut self, planning: Planning<'_, '_>) -> Result<()> {
        let Planning { recording, is_wanted, inputs, work, .. } = planning;
        if !is_wanted {
            return Ok(());
        }
        if self.is_narrowband && !self.settings.is_network_alone {
            self.settings.network = None;
        }
        let given = inputs.get(SAMPLE.name);
        self.settings.sample = given.map(|input| read_sample(input, self.audio.rate, work)).transpose()?;
        for span in &self.alone {
            let sample = self.settings.sample.get_or_insert_with(|| Array2::zeros((self.audio.channels, 0)));
            let room = longest_sample(self.audio.rate, self.audio).saturating_sub(sample.ncols());
            let part = recording.samples.read(span.start..span.end.min(span.start + room))?;
            sample.append(Axis(1), part.view()).expect("spans and a sample are not given together");
        }
        if self.has_silent_sample() {
            self.settings.reduction_db = 0.0;
        }
        Ok(())
    }

    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>> {
        Ok(denoise::step(&known.profile, &self.found, &self.settings, &mut self.treated)?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let denoise::Noise { level_dbfs, snr_db, ref places, .. } = self.found;
        let finding =
            NoiseReport { places: PlacesReport::of(places, unit, self.audio.rate), level_dbfs, snr_db };
        let why_idle = match self.settings.reduction_db {
            0.0 => "`reduction_db` is 0, so no noise was taken off",
            _ => {
                "no noise to speak of was found, so none was taken off; if you hear some, mark it in `noise_spans`"
            }
        };
        let silent = Warning::new(
            "silent-noise-sample",
            "what was given as the noise is silent, so nothing was taken off; give a stretch in which it can be heard, or none",
        );
        Account {
            outcome: to_json(&self.choices()),
            figures: level_dbfs.zip(snr_db).map(|(level, snr)| format!("{level:.0} dBFS, SNR {snr:.0} dB")),
            why_idle: (!self.has_silent_sample()).then(|| why_idle.to_owned()),
            warnings: self.has_silent_sample().then_some(silent).into_iter().chain(self.hint()).collect(),
            ..Account::new(&KIND, places.clone(), &finding)
        }
    }

    fn has_used_network(&self) -> bool {
        self.settings.network.is_some() && self.treated.speech > 0.0
    }
}

impl Noise {
    fn new(request: &mut Request<'_>) -> Result<Self> {
        let options: Options = request.options()?;
        check_range("/config/reduction_db", options.reduction_db, 0.0..=60.0)?;
        let mut settings = Settings::new(request.audio.rate, options.quality.into());
        settings.reduction_db = options.reduction_db;
        settings.content = options.content.given();
        settings.seed = options.seed;
        if request.options::<Named>()?.method == DenoiseMethod::Deepfilternet3 {
            if options.network == NetworkChoice::None {
                return Err(TaskError::invalid(
                    "/config/network",
                    "`method: deepfilternet3` needs the network",
                ));
            }
            settings.network = request.network(NetworkChoice::Deepfilternet3)?;
            settings.is_network_alone = true;
        } else if request.included.contains(&StepName(KIND.step)) {
            settings.network = request.network(options.network)?;
        }
        Ok(Self {
            audio: request.audio,
            settings,
            alone: check_sample(&options, request)?,
            found: denoise::Noise::none(request.audio),
            treated: Treated::default(),
            is_narrowband: false,
        })
    }

    fn has_silent_sample(&self) -> bool {
        self.settings.sample.as_ref().is_some_and(|sample| {
            sample.rows().into_iter().all(|row| row.iter().all(|&value| value == row[0]))
        })
    }

    /// For noisy speech, on a machine without the network.
    fn hint(&self) -> Option<Warning> {
        let is_noisy_speech =
            self.treated.speech > 0.0 && self.found.snr_db.is_some_and(|snr| snr < HINTED_SNR_DB);
        let detail = "a trained network cleans speech much better; install it with `wavemend networks add deepfilternet3`";
        (is_noisy_speech
            && !self.is_narrowband
            && self.settings.network.is_none()
            && !DEEPFILTERNET3.is_present())
        .then(|| Warning::new("no-network", detail))
    }

    fn choices(&self) -> DenoiseChoices {
        DenoiseChoices {
            speech_seconds: self.treated.speech / f64::from(self.audio.rate),
            music_seconds: self.treated.music / f64::from(self.audio.rate),
            reduction_db: self.treated.reduction_db().unwrap_or(0.0),
            network: self.has_used_network().then_some(DEEPFILTERNET3.name),
        }
    }
}
