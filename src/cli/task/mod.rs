//! `wavemend TASK FILE…`: any task from a shell, in this process or on a server.

mod account;
mod batch;
mod command;
mod local;
mod options;
mod placement;
mod remote;
mod scratch;
mod staging;
mod survey;
mod tally;

use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, stream};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use serde_json::Value;
use tempfile::TempPath;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Mutex;

use account::Account;
use batch::Item;
pub(super) use command::{Invocation, subcommand};
use placement::Placer;
use remote::Remote;

/// What a shell reports for a command that SIGINT ended.
const INTERRUPTED: u8 = 130;
/// The length of a progress bar, in its own units.
const BAR_STEPS: u64 = 1000;
/// For each thread, how many items may be under way or done while an earlier one is not.
const LOOKAHEAD: usize = 4;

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

/// What became of one item.
enum Fate {
    Succeeded(Box<Finished>, Vec<(String, PathBuf)>),
    /// Its output was there already.
    Skipped,
    Failed(anyhow::Error),
}

/// Runs every item of the batch, and goes on after one fails.
pub(super) async fn run(invocation: Invocation) -> anyhow::Result<ExitCode> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = (!crate::system::ignores_hangup()).then(|| signal(SignalKind::hangup())).transpose()?;
    let scratch = scratch::Scratch::new().context("cannot make a scratch folder")?;
    let remote = invocation
        .server
        .clone()
        .map(|url| Remote::new(url, invocation.key.as_deref()).map(Mutex::new))
        .transpose()?;
    // Dropping the batch stops its jobs and removes its unfinished files.
    let code = tokio::select! {
        code = run_batch(&invocation, remote.as_ref(), scratch.path()) => code,
        _ = interrupt.recv() => Ok(ExitCode::from(INTERRUPTED)),
        _ = terminate.recv() => Ok(ExitCode::from(INTERRUPTED)),
        Some(()) = async { hangup.as_mut()?.recv().await } => Ok(ExitCode::from(INTERRUPTED)),
    };
    if let Some(remote) = remote {
        remote.into_inner().tidy().await;
    }
    code
}

/// Items are computed side by side, but placed and announced in order.
async fn run_batch(
    invocation: &Invocation,
    remote: Option<&Mutex<Remote>>,
    scratch: &Path,
) -> anyhow::Result<ExitCode> {
    let items = batch::gather(invocation, scratch).await?;
    let placer = Placer::new(&items, invocation.overwrite).sparing(invocation.other_inputs());
    let mut account = Account::open(invocation, &items, &placer)?;
    let machine = &local::Machine::new(invocation.threads);
    let bars = &MultiProgress::new();
    let compute = async |(index, item): (usize, &Item)| {
        if invocation.skips_existing && placer.has_placed(item)? {
            return Ok(None);
        }
        placer.check(&item.destination)?;
        let bar = || progress_bar(bars, invocation, item, index, items.len());
        let mut finished = match remote {
            None => machine.run(invocation, item, scratch, bar).await?,
            Some(remote) => {
                let mut remote = remote.lock().await;
                let finished = remote.run(invocation, item, scratch, &bar()).await;
                remote.tidy().await;
                finished?
            }
        };
        let checksums =
            if invocation.json { account::checksums(item, &finished.files).await? } else { Value::Null };
        // The main output is placed last, as `--skip-existing` goes by it.
        let main = invocation.task.sole_output();
        finished.files.sort_by_key(|file| main.is_some_and(|main| main.name == file.name));
        Ok(Some((finished, checksums)))
    };
    let mut computed =
        pin!(stream::iter(items.iter().enumerate()).map(compute).buffered(LOOKAHEAD * invocation.threads));
    for item in &items {
        let (fate, checksums) = match computed.next().await.expect("there is one for each item") {
            Ok(Some((finished, checksums))) => {
                let placed = placer.place(&finished.files, item).await;
                (
                    placed.map_or_else(Fate::Failed, |written| Fate::Succeeded(Box::new(finished), written)),
                    checksums,
                )
            }
            Ok(None) => (Fate::Skipped, Value::Null),
            Err(error) => (Fate::Failed(error), Value::Null),
        };
        bars.suspend(|| account.announce(item, &fate, checksums))?;
    }
    account.close(&placer, scratch).await
}

/// Draws only on a terminal.
fn progress_bar(
    bars: &MultiProgress,
    invocation: &Invocation,
    item: &Item,
    index: usize,
    count: usize,
) -> ProgressBar {
    if invocation.quiet {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {msg:<12} {eta:>3} left");
    let position = if count > 1 { format!("[{}/{count}] ", index + 1) } else { String::new() };
    let bar = ProgressBar::with_draw_target(Some(BAR_STEPS), indicatif::ProgressDrawTarget::hidden())
        .with_style(style.expect("the template is well formed"))
        .with_prefix(format!("{position}{}", printable(&item.label)))
        .with_finish(indicatif::ProgressFinish::AndClear);
    let bar = bars.add(bar);
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}

fn show_progress(bar: &ProgressBar, fraction: f64) {
    bar.set_position(bar.position().max((fraction * BAR_STEPS as f64) as u64));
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
