//! The `bext` chunk of Broadcast WAV (EBU Tech 3285).

use std::ops::Range;

use super::text;

/// Its text fields, with the names that they take as tags.
const TEXTS: [(&str, Range<usize>); 5] = [
    ("BWF_DESCRIPTION", 0..256),
    ("ORIGINATOR", 256..288),
    ("ORIGINATOR_REFERENCE", 288..320),
    ("ORIGINATION_DATE", 320..330),
    ("ORIGINATION_TIME", 330..338),
];
/// Samples since midnight at the first sample: what places a take on an editor's timeline.
const TIME: Range<usize> = 338..346;
const TIME_TAG: &str = "TIME_REFERENCE";
const VERSION: Range<usize> = 346..348;
const LOUDNESS: Range<usize> = 412..422;
const HISTORY_START: usize = 602;
const HISTORY_TAG: &str = "CODING_HISTORY";

/// The chunk's body, which reaches at least to its coding history.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::media) struct Broadcast(Vec<u8>);

impl Broadcast {
    pub(in crate::media) fn new(mut body: Vec<u8>) -> Self {
        body.resize(body.len().max(HISTORY_START), 0);
        Self(body)
    }

    pub(in crate::media) fn body(&self) -> &[u8] {
        &self.0
    }

    /// Puts a tag in its field. Returns false if it has none.
    pub(super) fn take(chunk: &mut Option<Self>, name: &str, value: &str) -> bool {
        let named = |known: &str| known.eq_ignore_ascii_case(name);
        let (field, bytes) = match (TEXTS.into_iter().find(|(name, _)| named(name)), value.parse::<u64>()) {
            (Some((_, field)), _) => {
                let mut bytes = value.as_bytes()[..value.floor_char_boundary(field.len())].to_vec();
                bytes.resize(field.len(), 0);
                (field, bytes)
            }
            (_, Ok(samples)) if named(TIME_TAG) => (TIME, samples.to_le_bytes().to_vec()),
            // The history is all the rest.
            _ if named(HISTORY_TAG) => (HISTORY_START..usize::MAX, format!("{value}\r\n").into_bytes()),
            _ => return false,
        };
        let body = &mut chunk.get_or_insert_with(|| Self::new(Vec::new())).0;
        body.splice(field.start..field.end.min(body.len()), bytes);
        true
    }

    pub(super) fn tags(&self) -> Vec<(String, String)> {
        let mut tags = TEXTS.map(|(name, field)| (name, text(&self.0[field]))).to_vec();
        tags.extend([(TIME_TAG, self.time().to_string()), (HISTORY_TAG, self.history())]);
        let tidy = tags.into_iter().map(|(name, value)| (name.to_owned(), value.trim().to_owned()));
        tidy.filter(|(_, value)| !value.is_empty()).collect()
    }

    pub(super) fn history(&self) -> String {
        text(&self.0[HISTORY_START..])
    }

    fn time(&self) -> u64 {
        u64::from_le_bytes(self.0[TIME].try_into().expect("eight bytes"))
    }

    pub(super) fn scale_time(&mut self, scale: impl Fn(u64) -> u64) {
        let time = scale(self.time());
        self.0[TIME].copy_from_slice(&time.to_le_bytes());
    }

    pub(super) fn add_history(&mut self, line: &str) {
        let earlier = self.0.split_off(HISTORY_START);
        let earlier = earlier.split(|&byte| byte == 0).next().unwrap_or_default().trim_ascii_end();
        for line in [earlier, line.as_bytes()].into_iter().filter(|line| !line.is_empty()) {
            self.0.extend([line, b"\r\n"].concat());
        }
        self.0.resize(self.0.len().next_multiple_of(2), 0);
    }

    /// Versions before 2 have no such fields.
    pub(in crate::media) fn states_loudness(&self) -> bool {
        self.0[VERSION.start] >= 2
    }

    /// Sets the loudness, its range, the true peak, and the highest momentary and short-term loudness.
    pub(in crate::media) fn set_loudness(&mut self, values: [Option<f64>; 5]) {
        const UNKNOWN: i16 = 0x7FFF;
        let hundredths = |value: f64| (100.0 * value).round().clamp(-9999.0, 9999.0) as i16;
        let fields = values.map(|value| value.map_or(UNKNOWN, hundredths).to_le_bytes());
        self.0[LOUDNESS].copy_from_slice(fields.as_flattened());
        self.0[VERSION].copy_from_slice(&2u16.to_le_bytes());
    }
}
