//! One job of any task: its time, that of each block, and the arithmetic that it could not avoid.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use serde_json::{Value, json};
use wavemend_engine::internal::benchmark::Tally;

use super::harness::{Harness, Timed};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The task, such as `declip`
    task: String,
    /// Its inputs, such as `audio=take.wav`
    #[arg(value_name = "NAME=FILE", value_parser = named_file)]
    inputs: Vec<(String, PathBuf)>,
    /// Its config, as JSON
    #[arg(long, default_value = "{}", value_parser = |text: &str| serde_json::from_str::<Value>(text))]
    config: Value,
}

fn named_file(text: &str) -> anyhow::Result<(String, PathBuf)> {
    let (name, path) = text.split_once('=').context("give an input as NAME=FILE")?;
    Ok((name.to_owned(), path.into()))
}

pub(super) fn run(args: &Args, harness: &Harness, out: &mut impl Write) -> anyhow::Result<()> {
    let Timed { time, block_seconds, .. } = harness.run(&args.task, &args.config, args.inputs.clone())?;
    let Tally { products, transforms, .. } = Tally::take();
    writeln!(
        out,
        "{}",
        json!({"seconds": time.as_secs_f64(), "products": products, "transforms": transforms, "block_seconds": block_seconds})
    )?;
    Ok(())
}
