//! How a table is laid out: its separator, its header and what each column means.

use super::super::text::{Cells, SEPARATORS, Text};
use super::super::time::{Time, Unit, quoted};

/// The separator and the header are looked for in so many first rows.
const LEADING_ROWS: usize = 50;

const STARTS: [&str; 7] = ["start", "begin", "from", "onset", "in", "tmin", "xmin"];
const ENDS: [&str; 7] = ["end", "stop", "to", "offset", "out", "tmax", "xmax"];
const DURATIONS: [&str; 3] = ["duration", "length", "dur"];
const CHANNELS: [&str; 2] = ["channel", "ch"];
/// Where a table has several of these, the first here is taken.
const NAMES: [&str; 8] = ["source", "label", "name", "speaker", "text", "annotation", "title", "description"];

#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) unit: Option<Unit>,
}

/// Where each part of a span is.
pub(super) struct Layout {
    pub(super) start: Column,
    pub(super) end: Column,
    pub(super) end_is_duration: bool,
    pub(super) name: Option<usize>,
    pub(super) channel: Option<usize>,
    /// The number of the first channel.
    pub(super) first_channel: usize,
    /// The cells of the header, if there is one.
    pub(super) header: Option<Vec<String>>,
}

/// The separator that makes the most rows look like a header or a span.
pub(super) fn separator_of(text: &Text) -> u8 {
    let fitting = |separator: u8| {
        let fits =
            |row: &Cells| !matches!(Layout::of_header(&row.cells), Ok(None)) || times_in(&row.cells) >= 2;
        text.rows(separator).take(LEADING_ROWS).filter(fits).count()
    };
    // Decimal commas make any row look as if commas parted it, so one row that fits a tab or semicolon decides.
    let strong = SEPARATORS[..2].iter().copied().find(|&separator| fitting(separator) > 0);
    strong
        .or_else(|| SEPARATORS.into_iter().rev().max_by_key(|&separator| fitting(separator)))
        .unwrap_or(b'\t')
}

fn times_in(cells: &[String]) -> usize {
    cells.iter().filter(|cell| looks_numeric(cell) && Time::parse(cell).is_ok()).count()
}

fn looks_numeric(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.', ',']).starts_with(|letter: char| letter.is_ascii_digit())
}

/// A comment, or the line of frequencies that Audacity puts under a label drawn on a spectrogram.
pub(super) fn is_remark(cells: &[String]) -> bool {
    let first = cells[0].as_str();
    // A row that begins with a spreadsheet's `#VALUE!` still has its other time.
    matches!(first, "\\" | "#") || first.starts_with("# ") || first.starts_with('#') && times_in(cells) == 0
}

/// The layout, and the line from which rows are spans.
pub(super) fn find_layout(text: &Text, separator: u8) -> Result<(Layout, usize), String> {
    let leading: Vec<_> = text.rows(separator).take(LEADING_ROWS).collect();
    for Cells { line, cells } in &leading {
        if let Some(layout) = Layout::of_header(cells).map_err(|cause| format!("line {line}: {cause}"))? {
            return Ok((layout, line + 1));
        }
        if !is_remark(cells) && times_in(cells) >= 2 {
            break;
        }
    }
    // Titles and unknown headings are passed over, but not a span with a slip in it.
    let is_span = |cells: &[String]| {
        times_in(cells) > 0 || cells.iter().filter(|cell| looks_numeric(cell)).count() >= 2
    };
    match leading.iter().find(|row| !is_remark(&row.cells) && is_span(&row.cells)) {
        Some(row) => Ok((Layout::of_span(&row.cells), row.line)),
        None => Err("no line holds a start and an end; send an Audacity label file, or CSV with the header `start,end,label`".into()),
    }
}

