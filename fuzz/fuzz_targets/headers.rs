//! The parsers of WAV, AIFF, AU, CAF, MP4, Matroska and Opus headers, and of the tags in them.
#![no_main]
#![allow(dead_code, reason = "the service's modules are included whole")]

use std::io::Cursor;

// `MediaError` wraps the engine's error, which no parser makes. This spares building the engine.
extern crate self as wavemend_engine;
type Error = std::fmt::Error;

#[path = "../../src/media"]
mod media {
    mod error;
    mod header;
    mod metadata;
    mod pcm;

    use error::MediaError;
    use header::{Reader, matroska, mp4, opus};
    use metadata::Metadata;

    pub(crate) fn parse(bytes: &[u8]) {
        let mut file = Reader::new(super::Cursor::new(bytes)).unwrap();
        match header::read(&mut file) {
            Ok(Some(header)) => {
                let audio = header.data.bytes;
                assert!(audio.start <= audio.end && audio.end <= bytes.len() as u64);
                assert!(header.metadata.comments(48_000).iter().all(|(_, value)| !value.contains('\0')));
            }
            Err(MediaError::Io(error)) => panic!("a bad file was blamed on the machine: {error}"),
            Ok(None) | Err(_) => {}
        }
        assert!(!matches!(mp4::movie(&mut file), Err(MediaError::Io(_))));
        assert!(!matches!(mp4::user_texts(&mut file), Err(MediaError::Io(_))));
        matroska::summary(&mut file, 0, 1).unwrap();
        if let Ok(opus) = opus::Identification::parse(bytes) {
            let decoded = u16::from(opus.stream_count) + u16::from(opus.coupled_count);
            assert!(opus.mapping.iter().all(|&source| source == u8::MAX || u16::from(source) < decoded));
        }
        let _ = opus::take_stream(&mut &*bytes);
        assert!(opus::frames_in(bytes) <= opus::MAX_FRAMES);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| media::parse(bytes));
