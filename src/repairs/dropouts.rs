//! Dropouts, and whatever else is missing.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::restore::event;
use wavemend_engine::restore::inpaint::{Filled, Method, Workload};
use wavemend_engine::restore::{Gaps, Places, dropouts};
use wavemend_engine::spans::{self, ChannelSpans};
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
    /// The marked spans in which the sound survives.
    survivors: ChannelSpans,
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
    fn find(&mut self, recording: &Recording, known: &Known, progress: Progress<'_>) -> Result<()> {
        if self.detects {
            self.found =
                dropouts::Dropouts::find(&recording.samples, &known.profile, &recording.invalid, progress)?;
            self.workload = Workload::of_spans(self.found.places().spans(), self.audio.rate);
        }
        // This must be seen before the declipper estimates what is missing.
        if matches!(self.method, Method::Auto(_)) {
            self.survivors =
                dropouts::survivors(&recording.samples, known.missing.spans(), self.audio.rate, progress)?;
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
        let rate = self.audio.rate;
        let gaps = std::mem::replace(&mut known.missing, Gaps::none(self.audio.channels));
        self.filled = self.method.repair(&mut recording.samples, gaps, rate, self.seed, progress)?;
        let limit = 1000 * self.method.longest_gap(rate) / rate as usize;
        let invented = self.filled.invented.count();
        if invented > 0 {
            let detail = format!(
                "gaps of over {limit} ms cannot be predicted; {invented} got a sound like that around them, not the one that was lost"
            );
            work.warn("gap-too-long", detail);
        }
        let too_long = self.too_long();
        let unfilled = |channel: usize| {
            let spans = too_long.spans()[channel].iter();
            spans.filter(|&span| self.filled.gaps.confidence(channel, span.clone()).is_none()).count()
        };
        let unfilled: usize = (0..self.audio.channels).map(unfilled).sum();
        if unfilled > 0 {
            let detail = format!(
                "{unfilled} dropouts of over {limit} ms cannot be predicted, and were left; give them as `gaps` to have a sound like that around them put in"
            );
            work.warn("gap-left", detail);
        }
        spans::add(&mut known.unrepaired, too_long.spans());
        spans::add(&mut known.unrepaired, self.found.suspected().spans());
        Ok(self.filled.gaps.count() + self.filled.raised.count() > 0)
    }

    fn lost(&self, missing: &mut Gaps) {
        missing.add_dips(&self.survivors);
        self.found.add_to(missing, self.method.longest_gap(self.audio.rate));
    }

    fn places(&self) -> Cow<'_, Places> {
        Cow::Owned(self.found.places())
    }

    fn suspicion(&self, unit: TimeUnit) -> Option<Suspicion> {
        let places = self.found.suspected();
        let advice = format!(
            "the sound stops or dips in {} places that may be dropouts or may be meant; listen there, and give those that are dropouts to `inpaint` as `gaps`",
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
        Self {
            audio,
            method,
            seed,
            detects: given.is_none(),
            workload: given.unwrap_or_else(|| Workload::guess(audio)),
            found: dropouts::Dropouts::none(audio),
            survivors: vec![Vec::new(); audio.channels],
            filled: Filled::none(audio),
        }
    }

    fn too_long(&self) -> Places {
        self.found.too_long(self.method.longest_gap(self.audio.rate))
    }

    /// `None` if the gaps were given.
    pub(crate) fn finding(&self, unit: TimeUnit) -> Option<DropoutReport> {
        let places = self.places();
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
        PlacesReport::of(&self.filled.gaps, unit, self.audio.rate)
    }

    pub(crate) fn filling(&self, unit: TimeUnit) -> FillingReport {
        let invented = PlacesReport::of(&self.filled.invented, unit, self.audio.rate);
        let raised = PlacesReport::of(&self.filled.raised, unit, self.audio.rate);
        FillingReport { scattered_samples: self.filled.scattered, invented, raised }
    }
}
