//! Steady tones: mains hum, buzz, whine and whistles.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::dehum;
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::{Cost, Progress};

use super::{Account, Column, Costs, Kind, Known, Offer, OptionsType, Repair, Scope, Verdict};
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
        let allowed = dehum::frequencies(request.audio.rate);
        frequency.map_or(Ok(()), |given| check_range("/config/frequency", given, allowed))?;
        Ok(Box::new(Hum { audio: request.audio, given: frequency, found: dehum::Hum::none(request.audio) }))
    },
    finding_schema: add_schema::<HumReport>,
    outcome_schema: None,
    columns: &[
        Column::number("hum_hz", "frequency", 2).in_table("  HUM"),
        Column::number("hum_dbfs", "level_dbfs", 1),
    ],
    offer: Some(Offer {
        summary: "Finds mains hum, buzz, whine and whistles and subtracts them, leaving notes at the same pitch.",
        inputs: Offer::USUAL_INPUTS,
        examples: &["dehum talk.wav -o fixed.wav", "dehum tape.wav --frequency 48.5"],
        method: Offer::AUTO_ONLY,
        report_name: "DehumReport",
    }),
};

/// Hum that lies less than this far over the threshold of hearing, in dB, makes a recording only suspect.
const PLAINLY_AUDIBLE_DB: f64 = 20.0;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// The fundamental of the one hum or tone that is to go, in Hz to within 1 %, up to half the rate. Without it, all are looked for.
    #[schema(minimum = 20)]
    frequency: Option<f64>,
}

struct Hum {
    audio: AudioInfo,
    given: Option<f64>,
    found: dehum::Hum,
}

/// Steady tones that are no part of the sound: mains hum, buzz, whine and whistles.
#[derive(Serialize, ToSchema)]
struct HumReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// That of the first of the `tones`. Null if there is no hum.
    frequency: Option<f64>,
    /// That of the first of the `tones`. Null if there is no hum.
    level_dbfs: Option<f64>,
    /// Each source: the mains if they hum, and then the others, the most audible first.
    tones: Vec<ToneReport>,
    /// Tones that may be hum, and were left.
    suspected: Option<Suspicion>,
}

/// One fundamental with its harmonics, or a lone tone.
#[derive(Serialize, ToSchema)]
struct ToneReport {
    /// The mean of the fundamental, in Hz.
    frequency: f64,
    /// The root mean square of up to 16 harmonics, where it sounds.
    level_dbfs: f64,
    /// How far its most audible harmonic lies over the threshold of hearing, if the recording is played at 70 dB SPL.
    audibility_db: f64,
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
        let dehum::Hum { tones, places, suspected, suspected_frequencies, .. } = &self.found;
        let doubtful: Vec<_> =
            suspected_frequencies.iter().take(5).map(|hertz| format!("{hertz:.1}")).collect();
        let advice = format!(
            "what sounds at {} Hz may be hum or may be a note, and was left; if it is hum, give its `frequency`",
            doubtful.join(" and ")
        );
        let report = |&dehum::Tone { frequency, level_dbfs, audibility_db, .. }| ToneReport {
            frequency,
            level_dbfs,
            audibility_db,
        };
        let finding = HumReport {
            places: PlacesReport::of(places, unit, self.audio.rate),
            frequency: tones.first().map(|tone| tone.frequency),
            level_dbfs: tones.first().map(|tone| tone.level_dbfs),
            tones: tones.iter().map(report).collect(),
            suspected: Suspicion::of(suspected, unit, self.audio.rate, &advice)
                .filter(|_| self.given.is_none()),
        };
        let why_idle = match self.given {
            Some(hertz) => format!("no hum was found within 1 % of {hertz} Hz, so none was removed"),
            None => "no audible hum was found, so none was removed; if you hear some, give its `frequency`"
                .to_owned(),
        };
        let is_plain = tones.iter().any(|tone| tone.audibility_db >= PLAINLY_AUDIBLE_DB);
        Account {
            verdict: if is_plain { KIND.verdict } else { Verdict::Suspect },
            figures: tones
                .first()
                .map(|tone| format!("{:.2} Hz at {:.0} dBFS", tone.frequency, tone.level_dbfs)),
            advice: finding.suspected.as_ref().map(Suspicion::advice),
            why_idle: Some(why_idle),
            ..Account::new(&KIND, places.clone(), &finding)
        }
    }
}
