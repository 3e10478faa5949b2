//! Talkers at different levels.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::level::{self, MOST_GAIN_DB, Plan, Summary};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::{Cost, Progress};

use super::content::Content;
use super::{Account, Costs, Kind, Known, Offer, OptionsType, Repair, Scope, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{PlacesReport, Result, TimeUnit, Warning, add_schema, to_json};

pub(crate) const KIND: Kind = Kind {
    damage: "unevenness",
    step: "level",
    activity: "levelling",
    legend: 6,
    scope: Scope::Everywhere,
    // In a play or a reading, a quiet voice is meant.
    verdict: Verdict::Clean,
    reads_profile: true,
    // A quiet talker is found better once hum and noise are gone, and a room adds to a far one's level.
    is_surveyed_in_turn: true,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let Options { content } = request.options()?;
        Ok(Box::new(Levels { audio: request.audio, content, plan: Plan::default() }))
    },
    finding_schema: add_schema::<UnevennessReport>,
    outcome_schema: Some((add_schema::<LevelChoices>, "How the levels were evened out, if they were.")),
    columns: &[],
    offer: Some(Offer {
        summary: "Evens out talkers, without raising the noise in their pauses or flattening music.",
        inputs: Offer::USUAL_INPUTS,
        examples: &[
            "level interview.wav -o even.wav",
            "level interview.wav -o episode.mp3 --loudness-lufs -16",
        ],
        method: Offer::AUTO_ONLY,
        // `LevelReport` is what every job reports of its outputs' level.
        report_name: "LevelTaskReport",
    }),
};

/// Speech that is still this many dB apart gets a warning.
const WARNED_SPREAD_DB: f32 = 4.0;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// Whether to tell speech from music, or to take all sound for one of them.
    content: Content,
}

struct Levels {
    audio: AudioInfo,
    content: Content,
    plan: Plan,
}

/// Speech that lies more than 6 dB from the level of the speech as a whole.
#[derive(Serialize, ToSchema)]
struct UnevennessReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// How far the loudest speech lies over the quietest, without a twentieth of its time at each end. Null without speech.
    spread_db: Option<f32>,
}

/// What the leveller did.
#[derive(Serialize, ToSchema)]
struct LevelChoices {
    /// The time in phrases of speech.
    speech_seconds: f64,
    /// The time in music, also under a voice. Each piece got one gain.
    music_seconds: f64,
    /// The lowest gain that any moment got.
    lowest_gain_db: f32,
    /// The highest.
    highest_gain_db: f32,
    /// The spread of the speech that follows from those gains.
    spread_db: f32,
}

impl Repair for Levels {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, _: bool) -> Costs {
        Costs {
            survey: level::measuring_cost(self.audio),
            plan: Cost::default(),
            step: Plan::step_cost(self.audio),
            damaged_share: f64::from(self.plan.acts()),
        }
    }

    fn survey(&mut self, recording: &Recording, profile: &Profile, progress: Progress<'_>) -> Result<()> {
        self.plan = Plan::of(&recording.samples, profile, self.content.given(), progress)?;
        Ok(())
    }

    fn step<'a>(&'a mut self, _: &'a Known) -> Result<Step<'a>> {
        Ok(self.plan.step(self.audio)?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let Summary {
            speech_seconds,
            music_seconds,
            spread_before_db,
            spread_after_db,
            lowest_gain_db,
            highest_gain_db,
        } = self.plan.summary();
        let places = self.plan.places(self.audio);
        let finding = UnevennessReport {
            places: PlacesReport::of(&places, unit, self.audio.rate),
            spread_db: (speech_seconds > 0.0).then_some(spread_before_db),
        };
        let choices = LevelChoices {
            speech_seconds,
            music_seconds,
            lowest_gain_db,
            highest_gain_db,
            spread_db: spread_after_db,
        };
        let why_idle = match self.content {
            _ if speech_seconds > 0.0 => "the speech is even already, so its level was left",
            Content::Auto => {
                "no speech without music was found, so the level was left; to level a voice over music, set `content` to `speech`"
            }
            Content::Speech => "no voice was found, so the level was left",
            Content::Music => "music keeps its dynamics, so the level was left",
        };
        let remains = Warning::new(
            "unevenness-remains",
            format!(
                "the speech is still {spread_after_db:.0} dB apart, as no talker is raised by more than {MOST_GAIN_DB} dB, \
                 and a single word by less"
            ),
        );
        Account {
            outcome: to_json(&choices),
            figures: (places.count() > 0).then(|| format!("{spread_before_db:.0} dB apart")),
            why_idle: Some(why_idle.to_owned()),
            warnings: Vec::from_iter((spread_after_db > WARNED_SPREAD_DB).then_some(remains)),
            ..Account::new(&KIND, places, &finding)
        }
    }
}
