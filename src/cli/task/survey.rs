//! What `analyze` found in many files: a row for each, as CSV or as a table.

use std::path::PathBuf;
use std::sync::LazyLock;

use clap::Args;
use csv::{Terminator, WriterBuilder};
use serde_json::Value;

use super::printable;
use crate::repairs::{Kind, REPAIRS, Verdict};

const SEVERITIES: [&str; 4] = ["suspected", "light", "moderate", "heavy"];
/// The findings whose columns stand before those of the channels. All others follow at the end, so that none moves.
const EARLY_FINDINGS: [&str; 5] = ["noise", "hum", "clipping", "clicks", "dropouts"];

#[derive(Args, Default)]
pub(super) struct SurveyArgs {
    /// Write a row for each file, for a spreadsheet; - is standard output
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    /// Exit with 3 if any file has damage of this severity or worse. Plain hum and a damaged file count as light
    #[arg(long, value_name = "SEVERITY", num_args = 0..=1, require_equals = true, default_missing_value = "light", value_parser = SEVERITIES)]
    pub(super) fail_on_damage: Option<String>,
}

impl SurveyArgs {
    pub(super) fn prints_csv(&self) -> bool {
        self.csv.as_ref().is_some_and(|path| path == "-")
    }
}

/// Where a column's value is in an item's line of JSON.
enum Cell {
    Text(String),
    /// With so many decimals.
    Number(String, usize),
    /// The channels, from 1, of which this holds.
    Channels(&'static str),
    Warnings,
    Reasons,
}

struct Column {
    name: &'static str,
    cell: Cell,
    /// Its heading in the table, padded to the column's width. `None` if only the CSV has it.
    heading: Option<&'static str>,
}

static COLUMNS: LazyLock<Vec<Column>> = LazyLock::new(|| {
    let column = |name, cell, heading| Column { name, cell, heading };
    let text = |pointer: &str| Cell::Text(pointer.to_owned());
    let number = |field: &str, decimals| Cell::Number(format!("/report/{field}"), decimals);
    let early = EARLY_FINDINGS.iter().filter_map(|&damage| REPAIRS.iter().find(|kind| kind.damage == damage));
    let late = REPAIRS.iter().filter(|kind| !EARLY_FINDINGS.contains(&kind.damage));
    let mut columns = vec![
        column("file", text("/input"), None),
        column("status", text("/status"), None),
        column("format", text("/report/file/format"), Some("FORMAT")),
        column("codec", text("/report/file/codec"), None),
        column("seconds", number("file/duration_seconds", 3), Some("  SECONDS")),
        column("rate_hz", number("file/sample_rate", 0), Some("  RATE")),
        column("bits", number("file/bit_depth", 0), None),
        column("channels", number("file/channels", 0), Some("CH")),
        column("loudness_lufs", number("loudness_lufs", 1), Some(" LUFS")),
        column("true_peak_dbtp", number("true_peak_dbtp", 1), Some(" PEAK")),
    ];
    columns.extend(early.copied().flat_map(columns_of));
    columns.extend([
        column("dead_channels", Cell::Channels("dead"), Some("DEAD")),
        column("inverted_channels", Cell::Channels("inverted"), Some("INVERTED")),
        column("bandwidth_hz", number("bandwidth_hz", 0), Some("  BAND")),
        column("dc_offset", number("dc_offset", 5), None),
        column("warnings", Cell::Warnings, Some("WARNINGS")),
        column("error", text("/error/detail"), None),
        column("version", text("/version"), None),
        column("verdict", text("/report/verdict"), Some("VERDICT")),
        column("reasons", Cell::Reasons, Some("REASONS                 ")),
    ]);
    columns.extend(late.copied().flat_map(columns_of));
    columns
});

fn columns_of(kind: &Kind) -> impl Iterator<Item = Column> {
    kind.columns.iter().map(|own| {
        let pointer = format!("/report/{}/{}", kind.damage, own.field);
        let cell = match own.decimals {
            Some(decimals) => Cell::Number(pointer, decimals),
            None => Cell::Text(pointer),
        };
        Column { name: own.name, cell, heading: own.heading }
    })
}

/// The headings and cells of the table. The verdict leads, and the warnings, which may be long, come last.
fn table_columns() -> Vec<(&'static str, &'static Cell)> {
    let mut columns = Vec::from_iter(COLUMNS.iter());
    columns.sort_by_key(|column| (column.name != "verdict", column.name == "warnings"));
    columns.into_iter().filter_map(|column| Some((column.heading?, &column.cell))).collect()
}

fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    // In many countries a spreadsheet starts a new cell at `;`, and that cell may be a formula. The writer quotes a
    // field that holds its comment character, so `;` is named as that.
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
        format!("\u{FEFF}{}", csv_line(COLUMNS.iter().map(|column| column.name.to_owned())))
    }

    pub(super) fn csv(&self) -> String {
        let field = |Column { cell, .. }: &Column| {
            let value = printable(&self.value(cell));
            // A spreadsheet runs text that begins so as a formula, quoted or not.
            let is_formula = value.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
            if is_formula && !matches!(cell, Cell::Number(..)) { format!("'{value}") } else { value }
        };
        csv_line(COLUMNS.iter().map(field))
    }

    /// `width` is that of the names.
    pub(super) fn table_heading(width: usize) -> String {
        table_columns()
            .into_iter()
            .fold(format!("{:width$}", "FILE"), |line, (heading, _)| line + "  " + heading)
    }

    pub(super) fn table_line(&self, width: usize) -> String {
        let name = format!("{:width$}", self.text("/input"), width = width.max("FILE".len()));
        if self.0["status"] != "succeeded" {
            return printable(
                format!("{name}  {}: {}", self.text("/status"), self.text("/error/detail"))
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
        let rank = |severity: &str| SEVERITIES.iter().position(|&known| known == severity);
        let report = &self.0["report"];
        // Damage that is not graded is only suspected, unless it is plain enough for the verdict `damaged`.
        let graded = REPAIRS.iter().filter(|kind| kind.verdict == Verdict::Damaged).filter_map(|kind| {
            let finding = &report[kind.damage];
            finding["severity"].as_str().or((finding["found"] == true).then_some("suspected"))
        });
        let mut severities = graded.chain((report["verdict"] == "damaged").then_some("light"));
        severities.any(|severity| rank(severity) >= rank(least.unwrap_or("light")))
    }

    fn text(&self, pointer: &str) -> &str {
        self.0.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
    }

    fn value(&self, cell: &Cell) -> String {
        let list = |pointer: &str| self.0.pointer(pointer).and_then(Value::as_array).into_iter().flatten();
        match cell {
            Cell::Text(pointer) => self.text(pointer).to_owned(),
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
