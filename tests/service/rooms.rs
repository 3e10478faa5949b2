//! Separation in rooms, and method `hr-nmf`.

use std::f32::consts::TAU;
use std::io::Cursor;

use ndarray::{Array4, Array6};
use ndarray_npy::NpzReader;
use serde_json::{Value, json};
use wavemend_engine::Progress;
use wavemend_engine::transform::resample::resample;

use crate::support::{Audio, Finished, Server, chord, noise, snr};

const RATE: u32 = 8000;

/// For each of two microphones, the (delay, gain) of a source's echoes.
type Echoes = [[(usize, f32); 2]; 2];
const LEFT: Echoes = [[(0, 1.0), (40, 0.4)], [(3, 0.5), (25, -0.3)]];
const RIGHT: Echoes = [[(4, 0.5), (31, 0.3)], [(0, 1.0), (52, 0.4)]];

fn heard(dry: &[f32], echoes: Echoes) -> Audio {
    let sample = |echoes: [(usize, f32); 2], at: usize| {
        echoes.iter().filter_map(|(delay, gain)| Some(gain * dry[at.checked_sub(*delay)?])).sum()
    };
    Audio {
        rate: RATE,
        channels: echoes.map(|echoes| (0..dry.len()).map(|at| sample(echoes, at)).collect()).into(),
    }
}

fn filter(echoes: Echoes) -> Audio {
    heard(&(0..64).map(|at| f32::from(at == 0)).collect::<Vec<_>>(), echoes)
}

fn mix(parts: &[Audio]) -> Audio {
    let channel = |channel: usize| {
        (0..parts[0].channels[0].len())
            .map(|at| parts.iter().map(|part| part.channels[channel][at]).sum())
            .collect()
    };
    Audio { rate: parts[0].rate, channels: (0..parts[0].channels.len()).map(channel).collect() }
}

/// Noise whose level jumps eight times a second.
fn syllables(seconds: usize, seed: u64) -> Vec<f32> {
    let (length, levels) = (seconds * RATE as usize, noise(8 * seconds, 1.0, seed + 100));
    noise(length, 0.03, seed)
        .iter()
        .enumerate()
        .map(|(at, sample)| sample * levels[at / 1000].powi(2))
        .collect()
}

fn assert_adds_up(done: &Finished, recording: &Audio) {
    let names = done
        .outputs
        .keys()
        .filter(|name| name.starts_with("source.") || name.starts_with("component.") || *name == "residual");
    let sum = mix(&names.map(|name| done.audio(name)).collect::<Vec<_>>());
    assert!(snr(&recording.channels.concat(), &sum.channels.concat()) > 80.0);
}

#[test]
fn debleed_gives_each_track_back_in_its_own_shape() {
    let turn = |talker: usize| -> Vec<f32> {
        let voice = syllables(8, talker as u64).into_iter().enumerate();
        voice.map(|(at, sample)| if at / 16_000 % 2 == talker { sample } else { 0.0 }).collect()
    };
    let (server, voices) = (Server::start(), [turn(0), turn(1)]);
    let across = [[(30, 0.2), (300, 0.1)], [(35, 0.15), (200, -0.1)]];
    let wanted = [heard(&voices[0], [[(0, 1.0), (0, 0.0)]; 2]), Audio::mono(RATE, voices[1].clone())];
    let host = mix(&[wanted[0].clone(), heard(&voices[1], across)]);
    let guest = mix(&[wanted[1].clone(), heard(&voices[0], across)]);
    // The guest's recorder ran at twice the rate, and stopped early.
    let doubled = |audio: &Audio| {
        let samples = ndarray::aview1(&audio.channels[0][..60_000]).insert_axis(ndarray::Axis(0));
        let samples = resample(samples, RATE, 2 * RATE, Progress::ignored()).unwrap();
        Audio::mono(2 * RATE, samples.into_iter().collect())
    };
    let inputs = [("microphone.host", &host.wav()[..]), ("microphone.guest", &doubled(&guest).wav())];
    let done = server.run("debleed", &inputs, json!({}));
    for (name, wanted) in [("host", wanted[0].clone()), ("guest", doubled(&wanted[1]))] {
        let restored = done.audio(&format!("restored.{name}"));
        let quality = snr(&wanted.channels.concat(), &restored.channels.concat());
        assert!(restored.rate == wanted.rate && quality > 25.0, "{name}: {quality} dB");
    }
    let bleed = &done.job["report"]["bleed"][0];
    assert_eq!(
        (&bleed["from"], &bleed["into"], &done.job["warnings"]),
        (&json!("host"), &json!("guest"), &json!([]))
    );
    assert!((bleed["delay_ms"].as_f64().unwrap() - 3.75).abs() < 0.2, "{bleed}");

    let apart = [("microphone.host", &wanted[0].wav()[..]), ("microphone.guest", &wanted[1].wav())];
    let done = server.run("debleed", &apart, json!({}));
    assert!(done.has_warning("no-bleed") && done.audio("restored.host") == wanted[0]);
    assert!(server.refusal("debleed", &apart[1..], json!({})).detail.contains("two or more"));
}

