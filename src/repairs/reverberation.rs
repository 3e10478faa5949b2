//! A room's reverberation on speech.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::denoise::Network;
use wavemend_engine::internal::restore::dereverb::{self, DEFAULT_SUPPRESSION_DB, Room};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::{Cost, Progress};

use super::content::Content;
use super::{Account, Column, Costs, Kind, Known, Offer, OptionsType, Repair, Scope, StepName, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::networks::NetworkChoice;
use crate::work::{PlacesReport, Result, Suspicion, TimeUnit, add_schema, check_range};

pub(super) const KIND: Kind = Kind {
    damage: "reverberation",
    step: "dereverb",
    activity: "removing reverberation",
    legend: 5,
    scope: Scope::Everywhere,
    // A room may be meant, as in a play or a sermon.
    verdict: Verdict::Suspect,
    reads_profile: true,
    // Hum and crackle fill the valleys of speech, from which the room is estimated.
    is_surveyed_in_turn: true,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let options: Options = request.options()?;
        check_range("/config/suppression_db", options.suppression_db, 0.0..=60.0)?;
        let is_included = request.included.contains(&StepName(KIND.step));
        let network = if is_included { request.network(options.network)? } else { None };
        let found = dereverb::Reverberation::none(request.audio);
        Ok(Box::new(Reverberation { audio: request.audio, options, network, found }))
    },
    finding_schema: add_schema::<ReverberationReport>,
    outcome_schema: None,
    columns: &[
        Column::number("decay_seconds", "decay_seconds", 2),
        Column::number("clarity_db", "clarity_db", 1),
    ],
    offer: Some(Offer {
        summary: "Estimates the room in which speech was recorded, and takes its reverberation out. Dry speech and music stay as they are.",
        inputs: Offer::USUAL_INPUTS,
        examples: &[
            "dereverb talk.wav -o fixed.wav",
            "dereverb lecture.wav --content speech --suppression-db 12",
        ],
        method: Offer::AUTO_ONLY,
        report_name: "DereverbReport",
    }),
};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// What is to be kept.
    content: Content,
    /// The most by which `dereverb` takes down what its filter has left, in dB. At 0 only the filter works.
    #[schema(minimum = 0, maximum = 60)]
    suppression_db: f64,
    /// The trained network that is used for speech.
    network: NetworkChoice,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            content: Content::default(),
            suppression_db: DEFAULT_SUPPRESSION_DB,
            network: NetworkChoice::default(),
        }
    }
}

struct Reverberation {
    audio: AudioInfo,
    options: Options,
    network: Option<Arc<Network>>,
    found: dereverb::Reverberation,
}

/// Speech in a room that rings. The reverberation of music is not looked for.
#[derive(Serialize, ToSchema)]
struct ReverberationReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// An estimate of the time in which it falls by 60 dB (RT60). Null unless it is `found`.
    decay_seconds: Option<f64>,
    /// An estimate of how far it lies under the direct sound and the reflections of the first 50 ms (C50), even where
    /// it is too faint to be `found`. Dry speech has 20 to 30. Null without speech.
    clarity_db: Option<f64>,
    /// Speech that may be reverberant or may have music under it, and was left.
    suspected: Option<Suspicion>,
}

impl Repair for Reverberation {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, _: bool) -> Costs {
        Costs {
            survey: dereverb::Reverberation::finding_cost(self.audio),
            plan: Cost::default(),
            step: dereverb::Reverberation::step_cost(self.audio, self.network.is_some()),
            damaged_share: self.found.places.share(),
        }
    }

    fn survey(&mut self, recording: &Recording, profile: &Profile, progress: Progress<'_>) -> Result<()> {
        let content = self.options.content.given();
        self.found = dereverb::Reverberation::find(&recording.samples, profile, content, progress)?;
        Ok(())
    }

    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>> {
        Ok(self.found.step(&known.profile, self.options.suppression_db, self.network.as_deref())?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        let dereverb::Reverberation { room, ref places, ref suspected, .. } = self.found;
        let found = room.filter(|_| places.count() > 0);
        let advice = "some speech may be reverberant or may have music under it, and was left; to have `dereverb` treat it, set `content` to `speech`";
        let finding = ReverberationReport {
            places: PlacesReport::of(places, unit, self.audio.rate),
            decay_seconds: found.map(|room| room.decay_seconds.into()),
            clarity_db: room.map(|room| room.clarity_db.into()),
            suspected: Suspicion::of(suspected, unit, self.audio.rate, advice),
        };
        let why_idle = match (self.options.content, room) {
            (Content::Music, _) => {
                "`content` is `music`, whose reverberation is part of it, so none was taken out"
            }
            (Content::Auto, None) => {
                "no speech without music was found, so no reverberation was taken out; to treat all as a voice, set `content` to `speech`"
            }
            (Content::Speech, None) => {
                "there is too little sound to estimate a room, so no reverberation was taken out"
            }
            (_, Some(_)) => "the speech has no reverberation to speak of, so none was taken out",
        };
        let figures =
            |Room { decay_seconds, clarity_db }| format!("{decay_seconds:.1} s, clarity {clarity_db:.0} dB");
        Account {
            figures: found.map(figures),
            advice: finding.suspected.as_ref().map(Suspicion::advice),
            why_idle: Some(why_idle.to_owned()),
            ..Account::new(&KIND, places.clone(), &finding)
        }
    }

    fn has_used_network(&self) -> bool {
        self.network.is_some()
    }
}
