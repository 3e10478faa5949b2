//! What `analyze` found in many files: a row for each, as CSV or as a table.

use std::path::PathBuf;

use clap::Args;
use csv::{Terminator, WriterBuilder};
use serde_json::Value;

use super::printable;

const SEVERITIES: [&str; 4] = ["suspected", "light", "moderate", "heavy"];
const GRADED: [&str; 3] = ["clipping", "clicks", "dropouts"];

#[derive(Args, Default)]
pub(super) struct SurveyArgs {
    /// Write a row for each file, for a spreadsheet; - is standard output
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    /// Exit with 3 if any file has damage of this severity or worse. Plain hum and a damaged file count as light
    #[arg(long, value_name = "SEVERITY", num_args = 0..=1, require_equals = true, default_missing_value = "light", value_parser = SEVERITIES)]
    pub(super) fail_on_damage: Option<String>,
}

/// Where a column's value is in an item's line of JSON.
#[derive(Clone, Copy)]
enum Cell {
    Text(&'static str),
    /// With so many decimals.
    Number(&'static str, usize),
    /// The channels, from 1, of which this holds.
    Channels(&'static str),
    Warnings,
    Reasons,
}

/// Each column's heading, its value, and its heading in the table if it is there.
#[rustfmt::skip]
const COLUMNS: [(&str, Cell, Option<&str>); 31] = [
    ("file", Cell::Text("/input"), None),
    ("status", Cell::Text("/status"), None),
    ("format", Cell::Text("/report/file/format"), Some("FORMAT")),
    ("codec", Cell::Text("/report/file/codec"), None),
    ("seconds", Cell::Number("/report/file/duration_seconds", 3), Some("  SECONDS")),
    ("rate_hz", Cell::Number("/report/file/sample_rate", 0), Some("  RATE")),
    ("bits", Cell::Number("/report/file/bit_depth", 0), None),
    ("channels", Cell::Number("/report/file/channels", 0), Some("CH")),
    ("loudness_lufs", Cell::Number("/report/loudness_lufs", 1), Some(" LUFS")),
    ("true_peak_dbtp", Cell::Number("/report/true_peak_dbtp", 1), Some(" PEAK")),
    ("noise_dbfs", Cell::Number("/report/noise/level_dbfs", 1), None),
    ("snr_db", Cell::Number("/report/noise/snr_db", 1), Some("  SNR")),
    ("hum_hz", Cell::Number("/report/hum/frequency", 2), Some("  HUM")),
    ("hum_dbfs", Cell::Number("/report/hum/level_dbfs", 1), None),
    ("clipping", Cell::Text("/report/clipping/severity"), Some("CLIPPING ")),
    ("clipped_share", Cell::Number("/report/clipping/share", 6), None),
    ("clicks", Cell::Text("/report/clicks/severity"), Some("CLICKS   ")),
    ("click_count", Cell::Number("/report/clicks/count", 0), None),
    ("dropouts", Cell::Text("/report/dropouts/severity"), Some("DROPOUTS ")),
    ("dropout_count", Cell::Number("/report/dropouts/count", 0), None),
    ("dead_channels", Cell::Channels("dead"), Some("DEAD")),
    ("inverted_channels", Cell::Channels("inverted"), Some("INVERTED")),
    ("bandwidth_hz", Cell::Number("/report/bandwidth_hz", 0), Some("  BAND")),
    ("dc_offset", Cell::Number("/report/dc_offset", 5), None),
    ("warnings", Cell::Warnings, Some("WARNINGS")),
    ("error", Cell::Text("/error/detail"), None),
    ("version", Cell::Text("/version"), None),
    ("verdict", Cell::Text("/report/verdict"), Some("VERDICT")),
    ("reasons", Cell::Reasons, Some("REASONS                 ")),
    ("decay_seconds", Cell::Number("/report/reverberation/decay_seconds", 2), None),
    ("clarity_db", Cell::Number("/report/reverberation/clarity_db", 1), None),
];

/// The headings and cells of the table. The verdict leads, and the warnings, which may be long, come last.
fn table_columns() -> Vec<(&'static str, Cell)> {
    let mut columns = COLUMNS.to_vec();
    columns.sort_by_key(|&(name, ..)| (name != "verdict", name == "warnings"));
    columns.into_iter().filter_map(|(_, cell, heading)| Some((heading?, cell))).collect()
}

fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    // Naming `;` has it quoted too. In many countries a spreadsheet would start a cell there, which may be a formula.
    let mut writer =
        WriterBuilder::new().terminator(Terminator::CRLF).comment(Some(b';')).from_writer(Vec::new());
    writer.write_record(fields).expect("it writes to memory");
    String::from_utf8(writer.into_inner().expect("it writes to memory")).expect("the fields are text")
}

/// An item's line of JSON.
pub(super) struct Row<'a>(pub(super) &'a Value);

impl Row<'_> {
    /// With the mark by which spreadsheets know UTF-8.
    pub(super) fn csv_heading() -> String {
        format!("\u{FEFF}{}", csv_line(COLUMNS.map(|(heading, ..)| heading.to_owned())))
    }