#[test]
fn filters_are_corrected_for_the_recording_or_else_warned_of() {
    let (server, dry) = (Server::start(), [syllables(3, 1), syllables(3, 2)]);
    let changed = |[first, second]: Echoes| [first, second.map(|(delay, gain)| (delay + 2, -2.0 * gain))];
    let images = [heard(&dry[0], changed(LEFT)), heard(&dry[1], changed(RIGHT))];
    let (recording, left, right) = (mix(&images).wav(), filter(LEFT).wav(), filter(RIGHT).wav());
    let inputs = [("audio", &recording[..]), ("filter.left", &left), ("filter.right", &right)];
    let done = server.run("separate", &inputs, json!({"quality": "fast"}));
    let second = &done.job["report"]["room"]["filters"]["microphones"][1];
    let is_near = |field: &str, expected: f64| (second[field].as_f64().unwrap() - expected).abs() < 0.1;
    assert!(
        second["inverted"] == true && is_near("gain_db", 6.02) && is_near("delay_samples", 2.0),
        "{second}"
    );
    let quality = snr(&dry[0], &done.audio("dry.left").channels[0]);
    assert!(quality > 15.0 && !done.has_warning("filters-mismatch"), "{quality} dB");
    assert!(
        server
            .run("separate", &inputs, json!({"quality": "fast", "calibrate": false}))
            .has_warning("filters-mismatch")
    );

    let wrong = filter([RIGHT[1], RIGHT[0].map(|(delay, gain)| (delay + 9, gain))]).wav();
    let done =
        server.run("separate", &[inputs[0], inputs[1], ("filter.right", &wrong)], json!({"quality": "fast"}));
    assert!(done.has_warning("filters-mismatch"), "{}", done.job["report"]);
}

#[test]
fn filters_give_dry_sources_and_images_by_every_method() {
    let (server, dry) = (Server::start(), [chord(RATE, 1.0, &[220.0, 330.0]), chord(RATE, 1.0, &[277.0])]);
    let images = [heard(&dry[0], LEFT), heard(&dry[1], RIGHT)];
    let (recording, left, right) = (mix(&images), filter(LEFT).wav(), filter(RIGHT).wav());
    let configs = [
        (json!({"quality": "fast"}), "consensus"),
        (json!({"method": "convolutive", "params": {"iterations": 20, "overlap": 0.25}}), "convolutive"),
        (json!({"method": "convolutive", "params": {"iterations": 20, "transform": "mdct"}}), "convolutive"),
        (json!({"method": "hr-nmf", "params": {"iterations": 20}}), "hr-nmf"),
    ];
    for (config, method) in configs {
        let done = server.run(
            "separate",
            &[("audio", &recording.wav()), ("filter.a", &left), ("filter.b", &right)],
            config,
        );
        assert_eq!(done.job["report"]["method"], method);
        assert_adds_up(&done, &recording);
        // Twenty iterations leave `hr-nmf` well behind the others.
        let least = if method == "hr-nmf" { 8.0 } else { 12.0 };
        for ((name, dry), image) in ["a", "b"].iter().zip(&dry).zip(&images) {
            let found = done.audio(&format!("dry.{name}"));
            assert_eq!(found.channels.len(), 1);
            assert!(snr(dry, &found.channels[0]) > least, "{method}: {} dB", snr(dry, &found.channels[0]));
            let heard = snr(&image.channels[1], &done.audio(&format!("source.{name}")).channels[1]);
            assert!(heard > least, "{method}: {heard} dB");
        }
    }
}

