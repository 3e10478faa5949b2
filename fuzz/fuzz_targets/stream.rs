//! The codec's stream: its header, and the whole of its payload.

#![no_main]
#![allow(dead_code, unused_imports)]

#[path = "../../engine/src/error.rs"]
mod error;
#[path = "../../engine/src/codec/format/mod.rs"]
mod format;
#[path = "../../engine/src/parallel.rs"]
mod parallel;
#[path = "../../engine/src/progress.rs"]
mod progress;
#[path = "../../engine/src/random.rs"]
mod random;

// The format needs no more of these two modules of the engine.
mod blocks {
    pub trait Journal {
        fn outlives_the_attempt(&self) -> bool;
    }
}
mod simd {
    pub(crate) fn vectorized<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }
}

use error::{Error, Result};
use format::payload::Payload;
use format::stream::Stream;
use progress::Progress;
use random::Random;

/// The service reads a payload only once it has a mixture of the header's shape. This stands for a small one.
const MOST_SAMPLES: usize = 1 << 15;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = Stream::parse(data);

    // With a sound size and checksum, mutations reach the fields behind them.
    let Some((content, _)) = data.split_last_chunk::<4>().filter(|_| data.len() >= 13) else { return };
    let mut sealed = content.to_vec();
    sealed[5..9].copy_from_slice(&(data.len() as u32).to_le_bytes());
    sealed.extend(crc32fast::hash(&sealed).to_le_bytes());
    let Ok(stream) = Stream::parse(&sealed) else { return };
    assert_eq!(Stream::parse(&stream.to_bytes()).as_ref(), Ok(&stream));

    let Ok(mut payload) = Payload::new(&stream) else { return };
    let length = stream.layout().length.min(MOST_SAMPLES / stream.layout().tracks());
    if stream.grid.samples_of(stream.grid.segments_of(0)).len() * stream.layout().tracks() > MOST_SAMPLES
    {
        return;
    }
    for (start, end) in [(0, length / 2), (length / 3, length)] {
        if payload.advance(start, end).is_err() {
            return;
        }
        for track in &payload.samples {
            assert!(track.is_sorted_by(|a, b| a.position < b.position));
            assert!(track.iter().all(|sample| (start..stream.layout().length).contains(&sample.position)));
        }
    }
});
