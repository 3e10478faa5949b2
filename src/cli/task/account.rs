//! Saying how a batch goes: a line of JSON for scripts, words or a table for people, and the exit status.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use serde_json::{Value, json};

use super::placement::{Destination, Placer};
use super::survey::Row;
use super::tally::{State, Tally};
use super::{Fate, Finished, Invocation, Item, Produced, local, printable};
use crate::store::size_and_checksum;
use crate::work::{Product, counted};

/// The exit status if every file was read, and one is damaged.
const DAMAGED: u8 = 3;

pub(super) struct Account<'a> {
    invocation: &'a Invocation,
    began: Instant,
    /// The width of the names, if reports are printed as a table.
    table: Option<usize>,
    csv: String,
    is_batch: bool,
    succeeded: usize,
    warned: usize,
    /// Those that `--fail-on-damage` counts.
    damaged: usize,
    tally: Tally,
    skipped: usize,
    failed: usize,
}

impl<'a> Account<'a> {
    pub(super) fn open(invocation: &'a Invocation, items: &[Item], placer: &Placer) -> anyhow::Result<Self> {
        if let Some(path) = invocation.survey.csv.as_ref().filter(|&path| path != "-") {
            placer.check(&Destination::File(path.clone()))?;
        }
        let is_batch = invocation.is_batch(items.len());
        let is_table =
            is_batch && invocation.task.is_survey() && !invocation.json && invocation.survey.csv.is_none();
        let table = items.iter().map(|item| item.label.chars().count()).max().filter(|_| is_table);
        if let Some(width) = table {
            writeln!(io::stdout(), "{}", Row::table_heading(width))?;
        }
        Ok(Self {
            invocation,
            began: Instant::now(),
            table,
            csv: Row::csv_heading(),
            is_batch,
            succeeded: 0,
            warned: 0,
            damaged: 0,
            tally: Tally::default(),
            skipped: 0,
            failed: 0,
        })
    }

    pub(super) fn announce(&mut self, item: &Item, fate: &Fate, checksums: Value) -> io::Result<()> {
        let invocation = self.invocation;
        let label = printable(&item.label);
        let is_stdout_taken =
            matches!(item.destination, Destination::Stdout) || invocation.survey.prints_csv();
        let mut results: Box<dyn Write> =
            if is_stdout_taken { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
        let line = line(invocation, item, fate, checksums);
        let row = Row(&line);
        if invocation.survey.csv.is_some() {
            self.csv += &row.csv();
        }
        match fate {
            Fate::Succeeded(finished, _) => {
                self.succeeded += 1;
                self.tally.add(&finished.report);
                self.warned += usize::from(finished.warnings != json!([]));
                self.damaged += usize::from(row.is_damaged(invocation.survey.fail_on_damage.as_deref()));
            }
            Fate::Skipped => self.skipped += 1,
            Fate::Failed(_) => self.failed += 1,
        }
        match (fate, self.table) {
            _ if invocation.json => writeln!(results, "{line}")?,
            (_, Some(width)) => writeln!(results, "{}", row.table_line(width))?,
            (Fate::Skipped, _) => {}
            (Fate::Failed(error), _) => eprintln!("error: {label}: {}", printable(&format!("{error:#}"))),
            (Fate::Succeeded(finished, written), _) => {
                print_warnings(&label, finished);
                if !invocation.quiet {
                    print_outputs(&label, finished, written);
                }
                if invocation.task.is_survey() && invocation.survey.csv.is_none() {
                    writeln!(results, "{:#}", finished.report)?;
                }
            }
        }
        Ok(())
    }

    pub(super) async fn close(self, placer: &Placer, scratch: &Path) -> anyhow::Result<ExitCode> {
        let Self { invocation, succeeded, warned, damaged, skipped, failed, .. } = self;
        if invocation.survey.prints_csv() {
            io::stdout().write_all(self.csv.as_bytes())?;
        } else if let Some(target) = invocation.survey.csv.clone() {
            let mut file = tempfile::NamedTempFile::new_in(scratch)?;
            file.write_all(self.csv.as_bytes())?;
            let report =
                Produced { name: "report".into(), extension: "csv".into(), path: file.into_temp_path() };
            placer.put(vec![(&report, target)]).await?;
        }
        if self.is_batch && (!invocation.quiet || failed > 0) {
            let mut notable = self.tally.counts();
            if !invocation.task.is_survey() || notable.is_empty() {
                notable.push(format!("{warned} with warnings"));
            }
            let notable = notable.join(", ");
            let all = counted(succeeded + skipped + failed, "file");
            let seconds = self.began.elapsed().as_secs_f64();
            eprintln!(
                "{all} in {seconds:.1} s: {succeeded} done ({notable}), {skipped} skipped, {failed} failed"
            );
        }
        Ok(match failed {
            0 if damaged > 0 && invocation.survey.fail_on_damage.is_some() => ExitCode::from(DAMAGED),
            0 => ExitCode::SUCCESS,
            _ => ExitCode::FAILURE,
        })
    }
}

fn print_warnings(label: &str, finished: &Finished) {
    for warning in finished.warnings.as_array().into_iter().flatten() {
        eprintln!("warning: {label}: {}", printable(warning["detail"].as_str().unwrap_or_default()));
    }
}

/// Says where each output was `written`, and what state a restored recording is in.
fn print_outputs(label: &str, finished: &Finished, written: &[(String, PathBuf)]) {
    let state = State::of(&finished.report).and_then(|state| state.after_repair());
    for (name, path) in written {
        let state = state.as_ref().filter(|_| name == Product::RESTORED.name);
        let remark = state.map_or(String::new(), |state| format!(" ({state})"));
        eprintln!("{label} → {}", printable(&format!("{}{remark}", path.to_string_lossy())));
    }
}

fn line(invocation: &Invocation, item: &Item, fate: &Fate, checksums: Value) -> Value {
    let input = &item.label;
    let version = crate::VERSION;
    match fate {
        Fate::Skipped => json!({"input": input, "status": "skipped", "version": version}),
        Fate::Failed(error) => json!({
            "input": input, "status": "failed", "version": version, "config": invocation.config,
            "error": {"detail": format!("{error:#}")},
        }),
        Fate::Succeeded(finished, written) => {
            let Finished { config, report, warnings, .. } = &**finished;
            let named = |files: &[(String, PathBuf)]| {
                files.iter().map(|(name, path)| (name, path.to_string_lossy())).collect::<Value>()
            };
            json!({
                "input": input, "status": "succeeded", "version": version, "task": invocation.task.name,
                "outputs": named(written), "sha256": checksums, "config": config, "report": report, "warnings": warnings,
            })
        }
    }
}

/// The SHA-256 of each input and output, by name.
pub(super) async fn checksums(item: &Item, outputs: &[Produced]) -> anyhow::Result<Value> {
    let lists = [
        item.inputs.clone(),
        outputs.iter().map(|file| (file.name.clone(), file.path.to_path_buf())).collect(),
    ];
    local::blocking(move || {
        let [inputs, outputs] = lists.map(|files| {
            files
                .into_iter()
                .map(|(name, path)| Ok((name, size_and_checksum(&path)?.1)))
                .collect::<io::Result<Value>>()
        });
        Ok(json!({"inputs": inputs?, "outputs": outputs?}))
    })
    .await
}
