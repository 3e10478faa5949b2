//! Clicks and crackle.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::restore::declick::{self, Search, Settings};
use wavemend_engine::restore::inpaint::{Method, Workload};
use wavemend_engine::restore::{Gaps, Places};
use wavemend_engine::spans;

use super::{Costs, Kind, Known, Nature, Repair};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    PlacesReport, Result, Severity, Span, Suspicion, TimeUnit, Work, add_schema, check_range, to_json,
};

pub(super) static KIND: Kind = Kind {
    damage: "clicks",
    step: "declick",
    activity: "removing clicks",
    legend: 1,
    nature: Nature::Addition,
    automatic: |audio, options| {
        Box::new(Clicks::new(
            audio,
            options.sensitivity,
            Method::auto(options.quality.into(), options.seed),
            options.seed,
        ))
    },
    finding_schema: add_schema::<ClickReport>,
    outcome_schema: None,
};

pub(crate) const DEFAULT_SENSITIVITY: f64 = 0.5;
/// The clicks a minute, in one channel, from which they are moderate and heavy.
const GRADES: [f64; 2] = [30.0, 600.0];

pub(crate) struct Clicks {
    audio: AudioInfo,
    settings: Settings,
    /// `auto` subtracts the clicks. Any other discards their samples, and fills the gaps.
    method: Method,
    seed: u64,
    found: declick::Clicks,
}

/// Short bursts of noise that do not belong to the sound.
#[derive(Serialize, ToSchema)]
pub(crate) struct ClickReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Moderate from 30 a minute, and heavy from 600.
    severity: Severity,
    /// The mean number in a minute of one channel.
    per_minute: f64,
    /// The twenty highest, the highest first.
    loudest: Vec<LoudClick>,
    /// How many of them are thumps: clicks with a long, low tail.
    thumps: usize,
    /// Null if there is none.
    suspected: Option<Suspicion>,
}

#[derive(Serialize, ToSchema)]
struct LoudClick {
    place: Span,
    /// The click's own peak, without the sound under it.
    peak_dbfs: f64,
}

pub(crate) fn check_sensitivity(sensitivity: f64) -> Result<()> {
    check_range("/config/sensitivity", sensitivity, 0.0..=1.0)
}

impl Repair for Clicks {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn audio(&self) -> AudioInfo {
        self.audio
    }

    fn cost(&self) -> Costs {
        let finding = declick::Clicks::cost(self.audio, None);
        let applying = match &self.method {
            Method::Auto(auto) => declick::Clicks::cost(self.audio, Some(auto.quality)),
            method => finding.followed_by(method.cost(self.audio, Workload::guess(self.audio))),
        };
        Costs { finding, applying }
    }

    fn find(&mut self, recording: &Recording, known: &Known, progress: Progress<'_>) -> Result<()> {
        self.found = self.none_yet(known).find(&recording.samples, self.search(known), progress)?;
        Ok(())
    }

    fn apply(
        &mut self,
        recording: &mut Recording,
        known: &mut Known,
        _: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<bool> {
        let samples = &mut recording.samples;
        if let Method::Auto(auto) = &self.method {
            self.found = self.none_yet(known).remove(samples, self.search(known), auto.quality, progress)?;
        } else {
            let (finding, removing) = self.cost().share_out(progress);
            self.found = declick::Clicks::listing(self.audio).find(samples, self.search(known), finding)?;
            let gaps = self.found.places.spans().iter().map(|found| spans::merge(found.clone(), 0));
            self.method.repair(samples, Gaps::new(gaps.collect()), self.audio.rate, self.seed, removing)?;
        }
        Ok(self.found.places.count() > 0)
    }

    fn places(&self) -> Cow<'_, Places> {
        Cow::Borrowed(&self.found.places)
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let (count, higher) = (self.found.suspected.count(), (self.settings.sensitivity + 0.2).min(1.0));
        let advice = format!(
            "{count} ticks may be clicks or may belong to the sound, and were left; to remove them, try `sensitivity` {higher:.1}"
        );
        Suspicion::of(&self.found.suspected, unit, self.audio.rate, advice)
    }

    fn report_finding(&self, unit: TimeUnit) -> Value {
        to_json(&self.finding(unit))
    }
}

impl Clicks {
    pub(crate) fn new(audio: AudioInfo, sensitivity: f64, method: Method, seed: u64) -> Self {
        let mut settings = Settings::for_rate(audio.rate);
        settings.sensitivity = sensitivity;
        Self { audio, settings, method, seed, found: declick::Clicks::none(audio) }
    }

    fn none_yet(&self, known: &Known) -> declick::Clicks {
        if known.lists_all { declick::Clicks::listing(self.audio) } else { declick::Clicks::none(self.audio) }
    }

    fn search<'a>(&self, known: &'a Known) -> Search<'a> {
        Search { profile: &known.profile, avoided: &known.unrepaired, settings: self.settings }
    }

    pub(crate) fn finding(&self, unit: TimeUnit) -> ClickReport {
        let per_minute =
            60.0 * self.found.places.count() as f64 / (self.audio.seconds() * self.audio.channels as f64);
        let loud = |(peak, channel, span): &(f64, usize, Range<usize>)| LoudClick {
            place: Span::of(span.clone(), Some(*channel), unit, self.audio.rate),
            peak_dbfs: 20.0 * peak.log10(),
        };
        let suspected = self.suspicion(unit);
        ClickReport {
            places: PlacesReport::of(&self.found.places, unit, self.audio.rate),
            severity: Severity::of(per_minute, GRADES, &suspected),
            per_minute,
            thumps: self.found.thumps,
            suspected,
            loudest: self.found.loudest.iter().map(loud).collect(),
        }
    }
}
