//! What researchers see of a method: its factors, its cost and its plots.

use std::io::Cursor;

use ndarray::{Array0, Array2, ArrayD, Axis};
use ndarray_npy::NpzReader;
use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, snr};

const RATE: u32 = 8000;

/// A chord that swells that many times a second.
fn swelling(seconds: f64, pitch: f64, hertz: f32) -> Vec<f32> {
    let gain = |at: usize| 0.5 * (std::f32::consts::PI * hertz * at as f32 / RATE as f32).sin().powi(2);
    chord(RATE, seconds, &[pitch]).into_iter().enumerate().map(|(at, sample)| sample * gain(at)).collect()
}

/// A low source mostly on the left, and a high one mostly on the right.
fn duet(seconds: f64) -> Audio {
    let (low, high) = (swelling(seconds, 110.0, 3.0), swelling(seconds, 700.0, 2.0));
    let channel = |[a, b]: [f32; 2]| low.iter().zip(&high).map(|(low, high)| a * low + b * high).collect();
    Audio { rate: RATE, channels: vec![channel([1.0, 0.5]), channel([0.5, 1.0])] }
}

fn factors(done: &Finished) -> NpzReader<Cursor<&[u8]>> {
    NpzReader::new(Cursor::new(&done.outputs["factors"][..])).unwrap()
}

fn assert_cost_falls(done: &Finished, iterations: usize) {
    let cost: Vec<f64> = serde_json::from_value(done.job["report"]["cost"].clone()).unwrap();
    assert!(cost.len() == iterations && cost[iterations - 1] < cost[0], "{}: {cost:?}", done.job["config"]);
    assert!(done.outputs["plot.cost"].starts_with(b"\x89PNG"));
}

fn sum_of_components(done: &Finished) -> Vec<f32> {
    let names = done.outputs.keys().filter(|name| name.starts_with("component."));
    let add = |sum: Vec<f32>, part: Vec<f32>| sum.iter().zip(part).map(|(a, b)| a + b).collect();
    names.map(|name| done.audio(name).channels.concat()).reduce(add).unwrap()
}

#[test]
fn every_named_method_gives_its_factors_and_a_falling_cost() {
    let (server, audio) = (Server::start(), duet(1.0).wav());
    let [low, high] = [110.0, 700.0].map(|pitch| Audio::mono(RATE, swelling(1.0, pitch, 1.0)).wav());
    let [left, right] = [[1.0, 0.5], [0.5, 1.0]]
        .map(|gains| Audio { rate: RATE, channels: gains.map(|gain| vec![gain]).into() }.wav());
    let examples = [("audio", &audio[..]), ("example.1", &low), ("example.2", &high)];
    let filters = [("audio", &audio[..]), ("filter.1", &left), ("filter.2", &right)];
    let cases = [
        ("nmf", &examples[..], None),
        ("ntf", &examples, Some("gains")),
        ("tsf", &examples, Some("hop")),
        ("complex-nmf", &examples, None),
        ("source-filter", &examples, Some("ar")),
        ("convolutive", &filters, None),
        ("hr-nmf", &filters, Some("ma")),
        ("ilrma", &filters[..1], Some("mixing")),
    ];
    for (method, inputs, own) in cases {
        let params = json!({"window": 256, "components": 2, "iterations": 8});
        let done =
            server.run("separate", inputs, json!({"method": method, "factors": true, "params": params}));
        assert_cost_falls(&done, 8);
        let mut factors = factors(&done);
        let hop: Array0<i64> = factors.by_name("hop").unwrap();
        let mut centre = |source: &str| {
            let [spectra, activations]: [Array2<f32>; 2] =
                ["spectra", "activations"].map(|name| factors.by_name(&format!("{name}.{source}")).unwrap());
            assert!(spectra.ncols() == 2 && activations.ncols() as i64 >= 8000 / hop[()], "{method}");
            let spectrum = spectra.dot(&activations).sum_axis(Axis(1));
            spectrum.indexed_iter().map(|(bin, power)| bin as f32 * power).sum::<f32>() / spectrum.sum()
        };
        let centres = [centre("1"), centre("2")];
        assert!(centres[0] < centres[1] || method == "ilrma", "{method}: {centres:?}");
        own.inspect(|name| {
            assert!(!(factors.by_name(&format!("{name}.2")).unwrap() as ArrayD<f32>).is_empty())
        });
    }
    let plain = server.run(
        "separate",
        &examples,
        json!({"method": "ntf", "params": {"start": "random", "iterations": 2}}),
    );
    assert!(!plain.outputs.contains_key("factors") && plain.job["report"].get("cost").is_none());
}

