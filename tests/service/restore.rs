//! The `analyze` and `restore` tasks.

use serde_json::json;

use crate::repair::{RATE, music, overwritten, places, restored, wav, with_clicks};
use crate::support::{Audio, Server, chord, noise, snr};

/// (clean, damaged): a loud first second that is clipped, two dropouts, and two clicks.
fn ruined() -> (Vec<f32>, Vec<f32>) {
    let gain = |place: usize| 0.5 + 1.3 * (1.5 - place as f32 / RATE as f32).clamp(0.0, 1.0);
    let clean: Vec<f32> = music(4.0).iter().enumerate().map(|(place, sample)| sample * gain(place)).collect();
    let clipped: Vec<f32> = clean.iter().map(|sample| sample.clamp(-0.7, 0.7)).collect();
    let mut damaged =
        overwritten(&with_clicks(&clipped, &[17_000, 29_000]), &[20_000..20_160, 23_000..23_040], 0.0);
    let held = damaged[25_999];
    damaged[26_000..26_100].fill(held);
    (clean, damaged)
}

#[test]
fn analyze_tells_each_kind_of_damage_from_the_others() {
    let done =
        Server::start().run("analyze", &[("audio", &wav(&ruined().1))], json!({"time_unit": "samples"}));
    let report = &done.job["report"];
    assert_eq!(report["clipping"]["found"], true);
    assert!(places(&report["clipping"]).iter().all(|place| place.end < 12_000));
    assert_eq!(places(&report["dropouts"]), [20_000..20_160, 23_000..23_040, 26_000..26_100]);
    assert_eq!(
        report["dropouts"]["kinds"],
        json!({"silence": 2, "held": 1, "blurred": 0, "periodic": 0, "invalid": 0, "dip": 0})
    );
    assert_eq!(report["dropouts"]["severity"], "moderate");
    assert_eq!(
        places(&report["clicks"]).iter().map(|click| click.start).collect::<Vec<_>>(),
        [17_000, 29_000]
    );
    assert!(done.outputs["spectrogram"].starts_with(b"\x89PNG"));
}

#[test]
fn analyze_measures_the_standard_tone() {
    // EBU Tech 3341: a 1 kHz sine at -23 dBFS in both channels measures -23 LUFS.
    let sine = |place: usize| 10f64.powf(-23.0 / 20.0) * (std::f64::consts::TAU * place as f64 / 48.0).sin();
    let tone = |offset: f64| (0..96_000).map(|place| (sine(place) + offset) as f32).collect();
    let audio = Audio { rate: 48_000, channels: vec![tone(0.0), tone(-0.01)] };
    let done = Server::start().run("analyze", &[("audio", &audio.wav())], json!({}));
    let figures = [
        ("/loudness_lufs", -23.0, 0.1),
        ("/dc_offset", -0.01, 1e-6),
        ("/peak_dbfs", -21.85, 0.01),
        ("/channels/0/peak_dbfs", -23.0, 0.01),
        ("/channels/0/rms_dbfs", -26.01, 0.01),
    ];
    for (pointer, expected, tolerance) in figures {
        let measured = done.job["report"].pointer(pointer).unwrap().as_f64().unwrap();
        assert!((measured - expected).abs() < tolerance, "{pointer}: {measured}");
    }
}

#[test]
fn restore_repairs_what_it_finds_but_for_what_is_skipped() {
    let (server, (clean, damaged)) = (Server::start(), ruined());
    let done = server.run("restore", &[("audio", &wav(&damaged))], json!({}));
    assert_eq!(done.job["report"]["steps"], json!(["declip", "inpaint", "declick"]));
    let result = restored(&done);
    for part in [0..12_000, 16_000..18_000, 19_000..27_000] {
        let [before, after] =
            [&damaged, &result].map(|samples| snr(&clean[part.clone()], &samples[part.clone()]));
        assert!(after > before + 10.0, "{part:?}: from {before} to {after} dB");
    }

    let done = server.run("restore", &[("audio", &wav(&damaged))], json!({"skip": ["declip", "inpaint"]}));
    assert_eq!(done.job["report"]["steps"], json!(["declick"]));
    assert_eq!(done.job["report"]["dropouts"]["count"], 3);
    let result = restored(&done);
    assert!(result[..16_000] == damaged[..16_000] && result[18_000..28_000] == damaged[18_000..28_000]);
}

