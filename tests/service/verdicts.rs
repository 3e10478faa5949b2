//! What is said of a file as a whole, before and after its repair, and what happens to one that needs none.

use serde_json::{Value, json};

use crate::background::{RATE, tune, wav, with_hiss};
use crate::repair::{overwritten, with_clicks};
use crate::support::{Audio, Server};

const KINDS: [&str; 6] = ["clipping", "dropouts", "clicks", "hum", "reverberation", "noise"];

fn sides(gains: [f32; 2]) -> Audio {
    let channel = |gain: f32| music().iter().map(|sample| gain * sample).collect();
    Audio { rate: RATE, channels: gains.map(channel).to_vec() }
}

pub fn music() -> Vec<f32> {
    with_hiss(&tune(), 1e-4)
}

fn noisy() -> Vec<f32> {
    with_hiss(&tune(), 0.02)
}

fn ticking() -> Vec<f32> {
    overwritten(&with_clicks(&music(), &[25_000, 71_000]), &[40_000..40_160, 56_000..56_080], 0.0)
}

#[test]
fn each_fault_has_its_verdict_and_its_reason() {
    let server = Server::start();
    let clean = wav(&music());
    let clipped = Audio::mono(RATE, music()).map(|sample| (3.0 * sample).clamp(-0.6, 0.6));
    for (file, verdict, reason) in [
        (clean.clone(), "clean", None),
        (clipped.wav(), "damaged", Some("clipping")),
        (clean[..clean.len() / 2].to_vec(), "damaged", Some("damaged-file")),
        (wav(&noisy()), "suspect", Some("noise")),
        (sides([1.0, 0.0]).wav(), "suspect", Some("dead-channel")),
        (sides([1.0, -1.0]).wav(), "suspect", Some("inverted-channel")),
        (sides([0.0, 0.0]).wav(), "empty", Some("silence")),
    ] {
        for task in ["analyze", "restore"] {
            let report = &server.run(task, &[("audio", &file)], json!({})).job["report"];
            assert_eq!(
                (&report["verdict"], report["reasons"][0].as_str()),
                (&json!(verdict), reason),
                "{task}"
            );
        }
    }
}

#[test]
fn what_remains_is_what_analyze_finds_in_the_result() {
    let server = Server::start();
    let protect = |kind: Value| json!({"protect": [{"start": 2.4, "end": 2.6, "kind": kind}]});
    for (samples, config, left) in [
        (ticking(), json!({}), None),
        (ticking(), json!({"skip": ["declick"]}), Some("clicks")),
        (ticking(), protect(Value::Null), Some("dropouts")),
        (ticking(), protect(json!("dropouts")), Some("dropouts")),
        (noisy(), json!({"include": ["denoise"], "reduction_db": 3}), Some("noise")),
    ] {
        let done = server.run("restore", &[("audio", &wav(&samples))], config.clone());
        let remaining = &done.job["report"]["remaining"];
        let found = &server.run("analyze", &[("audio", &done.outputs["restored"])], json!({})).job["report"];
        for field in KINDS.into_iter().chain(["verdict", "reasons"]) {
            assert_eq!(remaining[field], found[field], "{config}: {field}");
        }
        assert_eq!(KINDS.into_iter().find(|&kind| remaining[kind]["found"] == true), left, "{config}");
        assert_eq!(done.has_warning("damage-remains"), left.is_some(), "{config}");
    }
}

#[test]
fn an_included_step_that_did_nothing_says_why() {
    let server = Server::start();
    let config = json!({"include": ["dehum", "denoise", "declick"], "reduction_db": 0});
    let done = server.run("restore", &[("audio", &wav(&music()))], config);
    let warnings = done.job["warnings"].as_array().unwrap();
    assert_eq!(Vec::from_iter(warnings.iter().map(|one| &one["code"])), ["no-clicks", "no-hum", "no-noise"]);
    assert!(warnings[2]["detail"].as_str().unwrap().contains("`reduction_db` is 0"));
}

#[test]
fn dead_and_inverted_channels_are_warned_of_until_the_output_mends_them() {
    let server = Server::start();
    for (gains, code) in [([1.0, 0.0], "dead-channel"), ([1.0, -1.0], "inverted-channel")] {
        let file = sides(gains).wav();
        for task in ["restore", "declick", "export"] {
            assert!(server.run(task, &[("audio", &file)], json!({})).has_warning(code), "{task}");
        }
        for (channels, expected) in [("mono", Audio::mono(RATE, music())), ("stereo", sides([1.0, 1.0]))] {
            let done = server.run("restore", &[("audio", &file)], json!({"output": {"channels": channels}}));
            assert!(done.audio("restored") == expected && !done.has_warning(code), "{code}: {channels}");
            assert_eq!(done.job["report"]["remaining"]["verdict"], "clean");
        }
    }
}

#[test]
fn a_kind_refuses_that_repair_alone() {
    let server = Server::start();
    let mut samples = noisy();
    [4000, 12_000].into_iter().for_each(|place| samples[place] += 0.9);
    let audio = wav(&samples);
    let run = |inputs: &[(&str, &[u8])], protect: Value| {
        let done = server.run("restore", inputs, json!({"include": ["denoise"], "protect": protect}));
        assert!(done.has_warning("repairs-refused"));
        done.audio("restored").channels.remove(0)
    };
    let result = run(&[("audio", &audio)], json!([{"start": 0.1, "end": 0.4, "kind": "clicks"}]));
    let peak = |samples: &[f32]| samples.iter().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
    assert!(peak(&result[3990..4030]) > 4.0 * peak(&result[11_990..12_030]), "only the refused click stays");
    assert!(peak(&result[2400..3200]) < 0.03, "the noise around it goes");
    assert!(run(&[("audio", &audio), ("protect", b"0.1\t0.4\tClicks\n")], json!([])) == result);
    assert!(
        peak(&run(&[("audio", &audio), ("protect", b"0.1\t0.4\tcough\n")], json!([]))[2400..3200]) > 0.04
    );

    let unknown = json!({"protect": [{"start": 0, "end": 1, "kind": "declick"}]});
    assert_eq!(server.refusal("restore", &[("audio", &audio)], unknown).pointer, "/config/protect/0/kind");
}

#[test]
fn source_copies_a_file_only_if_nothing_has_to_change() {
    let server = Server::start();
    let clean = wav(&music());
    let source = json!({"format": "source"});
    for (file, output, is_copied) in [
        (clean.clone(), source.clone(), true),
        (clean.clone(), json!({"format": "source", "rate": RATE, "channels": "mono"}), true),
        (clean.clone(), json!({"format": "source", "channels": "stereo"}), false),
        (clean.clone(), json!({"format": "source", "rate": 8000}), false),
        (clean.clone(), json!({"format": "source", "sample_format": "s16"}), false),
        (clean.clone(), json!({"format": "source", "loudness_lufs": -23}), false),
        (clean[..clean.len() / 2].to_vec(), source.clone(), false),
        (wav(&ticking()), source, false),
    ] {
        let done = server.run("restore", &[("audio", &file)], json!({"output": output}));
        assert_eq!(done.job["report"]["output_copied"], is_copied, "{output}");
        assert_eq!(done.outputs["restored"] == file, is_copied, "{output}");
    }
}
