//! From the bytes of a text file to rows of cells, however it was saved.

/// What may stand between cells. Where two fit equally well, the earlier is taken.
pub(super) const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

pub(super) struct Text {
    /// With `\n` for every kind of line end.
    content: String,
}

/// A row that is not blank, without the blank cells at its end.
pub(super) struct Cells {
    /// Counted from 1.
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

impl Text {
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err("this is a spreadsheet or an archive; save the table as CSV".into());
        }
        // Joined files have a mark at each joint, and DOS ends a file with Ctrl-Z.
        let content = encoding_rs::UTF_8.decode(bytes).0.replace(['\u{FEFF}', '\u{1A}'], "");
        let content =
            content.trim_end_matches('\0').replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        if content.contains('\0') {
            return Err(
                "this is not text in UTF-8, or in UTF-16 with a byte-order mark; send an Audacity label file or a CSV file in UTF-8".into()
            );
        }
        Ok(Self { content })
    }

    pub(super) fn rows(&self, separator: u8) -> impl Iterator<Item = Cells> {
        let mut lines = (1..).zip(self.content.split('\n'));
        let mut row = String::new();
        std::iter::from_fn(move || {
            let (line, first) = lines.next()?;
            first.clone_into(&mut row);
            // A quoted cell may hold line ends. Audacity quotes nothing, so between tabs a quote may be a lone one.
            let mut open = separator != b'\t' && opens_quote(first, separator);
            while let Some((_, more)) = open.then(|| lines.next()).flatten() {
                row.extend(["\n", more]);
                open = more.matches('"').count() % 2 == 0;
            }
            Some(Cells { line, cells: split(&row, separator.into()) })
        })
        .filter(|row| !row.cells.is_empty())
    }
}

fn opens_quote(line: &str, separator: u8) -> bool {
    line.matches('"').count() % 2 == 1
        && line.split(char::from(separator)).any(|cell| cell.trim_start().starts_with('"'))
}

/// Unlike a strict CSV reader, allows spaces around quotes, as people type them.
fn split(row: &str, separator: char) -> Vec<String> {
    let mut cells = Vec::new();
    let mut cell = String::new();
    let mut quoted = false;
    let mut letters = row.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '"' if quoted && letters.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' if quoted || cell.is_empty() => quoted = !quoted,
            _ if letter == separator && !quoted => cells.push(std::mem::take(&mut cell)),
            _ if letter.is_whitespace() && cell.is_empty() => {}
            _ => cell.push(letter),
        }
    }
    cells.push(cell);
    cells.iter_mut().for_each(|cell| cell.truncate(cell.trim_end().len()));
    cells.retain(|cell| separator != ' ' || !cell.is_empty());
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}
