//! Tests of declip through the API, and of its benchmark.

use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, noise, snr, wavemend};

const RATE: u32 = 8000;
const PITCHES: [f64; 3] = [131.3, 167.9, 198.1];

fn declip(server: &Server, audio: &Audio, config: Value) -> Finished {
    server.run("declip", &[("audio", &audio.wav())], config)
}

fn take(rate: u32, seconds: f64) -> (Audio, Audio) {
    let clean = Audio::mono(rate, chord(rate, seconds, &PITCHES));
    let clipped = clean.map(|sample| sample.clamp(-0.25, 0.3));
    (clean, clipped)
}

fn gain(clean: &Audio, damaged: &Audio, done: &Finished) -> f64 {
    let clean = &clean.channels[0];
    snr(clean, &done.audio("restored").channels[0]) - snr(clean, &damaged.channels[0])
}

#[test]
fn restores_peaks_keeps_the_rest_and_says_what_it_found() {
    let (server, (clean, mut audio)) = (Server::start(), take(RATE, 1.0));
    audio.channels.push(noise(8000, 0.01, 1));
    let done = declip(&server, &audio, json!({"time_unit": "samples"}));
    assert!(gain(&clean, &audio, &done) > 20.0);

    let (restored, is_clipped) = (done.audio("restored"), |sample: f32| sample == -0.25 || sample == 0.3);
    assert_eq!(restored.channels[1], audio.channels[1]);
    assert!(
        audio.channels[0]
            .iter()
            .zip(&restored.channels[0])
            .all(|(&before, &after)| before == after || is_clipped(before))
    );

    let (report, clipped) =
        (&done.job["report"], audio.channels[0].iter().filter(|&&sample| is_clipped(sample)).count());
    assert_eq!(report["clipping"]["share"], json!(clipped as f64 / 16_000.0));
    let [channel] = &report["clipping"]["channels"].as_array().unwrap()[..] else { panic!("{report}") };
    assert_eq!((&channel["kind"], &channel["negative"]["min"]), (&json!("flat"), &json!(-0.25)));
    let first = audio.channels[0].iter().position(|&sample| is_clipped(sample)).unwrap();
    assert_eq!(report["clipping"]["places"][0]["start"], json!(first as f64));
    assert!(report["chosen"]["windows"][0].is_u64() && report["peak_dbfs"].as_f64().unwrap() > -10.0);
}

#[test]
fn silence_clean_audio_and_tiny_files_come_back_unchanged() {
    let server = Server::start();
    for samples in [vec![0.0; 4000], chord(RATE, 1.0, &PITCHES), vec![0.5], vec![1.0, -1.0, 0.2]] {
        let audio = Audio::mono(RATE, samples);
        let done = declip(&server, &audio, json!({}));
        assert_eq!(done.audio("restored"), audio);
        assert!(done.has_warning("no-clipping") && done.job["report"]["clipping"]["found"] == false);
    }
}

#[test]
fn high_rates_many_channels_and_files_shorter_than_a_window_are_restored() {
    let server = Server::start();
    for (rate, seconds, channels) in [(96_000, 0.3, 1), (192_000, 0.2, 2), (RATE, 0.3, 32), (44_100, 0.02, 1)]
    {
        let (clean, mut audio) = take(rate, seconds);
        audio.channels = vec![audio.channels[0].clone(); channels];
        let done = declip(&server, &audio, json!({"quality": "fast"}));
        assert_eq!((done.audio("restored").rate, done.audio("restored").channels.len()), (rate, channels));
        assert!(gain(&clean, &audio, &done) > 3.0, "{rate} {}", gain(&clean, &audio, &done));
    }
}

#[test]
fn blocks_join_without_a_seam() {
    let (clean, audio) = take(RATE, 26.0);
    let restored = declip(&Server::start(), &audio, json!({"quality": "fast"})).audio("restored");
    let pieces = clean.channels[0].chunks(400).zip(restored.channels[0].chunks(400));
    let ratios: Vec<_> = pieces.map(|(clean, restored)| snr(clean, restored)).collect();
    assert!(ratios[10..ratios.len() - 10].iter().all(|&ratio| ratio > 35.0), "{ratios:?}");
}

