//! Noise and hum: `denoise`, `dehum`, and what `analyze` and `restore` make of them.

use std::f64::consts::TAU;

use serde_json::json;

use crate::support::{Audio, Server, chord, noise, snr};

pub const RATE: u32 = 16_000;

/// A second of silence, and then five chords.
pub fn tune() -> Vec<f32> {
    let note = |pitch: f64| {
        let envelope = |(age, sample): (usize, f32)| {
            sample * (std::f32::consts::PI * age as f32 / RATE as f32).sin().sqrt()
        };
        chord(RATE, 1.0, &[pitch, 1.26 * pitch]).into_iter().enumerate().map(envelope)
    };
    std::iter::repeat_n(0.0, RATE as usize)
        .chain([220.0, 261.6, 329.6, 293.7, 233.1].into_iter().flat_map(note))
        .collect()
}

pub fn with_hiss(samples: &[f32], level: f32) -> Vec<f32> {
    samples.iter().zip(noise(samples.len(), level, 1)).map(|(sample, noise)| sample + noise).collect()
}

fn with_hum(samples: &[f32], frequency: f64) -> Vec<f32> {
    let hum = |place: usize| {
        (1..=9)
            .map(f64::from)
            .map(|k| 0.03 / k * (k * TAU * frequency * place as f64 / f64::from(RATE) + k).sin())
            .sum::<f64>()
    };
    samples.iter().enumerate().map(|(place, sample)| sample + hum(place) as f32).collect()
}

pub fn wav(samples: &[f32]) -> Vec<u8> {
    Audio::mono(RATE, samples.to_vec()).wav()
}

#[test]
fn denoise_works_unaided_with_a_sample_at_any_rate_and_with_marks() {
    let (server, noisy) = (Server::start(), with_hiss(&tune(), 0.02));
    let (audio, sample) =
        (wav(&noisy), Audio { rate: 48_000, channels: vec![noise(48_000, 0.02 * 3f32.sqrt(), 2); 2] }.wav());
    let runs = [
        server.run("denoise", &[("audio", &audio)], json!({})),
        server.run("denoise", &[("audio", &audio), ("noise", &sample)], json!({"quality": "best"})),
        server.run(
            "denoise",
            &[("audio", &audio)],
            json!({"noise_spans": [{"start": 0, "end": 0.9}], "quality": "fast"}),
        ),
    ];
    for (index, done) in runs.iter().enumerate() {
        let gain = snr(&tune(), &done.audio("restored").channels[0]) - snr(&tune(), &noisy);
        assert!(gain > 8.0 && done.job["warnings"] == json!([]), "{index}: {gain}");
    }
    let gentle = server.run("denoise", &[("audio", &audio)], json!({"reduction_db": 6})).audio("restored");
    assert!((snr(&noisy[2000..12_000], &gentle.channels[0][2000..12_000]) - 6.0).abs() < 0.5);
}

#[test]
fn the_content_is_reported_and_can_be_given() {
    let server = Server::start();
    let inputs = [("audio", &wav(&with_hiss(&tune(), 0.02))[..])];
    let report = server.run("analyze", &inputs, json!({})).job["report"].clone();
    assert_eq!(report["content"], json!({"speech": 0.0, "music": 1.0, "both": 0.0, "neither": 0.0}));
    assert!(report["noise"]["places"][0]["confidence"].as_f64().unwrap() > 0.7, "{report}");

    let config = json!({"content": "music", "reduction_db": 9});
    let chosen = server.run("denoise", &inputs, config).job["report"]["chosen"].clone();
    assert_eq!([&chosen["speech_seconds"], &chosen["music_seconds"]], [0.0, 6.0]);
    assert!((7.0..9.1).contains(&chosen["reduction_db"].as_f64().unwrap()), "{chosen}");

    let config = json!({"content": "speech", "include": ["denoise"]});
    assert_eq!(server.run("restore", &inputs, config).job["report"]["denoise"]["speech_seconds"], 6.0);
}

#[test]
fn with_nothing_to_remove_the_recording_comes_back_unchanged_with_a_warning() {
    let (server, clean, noisy) = (Server::start(), with_hiss(&tune(), 1e-5), with_hiss(&tune(), 0.02));
    let cases = [
        ("denoise", &clean, None, "no-noise"),
        ("denoise", &noisy, Some(wav(&[0.0; 8000])), "silent-noise-sample"),
        ("dehum", &noisy, None, "no-hum"),
    ];
    for (task, samples, sample, warning) in cases {
        let audio = wav(samples);
        let inputs: Vec<_> = [("audio", &audio[..])]
            .into_iter()
            .chain(sample.as_deref().map(|sample| ("noise", sample)))
            .collect();
        let done = server.run(task, &inputs, json!({}));
        assert!(done.has_warning(warning) && done.audio("restored").channels[0] == *samples, "{warning}");
    }
}

