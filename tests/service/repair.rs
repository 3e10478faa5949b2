//! The `inpaint` and `declick` tasks.

use std::ops::Range;

use serde_json::{Value, json};
use wavemend_engine::Random;

use crate::support::{Audio, Finished, Server, chord, noise, snr};

pub const RATE: u32 = 8000;

/// A chord over a faint noise floor.
pub fn music(seconds: f64) -> Vec<f32> {
    let notes = chord(RATE, seconds, &[220.0, 277.2, 329.7]);
    notes.iter().zip(noise(notes.len(), 3e-4, 1)).map(|(note, noise)| note + noise).collect()
}

pub fn overwritten(samples: &[f32], gaps: &[Range<usize>], value: f32) -> Vec<f32> {
    let mut damaged = samples.to_vec();
    gaps.iter().for_each(|gap| damaged[gap.clone()].fill(value));
    damaged
}

pub fn with_clicks(samples: &[f32], starts: &[usize]) -> Vec<f32> {
    let mut damaged = samples.to_vec();
    for &start in starts {
        damaged[start..]
            .iter_mut()
            .zip([0.35, -0.3, 0.1, -0.05])
            .for_each(|(sample, click)| *sample += click);
    }
    damaged
}

/// The places of a finding whose unit is samples.
pub fn places(finding: &Value) -> Vec<Range<usize>> {
    let sample = |place: &Value, name: &str| place[name].as_f64().unwrap() as usize;
    finding["places"]
        .as_array()
        .unwrap()
        .iter()
        .map(|place| sample(place, "start")..sample(place, "end"))
        .collect()
}

pub fn wav(samples: &[f32]) -> Vec<u8> {
    Audio::mono(RATE, samples.to_vec()).wav()
}

pub fn restored(done: &Finished) -> Vec<f32> {
    done.audio("restored").channels.swap_remove(0)
}

fn in_samples(gaps: &[Range<usize>]) -> Value {
    let gaps: Vec<_> = gaps.iter().map(|gap| json!({"start": gap.start, "end": gap.end})).collect();
    json!({"time_unit": "samples", "gaps": gaps})
}

#[track_caller]
fn assert_filled(clean: &[f32], result: &[f32], gaps: &[Range<usize>], least_snr: f64) {
    assert!(overwritten(result, gaps, 0.0) == overwritten(clean, gaps, 0.0), "known samples changed");
    for gap in gaps {
        let reached = snr(&clean[gap.clone()], &result[gap.clone()]);
        assert!(reached > least_snr, "{gap:?}: {reached} dB");
    }
}

#[test]
fn unsorted_and_overlapping_gaps_are_filled_to_the_ends_of_the_file() {
    let (server, clean) = (Server::start(), music(2.0));
    let gaps = [15_880..16_000, 6100..6300, 0..100, 6000..6200];
    for (method, least_snr) in [("auto", 20.0), ("ar", 12.0), ("ntf", 3.0)] {
        let mut config = in_samples(&gaps);
        config["method"] = method.into();
        let done = server.run("inpaint", &[("audio", &wav(&overwritten(&clean, &gaps, 0.9)))], config);
        assert_filled(&clean, &restored(&done), &gaps, least_snr);
        assert_eq!(places(&done.job["report"]["gaps"]), [0..100, 6000..6300, 15_880..16_000]);
    }
}

#[test]
fn spans_labels_masks_and_detection_give_the_same_result() {
    let (server, clean, gaps) = (Server::start(), music(2.0), [4000..4160, 12_000..12_400]);
    let damaged = wav(&overwritten(&clean, &gaps, 0.0));
    let (audio, mask) = (("audio", &damaged[..]), wav(&overwritten(&[0.0; 16_000], &gaps, 1.0)));
    let expected = restored(&server.run("inpaint", &[audio], in_samples(&gaps)));
    assert_filled(&clean, &expected, &gaps, 30.0);
    for marks in [("mask", &mask[..]), ("labels", b"0.5\t0.52\tgap\n1.5\t1.55\tgap\n")] {
        assert!(restored(&server.run("inpaint", &[audio, marks], json!({}))) == expected, "{}", marks.0);
    }
    let detected = server.run("inpaint", &[audio], json!({}));
    assert!(restored(&detected) == expected);
    assert_eq!(detected.job["report"]["dropouts"]["kinds"]["silence"], 2);
    let untouched = server.run("inpaint", &[audio], json!({"gaps": []}));
    assert_eq!(untouched.audio("restored"), Audio::from_wav(&damaged));
}

