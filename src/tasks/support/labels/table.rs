//! Finding the spans in a table: its separator, its header and what each column means.
//!
//! Whatever could be read in two ways is refused with the line and the fix, because a span that is
//! misread would replace good audio.

use super::text::{Cells, SEPARATORS, Text};
use super::time::{Mark, Time, Unit, comma_or_thousands, quoted};

/// The separator and the header are looked for in so many first rows.
const LEADING_ROWS: usize = 50;

const STARTS: [&str; 7] = ["start", "begin", "from", "onset", "in", "tmin", "xmin"];
const ENDS: [&str; 7] = ["end", "stop", "to", "offset", "out", "tmax", "xmax"];
const DURATIONS: [&str; 3] = ["duration", "length", "dur"];
const CHANNELS: [&str; 2] = ["channel", "ch"];
/// Where a table has several of these, the first here is taken.
const NAMES: [&str; 8] = ["source", "label", "name", "speaker", "text", "annotation", "title", "description"];

/// One span, in seconds.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) channel: Option<usize>,
    name: String,
    name_is_guessed: bool,
}

impl Row {
    /// Its label, for a use that needs one.
    pub(super) fn name(&self) -> Result<&str, String> {
        match self.line {
            line if self.name.is_empty() => {
                Err(format!("line {line}: the span has no label; name the source that sounds in it"))
            }
            line if self.name_is_guessed => Err(format!(
                "line {line}: the label is in a code page that the file does not name; save the file as UTF-8"
            )),
            _ => Ok(&self.name),
        }
    }
}

#[derive(Clone, Copy)]
struct Column {
    index: usize,
    unit: Option<Unit>,
}

/// Where each part of a span is.
struct Layout {
    start: Column,
    end: Column,
    end_is_duration: bool,
    name: Option<usize>,
    channel: Option<usize>,
    /// The cells of the header, if there is one.
    header: Option<Vec<String>>,
}

/// Reads the spans in a file. Plain numbers count `unit`, unless their heading names another.
pub(super) fn parse(bytes: &[u8], unit: Unit, rate: u32) -> Result<Vec<Row>, String> {
    let text = Text::decode(bytes)?;
    let separator = separator_of(&text);
    let leading: Vec<_> = text.rows(separator).take(LEADING_ROWS).collect();
    let (layout, first_line) = find_layout(&leading)?;

    let (mut rows, mut marks) = (Vec::new(), Marks::default());
    for Cells { line, cells } in text.rows(separator).filter(|row| row.line >= first_line) {
        if is_remark(&cells) || layout.header.as_ref() == Some(&cells) {
            continue;
        }
        let at_line = |cause: String| format!("line {line}: {cause}");
        layout.check_width(&cells, separator).map_err(at_line)?;
        let cell = |index: Option<usize>| index.and_then(|index| cells.get(index)).map_or("", String::as_str);
        let mut time = |column: Column| {
            let text = cell(Some(column.index));
            let time = Time::parse(text)?;
            marks.note(time.mark, line, text);
            time.in_seconds(text, column.unit.unwrap_or(unit), rate)
        };
        let (start, end) = (time(layout.start).map_err(at_line)?, time(layout.end).map_err(at_line)?);
        let end = if layout.end_is_duration { start + end } else { end };
        if start == end {
            return Err(at_line(format!(
                "the label at {start} seconds is a point; drag it over a stretch, or remove it"
            )));
        }
        let name = match (&layout.header, layout.name) {
            (None, Some(2)) if separator == b' ' => cells[2..].join(" "),
            _ => cell(layout.name).to_owned(),
        };
        let channel = channel(cell(layout.channel)).map_err(at_line)?;
        rows.push(Row { line, start, end, channel, name_is_guessed: text.guessed && !name.is_ascii(), name });
    }
    marks.check(separator)?;
    Ok(rows)
}

