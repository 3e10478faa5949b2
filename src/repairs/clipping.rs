//! Clipping.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::clipping::{self, Detection};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::restore::{Defects, declip};
use wavemend_engine::{Cost, Progress, ntf};

use super::{Account, Column, Costs, Kind, Known, OptionsType, Planning, Repair, Scope, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    PlacesReport, Quality, Result, Severity, Span, Suspicion, TimeUnit, Warning, add_schema, counted, to_json,
};

pub(super) const KIND: Kind = Kind {
    damage: "clipping",
    step: "declip",
    activity: "declipping",
    legend: 0,
    scope: Scope::Local,
    verdict: Verdict::Damaged,
    reads_profile: false,
    is_surveyed_in_turn: false,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let Options { quality, seed } = request.options()?;
        Ok(Box::new(Clipping::new(request.audio, Method::auto(request.audio, quality, seed))))
    },
    finding_schema: add_schema::<GradedClipping>,
    outcome_schema: Some((add_schema::<DeclipChoices>, "How clipping was repaired, if it was.")),
    columns: &[
        Column::text("clipping", "severity").in_table("CLIPPING "),
        Column::number("clipped_share", "share", 6),
    ],
    offer: None,
};

/// The shares of the time that clipped stretches cover from which clipping is moderate and heavy.
const GRADES: [f64; 2] = [0.01, 0.2];
/// The most places that a report lists.
const MAX_PLACES: usize = 200;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// How much time the repairs may take.
    quality: Quality,
    /// Seeds the models.
    seed: u64,
}

pub(crate) enum Method {
    Auto(declip::Settings),
    Ntf(ntf::Settings),
}

pub(crate) struct Clipping {
    audio: AudioInfo,
    method: Method,
    /// For all channels, instead of detecting them.
    pub(crate) levels: Option<clipping::Clipping>,
    /// No later stage fills what is missing, so this one does, even if nothing is clipped.
    pub(crate) fills_missing: bool,
    pub(crate) detection: Detection,
    /// The share of clipped samples: at first a guess.
    share: f64,
    windows: BTreeSet<usize>,
}

/// Where and how a recording is clipped.
#[derive(Serialize, ToSchema)]
pub(crate) struct ClippingReport {
    /// Whether any sample is clipped.
    found: bool,
    /// The share of all samples that are clipped, from 0 to 1.
    share: f64,
    /// Each channel that is clipped.
    channels: Vec<ChannelClipping>,
    /// The number of clipped stretches. Runs less than 20 ms apart are one stretch.
    count: usize,
    /// The clipped stretches in order of time. Of more than 200, the longest 200.
    places: Vec<Span>,
    /// The stretches that have wrapped too often to be followed. A repair leaves them as they are.
    unfollowed: PlacesReport,
    /// The corner of a high-pass filter that came after the clipping. Levels are those before it. Null if none was found.
    low_cut_hz: Option<f64>,
    /// Null if there is none.
    suspected: Option<Suspicion>,
}

/// How one channel is clipped.
#[derive(Serialize, ToSchema)]
struct ChannelClipping {
    /// Counted from 0.
    channel: usize,
    kind: ClippingKind,
    /// The share of its samples that are clipped, from 0 to 1.
    share: f64,
    /// The level of the positive side, where full scale is 1. Null if that side is not clipped.
    positive: Option<LevelRange>,
    /// Likewise for the negative side.
    negative: Option<LevelRange>,
}

/// What has happened to the peaks: cut off (`flat`); cut off and then dithered, resampled or coded
/// (`smeared`); squashed by a curve (`soft`); or overflowed to the other side (`wrapped`).
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ClippingKind {
    Flat,
    Smeared,
    Soft,
    Wrapped,
}

/// The extremes of a clipping level over the recording. They are equal if it does not change.
#[derive(Serialize, ToSchema)]
struct LevelRange {
    min: f32,
    max: f32,
}

/// Peaks that have been cut off, squashed or wrapped round.
#[derive(Serialize, ToSchema)]
struct GradedClipping {
    #[serde(flatten)]
    clipping: ClippingReport,
    /// Moderate if clipped stretches cover 1 % of the time, and heavy from 20 %.
    severity: Severity,
}

/// What the automatic declipper chose.
#[derive(Serialize, ToSchema)]
pub(crate) struct DeclipChoices {
    /// The window lengths that suited the audio, in samples. Each block of about 12 seconds gets its own.
    windows: Vec<usize>,
}

impl Method {
    pub(crate) fn auto(audio: AudioInfo, quality: Quality, seed: u64) -> Self {
        let mut settings = declip::Settings::new(audio.rate, quality.into());
        settings.seed = seed;
        Self::Auto(settings)
    }
}

