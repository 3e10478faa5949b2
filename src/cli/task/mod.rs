//! `wavemend TASK FILE…`: any task from a shell, in this process or on a server.

mod batch;
mod command;
mod local;
mod options;
mod placement;
mod remote;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use tempfile::TempPath;
use tokio::signal::unix::{SignalKind, signal};

use batch::Item;
pub(super) use command::{Invocation, subcommand};
use placement::{Destination, Placer};
use remote::Remote;

/// What a shell reports for a command that SIGINT ended.
const INTERRUPTED: u8 = 130;
/// The length of a progress bar, in its own units.
const BAR_STEPS: u64 = 1000;

/// A job that has succeeded, wherever it ran.
struct Finished {
    config: Value,
    report: Value,
    warnings: Value,
    files: Vec<Produced>,
}

/// An output, in scratch space.
struct Produced {
    name: String,
    extension: String,
    path: TempPath,
}

/// Runs every item of the batch, and goes on after one fails.
pub(super) async fn run(invocation: Invocation) -> anyhow::Result<ExitCode> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let scratch =
        tempfile::Builder::new().prefix("wavemend-").tempdir().context("cannot make a scratch folder")?;
    let mut remote =
        invocation.server.clone().map(|url| Remote::new(url, invocation.key.as_deref())).transpose()?;
    let batch = async {
        let items = batch::gather(&invocation, scratch.path()).await?;
        let (mut placer, mut failures) = (Placer::new(&items, invocation.overwrite), 0);
        for (index, item) in items.iter().enumerate() {
            let bar = progress_bar(&invocation, item, index, items.len());
            let outcome =
                process(&invocation, item, &mut placer, remote.as_mut(), scratch.path(), &bar).await;
            bar.finish_and_clear();
            failures += usize::from(outcome.is_err());
            announce(&invocation, item, outcome)?;
        }
        if failures > 0 && items.len() > 1 {
            eprintln!("{failures} of {} files failed", items.len());
        }
        Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    };
    // Dropping the batch stops its job and removes its unfinished files.
    let code = tokio::select! {
        code = batch => code,
        _ = interrupt.recv() => Ok(ExitCode::from(INTERRUPTED)),
        _ = terminate.recv() => Ok(ExitCode::from(INTERRUPTED)),
    };
    if let Some(remote) = &mut remote {
        remote.tidy().await;
    }
    code
}

async fn process(
    invocation: &Invocation,
    item: &Item,
    placer: &mut Placer,
    remote: Option<&mut Remote>,
    scratch: &std::path::Path,
    bar: &ProgressBar,
) -> anyhow::Result<(Finished, Vec<(String, PathBuf)>)> {
    placer.check(&item.destination)?;
    let finished = match remote {
        None => local::run(invocation, item, scratch, bar).await?,
        Some(remote) => {
            let finished = remote.run(invocation, item, scratch, bar).await;
            remote.tidy().await;
            finished?
        }
    };
    let written = placer.place(&finished.files, &item.destination).await?;
    Ok((finished, written))
}

/// Draws only on a terminal.
fn progress_bar(invocation: &Invocation, item: &Item, index: usize, count: usize) -> ProgressBar {
    if invocation.quiet {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {msg:<12} {eta:>3} left");
    let position = if count > 1 { format!("[{}/{count}] ", index + 1) } else { String::new() };
    let bar = ProgressBar::new(BAR_STEPS)
        .with_style(style.expect("the template is well formed"))
        .with_prefix(format!("{position}{}", printable(&item.label)))
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}

fn show_progress(bar: &ProgressBar, fraction: f64) {
    bar.set_position(bar.position().max((fraction * BAR_STEPS as f64) as u64));
}

/// Says how one item went: a line of JSON for scripts, or words for people.
fn announce(
    invocation: &Invocation,
    item: &Item,
    outcome: anyhow::Result<(Finished, Vec<(String, PathBuf)>)>,
) -> std::io::Result<()> {
    let label = printable(&item.label);
    let mut results: Box<dyn Write> = match item.destination {
        Destination::Stdout => Box::new(std::io::stderr()),
        _ => Box::new(std::io::stdout()),
    };
    match outcome {
        Err(error) if invocation.json => {
            writeln!(
                results,
                "{}",
                json!({"input": item.label, "status": "failed", "error": {"detail": format!("{error:#}")}})
            )?;
        }
        Err(error) => eprintln!("error: {label}: {}", printable(&format!("{error:#}"))),
        Ok((Finished { config, report, warnings, .. }, written)) if invocation.json => {
            let outputs: Value = written.iter().map(|(name, path)| (name, path.to_string_lossy())).collect();
            let line = json!({
                "input": item.label, "status": "succeeded", "outputs": outputs, "config": config, "report": report,
                "warnings": warnings,
            });
            writeln!(results, "{line}")?;
        }
        Ok((finished, written)) => {
            for warning in finished.warnings.as_array().into_iter().flatten() {
                eprintln!("warning: {label}: {}", printable(warning["detail"].as_str().unwrap_or_default()));
            }
            for (_, path) in written.iter().filter(|_| !invocation.quiet) {
                eprintln!("{label} → {}", printable(&path.to_string_lossy()));
            }
            if invocation.task.sole_output().is_some_and(|output| output.is_illustration) {
                writeln!(results, "{:#}", finished.report)?;
            }
        }
    }
    Ok(())
}

/// File names may hold control characters, which a terminal would obey.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{FFFD}")
}

/// An error that names the option at fault, if `pointer` is one.
fn at_field(pointer: &str, detail: &str) -> anyhow::Error {
    match pointer.strip_prefix("/config/") {
        Some(option) => anyhow::anyhow!("{}: {detail}", option.replace('/', ".")),
        None => anyhow::anyhow!("{detail}"),
    }
}