#[test]
fn a_filter_at_another_rate_is_converted_and_long_audio_is_joined_without_a_seam() {
    let dry: Vec<f32> = (0..17 * RATE).map(|at| 0.3 * (TAU * (at % 20) as f32 / 20.0).sin()).collect();
    let recording = Audio::mono(RATE, heard(&dry, [[(50, 1.0), (90, 0.5)]; 2]).channels.remove(0));
    let mut taps = vec![0.0; 400];
    (taps[100], taps[180]) = (1.0, 0.5);
    let inputs = [("audio", &recording.wav()[..]), ("filter.tone", &Audio::mono(2 * RATE, taps).wav())];
    let done = Server::start().run("separate", &inputs, json!({"quality": "fast"}));
    let (found, middle) = (done.audio("dry.tone").channels.remove(0), 8 * RATE as usize..9 * RATE as usize);
    assert_eq!(found.len(), dry.len());
    assert!(snr(&dry[middle.clone()], &found[middle]) > 30.0);
}

#[test]
fn a_blind_source_keeps_its_name_throughout_a_long_recording() {
    let images = [heard(&syllables(42, 1), LEFT), heard(&syllables(42, 2), RIGHT)];
    let (server, recording) = (Server::start(), mix(&images));
    for config in [
        json!({"sources": 2, "params": {"window": 1024}}),
        json!({"method": "ilrma", "params": {"window": 1024, "iterations": 30}}),
    ] {
        let done = server.run("separate", &[("audio", &recording.wav())], config);
        assert_adds_up(&done, &recording);
        let found = ["source.1", "source.2"].map(|name| done.audio(name).channels.concat());
        for image in &images {
            let best =
                found.iter().map(|found| snr(&image.channels.concat(), found)).fold(f64::MIN, f64::max);
            assert!(best > 12.0, "{}: {best} dB", done.job["report"]["method"]);
        }
    }
}

#[test]
fn too_few_or_indistinct_channels_give_a_result_and_a_warning() {
    let (server, sound) = (Server::start(), syllables(1, 3));
    let stereo = |second: Vec<f32>| Audio { rate: RATE, channels: vec![sound.clone(), second] };
    let cases = [
        (stereo(syllables(1, 4)), json!({"sources": 3}), "fewer-channels-than-sources"),
        (stereo(sound.clone()), json!({"sources": 2}), "indistinct-channels"),
        (stereo(vec![0.0; sound.len()]), json!({"method": "ilrma"}), "indistinct-channels"),
        (
            Audio { rate: RATE, channels: vec![vec![0.5], vec![-0.1]] },
            json!({"sources": 2}),
            "indistinct-channels",
        ),
    ];
    for (recording, config, warning) in cases {
        let done = server.run("separate", &[("audio", &recording.wav())], config);
        assert!(done.has_warning(warning), "{}", done.job);
        assert_adds_up(&done, &recording);
    }
}

#[test]
fn silence_gives_every_output() {
    let (server, silence) = (Server::start(), Audio { rate: RATE, channels: vec![vec![0.0; 500]; 2] });
    let blind = server.run("separate", &[("audio", &silence.wav())], json!({"sources": 2}));
    assert_eq!([blind.audio("source.1"), blind.audio("source.2")], [silence.clone(), silence.clone()]);
    let known =
        server.run("separate", &[("audio", &silence.wav()), ("filter.a", &filter(LEFT).wav())], json!({}));
    assert_eq!((known.audio("source.a"), known.audio("dry.a")), (silence, Audio::mono(RATE, vec![0.0; 500])));
}