#[test]
fn a_long_recording_has_factors_for_each_block() {
    let audio = Audio::mono(RATE, swelling(1.0, 110.0, 3.0).repeat(61)).wav();
    let config =
        json!({"method": "nmf", "sources": 2, "factors": true, "params": {"components": 1, "iterations": 3}});
    let done = Server::start().run("separate", &[("audio", &audio)], config);
    let start: Array0<i64> = factors(&done).by_name("block2.start").unwrap();
    assert!((230_000..244_000).contains(&start[()]), "{start}");
    assert!(factors(&done).names().unwrap().contains(&"block2.activations.2".to_owned()));
}

#[test]
fn ntf_decomposes_with_a_gain_for_each_channel() {
    let (audio, params) = (duet(2.0), json!({"components": 2, "window": 256, "iterations": 20, "starts": 3}));
    let done = Server::start().run(
        "decompose",
        &[("audio", &audio.wav())],
        json!({"method": "ntf", "params": params}),
    );
    assert_cost_falls(&done, 20);
    assert!(snr(&audio.channels.concat(), &sum_of_components(&done)) > 90.0);
    let [gains, observed, fitted]: [Array2<f32>; 3] =
        ["gains", "observed", "fitted"].map(|name| factors(&done).by_name(name).unwrap());
    assert!(gains[[0, 0]] > 2.0 * gains[[1, 0]] && gains[[1, 1]] > 2.0 * gains[[0, 1]], "{gains}");
    assert!((0.5..2.0).contains(&(fitted.sum() / observed.sum())), "{} for {}", fitted.sum(), observed.sum());
}

#[test]
fn tsf_decomposes_at_several_resolutions() {
    let (audio, params) = (duet(1.0), json!({"components": 2, "resolutions": [1024, 64], "iterations": 6}));
    let done = Server::start().run(
        "decompose",
        &[("audio", &audio.wav())],
        json!({"method": "tsf", "params": params}),
    );
    assert_cost_falls(&done, 6);
    assert!(
        done.outputs.contains_key("component.4")
            && snr(&audio.channels.concat(), &sum_of_components(&done)) > 90.0
    );
    for (name, shape) in [("spectra.1024", (513, 2)), ("spectra.64", (33, 2)), ("activations.64", (2, 251))] {
        assert_eq!((factors(&done).by_name(name).unwrap() as Array2<f32>).dim(), shape);
    }
}

#[test]
fn hr_nmf_continues_a_note_through_a_gap_that_it_never_sees() {
    let (server, note, gap) = (Server::start(), chord(RATE, 1.4, &[220.0]), 4400..6400);
    let mut damaged = note.clone();
    damaged[gap.clone()].fill(0.9);
    for start in ["nmf", "neutral"] {
        let params = json!({"components": 1, "ma_order": 0, "start": start});
        let config = json!({"method": "hr-nmf", "params": params, "time_unit": "samples", "gaps": [{"start": gap.start, "end": gap.end}]});
        let done = server.run("decompose", &[("audio", &Audio::mono(RATE, damaged.clone()).wav())], config);
        let quality = snr(&note[gap.clone()], &sum_of_components(&done)[gap.clone()]);
        assert!(quality > 6.0, "{start}: {quality} dB");
        assert!(done.audio("residual").channels[0][gap.clone()].iter().all(|&sample| sample == 0.0));
    }
}

#[test]
fn options_that_cannot_apply_are_refused_with_the_cause() {
    let (server, audio) = (Server::start(), duet(0.5).wav());
    let named = |method: &str, params: Value| json!({"method": method, "params": params});
    let cases = [
        ("separate", json!({"factors": true}), "/config/factors", "by name"),
        ("separate", json!({"calibrate": true}), "/config/calibrate", "filter.NAME"),
        ("separate", named("nmf", json!({"start": "random"})), "/config/params/start", "no param"),
        ("decompose", json!({"gaps": [{"start": 0.1, "end": 0.2}]}), "/config/gaps", "hr-nmf"),
        (
            "decompose",
            json!({"method": "hr-nmf", "gaps": [{"start": 0, "end": 0.5}]}),
            "/config/gaps",
            "every sample",
        ),
        ("decompose", named("hr-nmf", json!({"start": "random"})), "/config/params/start", "`neutral`"),
        ("decompose", named("hr-nmf", json!({"start": "neutral"})), "/config/params/start", "alike"),
        ("decompose", named("tsf", json!({"resolutions": [64, 65]})), "/config/params/resolutions/1", "even"),
        (
            "decompose",
            named("tsf", json!({"resolutions": [64, 64]})),
            "/config/params/resolutions/1",
            "twice",
        ),
        (
            "decompose",
            named("tsf", json!({"resolutions": [64, 32], "components": 200})),
            "/config/params/resolutions",
            "limit",
        ),
    ];
    for (task, config, pointer, cause) in cases {
        let refusal = server.refusal(task, &[("audio", &audio)], config);
        assert!(
            refusal.pointer == pointer && refusal.detail.contains(cause),
            "{}: {}",
            refusal.pointer,
            refusal.detail
        );
    }
}