impl Repair for Clipping {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, _: bool) -> Costs {
        let step = match &self.method {
            Method::Auto(settings) => declip::cost(self.audio, settings.quality),
            Method::Ntf(settings) => settings.cost(self.audio, self.share),
        };
        let survey = Detection::cost(self.audio);
        Costs { survey, plan: Cost::default(), step, damaged_share: self.detection.reach() }
    }

    fn survey(&mut self, recording: &Recording, _: &Profile, progress: Progress<'_>) -> Result<()> {
        let AudioInfo { rate, channels, .. } = self.audio;
        self.detection = match &self.levels {
            Some(levels) => {
                Detection::locate(vec![levels.clone(); channels], &recording.samples, rate, progress)?
            }
            None => Detection::find(&recording.samples, rate, progress)?,
        };
        self.share = self.detection.share();
        Ok(())
    }

    fn plan(&mut self, planning: Planning<'_, '_>) -> Result<()> {
        planning.known.add_damage(self.detection.places().spans(), planning.is_wanted);
        Ok(())
    }

    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>> {
        let defects = Defects { clipping: Some(&self.detection), missing: &known.missing };
        let step = match &self.method {
            Method::Auto(settings) => declip::step(self.audio, defects, *settings, &mut self.windows),
            Method::Ntf(settings) => settings.step(self.audio, defects),
        };
        // What is missing is left to the stage that fills gaps, if there is one.
        Ok(step.only(|_, extent| {
            Ok(defects.is_clipped(extent.clone()) || self.fills_missing && defects.touch(extent)?)
        })?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let places = self.detection.places();
        let covered: usize = places.spans().iter().flatten().map(Range::len).sum();
        let clipping = self.finding(unit);
        let severity =
            Severity::of(covered as f64 / self.audio.samples() as f64, GRADES, &clipping.suspected);
        let unfollowed = self.detection.unfollowed().count();
        let detail = format!(
            "the sound has wrapped too often to be followed in {}, and was left as it is there",
            counted(unfollowed, "place")
        );
        Account {
            outcome: to_json(&self.choices()),
            advice: clipping.suspected.as_ref().map(Suspicion::advice),
            warnings: Vec::from_iter((unfollowed > 0).then(|| Warning::new("wrapping-left", detail))),
            has_left_some: unfollowed > 0,
            ..Account::new(&KIND, places, &GradedClipping { clipping, severity })
        }
    }
}

impl Clipping {
    pub(crate) fn new(audio: AudioInfo, method: Method) -> Self {
        Self {
            audio,
            method,
            levels: None,
            fills_missing: false,
            detection: Detection::none(audio),
            share: Detection::USUAL_SHARE,
            windows: BTreeSet::new(),
        }
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let (places, level) = self.detection.suspected()?;
        let advice = format!(
            "some peaks look clipped, but may only be limited; if they sound harsh, try `declip` with `levels` of {level:.3} and -{level:.3}"
        );
        Suspicion::of(&places, unit, self.audio.rate, advice)
    }

    /// `None` for a named method.
    pub(crate) fn choices(&self) -> Option<DeclipChoices> {
        matches!(self.method, Method::Auto(_))
            .then(|| DeclipChoices { windows: Vec::from_iter(self.windows.clone()) })
    }

    pub(crate) fn finding(&self, unit: TimeUnit) -> ClippingReport {
        let found = self.detection.places();
        let of_channel =
            |channel| found.of_channel(channel).map(move |(span, confidence)| (span, channel, confidence));
        let mut places: Vec<_> = (0..self.audio.channels).flat_map(of_channel).collect();
        places.sort_by_key(|(span, ..)| std::cmp::Reverse(span.len()));
        places.truncate(MAX_PLACES);
        places.sort_by_key(|(span, channel, _)| (span.start, *channel));
        let span = |(span, channel, confidence)| {
            Span::of(span, Some(channel), unit, self.audio.rate).with_confidence(confidence)
        };
        ClippingReport {
            found: self.detection.found(),
            share: self.detection.share(),
            channels: self.detection.channels().enumerate().filter_map(ChannelClipping::of).collect(),
            count: found.count(),
            unfollowed: PlacesReport::of(&self.detection.unfollowed(), unit, self.audio.rate),
            low_cut_hz: self.detection.low_cut_hz(),
            suspected: self.suspicion(unit),
            places: places.into_iter().map(span).collect(),
        }
    }
}

impl ChannelClipping {
    fn of((channel, (clipping, share)): (usize, (&clipping::Clipping, f64))) -> Option<Self> {
        let kind = match clipping.kind().filter(|_| share > 0.0)? {
            clipping::Kind::Flat => ClippingKind::Flat,
            clipping::Kind::Soft => ClippingKind::Soft,
            clipping::Kind::Wrapped => ClippingKind::Wrapped,
            _ => ClippingKind::Smeared,
        };
        let range = |levels: RangeInclusive<f32>| LevelRange { min: *levels.start(), max: *levels.end() };
        let positive = clipping.positive_levels().map(range);
        let negative = clipping.negative_levels().map(range);
        Some(Self { channel, kind, share, positive, negative })
    }
}
