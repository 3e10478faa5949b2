//! A real server, curl to talk to it, and audio to send.

mod audio;
mod client;
mod peer;
mod server;

use std::time::{Duration, Instant};

pub use audio::{Audio, chord, long_take, noise, short_take, snr};
pub use client::{Client, Finished};
pub use peer::{Relay, answering};
pub use server::{Server, wavemend};

/// Polls until `probe` gives a value. The bound is only there to end a test that would hang.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(300);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}