impl Layout {
    fn of_header(cells: &[String]) -> Result<Option<Self>, String> {
        let headings: Vec<_> = cells.iter().map(|cell| heading(cell)).collect();
        let all = |words: &[&str]| -> Vec<Column> {
            let matching =
                headings.iter().enumerate().filter(|(_, (word, _))| words.contains(&word.as_str()));
            matching.map(|(index, &(_, unit))| Column { index, unit }).collect()
        };
        let starts = all(&STARTS);
        let ends = all(&ENDS);
        let durations = all(&DURATIONS);
        let end_is_duration = ends.is_empty();
        let ends = if ends.is_empty() { durations } else { ends };
        match (starts.as_slice(), ends.as_slice()) {
            ([], _) | (_, []) => Ok(None),
            (&[start], &[end]) => Ok(Some(Self {
                start,
                end,
                end_is_duration,
                name: NAMES.iter().find_map(|word| all(&[word]).first().map(|column| column.index)),
                channel: all(&CHANNELS).first().map(|column| column.index),
                first_channel: usize::from(is_from_raven(cells)),
                header: Some(cells.to_vec()),
            })),
            ([first, second, ..], _) | (_, [first, second, ..]) => {
                let [first, second] = [first, second].map(|column| quoted(&cells[column.index]));
                Err(format!("the columns {first} and {second} mean the same; remove one"))
            }
        }
    }

    /// Without a header a row is start, end and label, or has its label first.
    fn of_span(cells: &[String]) -> Self {
        let (first, name) = if cells.len() > 2 && !looks_numeric(&cells[0]) && times_in(&cells[1..3]) == 2 {
            (1, 0)
        } else {
            (0, 2)
        };
        let [start, end] = [first, first + 1].map(|index| Column { index, unit: None });
        Self {
            start,
            end,
            end_is_duration: false,
            name: Some(name),
            channel: None,
            first_channel: 0,
            header: None,
        }
    }

    pub(super) fn check_width(&self, cells: &[String], separator: u8) -> Result<(), String> {
        const FIX: &str =
            "put quotes around cells that hold the separator, such as times with a decimal comma";
        if cells.len() <= self.start.index.max(self.end.index) {
            return Err(format!("{} lacks a start or an end", quoted(&cells.join(" "))));
        }
        if let Some(header) = &self.header {
            let found = cells.len();
            let named = header.len();
            return if found > named {
                Err(format!("there are {found} cells under {named} headings; {FIX}"))
            } else {
                Ok(())
            };
        }
        // A third number may be a label. It may also mean a row number in front, or a decimal comma.
        let Some(third) = cells.get(self.end.index + 1).filter(|third| Time::parse(third).is_ok()) else {
            return Ok(());
        };
        let is_whole = |cell: &String| cell.bytes().all(|byte| byte.is_ascii_digit());
        if cells.len() == 3
            && !is_whole(&cells[0])
            && (separator == b'\t' || is_whole(third) && !is_whole(&cells[1]))
        {
            return Ok(());
        }
        Err(format!(
            "there are three numbers, and two must be start and end; add a header such as `start,end,label`, and {FIX}"
        ))
    }
}

/// Whether these are the headings of a Raven selection table, which counts channels from 1.
fn is_from_raven(cells: &[String]) -> bool {
    cells.iter().any(|cell| ["Selection", "Begin Time (s)"].iter().any(|own| cell.eq_ignore_ascii_case(own)))
}

/// The one word of a heading that is not about its unit, and that unit: `Start time (ms)` is `start`.
fn heading(cell: &str) -> (String, Option<Unit>) {
    let lower = cell.to_lowercase();
    let mut unit = None;
    let mut words = Vec::new();
    for word in lower.split(|letter: char| !letter.is_alphanumeric()) {
        match word {
            "s" | "sec" | "secs" | "second" | "seconds" => unit = Some(Unit::Seconds),
            "ms" | "msec" | "millis" | "milliseconds" => unit = Some(Unit::Milliseconds),
            "sample" | "samples" => unit = Some(Unit::Samples),
            "" | "time" | "h" | "hh" | "mm" | "ss" | "fff" => {}
            _ => words.push(word.strip_suffix("time").unwrap_or(word)),
        }
    }
    (words.join(" "), unit)
}
