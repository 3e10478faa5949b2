//! The parser of Audacity label files and CSV.
#![no_main]
#![allow(dead_code, reason = "the service's modules are included whole")]

#[path = "../../src/work/labels"]
mod labels {
    mod table;
    mod text;
    mod time;

    pub(crate) fn parse(bytes: &[u8]) {
        for unit in [time::Unit::Seconds, time::Unit::Samples] {
            match table::parse(bytes, unit, 48_000) {
                Ok(rows) => {
                    assert!(rows.iter().all(|row| row.start.is_finite() && !row.end.is_nan()));
                    assert!(rows.is_sorted_by(|earlier, later| earlier.line < later.line));
                }
                Err(message) => assert!(message.len() < 2000, "messages quote little of a file"),
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| labels::parse(bytes));