#[test]
fn a_gap_in_one_channel_is_filled_from_the_other() {
    let (server, right) = (Server::start(), noise(16_000, 0.1, 2));
    let left: Vec<f32> = right.iter().map(|sample| -0.5 * sample).collect();
    let gaps = [3000..3200, 8000..8400];
    let audio = Audio { rate: RATE, channels: vec![overwritten(&left, &gaps, 0.0), right.clone()] };
    let config = json!({"gaps": [{"start": 0.375, "end": 0.4, "channel": 0}, {"start": 1, "end": 1.05, "channel": 0}]});
    let result = server.run("inpaint", &[("audio", &audio.wav())], config).audio("restored");
    assert_filled(&left, &result.channels[0], &gaps, 30.0);
    assert!(result.channels[1] == right);
}

#[test]
fn scattered_samples_and_lost_packets_are_recovered() {
    let (server, clean, mut random) = (Server::start(), music(1.0), Random::new(3));
    for (packet, loss) in [(1, 0.85), (1, 0.1), (160, 0.25)] {
        let packets = (0..clean.len() / packet).map(|_| f32::from(random.uniform() < loss));
        let mask: Vec<f32> = packets.flat_map(|lost| vec![lost; packet]).collect();
        let damaged: Vec<f32> = clean.iter().zip(&mask).map(|(sample, lost)| sample * (1.0 - lost)).collect();
        let done = server.run("inpaint", &[("audio", &wav(&damaged)), ("mask", &wav(&mask))], json!({}));
        let gain = snr(&clean, &restored(&done)) - snr(&clean, &damaged);
        assert_eq!(done.job["report"]["scattered_samples"] != 0, loss > 0.5);
        assert!(gain > 15.0, "{loss} of packets of {packet}: {gain} dB");
    }
}

#[test]
fn hr_nmf_is_given_gaps_that_other_methods_would_invent() {
    let (server, clean, gaps) = (Server::start(), music(2.0), [5000..5200, 9000..10_800]);
    let mut config = in_samples(&gaps);
    config["method"] = "hr-nmf".into();
    let done = server.run("inpaint", &[("audio", &wav(&overwritten(&clean, &gaps, 0.0)))], config);
    assert!(!done.has_warning("gap-too-long"));
    assert_filled(&clean, &restored(&done), &gaps, 3.0);
}

#[test]
fn a_gap_too_long_to_predict_gets_the_right_level_and_a_warning() {
    let (server, clean, gaps) = (Server::start(), music(6.0), [0..4000, 12_000..36_000]);
    let done = server.run("inpaint", &[("audio", &wav(&overwritten(&clean, &gaps, 0.0)))], in_samples(&gaps));
    assert!(done.has_warning("gap-too-long"));
    assert_eq!(places(&done.job["report"]["invented"]), gaps);
    let result = restored(&done);
    assert_filled(&clean, &result, &gaps, -6.0);
    let power = |samples: &[f32]| samples.iter().map(|x| x * x).sum::<f32>() / samples.len() as f32;
    assert!(result.chunks(800).all(|part| (0.3..2.2).contains(&(power(part) / power(&clean)))));
    let steepest =
        |samples: &[f32]| samples.windows(2).fold(0.0, |step: f32, x| step.max((x[1] - x[0]).abs()));
    assert!(steepest(&result) < 1.6 * steepest(&clean));
}

#[test]
fn damage_on_the_border_of_two_blocks_is_repaired_once() {
    let (server, clean, gaps) = (Server::start(), music(30.0), [119_900..120_100, 120_300..120_400]);
    let mask = wav(&overwritten(&vec![0.0; clean.len()], &gaps, 1.0));
    let done = server.run(
        "inpaint",
        &[("audio", &wav(&overwritten(&clean, &gaps, 0.7))), ("mask", &mask)],
        json!({}),
    );
    assert_filled(&clean, &restored(&done), &gaps, 30.0);
    let done = server.run("declick", &[("audio", &wav(&with_clicks(&clean, &[119_998])))], json!({}));
    assert_eq!(done.job["report"]["clicks"]["count"], 1);
    assert!(snr(&clean[119_990..120_010], &restored(&done)[119_990..120_010]) > 30.0);
}

