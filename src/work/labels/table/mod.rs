//! Reading the spans in a table.
//!
//! Whatever could be read in two ways is refused with the line and the fix, because a span that is
//! misread would replace good audio.

mod layout;
mod marks;

use super::text::{Cells, Text};
use super::time::{Time, Unit, quoted};
use layout::{Column, find_layout, is_remark, separator_of};
use marks::Marks;

/// One span, in seconds.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) start: f64,
    pub(super) end: f64,
    pub(super) channel: Option<usize>,
    name: String,
}

impl Row {
    /// Its label, for a use that needs one.
    pub(super) fn name(&self) -> Result<&str, String> {
        match self.line {
            line if self.name.is_empty() => {
                Err(format!("line {line}: the span has no label; name the source that sounds in it"))
            }
            line if self.name.contains(char::REPLACEMENT_CHARACTER) => Err(format!(
                "line {line}: the label is in a code page that the file does not name; save the file as UTF-8"
            )),
            _ => Ok(&self.name),
        }
    }
}

/// Reads the spans in a file. Plain numbers count `unit`, unless their heading names another.
pub(super) fn parse(bytes: &[u8], unit: Unit, rate: u32) -> Result<Vec<Row>, String> {
    let text = Text::decode(bytes)?;
    let separator = separator_of(&text);
    let (layout, first_line) = find_layout(&text, separator)?;

    let mut rows = Vec::new();
    let mut marks = Marks::default();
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
        let start = time(layout.start).map_err(at_line)?;
        let end = time(layout.end).map_err(at_line)?;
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
        let channel = channel(cell(layout.channel), layout.first_channel).map_err(at_line)?;
        rows.push(Row { line, start, end, channel, name });
    }
    marks.check(separator)?;
    Ok(rows)
}

fn channel(cell: &str, first: usize) -> Result<Option<usize>, String> {
    if cell.is_empty() {
        return Ok(None);
    }
    // Spreadsheets and data frames write whole numbers as `1.0` too.
    let whole = cell.parse::<f64>().ok().filter(|number| *number >= 0.0 && number.fract() == 0.0);
    whole.and_then(|number| (number as usize).checked_sub(first).map(Some)).ok_or_else(|| {
        format!("{} is not a channel; count from {first}, or leave it empty for all", quoted(cell))
    })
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
            let little: Vec<_> =
                "\u{FEFF}".encode_utf16().chain(form.encode_utf16()).flat_map(u16::to_le_bytes).collect();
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
            (b"1\0,\x002\0,\0a\0", "this is not text in UTF-8"),
            (b"PK\x03\x04", "this is a spreadsheet"),
            (b"", "no line holds a start and an end"),
        ] {
            let refusal = spans(file).unwrap_err();
            assert!(refusal.starts_with(message), "{refusal}");
        }
    }

    #[test]
    fn raven_counts_channels_from_one() {
        let table = |channel: u8| {
            format!(
                "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\n1\tWaveform 1\t{channel}\t1.5\t2.5\n"
            )
        };
        assert_eq!(parse(table(1).as_bytes(), Unit::Seconds, 8000).unwrap()[0].channel, Some(0));
        assert!(parse(table(0).as_bytes(), Unit::Seconds, 8000).unwrap_err().contains("count from 1"));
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