#[test]
fn undamaged_recordings_of_any_shape_come_back_exactly() {
    let server = Server::start();
    let with_pause = [music(0.5), vec![0.0; 6000], music(0.5)].concat();
    let recordings = [
        ("music", Audio::mono(RATE, music(2.0))),
        ("a pause", Audio::mono(RATE, with_pause)),
        ("silence", Audio::mono(RATE, vec![0.0; 4000])),
        ("one sample", Audio::mono(RATE, vec![0.25])),
        ("very quiet", Audio::mono(RATE, music(0.5)).map(|sample| sample * 1e-20)),
        ("a dead channel", Audio { rate: RATE, channels: vec![music(0.5), vec![0.0; 4000]] }),
        ("32 equal channels", Audio { rate: RATE, channels: vec![music(0.1); 32] }),
        ("192 kHz", Audio::mono(192_000, chord(192_000, 0.2, &[440.0, 554.4]))),
    ];
    for (name, audio) in recordings {
        let inputs = [("audio", &audio.wav()[..])];
        let analysis = server.run("analyze", &inputs, json!({}));
        for finding in ["clipping", "clicks", "dropouts"] {
            assert_eq!(analysis.job["report"][finding]["severity"], "none", "{name}: {finding}");
        }
        for task in ["restore", "declick", "inpaint"] {
            assert!(server.run(task, &inputs, json!({})).audio("restored") == audio, "{name}: {task}");
        }
    }
}

#[test]
fn what_is_only_suspected_is_left_and_named_with_the_option_to_try() {
    let server = Server::start();
    let with_ticks = |height: f32| {
        let mut samples = chord(44_100, 3.0, &[220.0, 277.2]);
        samples.iter_mut().zip(noise(132_300, 1e-4, 1)).for_each(|(sample, noise)| *sample += noise);
        (1..=4).for_each(|index| samples[index * 20_011] += height);
        Audio::mono(44_100, samples)
    };
    let findings = |audio: &Audio| {
        server.run("declick", &[("audio", &audio.wav())], json!({})).job["report"]["clicks"].clone()
    };
    // Doubt lies between ticks that are too faint to see and those that are plain.
    let mut heights = 0.001f32..0.06;
    let narrow = |_| {
        let height = (heights.start * heights.end).sqrt();
        let audio = with_ticks(height);
        match findings(&audio)["severity"].as_str().unwrap() {
            "suspected" => return Some(audio),
            "none" => heights.start = height,
            _ => heights.end = height,
        }
        None
    };
    let audio = (0..12).find_map(narrow).unwrap();
    for task in ["analyze", "restore", "declick"] {
        let done = server.run(task, &[("audio", &audio.wav())], json!({}));
        let clicks = &done.job["report"]["clicks"];
        assert_eq!((&clicks["found"], &clicks["severity"]), (&json!(false), &json!("suspected")), "{task}");
        assert!(
            done.has_warning("suspected-clicks")
                && clicks["suspected"]["advice"].as_str().unwrap().contains("`sensitivity` 0.7")
        );
        assert!(task == "analyze" || done.audio("restored") == audio);
    }
    let done = server.run("restore", &[("audio", &audio.wav())], json!({"sensitivity": 0.7}));
    let places = done.job["report"]["clicks"]["places"].as_array().unwrap();
    for suspected in findings(&audio)["suspected"]["places"].as_array().unwrap() {
        let time = suspected["start"].as_f64().unwrap();
        assert!(
            places.iter().any(|place| (place["start"].as_f64().unwrap() - time).abs() < 1e-3),
            "{places:?}"
        );
    }
}

#[test]
fn a_dropout_that_is_too_long_to_predict_is_filled_only_if_it_is_marked() {
    let gap = 12_000..14_400;
    let damaged = overwritten(&music(4.0), std::slice::from_ref(&gap), 0.0);
    let server = Server::start();
    let left = server.run("restore", &[("audio", &wav(&damaged))], json!({}));
    let report = &left.job["report"];
    assert!(restored(&left) == damaged && left.has_warning("gap-left"));
    assert_eq!(report["remaining"]["verdict"], "damaged");

    // The report's places go back as they are, with their confidence.
    let too_long = &report["dropouts"]["too_long"]["places"];
    assert!((0.7..=1.0).contains(&too_long[0]["confidence"].as_f64().unwrap()));
    let filled = server.run("restore", &[("audio", &wav(&damaged))], json!({"gaps": too_long}));
    assert!(restored(&filled)[gap].iter().any(|&sample| sample != 0.0));
    assert!(filled.has_warning("gap-too-long") && !filled.has_warning("gap-left"));
}

#[test]
fn the_built_in_example_has_clipping_and_nothing_else() {
    let server = Server::start();
    let example = server.get("/examples/clipped.wav").body;
    let report = &server.run("restore", &[("audio", &example)], json!({})).job["report"];
    assert_eq!(report["steps"], json!(["declip"]));
    assert_eq!(report["reasons"], json!(["clipping"]));
}
