//! `dereverb`, and what `restore` makes of a room.

use std::f32::consts::{PI, TAU};

use serde_json::json;

use crate::background::{RATE, tune, wav, with_hiss};
use crate::support::{Server, noise, snr};

/// Six seconds of syllables whose pitch and formant glide, with a pause after every fourth.
fn talk() -> Vec<f32> {
    let mut samples = Vec::new();
    for (index, chances) in noise(120, 1.0, 1).chunks(5).enumerate() {
        let [length, pitch, glide, formant, height] = [0, 1, 2, 3, 4].map(|which| chances[which].tanh());
        let length = (3200.0 + 1200.0 * length) as usize;
        let mut phase = 0.0;
        for age in 0..length {
            let along = age as f32 / length as f32;
            let hertz = 150.0 + 30.0 * pitch + 50.0 * glide * along;
            phase = (phase + TAU * hertz / RATE as f32) % TAU;
            let peak = 900.0 + 500.0 * formant * (1.0 - 2.0 * along);
            let harmonic = |k: f32| (k * phase).sin() / k / (1.0 + ((k * hertz - peak) / 500.0).powi(2));
            let wave: f32 = (1..=24u8).map(f32::from).map(harmonic).sum();
            samples.push((0.2 + 0.1 * height) * (PI * along).sin() * wave);
        }
        samples.extend(std::iter::repeat_n(0.0, if index % 4 == 3 { 4000 } else { 200 }));
    }
    with_hiss(&samples, 1e-4)
}

/// Adds late reflections that fall by 60 dB in 0.8 s, and lie about 5 dB under the sound.
fn in_a_room(sound: &[f32]) -> Vec<f32> {
    let mut heard = sound.to_vec();
    for (index, chances) in noise(300, 1.0, 2).chunks(2).enumerate() {
        let delay = 800 + 60 * index + (25.0 * (1.0 + chances[0].tanh())) as usize;
        let gain = 0.145 * chances[1].signum() * 1e-3f32.powf((delay - 800) as f32 / (0.8 * RATE as f32));
        heard[delay..].iter_mut().zip(sound).for_each(|(heard, sample)| *heard += gain * sample);
    }
    heard
}

#[test]
fn a_room_is_reported_and_taken_out_only_if_asked() {
    let server = Server::start();
    let dry = talk();
    let heard = in_a_room(&dry);
    let inputs = [("audio", &wav(&heard)[..])];
    // The classifier was fitted to real voices, and is unsure of a synthesised one in a room.
    let left = server.run("restore", &inputs, json!({"content": "speech"}));
    let report = &left.job["report"];
    assert_eq!(report["verdict"], "suspect", "{report}");
    assert!(report["reasons"].as_array().unwrap().contains(&json!("reverberation")), "{report}");
    assert!((0.5..1.3).contains(&report["reverberation"]["decay_seconds"].as_f64().unwrap()), "{report}");
    assert!((1.0..9.0).contains(&report["reverberation"]["clarity_db"].as_f64().unwrap()), "{report}");

    assert!(left.has_warning("untreated-reverberation") && left.audio("restored").channels[0] == heard);
    let alone = server.run("dereverb", &inputs, json!({"content": "speech"})).audio("restored");
    assert!(snr(&dry, &alone.channels[0]) > snr(&dry, &heard) + 2.0);
    let included = server.run("restore", &inputs, json!({"content": "speech", "include": ["dereverb"]}));
    assert!(included.job["report"]["steps"] == json!(["dereverb"]) && included.audio("restored") == alone);
}

#[test]
fn dry_speech_and_music_come_back_unchanged_with_the_cause() {
    let server = Server::start();
    for (samples, content, cause) in [
        (talk(), "speech", "no reverberation to speak of"),
        (in_a_room(&tune()), "auto", "no speech without music"),
        (in_a_room(&talk()), "music", "`content` is `music`"),
    ] {
        let done = server.run("dereverb", &[("audio", &wav(&samples))], json!({"content": content}));
        assert!(
            done.has_warning("no-reverberation") && done.audio("restored").channels[0] == samples,
            "{cause}"
        );
        assert!(done.job["warnings"][0]["detail"].as_str().unwrap().contains(cause), "{cause}");
    }
}