#[test]
fn samples_that_are_not_numbers_count_as_missing() {
    let (server, clean, gaps) = (Server::start(), music(1.0), [2000..2001, 5000..5080]);
    let mut damaged = overwritten(&clean, &gaps, f32::NAN);
    damaged[5040] = f32::INFINITY;
    for task in ["inpaint", "declick", "restore"] {
        let done = server.run(task, &[("audio", &wav(&damaged))], json!({}));
        assert!(done.has_warning("invalid-samples"), "{task}");
        assert_filled(&clean, &restored(&done), &gaps, 20.0);
    }
}

#[test]
fn what_cannot_be_filled_is_refused_with_the_cause() {
    let (server, audio) = (Server::start(), wav(&music(1.0)));
    let configs = [
        (json!({"gaps": [{"start": 0.5, "end": 1.5}]}), "/config/gaps/0", "outside"),
        (json!({"gaps": [{"start": 0.5, "end": 0.4}]}), "/config/gaps/0", "before its start"),
        (
            json!({"gaps": [{"start": 0, "end": 0.6}, {"start": 0.6, "end": 1}]}),
            "/config/gaps",
            "nothing to learn",
        ),
        (json!({"params": {"ar_order": 64}}), "/config/params/ar_order", "by name"),
        (json!({"method": "ar", "params": {"ar_order": 0}}), "/config/params/ar_order", "between"),
    ];
    for (config, pointer, cause) in configs {
        let refusal = server.refusal("inpaint", &[("audio", &audio)], config);
        assert!(refusal.pointer == pointer && refusal.detail.contains(cause), "{}", refusal.detail);
    }
    let stereo = Audio { rate: RATE, channels: vec![vec![0.0; 8000]; 2] }.wav();
    for (mask, cause) in
        [(wav(&[0.0; 7999]), "length"), (wav(&[1.0; 8000]), "nothing to learn"), (stereo, "channels")]
    {
        let refusal = server.refusal("inpaint", &[("audio", &audio), ("mask", &mask)], json!({}));
        assert!(refusal.pointer == "/inputs/mask" && refusal.detail.contains(cause), "{}", refusal.detail);
    }
    let refusal = server.refusal("declick", &[("audio", &audio)], json!({"sensitivity": 2}));
    assert_eq!(refusal.pointer, "/config/sensitivity");
}

#[test]
fn clicks_are_listed_and_removed_by_every_method() {
    let (server, clean, starts) = (Server::start(), music(1.5), [1000, 4321, 9000]);
    let damaged = with_clicks(&clean, &starts);
    for method in ["auto", "ar", "ntf"] {
        let done = server.run(
            "declick",
            &[("audio", &wav(&damaged))],
            json!({"method": method, "time_unit": "samples"}),
        );
        let found = places(&done.job["report"]["clicks"]);
        assert_eq!(found.iter().map(|click| click.start).collect::<Vec<_>>(), starts, "{method}");
        assert_filled(&clean, &restored(&done), &found, 20.0);
        let peak = done.job["report"]["clicks"]["loudest"][0]["peak_dbfs"].as_f64().unwrap();
        assert!((peak - 20.0 * 0.35f64.log10()).abs() < 0.5, "{method}: {peak}");
    }
}

#[test]
fn a_lower_sensitivity_leaves_faint_clicks() {
    let (server, mut damaged) = (Server::start(), music(2.0));
    damaged.iter_mut().skip(500).step_by(1013).for_each(|sample| *sample += 0.015);
    let count = |sensitivity: f64| {
        let done = server.run("declick", &[("audio", &wav(&damaged))], json!({"sensitivity": sensitivity}));
        done.job["report"]["clicks"]["count"].as_u64().unwrap()
    };
    assert_eq!(count(0.0), 0);
    assert!(count(0.8) >= 16);
}