    pub(super) fn csv(&self) -> String {
        let field = |(_, cell, _): (_, Cell, _)| {
            let value = printable(&self.value(cell));
            // A spreadsheet runs text that begins so as a formula, quoted or not.
            let is_formula = value.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
            if is_formula && !matches!(cell, Cell::Number(..)) { format!("'{value}") } else { value }
        };
        csv_line(COLUMNS.map(field))
    }

    /// `width` is that of the names.
    pub(super) fn table_heading(width: usize) -> String {
        table_columns()
            .into_iter()
            .fold(format!("{:width$}", "FILE"), |line, (heading, _)| line + "  " + heading)
    }

    pub(super) fn table_line(&self, width: usize) -> String {
        let name = format!("{:width$}", self.value(COLUMNS[0].1), width = width.max("FILE".len()));
        if self.0["status"] != "succeeded" {
            return printable(
                format!("{name}  {}: {}", self.value(COLUMNS[1].1), self.value(Cell::Text("/error/detail")))
                    .trim_end_matches([':', ' ']),
            );
        }
        let cells = table_columns().into_iter().map(|(heading, cell)| {
            let value = self.value(cell);
            let width = heading.len();
            if matches!(cell, Cell::Number(..)) {
                format!("{value:>width$}")
            } else {
                format!("{value:width$}")
            }
        });
        printable(cells.fold(name, |line, cell| line + "  " + &cell).trim_end())
    }

    /// Whether it has damage of the severity `least`, by default light, or worse.
    pub(super) fn is_damaged(&self, least: Option<&str>) -> bool {
        let rank = |severity: Option<&str>| SEVERITIES.iter().position(|&known| Some(known) == severity);
        let is_lightly = self.0["report"]["verdict"] == "damaged";
        let has_hum = self.0["report"]["hum"]["found"] == true;
        let found = GRADED.iter().map(|damage| self.0["report"][damage]["severity"].as_str());
        found
            .chain([is_lightly.then_some("light"), has_hum.then_some("suspected")])
            .any(|severity| rank(severity) >= rank(least.or(Some("light"))))
    }

    fn value(&self, cell: Cell) -> String {
        let list = |pointer: &str| self.0.pointer(pointer).and_then(Value::as_array).into_iter().flatten();
        match cell {
            Cell::Text(pointer) => {
                self.0.pointer(pointer).and_then(Value::as_str).unwrap_or_default().to_owned()
            }
            Cell::Number(pointer, decimals) => self
                .0
                .pointer(pointer)
                .and_then(Value::as_f64)
                .map_or(String::new(), |number| format!("{number:.decimals$}")),
            Cell::Channels(state) => {
                let numbers =
                    (1..).zip(list("/report/channels")).filter(|(_, channel)| channel[state] == true);
                numbers.map(|(number, _): (usize, _)| number.to_string()).collect::<Vec<_>>().join(" and ")
            }
            Cell::Reasons => list("/report/reasons").filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
            Cell::Warnings => {
                list("/warnings").filter_map(|warning| warning["code"].as_str()).collect::<Vec<_>>().join(" ")
            }
        }
    }
}
