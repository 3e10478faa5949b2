//! Dropouts, and whatever else is missing.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::blocks::Step;
use wavemend_engine::internal::restore::inpaint::{Filling, Method, Workload};
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::restore::{Gaps, Places, dropouts, event};
use wavemend_engine::internal::spans;
use wavemend_engine::{Cost, Progress};

use super::{Account, Column, Costs, Kind, Known, OptionsType, Planning, Repair, Scope, Verdict};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    PlacesReport, Quality, Result, Severity, Suspicion, TaskError, TimeUnit, Warning, add_schema, counted,
    to_json,
};

pub(super) const KIND: Kind = Kind {
    damage: "dropouts",
    step: "inpaint",
    activity: "filling gaps",
    legend: 2,
    scope: Scope::Missing,
    verdict: Verdict::Damaged,
    reads_profile: true,
    is_surveyed_in_turn: false,
    options: OptionsType::of::<Options>(),
    new: |request| {
        let Options { quality, seed } = request.options()?;
        Ok(Box::new(Dropouts::new(request.audio, Method::auto(quality.into(), seed), seed, None)))
    },
    finding_schema: add_schema::<DropoutReport>,
    outcome_schema: Some((add_schema::<FillingReport>, "How dropouts were filled, if they were.")),
    columns: &[
        Column::text("dropouts", "severity").in_table("DROPOUTS "),
        Column::number("dropout_count", "count", 0),
    ],
    offer: None,
};

/// The shares of lost samples from which dropouts are moderate and heavy.
const GRADES: [f64; 2] = [0.001, 0.02];

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Options {
    /// How much time the repairs may take.
    quality: Quality,
    /// Seeds the sound that is invented for very long gaps.
    seed: u64,
}

pub(crate) struct Dropouts {
    audio: AudioInfo,
    detects: bool,
    pub(crate) workload: Workload,
    found: dropouts::Dropouts,
    filling: Filling,
    /// How many of the dropouts are too long to predict, and were not given as gaps.
    left: usize,
}

/// Stretches where the sound is lost.
#[derive(Serialize, ToSchema)]
pub(crate) struct DropoutReport {
    #[serde(flatten)]
    places: PlacesReport,
    /// Moderate from 0.1 % of the samples, and heavy from 2 %.
    severity: Severity,
    /// The length of the longest.
    longest_seconds: f64,
    kinds: DropoutKinds,
    /// Those that are too long to predict. They are filled only if they are given as `gaps`.
    too_long: PlacesReport,
    /// Null if there is none.
    suspected: Option<Suspicion>,
}

/// How many dropouts there are of each kind.
#[derive(Serialize, ToSchema)]
struct DropoutKinds {
    /// Digital silence.
    silence: usize,
    /// One sample, repeated.
    held: usize,
    /// Silence that was dithered, filtered or coded afterwards.
    blurred: usize,
    /// A stretch with zeros at regular intervals.
    periodic: usize,
    /// NaN or infinity.
    invalid: usize,
    /// The sound survives, quieter and duller, as where a tape lifts from the head.
    dip: usize,
}

/// How gaps were filled.
#[derive(Serialize, ToSchema)]
pub(crate) struct FillingReport {
    /// Samples that `auto` recovered with the NTF model, because the known ones lay too scattered for autoregression.
    scattered_samples: usize,
    /// The gaps that were too long to predict, and got a sound like that around them.
    invented: PlacesReport,
    /// The spans in which the sound had survived, and got its level and treble back.
    raised: PlacesReport,
}

/// Measures `gaps`. If they cover the whole of a channel, blames the part of the request at `pointer`.
pub(crate) fn check_learnable(
    gaps: &Gaps,
    audio: AudioInfo,
    pointer: &str,
    progress: Progress<'_>,
) -> Result<Workload> {
    let mut workload = Workload::default();
    let mut lost = None;
    gaps.for_each(audio.length, progress, |channel, gap| {
        workload = Workload { gaps: workload.gaps + 1, samples: workload.samples + gap.len() };
        lost = lost.or((gap.len() == audio.length).then_some(channel));
    })?;
    lost.map_or(Ok(workload), |channel| {
        let cause = "there is nothing to learn its sound from";
        let subject = format!("channel {} of {}", channel + 1, audio.channels);
        Err(TaskError::invalid(pointer, format!("every sample of {subject} is missing, so {cause}")))
    })
}

impl Repair for Dropouts {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn cost(&self, _: bool) -> Costs {
        Costs {
            survey: if self.detects { dropouts::Dropouts::cost(self.audio) } else { Cost::default() },
            plan: Cost::default(),
            step: self.filling.method.cost(self.audio, self.workload),
            damaged_share: f64::from(self.filling.filled.count() + self.filling.raised.count() > 0),
        }
    }

    /// The recording's invalid samples count as dropouts.
    fn survey(&mut self, recording: &Recording, profile: &Profile, progress: Progress<'_>) -> Result<()> {
        if self.detects {
            self.found = dropouts::Dropouts::find(&recording.samples, profile, &recording.invalid, progress)?;
            self.workload = Workload::of_spans(self.found.places().spans(), self.audio.rate);
        }
        Ok(())
    }

