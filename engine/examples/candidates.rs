//! Prints, as CSV, the candidates that a classifier would be asked about. `benches/run fit` learns from these.
//!
//! `candidates CLASSIFIER RATE CHANNELS` reads interleaved 32-bit floats from standard input.
//! `candidates context RATE LENGTH` reads a line `CHANNEL START LOG_ODDS PROMINENCE LENGTH SMOOTHNESS` for each
//! candidate of a recording, and prints what the second classifier of their kind would learn from its neighbours.
//! `candidates background RATE FOLDER` reads one channel, and runs DeepFilterNet3 from the ONNX files in that folder.

use std::error::Error;
use std::fs;
use std::io::{BufWriter, Read, Write, stdin, stdout};
use std::path::Path;

use wavemend_engine::internal::restore::denoise::{Graphs, Network};
use wavemend_engine::internal::restore::fitting::{self, Measured, Scored};
use wavemend_engine::ndarray::Array2;
use wavemend_engine::{Progress, Quality, Shape};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [classifier, rate, argument] = &arguments[..] else {
        return Err("usage: candidates CLASSIFIER RATE CHANNELS < samples".into());
    };
    if classifier == "context" {
        return print(&read_contexts(Shape { rate: rate.parse()?, channels: 1, length: argument.parse()? })?);
    }
    let rate = rate.parse()?;
    let audio = match classifier.as_str() {
        "background" => with_voice(read_audio(1)?, rate, Path::new(argument))?,
        _ => read_audio(argument.parse()?)?,
    };
    print(&fitting::measure(classifier, &audio, rate)?)
}

/// `audio`, and as a second channel the voice that the network finds in it.
fn with_voice(mut audio: Array2<f32>, rate: u32, folder: &Path) -> Result<Array2<f32>, Box<dyn Error>> {
    let network = Network::load(Graphs {
        encoder: fs::read(folder.join("enc.onnx"))?,
        gain_decoder: fs::read(folder.join("erb_dec.onnx"))?,
        filter_decoder: fs::read(folder.join("df_dec.onnx"))?,
    })?;
    let voice = network.voice(audio.view(), rate, Quality::Balanced, Progress::ignored())?;
    audio.push_row(voice.row(0))?;
    Ok(audio)
}

fn read_contexts(shape: Shape) -> Result<Vec<Measured>, Box<dyn Error>> {
    let mut scored = Vec::new();
    for line in stdin().lines() {
        let line = line?;
        let [channel, start, log_odds, prominence, length, smoothness] = Vec::from_iter(line.split(' '))[..]
        else {
            return Err(format!("expected six numbers, not `{line}`").into());
        };
        scored.push(Scored {
            channel: channel.parse()?,
            start: start.parse()?,
            log_odds: log_odds.parse()?,
            looks: [prominence.parse()?, length.parse()?, smoothness.parse()?],
        });
    }
    let measured = |(own, features): (&Scored, _)| Measured {
        channel: own.channel,
        span: own.start..own.start,
        features,
    };
    Ok(scored.iter().zip(fitting::contexts(&scored, shape)).map(measured).collect())
}

fn read_audio(channels: usize) -> Result<Array2<f32>, Box<dyn Error>> {
    let mut bytes = Vec::new();
    stdin().read_to_end(&mut bytes)?;
    let samples: Vec<f32> = bytes.as_chunks().0.iter().map(|&sample| f32::from_ne_bytes(sample)).collect();
    let frames = Array2::from_shape_vec((samples.len() / channels, channels), samples)?;
    Ok(frames.t().as_standard_layout().into_owned())
}

fn print(candidates: &[Measured]) -> Result<(), Box<dyn Error>> {
    let Some(first) = candidates.first() else { return Ok(()) };
    let mut out = BufWriter::new(stdout().lock());
    let names: Vec<&str> = first.features.iter().map(|(name, _)| *name).collect();
    writeln!(out, "channel,start,end,{}", names.join(","))?;
    for Measured { channel, span, features } in candidates {
        let values: Vec<String> = features.iter().map(|(_, value)| value.to_string()).collect();
        writeln!(out, "{channel},{},{},{}", span.start, span.end, values.join(","))?;
    }
    Ok(out.flush()?)
}