#[test]
fn what_cannot_work_is_refused_with_the_cause() {
    let (server, recording, good) = (Server::start(), heard(&syllables(1, 1), LEFT).wav(), filter(LEFT));
    let refused = |filter: Option<&Audio>, config: Value, pointer: &str, cause: &str| {
        let filter = filter.map(Audio::wav);
        let inputs: Vec<_> = [("audio", &recording[..])]
            .into_iter()
            .chain(filter.as_deref().map(|filter| ("filter.a", filter)))
            .collect();
        let refusal = server.refusal("separate", &inputs, config);
        assert!(refusal.pointer == pointer && refusal.detail.contains(cause), "{refusal:?}");
    };
    refused(Some(&good.map(|_| 0.0)), json!({}), "/inputs/filter.a", "silent");
    refused(
        Some(&Audio::mono(RATE, vec![1.0])),
        json!({}),
        "/inputs/filter.a",
        "one channel for each microphone",
    );
    refused(Some(&heard(&syllables(11, 1), LEFT)), json!({}), "/inputs/filter.a", "10 s");
    refused(Some(&good), json!({"method": "nmf"}), "/config/method", "cannot use filters");
    refused(Some(&good), json!({"sources": 2}), "/config/sources", "blind");
    refused(Some(&good), json!({"activity": {"b": []}}), "/config/activity/b", "filter.b");
    refused(
        Some(&good),
        json!({"method": "convolutive", "params": {"overlap": 0.6}}),
        "/config/params/overlap",
        "0.75",
    );
    refused(Some(&good), json!({"params": {"window": 1002}}), "/config/params/window", "multiple of 4");
    refused(None, json!({"method": "convolutive"}), "/config/method", "filter.NAME");
    refused(None, json!({"method": "ilrma", "sources": 3}), "/config/sources", "a channel for each");
    refused(None, json!({"method": "hr-nmf"}), "/config/method", "`sources`");

    let long = Audio::mono(RATE, vec![0.0; 121 * RATE as usize]).wav();
    assert!(
        server
            .refusal("decompose", &[("audio", &long)], json!({"method": "hr-nmf"}))
            .detail
            .contains("120 s")
    );
}

fn plucked(pitch: f32) -> Vec<f32> {
    (0..RATE)
        .map(|at| at as f32 / RATE as f32)
        .map(|time| 0.3 * (TAU * pitch * time).sin() * (-time).exp())
        .collect()
}

#[test]
fn hr_nmf_continues_a_note_through_a_long_gap() {
    let (clean, gap) = (heard(&plucked(440.0), LEFT), 3000..5400);
    let mut damaged = clean.clone();
    damaged.channels.iter_mut().for_each(|channel| channel[gap.clone()].fill(0.0));
    let config =
        json!({"method": "hr-nmf", "time_unit": "samples", "gaps": [{"start": gap.start, "end": gap.end}]});
    let restored = Server::start().run("inpaint", &[("audio", &damaged.wav())], config).audio("restored");
    for (clean, restored) in clean.channels.iter().zip(&restored.channels) {
        assert_eq!((&clean[..gap.start], &clean[gap.end..]), (&restored[..gap.start], &restored[gap.end..]));
        let in_gap = snr(&clean[gap.clone()], &restored[gap.clone()]);
        assert!(in_gap > 10.0, "{in_gap} dB");
    }
}

#[test]
fn hr_nmf_decomposes_into_components_and_their_filters() {
    let recording = mix(&[heard(&plucked(440.0), LEFT), heard(&syllables(1, 1), RIGHT)]);
    let params = json!({"components": 2, "iterations": 20, "window": 512, "transform": "complex"});
    let done = Server::start().run(
        "decompose",
        &[("audio", &recording.wav())],
        json!({"method": "hr-nmf", "params": params}),
    );
    assert_adds_up(&done, &recording);
    let cost: Vec<f64> = serde_json::from_value(done.job["report"]["cost"].clone()).unwrap();
    assert!(cost.len() == 20 && cost.is_sorted_by(|earlier, later| later <= earlier));
    let mut factors = NpzReader::new(Cursor::new(&done.outputs["factors"])).unwrap();
    let (poles, taps): (Array4<f32>, Array6<f32>) =
        (factors.by_name("ar").unwrap(), factors.by_name("ma").unwrap());
    assert_eq!((poles.dim(), taps.dim()), ((2, 64, 5, 2), (2, 64, 3, 2, 4, 2)));
}
