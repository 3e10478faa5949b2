//! Mains hum and buzz.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::restore::{Places, dehum};

use super::{Costs, Kind, Known, Nature, Repair};
use crate::media::{AudioInfo, Recording};
use crate::work::{PlacesReport, Result, Suspicion, TimeUnit, Work, add_schema, check_range, to_json};

pub(super) static KIND: Kind = Kind {
    damage: "hum",
    step: "dehum",
    activity: "removing hum",
    legend: 3,
    nature: Nature::Background,
    automatic: |audio, options| Box::new(Hum::new(audio, options.hum_frequency)),
    finding_schema: add_schema::<HumReport>,
    outcome_schema: None,
};

pub(crate) struct Hum {
    audio: AudioInfo,
    given: Option<f64>,
    found: dehum::Hum,
}

/// Tones at the multiples of the mains frequency.
#[derive(Serialize, ToSchema)]
pub(crate) struct HumReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// The mean of the fundamental, in Hz. Null if there is no hum.
    frequency: Option<f64>,
    /// The root mean square of its first 16 harmonics, where it sounds. Null if there is no hum.
    level_dbfs: Option<f64>,
    /// Tones that may be hum, and were left.
    suspected: Option<Suspicion>,
}

pub(crate) fn check_frequency(frequency: Option<f64>) -> Result<()> {
    frequency.map_or(Ok(()), |frequency| check_range("/config/frequency", frequency, dehum::FREQUENCIES))
}

impl Repair for Hum {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn audio(&self) -> AudioInfo {
        self.audio
    }

    fn cost(&self) -> Costs {
        let [finding, applying] = dehum::Hum::costs(self.audio);
        Costs { finding, applying }
    }

    fn find(&mut self, recording: &Recording, _: &Known, progress: Progress<'_>) -> Result<()> {
        self.found = dehum::Hum::find(&recording.samples, self.audio.rate, self.given, progress)?;
        Ok(())
    }

    fn apply(
        &mut self,
        recording: &mut Recording,
        known: &mut Known,
        _: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<bool> {
        let (finding, removing) = self.cost().share_out(progress);
        self.find(recording, known, finding)?;
        self.found.subtract(&mut recording.samples, self.audio.rate, removing)?;
        Ok(self.found.frequency.is_some())
    }

    fn places(&self) -> Cow<'_, Places> {
        Cow::Borrowed(&self.found.places)
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let advice = "tones at the mains' frequencies may be hum or may be notes, and were left; if they are hum, give its `frequency`";
        Suspicion::of(&self.found.suspected, unit, self.audio.rate, advice).filter(|_| self.given.is_none())
    }

    fn why_idle(&self) -> Option<String> {
        let near = self.given.map_or("50 or 60".to_owned(), |frequency| frequency.to_string());
        Some(format!(
            "no hum was found within 1 % of {near} Hz, so none was removed; if you hear some, give its `frequency`"
        ))
    }

    fn figures(&self) -> Option<String> {
        Some(format!("{:.2} Hz at {:.0} dBFS", self.found.frequency?, self.found.level_dbfs?))
    }

    fn report_finding(&self, unit: TimeUnit) -> Value {
        to_json(&self.finding(unit))
    }
}

impl Hum {
    /// Near the `given` frequency, or else near 50 or 60 Hz.
    pub(crate) fn new(audio: AudioInfo, given: Option<f64>) -> Self {
        Self { audio, given, found: dehum::Hum::none(audio) }
    }

    pub(crate) fn finding(&self, unit: TimeUnit) -> HumReport {
        let places = PlacesReport::of(&self.places(), unit, self.audio.rate);
        HumReport {
            places,
            frequency: self.found.frequency,
            level_dbfs: self.found.level_dbfs,
            suspected: self.suspicion(unit),
        }
    }
}
