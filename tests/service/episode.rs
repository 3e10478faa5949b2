//! Levelling talkers, aligning their tracks, and mixing an episode.

use std::f32::consts::{PI, TAU};
use std::fs;

use serde_json::json;
use wavemend_engine::Random;

use crate::support::{Audio, Server, noise, snr, wavemend};

const RATE: u32 = 8000;
const SECOND: usize = RATE as usize;
const TURN: usize = 3 * SECOND;

/// Four syllables a second, each with its own gliding pitch. Talker 0 has the even turns, and talker 1 the odd ones.
fn voice(talker: usize, turns: usize) -> Vec<f32> {
    let mut random = Random::new(talker as u64);
    let mut samples = vec![0.0; turns * TURN];
    for turn in samples.chunks_mut(TURN).skip(talker).step_by(2) {
        for syllable in turn.chunks_mut(SECOND / 4).take(10) {
            let [from, to] = [(); 2].map(|()| 100.0 + 100.0 * random.uniform() as f32);
            let mut phase = 0.0;
            for (age, sample) in syllable.iter_mut().take(1700).enumerate() {
                let along = age as f32 / 1700.0;
                phase += TAU * (from + along * (to - from)) / RATE as f32;
                let harmonics: f32 = (1..9).map(|k| (k as f32 * phase).sin() / k as f32).sum();
                *sample = 0.1 * (PI * along).sin() * (harmonics + 0.1 * random.normal() as f32);
            }
        }
    }
    samples
}

/// `own`, with `share` of `other` 3 ms later, over faint noise.
fn microphone(own: &[f32], other: &[f32], share: f32, seed: u64) -> Vec<f32> {
    let hiss = noise(own.len(), 1e-4, seed);
    (0..own.len()).map(|at| own[at] + share * other[at.saturating_sub(24)] + hiss[at]).collect()
}

/// The host's and the guest's track of four turns, in step.
fn interview(bleed: f32) -> [Vec<f32>; 2] {
    let voices = [voice(0, 4), voice(1, 4)];
    [0, 1].map(|own| microphone(&voices[own], &voices[1 - own], bleed, own as u64))
}

fn wav(samples: &[f32], gain: f32) -> Vec<u8> {
    Audio::mono(RATE, samples.to_vec()).map(|sample| gain * sample).wav()
}

/// How far the loudest turn lies over the quietest, in dB.
fn spread(samples: &[f32]) -> f32 {
    let energies = || samples.chunks_exact(TURN).map(|turn| turn.iter().map(|sample| sample * sample).sum());
    10.0 * (energies().fold(0.0, f32::max) / energies().fold(f32::INFINITY, f32::min)).log10()
}

#[test]
fn a_quiet_guest_is_raised_by_the_task_and_by_the_stage() {
    let server = Server::start();
    let talk = wav(&microphone(&voice(0, 4), &voice(1, 4), 0.14, 0), 1.0);
    let done = server.run("level", &[("audio", &talk)], json!({"content": "speech"}));
    let even = done.audio("restored");
    let report = &done.job["report"];
    assert!(spread(&even.channels[0]) < 1.5, "{report}");
    assert!((report["unevenness"]["spread_db"].as_f64().unwrap() - 17.0).abs() < 1.5, "{report}");

    let config = json!({"include": ["level"], "content": "speech"});
    let restored = server.run("restore", &[("audio", &talk)], config);
    assert!(restored.job["report"]["steps"] == json!(["level"]) && restored.audio("restored") == even);

    let again = server.run("level", &[("audio", &even.wav())], json!({"content": "speech"}));
    assert!(again.has_warning("no-unevenness") && again.audio("restored") == even);
}

#[test]
fn heavy_limiting_gets_a_warning_that_names_level() {
    let server = Server::start();
    let talk = wav(&voice(0, 2), 1.0);
    let export = |loudness: i32| {
        server.run("export", &[("audio", &talk)], json!({"output": {"loudness_lufs": loudness}}))
    };
    let squashed = export(-6);
    assert!(
        squashed.has_warning("heavy-limiting") && squashed.job["warnings"].to_string().contains("`level`")
    );
    assert!(!export(-16).has_warning("heavy-limiting"));
}

#[test]
fn debleed_finds_a_late_track_and_takes_channels_for_microphones() {
    let server = Server::start();
    let [host, guest] = interview(0.25);
    let [host_alone, guest_alone] = interview(0.0);
    let late = 2 * SECOND;
    let inputs = [("microphone.anna", &wav(&host, 1.0)[..]), ("microphone.ben", &wav(&guest[late..], 1.0))];
    let done = server.run("debleed", &inputs, json!({}));
    let ben = &done.job["report"]["tracks"]["ben"];
    assert!(
        (ben["offset_seconds"].as_f64().unwrap() - 2.0).abs() < 0.002 && ben["aligned_by"] == "sound",
        "{ben}"
    );
    let quality = snr(&guest_alone[late..], &done.audio("restored.ben").channels[0]);
    assert!(quality > 18.0, "{quality} dB");
    assert_eq!(done.job["outputs"]["restored.ben"]["name"], "ben.restored.wav");

    let both = Audio { rate: RATE, channels: vec![host, guest] }.wav();
    let done = server.run("debleed", &[("microphone.table", &both)], json!({}));
    assert_eq!(done.job["report"]["microphones"], json!(["table.1", "table.2"]));
    let quality = snr(&[host_alone, guest_alone].concat(), &done.audio("restored.table").channels.concat());
    assert!(quality > 25.0, "{quality} dB");
}

