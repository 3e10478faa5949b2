//! The `debleed` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::blocks::Store;
use wavemend_engine::rooms::bleed::{MOST_OFFSET_SECONDS, Settings};

use super::Task;
use crate::media::{AudioInfo, OutputConfig};
use crate::work::{AutoOnly, Inputs, Product, Quality, Result, Slot, TaskError, Work};

const TRACKS: Product = Product::audio("restored.NAME");
/// Time grows with the square of their number.
const MOST_MICROPHONES: usize = 16;
/// Bleed that falls by less than this is still plain to hear.
const LEAST_REDUCTION_DB: f64 = 10.0;

pub(super) struct Debleed {
    settings: Settings,
    shapes: Vec<AudioInfo>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DebleedConfig {
    /// How much time may be spent.
    quality: Quality,
    /// The algorithm.
    method: AutoOnly,
    /// How the results are written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DebleedReport {
    /// The microphones' names. Each has the output `restored.NAME`.
    microphones: Vec<String>,
    /// Each talker who was found in another's track. A track in which none was found is unchanged.
    bleed: Vec<BleedReport>,
}

#[derive(Serialize, ToSchema)]
struct BleedReport {
    /// The talker's own microphone.
    from: String,
    /// The microphone that also heard them.
    into: String,
    /// How much later they sound there: the sound's travel plus any offset between the files.
    delay_ms: f64,
    /// How fast that delay grows, because the recorders' clocks differ.
    drift_ppm: f64,
    /// How much quieter that track typically became while they talked. Null if they hardly rose above its noise.
    reduction_db: Option<f64>,
}

impl Task for Debleed {
    const NAME: &str = "debleed";
    const SUMMARY: &str = "Takes the other talkers out of each close microphone of an interview.";
    const INPUTS: &[Slot] =
        &[Slot::audio("microphone.NAME", "One track for each talker: two or more, in step to within 0.1 s.")
            .required()];
    const OUTPUTS: &[Product] = &[TRACKS];
    const EXAMPLES: &[&str] = &["debleed host.wav guest.wav -o clean/"];
    type Config = DebleedConfig;
    type Report = DebleedReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let microphones: Vec<_> = inputs.family("microphone").map(|(_, input)| input).collect();
        if let [only] = microphones[..] {
            return Err(only.invalid(
                "`debleed` needs two or more microphones, each as a file of its own; for several talkers in one \
                 file, use `separate`",
            ));
        }
        if let Some(extra) = microphones.get(MOST_MICROPHONES) {
            return Err(TaskError::over_limit(
                extra.pointer(),
                format!("the limit is {MOST_MICROPHONES} microphones"),
            ));
        }
        let shapes = microphones.iter().map(|input| input.audio()).collect::<Result<_>>()?;
        Ok(Self { settings: Settings::new(config.quality.into()), shapes })
    }

    fn audio_outputs(&self) -> usize {
        self.shapes.len()
    }

    fn cost(self, _: &Inputs) -> Result<Cost> {
        Ok(self.settings.cost(&self.shapes))
    }

    fn run(self, _: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let (names, files): (Vec<_>, Vec<_>) =
            inputs.family("microphone").map(|(name, input)| (name.to_owned(), input)).unzip();
        let reading = work.stage("reading", 0.03);
        let mut recordings = work.decode_all(&files, reading)?;
        let mut scratch = work.spool(self.shapes.iter().map(|shape| shape.channels).sum())?;
        let mut tracks: Vec<_> = recordings
            .iter_mut()
            .map(|track| (&mut track.samples as &mut dyn Store, track.info.rate))
            .collect();
        let found = self.settings.remove(&mut tracks, &mut scratch, work.stage("debleeding", 1.0))?;
        for (name, track) in names.iter().zip(recordings) {
            work.deliver_recording(TRACKS.of(name), track);
        }

        let bleed: Vec<_> = found
            .iter()
            .map(|bleed| BleedReport {
                from: names[bleed.from].clone(),
                into: names[bleed.into].clone(),
                delay_ms: 1e3 * bleed.delay_seconds,
                drift_ppm: 1e6 * bleed.drift,
                reduction_db: bleed.reduction_db,
            })
            .collect();
        let report = DebleedReport { microphones: names, bleed };
        report.warn(work);
        Ok(report)
    }
}

impl DebleedReport {
    fn warn(&self, work: &mut Work<'_>) {
        for name in self.microphones.iter().filter(|&name| self.bleed.iter().all(|bleed| bleed.into != *name))
        {
            let detail = format!(
                "no other talker was found in `{name}`, so it is unchanged; if you hear one, check that the tracks \
                 are in step to within {MOST_OFFSET_SECONDS} s"
            );
            work.warn("no-bleed", detail);
        }
        for BleedReport { from, into, reduction_db, .. } in &self.bleed {
            if let Some(reduction) = reduction_db.filter(|&reduction| reduction < LEAST_REDUCTION_DB) {
                let detail = format!(
                    "`{into}` became only {reduction:.0} dB quieter while `{from}` talked; they may have moved a lot, \
                     or a track may have been compressed, edited or coded at a low rate"
                );
                work.warn("bleed-remains", detail);
            }
        }
    }
}