    fn plan(&mut self, planning: Planning<'_, '_>) -> Result<()> {
        let Planning { recording, known, is_wanted, progress, .. } = planning;
        let too_long = self.too_long();
        if is_wanted {
            for (given, spans) in known.missing.spans().iter().zip(too_long.spans()) {
                self.left +=
                    spans.iter().filter(|&span| spans::within(given, span.clone()).count() == 0).count();
            }
            if matches!(self.filling.method, Method::Auto(_)) {
                let given = known.missing.spans();
                let survivors = dropouts::survivors(&recording.samples, given, self.audio.rate, progress)?;
                known.missing.add_dips(&survivors);
            }
            self.found.add_to(&mut known.missing, self.longest_gap());
        }
        known.add_damage(self.found.places().spans(), is_wanted);
        known.add_damage(too_long.spans(), false);
        known.add_damage(self.found.suspected().spans(), false);
        Ok(self.filling.plan(&recording.samples, &known.missing, progress)?)
    }

    fn step<'a>(&'a mut self, known: &'a Known) -> Result<Step<'a>> {
        Ok(self.filling.step(&known.missing)?)
    }

    fn account(&self, unit: TimeUnit) -> Account {
        Account {
            outcome: to_json(&self.filling(unit)),
            advice: self.suspicion(unit).as_ref().map(Suspicion::advice),
            warnings: self.warnings(),
            ..Account::new(&KIND, self.found.places(), &self.finding(unit))
        }
    }
}

impl Dropouts {
    /// With `given` gaps, of that size, none are detected.
    pub(crate) fn new(audio: AudioInfo, method: Method, seed: u64, given: Option<Workload>) -> Self {
        Self {
            audio,
            detects: given.is_none(),
            workload: given.unwrap_or_else(|| Workload::guess(audio)),
            found: dropouts::Dropouts::none(audio),
            filling: Filling::new(method, audio, seed),
            left: 0,
        }
    }

    fn longest_gap(&self) -> usize {
        self.filling.method.longest_gap(self.audio.rate)
    }

    fn too_long(&self) -> Places {
        self.found.too_long(self.longest_gap())
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let places = self.found.suspected();
        let advice = format!(
            "the sound stops or dips in {}, which may be meant; listen there, and give any dropouts to `inpaint` as `gaps`",
            counted(places.count(), "place")
        );
        Suspicion::of(&places, unit, self.audio.rate, advice)
    }

    fn warnings(&self) -> Vec<Warning> {
        let limit = 1000 * self.longest_gap() / self.audio.rate as usize;
        let invented = self.filling.invented.count();
        let mut warnings = Vec::new();
        if invented > 0 {
            let detail = format!(
                "gaps of over {limit} ms cannot be predicted; {invented} got a sound like that around them, not the one that was lost"
            );
            warnings.push(Warning::new("gap-too-long", detail));
        }
        if self.left > 0 {
            let detail = format!(
                "dropouts of over {limit} ms cannot be predicted, and were left in {}; give them as `gaps` to have a sound like that around them put in",
                counted(self.left, "place")
            );
            warnings.push(Warning::new("gap-left", detail));
        }
        warnings
    }

    /// `None` if the gaps were given.
    pub(crate) fn finding(&self, unit: TimeUnit) -> Option<DropoutReport> {
        let places = self.found.places();
        let longest = places.spans().iter().flatten().map(|span| span.len()).max();
        let suspected = self.suspicion(unit);
        let count = |kind| self.found.sure().filter(|event| event.kind == kind).count();
        let count_gaps = |kind| count(event::Kind::Dropout(kind));
        self.detects.then(|| DropoutReport {
            places: PlacesReport::of(&places, unit, self.audio.rate),
            severity: Severity::of(self.found.lost() / self.audio.samples() as f64, GRADES, &suspected),
            longest_seconds: longest.unwrap_or(0) as f64 / f64::from(self.audio.rate),
            kinds: DropoutKinds {
                silence: count_gaps(dropouts::Kind::Silence),
                held: count_gaps(dropouts::Kind::Held),
                blurred: count_gaps(dropouts::Kind::Blurred),
                periodic: count_gaps(dropouts::Kind::Periodic),
                invalid: count_gaps(dropouts::Kind::Invalid),
                dip: count(event::Kind::Dip),
            },
            too_long: PlacesReport::of(&self.too_long(), unit, self.audio.rate),
            suspected,
        })
    }

    /// All that was filled.
    pub(crate) fn gaps(&self, unit: TimeUnit) -> PlacesReport {
        PlacesReport::of(&self.filling.filled, unit, self.audio.rate)
    }

    pub(crate) fn filling(&self, unit: TimeUnit) -> FillingReport {
        let invented = PlacesReport::of(&self.filling.invented, unit, self.audio.rate);
        let raised = PlacesReport::of(&self.filling.raised, unit, self.audio.rate);
        FillingReport { scattered_samples: self.filling.scattered, invented, raised }
    }
}