#[test]
fn given_levels_replace_detection() {
    let (server, (_, audio)) = (Server::start(), take(RATE, 0.5));
    let restored = declip(&server, &audio, json!({"levels": {"positive": 0.3}})).audio("restored");
    assert!(restored.channels[0].iter().all(|&sample| sample >= -0.25));
    assert!(restored.channels[0].iter().any(|&sample| sample > 0.31));
    assert!(declip(&server, &audio, json!({"levels": {"positive": 0.9}})).has_warning("no-clipping"));
}

#[test]
fn wrapped_and_saturated_audio_is_recognised_and_repaired() {
    let (server, hiss) = (Server::start(), noise(16_000, 1e-3, 2));
    let loud =
        chord(RATE, 2.0, &PITCHES).iter().zip(hiss).map(|(sample, hiss)| 3.0 * sample + hiss).collect();
    let clean = Audio::mono(RATE, loud);
    let wrapped = clean.map(|sample| sample - 2.0 * (sample / 2.0).round());
    for (kind, audio) in [("wrapped", wrapped), ("soft", clean.map(f32::tanh))] {
        let done = declip(&server, &audio, json!({}));
        assert_eq!(done.job["report"]["clipping"]["channels"][0]["kind"], kind);
        assert!(gain(&clean, &audio, &done) > 10.0, "{kind}");
        assert!(done.has_warning("peak-above-full-scale"));
    }
}

#[test]
fn integer_output_is_turned_down_instead_of_clipping_again() {
    let clean = Audio::mono(RATE, chord(RATE, 1.0, &PITCHES)).map(|sample| 3.0 * sample);
    let audio = clean.map(|sample| sample.clamp(-1.0, 1.0));
    let done = declip(&Server::start(), &audio, json!({"output": {"sample_format": "s16"}}));
    let scale = 10f32.powf(done.job["report"]["output_gain_db"].as_f64().unwrap() as f32 / 20.0);
    assert!(scale < 0.9);
    assert!(snr(&clean.map(|sample| sample * scale).channels[0], &done.audio("restored").channels[0]) > 30.0);
}

#[test]
fn both_methods_restore_clipped_and_invalid_samples() {
    let (server, (clean, clipped)) = (Server::start(), take(RATE, 0.5));
    let mut audio = clipped.clone();
    audio.channels[0][2000..2004].copy_from_slice(&[f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::NAN]);
    for method in ["auto", "ntf"] {
        let done = declip(&server, &audio, json!({"method": method}));
        assert!(done.has_warning("invalid-samples") && gain(&clean, &clipped, &done) > 10.0, "{method}");
        assert_eq!(done.job["report"]["chosen"].is_null(), method == "ntf");
    }
}

#[test]
fn bad_options_are_refused_by_name() {
    let (server, wav) = (Server::start(), take(RATE, 0.1).1.wav());
    let cases = [
        (json!({"levels": {}}), "/config/levels"),
        (json!({"levels": {"positive": 0}}), "/config/levels/positive"),
        (json!({"levels": {"negative": 0.5}}), "/config/levels/negative"),
        (json!({"method": "ilrma"}), "/config/method"),
        (json!({"params": {"window": 512}}), "/config/params"),
        (json!({"method": "ntf", "params": {"window": 3}}), "/config/params/window"),
    ];
    for (config, pointer) in cases {
        assert_eq!(server.refusal("declip", &[("audio", &wav)], config).pointer, pointer);
    }
}

#[test]
fn the_benchmark_measures_a_folder() {
    let folder = tempfile::tempdir().unwrap();
    let bench = || {
        let options = ["--sdr", "10", "--damage", "flat,dithered", "--quality", "fast", "--json"];
        wavemend().args(["bench", "declip"]).arg(folder.path()).args(options).output().unwrap()
    };
    std::fs::write(folder.path().join("notes.txt"), "not audio").unwrap();
    assert!(String::from_utf8_lossy(&bench().stderr).contains("there is no audio"));

    std::fs::write(folder.path().join("chord.wav"), take(RATE, 1.0).0.wav()).unwrap();
    let output = String::from_utf8(bench().stdout).unwrap();
    let cases: Vec<Value> = output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(cases.len(), 2);
    for case in cases {
        assert!((case["before_db"].as_f64().unwrap() - 10.0).abs() < 0.01, "{case}");
        assert!(case["after_db"].as_f64().unwrap() > 25.0, "{case}");
    }
}
