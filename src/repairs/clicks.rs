//! Clicks and crackle.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::restore::declick::{self, Search, Settings, Survey};
use wavemend_engine::internal::restore::inpaint::{Filling, Method, Workload};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::spans::{self, ChannelSpans};
use wavemend_engine::{Cost, Progress};

use super::{Account, Column, Costs, Kind, Known, OptionsType, Planning, Repair, Scope, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    PlacesReport, Quality, Result, Severity, Span, Suspicion, TimeUnit, add_schema, check_range,
};

pub(super) const KIND: Kind = Kind {
    damage: "clicks",
    step: "declick",
    activity: "removing clicks",
    legend: 1,
    scope: Scope::Local,
    verdict: Verdict::Damaged,
    reads_profile: true,
    is_surveyed_in_turn: false,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let Options { sensitivity, quality } = request.options()?;
        Ok(Box::new(Clicks::new(request.audio, sensitivity, Method::auto(quality.into(), 0), 0)?))
    },
    finding_schema: add_schema::<ClickReport>,
    outcome_schema: None,
    columns: &[
        Column::text("clicks", "severity").in_table("CLICKS   "),
        Column::number("click_count", "count", 0),
    ],
    offer: None,
};

pub(crate) const DEFAULT_SENSITIVITY: f64 = 0.5;
/// The clicks a minute, in one channel, from which they are moderate and heavy.
const GRADES: [f64; 2] = [30.0, 600.0];

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// What counts as a click: from 0, for only the plainest, to 1, for faint crackle.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// How much time the repairs may take.
    quality: Quality,
}

impl Default for Options {
    fn default() -> Self {
        Self { sensitivity: DEFAULT_SENSITIVITY, quality: Quality::default() }
    }
}

pub(crate) struct Clicks {
    audio: AudioInfo,
    settings: Settings,
    survey: Survey,
    found: declick::Clicks,
    /// With the method `auto` the clicks are subtracted. Any other fills the `gaps` that their samples leave.
    filling: Filling,
    gaps: Gaps,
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

impl Repair for Clicks {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, is_wanted: bool) -> Costs {
        let finding = declick::Clicks::cost(self.audio, None);
        let step = match &self.filling.method {
            Method::Auto(auto) => declick::Clicks::cost(self.audio, Some(auto.quality)),
            method => method.cost(self.audio, Workload::guess(self.audio)),
        };
        let is_searched_first = !self.subtracts(is_wanted) || Survey::is_needed(self.audio);
        Costs {
            survey: Cost::default(),
            plan: if is_searched_first { finding } else { Cost::default() },
            step,
            damaged_share: self.survey.share_to_search(self.audio, &self.settings),
        }
    }

    /// The search has to know where other damage is, so it is part of the plan.
    fn survey(&mut self, _: &Recording, _: &Profile, _: Progress<'_>) -> Result<()> {
        Ok(())
    }

    fn plan(&mut self, planning: Planning<'_, '_>) -> Result<()> {
        let Planning { recording, known, is_wanted, work, progress, .. } = planning;
        let mut avoided: ChannelSpans = known.unrepaired.clone();
        spans::add(&mut avoided, &known.repaired);
        let search = Search { profile: &known.profile, avoided: &avoided, settings: self.settings };
        let fills = is_wanted && !self.subtracts(is_wanted);
        if fills || work.audit.markers.is_some() {
            self.found = declick::Clicks::listing(self.audio);
        }
        if self.subtracts(is_wanted) {
            self.survey = Survey::of(&recording.samples, search, progress)?;
        } else {
            self.found = self.found.clone().find(&recording.samples, search, progress)?;
        }
        if fills {
            self.gaps.add(self.found.places.spans());
            self.filling.plan(&recording.samples, &self.gaps, work.uncounted())?;
        }
        Ok(())
    }

    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>> {
        let search = Search { profile: &known.profile, avoided: &known.unrepaired, settings: self.settings };
        Ok(match self.filling.method {
            Method::Auto(auto) => self.found.step(&self.survey, search, &known.repaired, auto.quality)?,
            _ => self.filling.step(&self.gaps)?,
        })
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let finding = self.finding(unit);
        Account {
            advice: finding.suspected.as_ref().map(Suspicion::advice),
            ..Account::new(&KIND, self.found.places.clone(), &finding)
        }
    }
}

impl Clicks {
    pub(crate) fn new(audio: AudioInfo, sensitivity: f64, method: Method, seed: u64) -> Result<Self> {
        check_range("/config/sensitivity", sensitivity, 0.0..=1.0)?;
        let mut settings = Settings::for_rate(audio.rate);
        settings.sensitivity = sensitivity;
        Ok(Self {
            audio,
            settings,
            survey: Survey::default(),
            found: declick::Clicks::none(audio),
            filling: Filling::new(method, audio, seed),
            gaps: Gaps::none(audio.channels),
        })
    }

    /// Whether its step finds the clicks as it removes them.
    fn subtracts(&self, is_wanted: bool) -> bool {
        is_wanted && matches!(self.filling.method, Method::Auto(_))
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let ticks = match self.found.suspected.count() {
            1 => "1 tick may be a click or may belong to the sound, and was left; to remove it".to_owned(),
            count => format!(
                "{count} ticks may be clicks or may belong to the sound, and were left; to remove them"
            ),
        };
        let higher = (self.settings.sensitivity + 0.2).min(1.0);
        let advice = match self.settings.sensitivity {
            1.0 => format!("{ticks}, give `inpaint` the places as `gaps`"),
            _ => format!("{ticks}, try `sensitivity` {higher:.1}"),
        };
        Suspicion::of(&self.found.suspected, unit, self.audio.rate, advice)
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

#[cfg(test)]
mod tests {
    use wavemend_engine::internal::restore::Places;

    use super::*;

    #[test]
    fn the_advice_never_names_the_sensitivity_that_was_used() {
        let audio = AudioInfo { rate: 8000, channels: 1, length: 8000 };
        let advice = |sensitivity| {
            let mut clicks =
                Clicks::new(audio, sensitivity, Method::auto(Quality::Fast.into(), 0), 0).unwrap();
            clicks.found.suspected = Places::of(&vec![Vec::from_iter(Some(10..20))], 0.5, audio);
            clicks.suspicion(TimeUnit::default()).unwrap().advice()
        };
        assert!(advice(0.5).starts_with("1 tick may") && advice(0.5).ends_with("`sensitivity` 0.7"));
        assert!(advice(1.0).ends_with("as `gaps`"));
    }
}