#[test]
fn dehum_finds_a_tape_that_ran_slow_and_a_whistle_or_only_the_one_that_is_given() {
    let server = Server::start();
    let clean = with_hiss(&tune(), 1e-3);
    let whistle = |place: usize| 0.01 * (TAU * 7321.0 * place as f64 / f64::from(RATE)).sin() as f32;
    let humming: Vec<f32> =
        with_hum(&clean, 46.8).iter().enumerate().map(|(at, x)| x + whistle(at)).collect();
    let run = |config| {
        let done = server.run("dehum", &[("audio", &wav(&humming))], config);
        let tones = done.job["report"]["hum"]["tones"].as_array().unwrap().iter();
        let mut tenths =
            Vec::from_iter(tones.map(|tone| (10.0 * tone["frequency"].as_f64().unwrap()).round() as u32));
        tenths.sort_unstable();
        (tenths, snr(&clean, &done.audio("restored").channels[0]) - snr(&clean, &humming))
    };
    let (tenths, gain) = run(json!({}));
    assert!(tenths == [468, 73_210] && gain > 25.0, "{tenths:?} {gain}");
    assert_eq!(run(json!({"frequency": 47})).0, [468]);
    assert_eq!(run(json!({"frequency": 7300})).0, [73_210]);
}

#[test]
fn hum_counts_in_the_verdict_as_far_as_it_can_be_heard() {
    let server = Server::start();
    let clean = with_hiss(&tune(), 1e-4);
    let hum = with_hum(&vec![0.0; clean.len()], 50.02);
    for (gain, verdict) in [(1.0, "damaged"), (0.3, "suspect")] {
        let humming: Vec<f32> = clean.iter().zip(&hum).map(|(sample, hum)| sample + gain * hum).collect();
        let report = &server.run("analyze", &[("audio", &wav(&humming))], json!({})).job["report"];
        assert!(report["verdict"] == verdict && report["hum"]["found"] == true, "{report}");
    }
}

#[test]
fn restore_warns_of_noise_and_hum_and_removes_them_only_if_asked() {
    let (server, damaged) = (Server::start(), with_hum(&with_hiss(&tune(), 0.01), 59.95));
    let inputs = [("audio", &wav(&damaged)[..])];
    let report = server.run("analyze", &inputs, json!({})).job["report"].clone();
    for (pointer, expected, tolerance) in
        [("/hum/frequency", 59.95, 0.02), ("/hum/level_dbfs", -31.6, 0.5), ("/noise/level_dbfs", -40.0, 1.5)]
    {
        assert!(
            (report.pointer(pointer).unwrap().as_f64().unwrap() - expected).abs() < tolerance,
            "{pointer}: {report}"
        );
    }
    let done = server.run("restore", &inputs, json!({}));
    assert!(done.has_warning("untreated-hum") && done.has_warning("untreated-noise"));
    assert!(done.audio("restored").channels[0] == damaged);

    let done = server.run("restore", &inputs, json!({"include": ["denoise", "dehum"]}));
    assert_eq!(
        (&done.job["report"]["steps"], &done.job["warnings"]),
        (&json!(["dehum", "denoise"]), &json!([]))
    );
    assert!(snr(&tune(), &done.audio("restored").channels[0]) > snr(&tune(), &damaged) + 15.0);
}

#[test]
fn requests_that_cannot_work_are_refused_with_the_cause() {
    let (server, audio, blip) = (Server::start(), wav(&tune()), wav(&[0.1; 100]));
    let span = |end: f64| json!({"noise_spans": [{"start": 0, "end": end}]});
    let cases = [
        ("denoise", None, json!({"reduction_db": -3}), "between 0 and 60"),
        ("denoise", None, span(0.01), "less than 0.1 s"),
        ("denoise", Some(&blip), json!({}), "less than 0.1 s"),
        ("denoise", Some(&audio), span(1.0), "not both"),
        ("dehum", None, json!({"frequency": 5}), "between 20 and 8000"),
        ("restore", Some(&audio), json!({}), "`denoise` in `include`"),
        ("restore", None, json!({"include": ["dehum"], "skip": ["dehum"]}), "both included and skipped"),
    ];
    for (task, sample, config, cause) in cases {
        let inputs: Vec<_> =
            [("audio", &audio[..])].into_iter().chain(sample.map(|sample| ("noise", &sample[..]))).collect();
        let reply = server.submit(task, &inputs, config, &[]);
        assert!(reply.json()["detail"].as_str().unwrap().contains(cause), "{cause}: {}", reply.text());
    }
}

#[test]
fn a_long_recording_is_changed_only_at_its_one_gap() {
    let (rate, seconds) = (1000, 1600);
    let clean = with_hiss(&chord(rate, seconds as f64, &[110.0]), 0.01);
    let (mut damaged, gap) = (clean.clone(), 900_000..900_050);
    damaged[gap.clone()].fill(0.0);
    let config = json!({
        "quality": "fast",
        "include": ["denoise"],
        "reduction_db": 0,
        "noise_spans": [{"start": seconds - 5, "end": seconds}],
        "gaps": [{"start": 900.0, "end": 900.05}],
        "skip": ["declip", "declick"],
    });
    let done = Server::start().run("restore", &[("audio", &Audio::mono(rate, damaged).wav())], config);
    let restored = &done.audio("restored").channels[0];
    assert_eq!(done.job["report"]["steps"], json!(["inpaint"]));
    assert!(restored[..gap.start] == clean[..gap.start] && restored[gap.end..] == clean[gap.end..]);
    assert!(snr(&clean[gap.clone()], &restored[gap]) > 10.0);
}
