//! The `decode` task.

use std::collections::BTreeSet;

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::codec::{self, Likeness, MAX_STREAM_BYTES, Method, Stream};
use wavemend_engine::{Cost, Progress};

use super::Task;
use crate::media::{OutputConfig, Spool};
use crate::methods::Params;
use crate::methods::ntf::{self, NtfParams};
use crate::work::{Input, Inputs, Product, Quality, Result, Slot, TaskError, Work};

/// Lossy formats may add this many samples at the end.
const MOST_PADDING: usize = 4096;
/// A mixture of up to this many samples is compared with its stream at submission; a longer one when the job starts.
const PEEKED_SAMPLES: usize = 1 << 22;

pub(super) struct Decode {
    stream: Stream,
    bytes: usize,
    method: Method,
}

/// `auto` starts the NTF model from the stream's levels and refines it with nearby evidence. `ntf` is the paper's
/// decoder: plain EM from a random start.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum DecodeMethod {
    #[default]
    Auto,
    Ntf,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DecodeConfig {
    /// How the sources' model is found.
    method: DecodeMethod,
    /// How much time `method: auto` may take.
    quality: Quality,
    /// The model of `method: ntf`. Here it defaults to the paper's 6 components a source and 50 iterations.
    params: Option<NtfParams>,
    /// Seeds the model.
    seed: u64,
    /// How the results are written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DecodeReport {
    /// The names that the stream carries.
    sources: Vec<String>,
    /// The stream's rate.
    kbps_per_source: f64,
    /// The estimated ratio of the encoded mixture to the noise in this one. Null if no noise could be measured.
    mixture_snr_db: Option<f64>,
    /// How much louder this mixture is than the encoded one. The sources follow it.
    mixture_gain_db: f64,
}

/// The stream, with its size in bytes.
fn read_stream(input: &Input) -> Result<(Stream, usize)> {
    let bytes = input.read(MAX_STREAM_BYTES)?;
    let stream = Stream::parse(&bytes).map_err(|error| input.invalid(error))?;
    let mut folded = BTreeSet::new();
    for name in &stream.layout().names {
        Inputs::check_source_name(name, &input.pointer())?;
        if !folded.insert(name.to_lowercase()) {
            return Err(input.invalid(format!("has two sources whose names differ only in case: {name:?}")));
        }
    }
    Ok((stream, bytes.len()))
}

fn check_shape(mixture: &Input, stream: &Stream) -> Result<()> {
    let audio = mixture.audio()?;
    let layout = stream.layout();
    let cause = if audio.rate != layout.rate {
        format!("its sample rate is {} Hz, not {}", audio.rate, layout.rate)
    } else if audio.channels != layout.channels {
        format!("it has {} channels, not {}", audio.channels, layout.channels)
    } else if !(layout.length..=layout.length + MOST_PADDING).contains(&audio.length) {
        format!("its length is {} samples, not {}", audio.length, layout.length)
    } else {
        return Ok(());
    };
    Err(mixture.invalid(format!("this is not the mixture that the stream was made for: {cause}")))
}

/// Blames `input` for what the engine finds wrong.
fn blame(input: &Input, error: TaskError) -> TaskError {
    match error {
        TaskError::Invalid { detail, .. } => input.invalid(detail),
        other => other,
    }
}

fn compare(mixture: &Input, samples: &Spool, stream: &Stream, progress: Progress<'_>) -> Result<Likeness> {
    stream.compare(|range| Ok(samples.read(range)?), progress).map_err(|error| blame(mixture, error))
}

impl Task for Decode {
    const NAME: &str = "decode";
    const SUMMARY: &str = "Gets a song's stems back from their mix and a stream from `encode`.";
    const INPUTS: &[Slot] = &[
        Slot::audio("audio", "The mixture: the sum of the encoded stems.").required(),
        Slot::data("stream", "The output of `encode`.").required(),
    ];
    const OUTPUTS: &[Product] = &[Product::SOURCES];
    const EXAMPLES: &[&str] = &["decode mix.wav --stream song.wms -o stems/"];
    type Config = DecodeConfig;
    type Report = DecodeReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let (stream, bytes) = read_stream(inputs.require("stream")?)?;
        let seed = config.seed;
        check_shape(inputs.require("audio")?, &stream)?;
        let method = if config.method == DecodeMethod::Ntf {
            Method::Plain(Params::resolve(config.params.get_or_insert_default(), config.method, |params| {
                ntf::read_constrained(params, Method::published_settings(&stream), seed)
            })?)
        } else if config.params.take().is_some_and(|params| params != NtfParams::default()) {
            return Err(TaskError::invalid(
                "/config/params",
                "`params` belong to `method: ntf`; `auto` takes `quality`",
            ));
        } else {
            Method::Tuned(config.quality.into(), seed)
        };
        Ok(Self { stream, bytes, method })
    }

    fn audio_outputs(&self) -> usize {
        self.stream.layout().names.len()
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        let Self { stream, bytes, method } = self;
        let mixture = inputs.require("audio")?;
        if mixture.audio()?.samples() <= PEEKED_SAMPLES {
            compare(mixture, &inputs.peek(mixture)?.samples, &stream, Progress::ignored())?;
        }
        Ok(Cost::new(method.core_seconds(&stream), method.memory_bytes(&stream) + 3.0 * bytes as f64))
    }

    fn run(self, _: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mixture_input = inputs.require("audio")?;
        let stream_input = inputs.require("stream")?;
        let Self { stream, bytes, method } = self;
        let layout = stream.layout();
        let mixture = work.read(inputs)?;
        let likeness = compare(mixture_input, &mixture.samples, &stream, work.stage("comparing", 0.01))?;
        let mixture_snr_db = (likeness.noise > 0.0).then(|| 10.0 * (likeness.noise.recip() - 1.0).log10());
        if let Some(snr) = mixture_snr_db.filter(|&snr| snr < 40.0) {
            let detail = format!(
                "the mixture differs from the encoded one by noise about {snr:.0} dB down, which limits the sources"
            );
            work.warn("noisy-mixture", detail);
        }

        let mut sources =
            layout.names.iter().map(|_| work.spool(layout.channels)).collect::<Result<Vec<_>>>()?;
        codec::decode(
            &stream,
            likeness,
            &method,
            |range| Ok(mixture.samples.read(range)?),
            |source, samples| Ok(sources[source].append(samples)?),
            work.stage("separating", 1.0),
        )
        .map_err(|error| blame(stream_input, error))?;
        let padding = Array2::zeros((layout.channels, mixture.info.length - layout.length));
        for (name, mut source) in layout.names.iter().zip(sources) {
            source.append(padding.view())?;
            work.deliver_stem(Product::SOURCES.of(name), source, layout.rate, &mixture.metadata);
        }
        Ok(DecodeReport {
            sources: layout.names.clone(),
            kbps_per_source: layout.kbps_per_source(bytes),
            mixture_snr_db,
            mixture_gain_db: 20.0 * likeness.gain.abs().log10(),
        })
    }
}
