//! Dropouts, and whatever else is missing.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::restore::inpaint::{Filled, Method, Workload};
use wavemend_engine::restore::{Gaps, Places, dropouts};
use wavemend_engine::{Cost, Progress};

use super::{Costs, Kind, Known, Nature, Repair};
use crate::media::{AudioInfo, Recording};
use crate::work::{
    PlacesReport, Result, Severity, Suspicion, TaskError, TimeUnit, Work, add_schema, to_json,
};

pub(super) static KIND: Kind = Kind {
    damage: "dropouts",
    step: "inpaint",
    activity: "filling gaps",
    legend: 2,
    nature: Nature::Loss,
    automatic: |audio, options| {
        Box::new(Dropouts::new(audio, Method::auto(options.quality.into(), options.seed), options.seed, None))
    },
    finding_schema: add_schema::<DropoutReport>,
    outcome_schema: Some((add_schema::<FillingReport>, "How dropouts were filled, if they were.")),
};

/// The shares of lost samples from which dropouts are moderate and heavy.
const GRADES: [f64; 2] = [0.001, 0.02];

pub(crate) struct Dropouts {
    audio: AudioInfo,
    method: Method,
    seed: u64,
    detects: bool,
    pub(crate) workload: Workload,
    found: dropouts::Dropouts,
    invalid: usize,
    filled: Filled,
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
}

/// How gaps were filled.
#[derive(Serialize, ToSchema)]
pub(crate) struct FillingReport {
    /// Samples that `auto` recovered with the NTF model, because the known ones lay too scattered for autoregression.
    scattered_samples: usize,
    /// The gaps that were too long to predict, and got a sound like that around them.
    invented: PlacesReport,
}

/// Measures `gaps`. If they cover the whole of a channel, blames the part of the request at `pointer`.
pub(crate) fn check_learnable(
    gaps: &Gaps,
    audio: AudioInfo,
    pointer: &str,
    progress: Progress<'_>,
) -> Result<Workload> {
    let (mut workload, mut lost) = (Workload::default(), None);
    gaps.for_each(audio.length, progress, |channel, gap| {
        workload = Workload { gaps: workload.gaps + 1, samples: workload.samples + gap.len() };
        lost = lost.or((gap.len() == audio.length).then_some(channel));
    })?;
    lost.map_or(Ok(workload), |channel| {
        let cause = "there is nothing to learn its sound from";
        Err(TaskError::invalid(pointer, format!("every sample of channel {channel} is missing, so {cause}")))
    })
}

impl Repair for Dropouts {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn audio(&self) -> AudioInfo {
        self.audio
    }

    fn cost(&self) -> Costs {
        let finding = if self.detects { dropouts::Dropouts::cost(self.audio) } else { Cost::default() };
        Costs { finding, applying: self.method.cost(self.audio, self.workload) }
    }

    /// The recording's invalid samples count as dropouts.
    fn find(&mut self, recording: &Recording, _: &Known, progress: Progress<'_>) -> Result<()> {
        if self.detects {
            self.found =
                dropouts::Dropouts::find(&recording.samples, self.audio.rate, &recording.invalid, progress)?;
            self.invalid = recording.invalid.iter().map(Vec::len).sum();
            self.workload = Workload::of_spans(&self.found.spans, self.audio.rate);
        }
        Ok(())
    }

    fn apply(
        &mut self,
        recording: &mut Recording,
        known: &mut Known,
        work: &mut Work<'_>,
        progress: Progress<'_>,
    ) -> Result<bool> {
        let (gaps, rate) =
            (std::mem::replace(&mut known.missing, Gaps::none(self.audio.channels)), self.audio.rate);
        self.filled = self.method.repair(&mut recording.samples, gaps, rate, self.seed, progress)?;
        let (count, limit) =
            (self.filled.invented.count(), 1000 * self.method.longest_gap(rate) / rate as usize);
        if count > 0 {
            let detail = format!(
                "gaps of over {limit} ms cannot be predicted; {count} got a sound like that around them, not the one that was lost"
            );
            work.warn("gap-too-long", detail);
        }
        Ok(self.filled.gaps.count() > 0)
    }

    fn lost(&self, missing: &mut Gaps) {
        self.found.add_to(missing);
    }

    fn places(&self) -> Cow<'_, Places> {
        Cow::Owned(Places::of(&self.found.spans, 1.0, self.audio))
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let places = Places::of(&self.found.suspected, 0.5, self.audio);
        let advice = format!(
            "the level or the treble dips in {} places, as at a tape's dropouts; listen there, and give those that are to `inpaint` as `gaps`",
            places.count()
        );
        Suspicion::of(&places, unit, self.audio.rate, advice)
    }

    fn report_finding(&self, unit: TimeUnit) -> Value {
        to_json(&self.finding(unit))
    }

    fn report_outcome(&self, unit: TimeUnit) -> Value {
        to_json(&self.filling(unit))
    }
}

impl Dropouts {
    /// With `given` gaps, of that size, none are detected.
    pub(crate) fn new(audio: AudioInfo, method: Method, seed: u64, given: Option<Workload>) -> Self {
        let (detects, workload) = (given.is_none(), given.unwrap_or_else(|| Workload::guess(audio)));
        let (found, filled) = (dropouts::Dropouts::none(audio.channels), Filled::none(audio));
        Self { audio, method, seed, detects, workload, found, invalid: 0, filled }
    }

    /// `None` if the gaps were given.
    pub(crate) fn finding(&self, unit: TimeUnit) -> Option<DropoutReport> {
        let places = self.places();
        let longest = places.spans().iter().flatten().map(|span| span.len()).max();
        let suspected = self.suspicion(unit);
        self.detects.then(|| DropoutReport {
            places: PlacesReport::of(&places, unit, self.audio.rate),
            severity: Severity::of(self.found.lost() / self.audio.samples() as f64, GRADES, &suspected),
            longest_seconds: longest.unwrap_or(0) as f64 / f64::from(self.audio.rate),
            kinds: DropoutKinds {
                silence: self.found.count(dropouts::Kind::Silence),
                held: self.found.count(dropouts::Kind::Held),
                blurred: self.found.count(dropouts::Kind::Blurred),
                periodic: self.found.count(dropouts::Kind::Periodic),
                invalid: self.invalid,
            },
            suspected,
        })
    }

    /// All that was filled.
    pub(crate) fn gaps(&self, unit: TimeUnit) -> PlacesReport {
        PlacesReport::of(&self.filled.gaps, unit, self.audio.rate)
    }

    pub(crate) fn filling(&self, unit: TimeUnit) -> FillingReport {
        let invented = PlacesReport::of(&self.filled.invented, unit, self.audio.rate);
        FillingReport { scattered_samples: self.filled.scattered, invented }
    }
}