/// The separator that makes the most rows look like a header or a span.
fn separator_of(text: &Text) -> u8 {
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
fn is_remark(cells: &[String]) -> bool {
    let first = cells[0].as_str();
    // A row that begins with a spreadsheet's `#VALUE!` still has its other time.
    matches!(first, "\\" | "#") || first.starts_with("# ") || first.starts_with('#') && times_in(cells) == 0
}

/// The layout, and the line from which rows are spans.
fn find_layout(leading: &[Cells]) -> Result<(Layout, usize), String> {
    for Cells { line, cells } in leading {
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
        let (starts, ends, durations) = (all(&STARTS), all(&ENDS), all(&DURATIONS));
        let (end_is_duration, ends) = (ends.is_empty(), if ends.is_empty() { durations } else { ends });
        match (starts.as_slice(), ends.as_slice()) {
            ([], _) | (_, []) => Ok(None),
            (&[start], &[end]) => Ok(Some(Self {
                start,
                end,
                end_is_duration,
                name: NAMES.iter().find_map(|word| all(&[word]).first().map(|column| column.index)),
                channel: all(&CHANNELS).first().map(|column| column.index),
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
        Self { start, end, end_is_duration: false, name: Some(name), channel: None, header: None }
    }

    fn check_width(&self, cells: &[String], separator: u8) -> Result<(), String> {
        const FIX: &str =
            "put quotes around cells that hold the separator, such as times with a decimal comma";
        if cells.len() <= self.start.index.max(self.end.index) {
            return Err(format!("{} lacks a start or an end", quoted(&cells.join(" "))));
        }
        if let Some(header) = &self.header {
            let (found, named) = (cells.len(), header.len());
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

/// The one word of a heading that is not about its unit, and that unit: `Start time (ms)` is `start`.
fn heading(cell: &str) -> (String, Option<Unit>) {
    let (lower, mut unit) = (cell.to_lowercase(), None);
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

fn channel(cell: &str) -> Result<Option<usize>, String> {
    if cell.is_empty() {
        return Ok(None);
    }
    // Spreadsheets and data frames write whole numbers as `1.0` too.
    let whole = cell.parse::<f64>().ok().filter(|number| *number >= 0.0 && number.fract() == 0.0);
    whole
        .map(|number| Some(number as usize))
        .ok_or_else(|| format!("{} is not a channel; count from 0, or leave it empty for all", quoted(cell)))
}

/// The first time that was written with each decimal mark: its line and its text.
#[derive(Default)]
struct Marks {
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    comma_or_thousands: Option<(usize, String)>,
}

impl Marks {
    fn note(&mut self, mark: Mark, line: usize, text: &str) {
        let first = match mark {
            Mark::None => return,
            Mark::Point => &mut self.point,
            Mark::Comma => &mut self.comma,
            Mark::CommaOrThousands => &mut self.comma_or_thousands,
        };
        first.get_or_insert_with(|| (line, text.to_owned()));
    }

    fn check(self, separator: u8) -> Result<(), String> {
        match (self.point, self.comma, self.comma_or_thousands) {
            (Some((line, point)), Some((other, comma)), _) => Err(format!(
                "line {line} has {} and line {other} has {}, so one mark may be for thousands; use one decimal mark throughout",
                quoted(&point),
                quoted(&comma)
            )),
            // Semicolons part the cells exactly where the comma is the decimal mark.
            (point, None, Some((line, text))) if point.is_some() || separator != b';' => {
                Err(format!("line {line}: {}", comma_or_thousands(&text)))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use wavemend_engine::Random;

    use super::*;

    fn spans(bytes: &[u8]) -> Result<Vec<(f64, f64, String)>, String> {
        let rows = parse(bytes, Unit::Seconds, 8000)?;
        rows.iter().map(|row| Ok((row.start, row.end, row.name()?.to_owned()))).collect()
    }

    const FORMS: [&str; 15] = [
        "0.500000\t1.250000\tvoix é\n\\\t100.0\t2000.0\n62.000000\t63.500000\tband\n",
        "0,500000\t1,250000\tvoix é\r\n62,000000\t63,500000\tband\r\n",
        "0.5,1.25,voix é\r62,63.5,band",
        "0.5 1.25 voix é\n62   63.5 band\n",
        "voix é|0.5|1.25\nband|62|63.5\n",
        "\u{FEFF}start,end,label\n\n0.5, 1.25, \"voix é\"\n,,\n# checked\n62,63.5,band,\n",
        "sep=;\nStart;End;Label\n0,5;1,250;voix é\n62;63,5;band\n",
        "Anfang;Ende;Spur\n0,5;1,25;voix é\n62;63,5;band\n",
        "start,end,label\n\"0,5\",\"1,25\",voix é\n62,\"63,5\",band\n",
        "Session 12\n\n,Start time (ms),End time (ms),Source\n0,500,1250,voix é\n1,62000,63500,band\n",
        "#,Name,Start,End,Length\nR1,voix é,0:00.500,0:01.250,0:00.750\nR2,band,1:02.000,1:03.500,0:01.500\n",
        "Name\tStart\tDuration\tType\nvoix é\t0:00.500\t0:00.750\tCue\nband\t1:02.000\t0:01.500\tCue\n",
        "start_sample,end_sample,name\n4000,10000,voix é\n496000,508000,band\n",
        "start,end,label,notes\n0.5,1.25,voix é,\"two\nlines\"\nstart,end,label,notes\n62,63.5,band\n",
        "0:00:00,500;0:00:01,250;voix é\n0:01:02,000;0:01:03,500;band\n",
    ];

    #[test]
    fn every_form_in_every_encoding_gives_the_same_spans() {
        let expected = Ok(vec![(0.5, 1.25, "voix é".to_owned()), (62.0, 63.5, "band".to_owned())]);
        for form in FORMS {
            assert_eq!(spans(form.as_bytes()), expected, "{form}");
            let little: Vec<_> = form.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> =
                "\u{FEFF}".encode_utf16().chain(form.encode_utf16()).flat_map(u16::to_be_bytes).collect();
            assert_eq!([spans(&little), spans(&big)], [expected.clone(), expected.clone()], "{form}");
        }
    }

    #[test]
    fn what_has_two_readings_or_none_is_refused_with_its_line() {
        for (file, message) in [
            (&b"1,5,2,5,click"[..], "line 1: there are three numbers"),
            (b"0,1.5,2.5", "line 1: there are three numbers"),
            (b"start,end,label\n1,5,2,5,a", "line 2: there are 5 cells under 3 headings"),
            (b"start,end\n900,\"1,200\"", "line 2: the comma in \"1,200\""),
            (b"1.200;1.300;a\n1,5;2,5;b", "line 1 has \"1.200\" and line 2 has \"1,5\""),
            (b"start,onset,end\n1,2,3", "line 1: the columns \"start\" and \"onset\""),
            (b"1.5,oops,a\n3,4,b", "line 1: \"oops\" is not a time"),
            (b"1,2,a\n#VALUE!,4,b", "line 2: \"#VALUE!\" is not a time"),
            (b"1\t2\ta\n3\t3\tb", "line 2: the label at 3 seconds is a point"),
            (b"start (samples),end (samples)\n\"48,000\",96000", "line 2: \"48,000\" is not a plain count"),
            (b"1,2,a\n3,4,caf\xE9", "line 2: the label is in a code page"),
            (b"1,2", "line 1: the span has no label"),
            (b"PK\x03\x04", "this is a spreadsheet"),
            (b"", "no line holds a start and an end"),
        ] {
            let refusal = spans(file).unwrap_err();
            assert!(refusal.starts_with(message), "{refusal}");
        }
    }

    #[test]
    fn a_code_page_does_not_matter_where_labels_do_not() {
        let rows = parse(b"start;end;label;channel\n1;2;caf\xE9;1\n3;4;x;\n", Unit::Seconds, 8000).unwrap();
        assert_eq!(rows.iter().map(|row| row.channel).collect::<Vec<_>>(), [Some(1), None]);
    }

    #[test]
    fn mutated_files_give_finite_times_or_a_message() {
        let mut random = Random::new(7);
        for _ in 0..3000 {
            let mut file = FORMS[random.below(FORMS.len())].as_bytes().to_vec();
            for _ in 0..=random.below(4) {
                let (place, letters) = (random.below(file.len()), b"\"\t\n,;.:#-e09 \xC3\0");
                file[place] = letters[random.below(letters.len())];
            }
            match parse(&file, Unit::Seconds, 8000) {
                Ok(rows) => assert!(rows.iter().all(|row| row.start.is_finite() && row.end.is_finite())),
                Err(message) => {
                    assert!(message.contains("line") || message.contains("not text"), "{message}")
                }
            }
        }
    }
}
