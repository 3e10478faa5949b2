//! The production notes of field recorders, in the `iXML` chunk of WAV.

use std::ops::Range;

/// Elements that count samples, or samples a second.
const COUNTS: [&str; 2] = ["TIMESTAMP_SAMPLE_RATE", "SYNC_POINT_EVENT_DURATION"];
/// Likewise in two halves of 32 bits: the high one, and the low one.
const SPLIT_COUNTS: [[&str; 2]; 3] = [
    ["TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI", "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"],
    ["BWF_TIME_REFERENCE_HIGH", "BWF_TIME_REFERENCE_LOW"],
    ["SYNC_POINT_HIGH", "SYNC_POINT_LOW"],
];

/// The document `body`, with each count of samples scaled for the new `rate`.
pub(super) fn rescaled(body: &[u8], scale: impl Fn(u64) -> u64, rate: u32) -> Vec<u8> {
    let mut edits = Vec::from_iter(numbers(body, "FILE_SAMPLE_RATE").map(|(place, _)| (place, rate.into())));
    for name in COUNTS {
        edits.extend(numbers(body, name).map(|(place, count)| (place, scale(count))));
    }
    for [high, low] in SPLIT_COUNTS {
        let mut highs = numbers(body, high);
        for (place, low) in numbers(body, low) {
            let high = highs.next();
            let count = scale(high.as_ref().map_or(0, |(_, high)| high << 32) | low);
            edits.push((place, count & u64::from(u32::MAX)));
            edits.extend(high.map(|(place, _)| (place, count >> 32)));
        }
    }
    edited(body, edits)
}

/// The document `body`, for samples of so many `bits`.
pub(in crate::media) fn with_depth(body: &[u8], bits: u32) -> Vec<u8> {
    edited(body, numbers(body, "AUDIO_BIT_DEPTH").map(|(place, _)| (place, bits.into())).collect())
}

/// The place and the value of each element `name` that holds a whole number.
fn numbers<'a>(body: &'a [u8], name: &str) -> impl Iterator<Item = (Range<usize>, u64)> + use<'a> {
    let tag = format!("<{name}>");
    let starts: Vec<_> = memchr::memmem::find_iter(body, &tag).map(|at| at + tag.len()).collect();
    starts.into_iter().filter_map(|start| {
        let place = start..start + memchr::memchr(b'<', &body[start..])?;
        Some((place.clone(), str::from_utf8(&body[place]).ok()?.trim().parse().ok()?))
    })
}

fn edited(body: &[u8], mut edits: Vec<(Range<usize>, u64)>) -> Vec<u8> {
    edits.sort_by_key(|(place, _)| place.start);
    let mut copy = Vec::new();
    let mut done = 0;
    for (place, number) in edits {
        copy.extend(&body[done..place.start]);
        copy.extend(number.to_string().bytes());
        done = place.end;
    }
    copy.extend(&body[done..]);
    copy
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_the_rate_follow_a_new_rate() {
        let notes = |rate: u64, high: u64, low: u64, bits: u32| {
            format!(
                "<SPEED><FILE_SAMPLE_RATE>{rate}</FILE_SAMPLE_RATE><DIGITIZER_SAMPLE_RATE>48000</DIGITIZER_SAMPLE_RATE>\
                 <AUDIO_BIT_DEPTH>{bits}</AUDIO_BIT_DEPTH><TIMESTAMP_SAMPLE_RATE>{rate}</TIMESTAMP_SAMPLE_RATE>\
                 <TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>{high}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>\
                 <TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>{low}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED>"
            )
        };
        let doubled = rescaled(notes(48_000, 0, 3_000_000_000, 24).as_bytes(), |count| 2 * count, 96_000);
        assert_eq!(with_depth(&doubled, 16), notes(96_000, 1, 6_000_000_000 - (1 << 32), 16).as_bytes());
    }
}
