//! Mains hum and buzz.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::blocks::Step;
use wavemend_engine::restore::dehum;
use wavemend_engine::restore::profile::Profile;
use wavemend_engine::{Cost, Progress};

use super::{Account, Costs, Kind, Known, Offered, OptionsType, Repair, Scope, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{PlacesReport, Result, Suspicion, TimeUnit, add_schema, check_range};

pub(crate) const KIND: Kind = Kind {
    damage: "hum",
    step: "dehum",
    activity: "removing hum",
    legend: 3,
    scope: Scope::Everywhere,
    verdict: Verdict::Damaged,
    reads_profile: false,
    is_surveyed_in_turn: false,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let Options { frequency } = request.options()?;
        frequency.map_or(Ok(()), |given| check_range("/config/frequency", given, dehum::FREQUENCIES))?;
        Ok(Box::new(Hum { audio: request.audio, given: frequency, found: dehum::Hum::none(request.audio) }))
    },
    finding_schema: add_schema::<HumReport>,
    outcome_schema: None,
};

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// The fundamental of the hum in Hz, to within 1 %, for a tape that ran off speed. Without it, 50 and 60 are tried.
    #[schema(minimum = 20, maximum = 500)]
    frequency: Option<f64>,
}

pub(crate) struct Hum {
    audio: AudioInfo,
    given: Option<f64>,
    found: dehum::Hum,
}

/// Tones at the multiples of the mains frequency.
#[derive(Serialize, ToSchema)]
struct HumReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// The mean of the fundamental, in Hz. Null if there is no hum.
    frequency: Option<f64>,
    /// The root mean square of its first 16 harmonics, where it sounds. Null if there is no hum.
    level_dbfs: Option<f64>,
    /// Tones that may be hum, and were left.
    suspected: Option<Suspicion>,
}

impl Offered for Hum {
    const KIND: &Kind = &KIND;
    const SUMMARY: &str = "Finds mains hum and buzz and subtracts them, leaving notes at the same pitch.";
    const EXAMPLES: &[&str] = &["dehum talk.wav -o fixed.wav", "dehum tape.wav --frequency 48.5"];
}

impl Repair for Hum {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, _: bool) -> Costs {
        Costs {
            survey: dehum::Hum::finding_cost(self.audio),
            plan: Cost::default(),
            step: dehum::Hum::step_cost(self.audio),
            damaged_share: self.found.places.share(),
        }
    }

    fn survey(&mut self, recording: &Recording, _: &Profile, progress: Progress<'_>) -> Result<()> {
        self.found = dehum::Hum::find(&recording.samples, self.audio.rate, self.given, progress)?;
        Ok(())
    }

    fn step<'a>(&'a mut self, _: &'a Known) -> Result<Step<'a>> {
        Ok(self.found.step(self.audio)?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let dehum::Hum { frequency, level_dbfs, ref places, ref suspected, .. } = self.found;
        let advice = "tones at the mains' frequencies may be hum or may be notes, and were left; if they are hum, give its `frequency`";
        let suspected =
            Suspicion::of(suspected, unit, self.audio.rate, advice).filter(|_| self.given.is_none());
        let finding = HumReport {
            places: PlacesReport::of(places, unit, self.audio.rate),
            frequency,
            level_dbfs,
            suspected,
        };
        let near = self.given.map_or("50 or 60".to_owned(), |frequency| frequency.to_string());
        Account {
            figures: frequency.zip(level_dbfs).map(|(hz, level)| format!("{hz:.2} Hz at {level:.0} dBFS")),
            advice: finding.suspected.as_ref().map(Suspicion::advice),
            why_idle: Some(format!(
                "no hum was found within 1 % of {near} Hz, so none was removed; if you hear some, give its `frequency`"
            )),
            ..Account::new(&KIND, places.clone(), &finding)
        }
    }
}
