//! The declipping benchmark, after the protocol of Záviška, Rajmic, Ozerov and Rencker (2021).

use std::io::Write;

use anyhow::{Context, ensure};
use clap::ValueEnum;
use serde_json::json;

use super::damage::{Clipper, overdrive};
use super::harness::{Corpus, Harness, sdr};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    corpus: Corpus,
    /// The signal-to-distortion ratios in dB that flat clipping is to leave
    #[arg(long, value_delimiter = ',', default_value = "1,3,5,7,10,15,20")]
    sdr: Vec<f64>,
    /// The kinds of clipping
    #[arg(long, value_delimiter = ',', default_value = "flat")]
    damage: Vec<Clipper>,
    /// The task's `quality`
    #[arg(long, default_value = "balanced")]
    quality: String,
    /// The task's `method`
    #[arg(long, default_value = "auto")]
    method: String,
    /// Print every case as a line of JSON, instead of a table of means
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args, harness: &Harness, out: &mut impl Write) -> anyhow::Result<()> {
    ensure!(args.sdr.iter().all(|sdr| (0.1..=80.0).contains(sdr)), "each --sdr must be between 0.1 and 80");
    let recordings = harness.load(&args.corpus)?;
    let config = json!({"quality": args.quality, "method": args.method});
    if !args.json {
        let levels: String = args.sdr.iter().map(|sdr| format!("{sdr:>8}")).collect();
        writeln!(out, "Mean gain in dB over {} recordings, by input SDR", recordings.len())?;
        writeln!(out, "{:10}{levels}{:>8}{:>13}", "damage", "mean", "× real time")?;
    }
    for damage in &args.damage {
        let kind = damage.to_possible_value().context("every kind of damage has a name")?;
        let (mut means, mut audio_seconds, mut run_seconds) = (Vec::new(), 0.0, 0.0);
        for &level in &args.sdr {
            let mut sum = 0.0;
            for (name, audio) in &recordings {
                let (reference, damaged) = damage.inflict(&overdrive(audio, level))?;
                let (restored, time) =
                    harness.repair("declip", &config, &damaged).with_context(|| name.clone())?;
                let [before, after] =
                    [damaged, restored].map(|audio| sdr(&reference.samples, &audio.samples));
                sum += after - before;
                audio_seconds += audio.seconds();
                run_seconds += time.as_secs_f64();
                if args.json {
                    let case = json!({
                        "file": name, "damage": kind.get_name(), "sdr": level, "before_db": before, "after_db": after,
                        "audio_seconds": audio.seconds(), "run_seconds": time.as_secs_f64(),
                    });
                    writeln!(out, "{case}")?;
                }
            }
            means.push(sum / recordings.len() as f64);
        }
        if !args.json {
            means.push(means.iter().sum::<f64>() / means.len() as f64);
            let gains: String = means.iter().map(|gain| format!("{gain:8.2}")).collect();
            writeln!(out, "{:10}{gains}{:13.1}", kind.get_name(), audio_seconds / run_seconds)?;
        }
    }
    Ok(())
}
