//! The `encode` task.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::codec::{self, Layout, Target};

use super::Task;
use crate::work::{Inputs, Product, Result, Slot, TaskError, Work, check_range};

const DEFAULT_KBPS: f64 = 4.0;
const STREAM: Product = Product::file("stream", "wms", "application/octet-stream");

pub(super) struct Encode {
    layout: Layout,
    target: Target,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct EncodeConfig {
    /// The most that the stream may take, in kbit/s for each source, header included. The encoder chooses the
    /// samples and their precision. Defaults to 4, unless `bits` and `keep` are given.
    #[schema(minimum = 0.01, maximum = 128)]
    kbps_per_source: Option<f64>,
    /// With `keep`, for the paper's scheme instead of a rate: the precision of each kept sample.
    #[schema(minimum = 1, maximum = 16)]
    bits: Option<u32>,
    /// With `bits`: the share of each source's samples that is kept.
    #[schema(minimum = 0.0001, maximum = 1)]
    keep: Option<f64>,
    /// Draws the samples' positions. The stream carries it.
    seed: u64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct EncodeReport {
    /// The size of the stream.
    bytes: usize,
    /// Its rate, header included.
    kbps_per_source: f64,
    /// For each source, the share of its samples that was kept.
    keep: BTreeMap<String, f64>,
    /// What a kept sample takes on average, after entropy coding. Null if none was kept.
    bits_per_sample: Option<f64>,
}

impl EncodeConfig {
    fn target(&self) -> Result<Target> {
        match (self.kbps_per_source, self.bits, self.keep) {
            (kbps, None, None) => {
                let kbps = kbps.unwrap_or(DEFAULT_KBPS);
                check_range("/config/kbps_per_source", kbps, 0.01..=128.0)?;
                Ok(Target::Rate(kbps))
            }
            (None, Some(bits), Some(keep)) => {
                check_range("/config/bits", bits, 1..=16)?;
                check_range("/config/keep", keep, 0.0001..=1.0)?;
                Ok(Target::Fixed { bits, keep })
            }
            (Some(_), ..) => Err(TaskError::invalid(
                "/config/kbps_per_source",
                "give either `kbps_per_source`, or `bits` and `keep`: a rate chooses those two itself",
            )),
            (None, Some(_), None) => Err(TaskError::invalid("/config/keep", "`bits` needs `keep` with it")),
            (None, None, Some(_)) => Err(TaskError::invalid("/config/bits", "`keep` needs `bits` with it")),
        }
    }
}

/// The shape that all sources must share.
fn layout(inputs: &Inputs) -> Result<Layout> {
    let (_, first) = inputs.family("source").next().expect("the slot is required");
    let shape = first.audio()?;
    for (_, input) in inputs.family("source") {
        let audio = input.audio()?;
        let properties = [
            ("a sample rate of", audio.rate as usize, shape.rate as usize),
            ("a channel count of", audio.channels, shape.channels),
            ("a length, in samples, of", audio.length, shape.length),
        ];
        if let Some((property, own, other)) = properties.into_iter().find(|(_, own, other)| own != other) {
            let first = first.name();
            return Err(input
                .invalid(format!("has {property} {own}, and `{first}` of {other}; export all stems alike")));
        }
    }
    let names = inputs.family("source").map(|(name, _)| name.to_owned()).collect();
    Ok(Layout::new(names, shape.rate, shape.channels, shape.length)?)
}

impl Task for Encode {
    const NAME: &str = "encode";
    const SUMMARY: &str =
        "Makes a small stream from a song's stems, with which `decode` gets them back from their mix.";
    const INPUTS: &[Slot] =
        &[Slot::audio("source.NAME", "The stems: two or more, of equal rate, channels and length.")
            .required()];
    const OUTPUTS: &[Product] = &[STREAM];
    const EXAMPLES: &[&str] = &["encode bass.wav drums.wav voice.wav --kbps-per-source 4 -o song.wms"];
    type Config = EncodeConfig;
    type Report = EncodeReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let target = config.target()?;
        let layout = layout(inputs)?;
        if let Target::Rate(kbps) = target {
            config.kbps_per_source = Some(kbps);
        }
        let pointer = if config.keep.is_some() { "/config/keep" } else { "/config/kbps_per_source" };
        target.check(&layout, config.seed).map_err(|error| TaskError::invalid(pointer, error.to_string()))?;
        Ok(Self { layout, target })
    }

    fn cost(self, _: &Inputs) -> Result<Cost> {
        Ok(Cost::new(self.target.core_seconds(&self.layout), self.target.memory_bytes(&self.layout)))
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let Self { layout, target } = self;
        let reading = work.stage("reading", 0.4);
        let stems: Vec<_> = inputs.family("source").map(|(_, input)| input).collect();
        let sources = work.decode_all(&stems, reading)?;
        let read = |range: std::ops::Range<usize>| -> Result<Vec<_>> {
            sources.par_iter().map(|source| Ok(source.samples.read(range.clone())?)).collect()
        };
        let encoded = codec::encode(&layout, target, config.seed, read, work.stage("encoding", 1.0))?;
        work.deliver_file(STREAM, &encoded.bytes)?;

        let kept = encoded.kept.iter().sum::<usize>();
        let samples = (layout.length * layout.channels) as f64;
        if kept == 0 {
            work.warn("no-samples", "no sample was kept: the rate is very low, or at most one source sounds");
        }
        Ok(EncodeReport {
            bytes: encoded.bytes.len(),
            kbps_per_source: layout.kbps_per_source(encoded.bytes.len()),
            keep: layout
                .names
                .iter()
                .cloned()
                .zip(encoded.kept.iter().map(|&kept| kept as f64 / samples))
                .collect(),
            bits_per_sample: (kept > 0).then(|| encoded.sample_bits / kept as f64),
        })
    }
}