#[test]
fn two_recorders_become_one_even_episode_at_its_loudness() {
    let server = Server::start();
    let [host, guest] = interview(0.25);
    // The guest's recorder started late, is quiet, and has a dead second channel.
    let guest: Vec<f32> = guest[SECOND..].iter().map(|sample| 0.2 * sample).collect();
    let guest = Audio { rate: RATE, channels: vec![vec![0.0; guest.len()], guest] }.wav();
    let inputs = [("microphone.host", &wav(&host, 1.0)[..]), ("microphone.guest", &guest)];
    let config = json!({"content": "speech", "tracks": true, "output": {"loudness_lufs": -20}});
    let done = server.run("mix", &inputs, config);
    let report = &done.job["report"];
    let track = &report["tracks"]["guest"];
    assert!((track["offset_seconds"].as_f64().unwrap() - 1.0).abs() < 0.002, "{report}");
    assert!(
        (track["gain_db"].as_f64().unwrap() - 14.0).abs() < 1.0 && track["steps"] == json!(["debleed"]),
        "{report}"
    );

    let mixed = done.audio("mixed");
    assert!(mixed.channels.len() == 1 && spread(&mixed.channels[0]) < 1.5, "{report}");
    let [host, guest] = ["restored.host", "restored.guest"].map(|name| done.audio(name).channels.remove(0));
    let sum: Vec<f32> = host.iter().zip(&guest).map(|(host, guest)| host + guest).collect();
    assert!(report["level"].is_null() && snr(&mixed.channels[0], &sum) > 100.0, "{report}");
    let measured = server.run("analyze", &[("audio", &mixed.wav())], json!({}));
    assert!((measured.job["report"]["loudness_lufs"].as_f64().unwrap() + 20.0).abs() < 0.2);
}

#[test]
fn the_tracks_of_a_call_start_together_or_at_their_offsets() {
    let server = Server::start();
    let [host, guest] = interview(0.0);
    let guest_at_half_rate = Audio::mono(RATE / 2, guest.iter().step_by(2).copied().collect()).wav();
    let inputs = [("microphone.host", &wav(&host, 1.0)[..]), ("microphone.guest", &guest_at_half_rate)];
    let done = server.run("mix", &inputs, json!({"output": {"loudness_lufs": -20}}));
    assert_eq!(done.job["report"]["tracks"]["guest"]["aligned_by"], "start");
    assert!(done.outputs.len() == 1 && done.audio("mixed").channels[0].len() == host.len());

    let done = server.run("mix", &inputs, json!({"offsets": {"guest": -0.5}, "skip": ["level"]}));
    let tracks = &done.job["report"]["tracks"];
    assert!(tracks["guest"]["aligned_by"] == "offset" && tracks["host"]["offset_seconds"] == 0.5, "{tracks}");
    assert!(snr(&host[..2 * SECOND], &done.audio("mixed").channels[0][SECOND / 2..][..2 * SECOND]) > 40.0);

    for (offsets, cause) in [(json!({"nobody": 1}), "no microphone"), (json!({"guest": 1e9}), "longer than")]
    {
        assert!(server.refusal("mix", &inputs, json!({"offsets": offsets})).detail.contains(cause));
    }
}

#[test]
fn a_silent_or_broken_track_is_not_called_clean() {
    let server = Server::start();
    let host = voice(0, 1);
    let mut table = Audio { rate: RATE, channels: vec![host, vec![0.0; TURN]] }.wav();
    table.truncate(table.len() - 8 * SECOND);
    let done = server.run("mix", &[("microphone.table", &table)], json!({}));
    let tracks = &done.job["report"]["tracks"];
    assert_eq!(tracks["table.1"]["reasons"][0], "damaged-file", "{tracks}");
    assert_eq!(tracks["table.2"]["verdict"], "empty", "{tracks}");
}

#[test]
fn a_mix_says_which_tags_it_has_lost_and_that_it_has_set_levels() {
    let server = Server::start();
    let [host, guest] = interview(0.0);
    let host = wav(&host, 1.0);
    let title = b"LIST\x12\0\0\0INFOINAM\x06\0\0\0Pilot\0";
    let size = (host.len() + title.len() - 8) as u32;
    let host = [b"RIFF", &size.to_le_bytes()[..], &host[8..], title].concat();
    let inputs = [("microphone.host", &host[..]), ("microphone.guest", &wav(&guest, 0.2))];
    let done = server.run("mix", &inputs, json!({}));
    assert!(done.has_warning("metadata-dropped") && done.job["warnings"].to_string().contains("TITLE"));
    // The tracks' gains have done it all.
    assert!(done.job["report"]["level"].is_null(), "{}", done.job["report"]);
    assert!(String::from_utf8_lossy(&done.outputs["mixed"]).contains("level)"));
}

#[test]
fn the_command_line_puts_the_tracks_beside_the_mix() {
    let folder = tempfile::tempdir().unwrap();
    for (talker, name) in ["host.wav", "guest.wav"].into_iter().enumerate() {
        fs::write(folder.path().join(name), wav(&voice(talker, 2), 1.0)).unwrap();
    }
    let mix = |more: &[&str]| {
        let done = wavemend()
            .current_dir(&folder)
            .args(["mix", "host.wav", "guest.wav"])
            .args(more)
            .output()
            .unwrap();
        assert!(done.status.success(), "{done:?}");
    };
    mix(&["-o", "show.flac", "--tracks", "--offset", "guest=0.5"]);
    mix(&[]);
    for name in ["show.flac", "show.restored.host.flac", "show.restored.guest.flac", "mixed.wav"] {
        assert!(folder.path().join(name).is_file(), "{name}");
    }
}
