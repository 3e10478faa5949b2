//! `separate`, `learn` and `decompose`.

use std::io::Cursor;

use ndarray::{Array2, Array3};
use ndarray_npy::NpzReader;
use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, noise, snr};

const RATE: u32 = 8000;

/// A low chord that swells three times a second.
fn low(rate: u32, seconds: f64) -> Vec<f32> {
    swelling(chord(rate, seconds, &[110.0, 165.0]), rate, 3.0)
}

/// A high chord that swells twice a second.
fn high(rate: u32, seconds: f64) -> Vec<f32> {
    swelling(chord(rate, seconds, &[523.0, 784.0]), rate, 2.0)
}

fn swelling(samples: Vec<f32>, rate: u32, hertz: f32) -> Vec<f32> {
    let gain = |index: usize| 0.5 * (std::f32::consts::PI * hertz * index as f32 / rate as f32).sin().powi(2);
    samples.into_iter().enumerate().map(|(index, sample)| sample * gain(index)).collect()
}

fn mix(one: &[f32], other: &[f32]) -> Vec<f32> {
    one.iter().zip(other).map(|(one, other)| one + other).collect()
}

fn wav(samples: &[f32]) -> Vec<u8> {
    Audio::mono(RATE, samples.to_vec()).wav()
}

fn source(done: &Finished, name: &str) -> Vec<f32> {
    done.audio(&format!("source.{name}")).channels.swap_remove(0)
}

/// The sum of one channel of the outputs whose names begin with `prefix`.
fn total(done: &Finished, prefix: &str, channel: usize) -> Vec<f32> {
    let parts = done.outputs.keys().filter(|name| name.starts_with(prefix));
    parts
        .map(|name| done.audio(name).channels.swap_remove(channel))
        .reduce(|sum, part| mix(&sum, &part))
        .unwrap()
}

fn span(start: f64, end: f64) -> Value {
    json!([{"start": start, "end": end}])
}

#[test]
fn examples_of_any_rate_and_channels_separate_a_stereo_recording() {
    let (bass, lead) = (low(RATE, 2.0), high(RATE, 2.0));
    let recording = Audio { rate: RATE, channels: vec![mix(&bass, &lead), bass.clone()] };
    let wide = Audio { rate: 11_025, channels: vec![high(11_025, 1.0); 3] };
    let inputs =
        [("audio", &recording.wav()), ("example.bass", &wav(&bass[..8000])), ("example.lead", &wide.wav())];
    let inputs = inputs.map(|(name, bytes)| (name, &bytes[..]));
    let server = Server::start();
    for (config, chosen) in [(json!({"quality": "fast"}), "remix"), (json!({"method": "nmf"}), "nmf")] {
        let done = server.run("separate", &inputs, config);
        assert_eq!(done.job["report"]["method"], chosen);
        assert_eq!(done.job["report"]["sources"], json!(["bass", "lead"]));
        assert!(
            snr(&lead, &source(&done, "lead")) > 12.0
                && snr(&bass, &done.audio("source.bass").channels[1]) > 12.0
        );
        assert!(
            (0..2)
                .all(|channel| snr(&recording.channels[channel], &total(&done, "source.", channel)) > 100.0)
        );
    }
}

#[test]
fn an_example_of_a_noise_leaves_the_rest() {
    let (music, hiss) = (high(RATE, 2.0), noise(16_000, 0.05, 1));
    let inputs = [("audio", &wav(&mix(&music, &hiss))[..]), ("example.hiss", &wav(&noise(8000, 0.05, 2)))];
    let done = Server::start().run("separate", &inputs, json!({"quality": "fast"}));
    assert!(snr(&music, &source(&done, "rest")) > snr(&music, &mix(&music, &hiss)) + 8.0);
}

#[test]
fn a_model_works_on_another_server_at_another_rate_with_any_method() {
    let examples = [Audio::mono(16_000, high(16_000, 1.0)).wav(), wav(&high(RATE, 1.0))];
    let learnt =
        Server::start().run("learn", &[("example.1", &examples[0]), ("example.2", &examples[1])], json!({}));
    assert_eq!(learnt.job["report"], json!({"version": 1, "rate": 16_000, "components": 20, "seconds": 2.0}));

    let (server, model) = (Server::start(), &learnt.outputs["model"]);
    let (bass, lead) = (low(RATE, 1.5), high(RATE, 1.5));
    let audio = wav(&mix(&bass, &lead));
    for method in ["auto", "nmf", "ntf", "tsf", "complex-nmf", "source-filter"] {
        let inputs = [("audio", &audio[..]), ("model.lead", model), ("example.bass", &wav(&bass))];
        let done = server.run("separate", &inputs, json!({"method": method, "quality": "fast"}));
        assert!(snr(&lead, &source(&done, "lead")) > 10.0, "{method}");
    }
    for (at, cause) in [(0, "not a model file"), (8, "newer"), (900, "damaged")] {
        let mut changed = model.to_vec();
        changed[at] ^= 4;
        let refusal = server.refusal("separate", &[("audio", &audio), ("model.lead", &changed)], json!({}));
        assert!(
            refusal.pointer == "/inputs/model.lead" && refusal.detail.contains(cause),
            "{}",
            refusal.detail
        );
    }
}

#[test]
fn marks_silence_a_source_outside_them_and_unmarked_time_is_the_rest() {
    let (mut bass, mut lead) = (low(RATE, 3.5), high(RATE, 3.5));
    bass[16_000..].fill(0.0);
    lead[..8000].fill(0.0);
    let audio = mix(&bass, &lead);
    let config = json!({"activity": {"bass": span(0.0, 2.0)}, "quality": "fast"});
    let done =
        Server::start().run("separate", &[("audio", &wav(&audio)), ("labels", b"1.0\t3.0\tlead\n")], config);
    let [found_bass, found_lead, rest] = ["bass", "lead", "rest"].map(|name| source(&done, name));
    assert!(
        found_bass[16_000..]
            .iter()
            .chain(&found_lead[..8000])
            .chain(&rest[..24_000])
            .all(|&sample| sample == 0.0)
    );
    assert!(snr(&bass[8000..16_000], &found_bass[8000..16_000]) > 12.0);
    assert!(
        snr(&audio[24_000..], &rest[24_000..]) > 100.0 && snr(&audio, &total(&done, "source.", 0)) > 100.0
    );
}

#[test]
fn solos_are_examples_and_the_same_spans_as_activity_are_warned_of() {
    let mut bass = low(RATE, 4.5);
    let mut lead = high(RATE, 4.5);
    bass[8000..16_000].fill(0.0);
    lead[..8000].fill(0.0);
    let audio = wav(&mix(&bass, &lead));
    let marks = json!({"bass": span(0.0, 1.0), "lead": span(1.0, 2.0)});
    let server = Server::start();
    let run = |config: Value| server.run("separate", &[("audio", &audio)], config);

    let done = run(json!({"solos": marks, "quality": "fast"}));
    let found = source(&done, "lead");
    assert!(
        snr(&lead[16_000..], &found[16_000..]) > 12.0 && found[..8000].iter().all(|&sample| sample == 0.0)
    );
    assert_eq!(done.job["report"]["sources"], json!(["bass", "lead"]));
    assert_eq!(done.job["warnings"], json!([]));

    // One source has a solo and marks that end early. Nothing is known of the other.
    let marked = json!({"lead": span(2.0, 4.0)});
    let done = run(json!({"solos": {"lead": span(1.0, 2.0)}, "activity": marked, "method": "nmf"}));
    let found = source(&done, "lead");
    assert!(
        snr(&lead[..32_000], &found[..32_000]) > 8.0 && found[32_000..].iter().all(|&sample| sample == 0.0)
    );
    assert!(!done.has_warning("mostly-unmarked"));

    let done = run(json!({"activity": marks, "method": "nmf"}));
    assert!(done.has_warning("mostly-unmarked") && done.job["warnings"].to_string().contains("`solos`"));

    for (config, pointer, cause) in [
        (json!({"solos": {"a": span(0.0, 2.0), "b": span(1.5, 3.0)}}), "/config/solos/b", "alone at 1.500 s"),
        (json!({"solos": {"a": []}}), "/config/solos/a", "give a span"),
        (json!({"solos": marks, "sources": 2}), "/config/sources", "solos"),
        (json!({"solos": marks, "split": "voice"}), "/config/split", "`solos`"),
        (json!({"method": "nmf", "split": "voice"}), "/config/split", "`method`"),
    ] {
        let refusal = server.refusal("separate", &[("audio", &audio)], config);
        assert!(refusal.pointer == pointer && refusal.detail.contains(cause), "{}", refusal.detail);
    }
}

#[test]
fn a_source_that_is_not_found_is_warned_of() {
    let bass = low(RATE, 2.0);
    let audio = wav(&bass);
    let server = Server::start();
    let inputs = [("audio", &audio[..]), ("example.bass", &audio), ("example.lead", &wav(&high(RATE, 1.0)))];
    let done = server.run("separate", &inputs, json!({"method": "nmf"}));
    assert!(done.has_warning("silent-source") && done.job["warnings"].to_string().contains("`lead`"));
    assert_eq!(done.job["report"]["levels_db"]["bass"], 0.0);

    let done = server.run("separate", &inputs[..1], json!({"split": "voice"}));
    assert_eq!(done.job["report"]["sources"], json!(["voice", "accompaniment"]));
    assert!(done.has_warning("silent-source") && snr(&bass, &source(&done, "accompaniment")) > 20.0);
    assert!(snr(&bass, &total(&done, "source.", 0)) > 100.0);
}

#[test]
fn a_long_recording_keeps_its_names_from_block_to_block() {
    let rate = 2000;
    let (mut bass, lead) = (low(rate, 200.0), swelling(chord(rate, 200.0, &[247.0]), rate, 2.0));
    bass[..20_000].fill(0.0);
    let audio = Audio::mono(rate, mix(&bass, &lead));
    let config = json!({"activity": {"bass": span(10.0, 200.0)}, "method": "nmf", "params": {"components": 1, "window": 256}});
    let done = Server::start().run("separate", &[("audio", &audio.wav())], config);
    let rest = source(&done, "rest");
    assert!(snr(&audio.channels[0], &total(&done, "source.", 0)) > 100.0);
    assert!(lead.chunks(10_000).zip(rest.chunks(10_000)).all(|(lead, rest)| snr(lead, rest) > 8.0));
}

#[test]
fn clipping_and_gaps_are_repaired_first_or_jointly() {
    let (bass, lead) = (low(RATE, 1.5), high(RATE, 1.5));
    let clean = mix(&bass, &lead);
    let mut damaged: Vec<_> = clean.iter().map(|sample| sample.clamp(-0.2, 0.2)).collect();
    damaged[6000..6080].fill(0.1);
    let inputs =
        [("audio", &wav(&damaged)[..]), ("example.bass", &wav(&bass)), ("example.lead", &wav(&lead))];
    let server = Server::start();
    for method in ["auto", "ntf"] {
        let config = json!({"method": method, "quality": "fast", "declip": true, "gaps": span(6000.0, 6080.0), "time_unit": "samples"});
        let done = server.run("separate", &inputs, config);
        let repaired = total(&done, "source.", 0);
        assert_eq!(done.job["report"]["clipping"]["found"], true);
        assert!(snr(&clean, &repaired) > snr(&clean, &damaged) + 10.0, "{method}");
        assert!(
            snr(&clean[6000..6080], &repaired[6000..6080]) > 10.0
                && snr(&lead, &source(&done, "lead")) > 12.0,
            "{method}"
        );
    }
}

#[test]
fn without_guidance_any_audio_gives_all_outputs() {
    let server = Server::start();
    for samples in [vec![0.5], vec![0.0; 4000], mix(&low(RATE, 1.0), &noise(8000, 0.1, 1))] {
        for (config, names) in [(json!({}), ["harmonic", "percussive"]), (json!({"sources": 2}), ["1", "2"])]
        {
            let done = server.run("separate", &[("audio", &wav(&samples))], config);
            let sum = mix(&source(&done, names[0]), &source(&done, names[1]));
            assert!(
                sum.len() == samples.len()
                    && sum.iter().zip(&samples).all(|(sum, sample)| (sum - sample).abs() < 1e-6)
            );
        }
    }
}

#[test]
fn loud_sources_share_one_gain_in_an_integer_format() {
    let audio: Vec<_> =
        mix(&low(RATE, 1.0), &noise(8000, 0.02, 1)).iter().map(|sample| sample * 8.0).collect();
    let done = Server::start().run(
        "separate",
        &[("audio", &wav(&audio))],
        json!({"output": {"sample_format": "s24"}}),
    );
    let gain = 10f32.powf(done.job["report"]["output_gain_db"].as_f64().unwrap() as f32 / 20.0);
    let scaled: Vec<_> = audio.iter().map(|sample| sample * gain).collect();
    assert!(gain < 1.0 && snr(&scaled, &total(&done, "source.", 0)) > 50.0);
}

#[test]
fn a_decomposition_comes_as_audio_factors_and_plots() {
    let (server, audio) = (Server::start(), mix(&low(RATE, 1.0), &high(RATE, 1.0)));
    for method in ["auto", "tsf", "complex-nmf", "source-filter"] {
        let config = json!({"method": method, "params": {"components": 2, "window": 256, "iterations": 12}});
        let done = server.run("decompose", &[("audio", &wav(&audio))], config);
        assert!(snr(&audio, &total(&done, "component.", 0)) > 100.0);
        assert!(
            ["spectra", "activations", "cost", "fit"]
                .iter()
                .all(|plot| done.outputs[&format!("plot.{plot}")].starts_with(b"\x89PNG"))
        );
        assert_eq!(done.job["report"]["cost"].as_array().unwrap().len(), 12);

        let mut factors = NpzReader::new(Cursor::new(&done.outputs["factors"][..])).unwrap();
        let [observed, fitted, spectra, activations]: [Array2<f32>; 4] =
            ["observed", "fitted", "spectra", "activations"].map(|name| factors.by_name(name).unwrap());
        assert!(observed.nrows() == 129 && observed.dim() == fitted.dim());
        let mut parameters = spectra.len() + activations.len();
        if method == "source-filter" {
            let poles: Array3<f32> = factors.by_name("ar").unwrap();
            assert_eq!(poles.dim(), (2, observed.ncols(), 3));
            assert!(done.outputs["plot.filters"].starts_with(b"\x89PNG"));
            parameters += 2 * activations.len();
        } else {
            assert!(spectra.dot(&activations).iter().zip(&fitted).all(|(a, b)| (a - b).abs() <= 1e-4 * b));
        }
        assert_eq!(done.job["report"]["parameter_count"], parameters);
    }
}

#[test]
fn what_cannot_work_is_refused_with_the_cause() {
    let (server, audio, silence) = (Server::start(), wav(&low(RATE, 1.0)), wav(&[0.0; 800]));
    let whole = span(0.0, 1.0);
    let refused = |task: &str, extra: &[(&str, &[u8])], config: Value, pointer: &str, cause: &str| {
        let refusal = server.refusal(task, &[&[("audio", &audio[..])], extra].concat(), config);
        assert!(
            refusal.pointer == pointer && refusal.detail.contains(cause),
            "{}: {}",
            refusal.pointer,
            refusal.detail
        );
    };
    refused("separate", &[("example.a", &silence)], json!({}), "/inputs/example.a", "silent");
    refused("learn", &[("example.a", &silence)], json!({}), "/inputs/example.a", "silent");
    refused("separate", &[("example.a", &audio)], json!({"sources": 2}), "/config/sources", "blindly");
    refused("separate", &[("example.a", &audio)], json!({"rest": false}), "/config/rest", "only one source");
    refused(
        "separate",
        &[("example.a", &audio)],
        json!({"activity": {"A": whole}}),
        "/inputs",
        "only in case",
    );
    let configs = [
        (json!({"activity": {"../a": whole}}), "/config/activity", "unsafe"),
        (json!({"activity": {"a": span(0.0, 9.0)}}), "/config/activity/a/0", "outside"),
        (
            json!({"activity": {"a": span(0.0, 0.5), "b": []}, "rest": false}),
            "/config/activity",
            "0.500 to 1.000",
        ),
        (json!({"sources": 1}), "/config/sources", "between 2 and 16"),
        (json!({"params": {"window": 512}}), "/config/params/window", "by name"),
        (json!({"method": "tsf", "params": {"beta": 1}}), "/config/params/beta", "no param"),
        (json!({"method": "tsf", "params": {"windows": {"a": 64}}}), "/config/params/windows", "no source"),
        (json!({"method": "nmf", "params": {"window": 513}}), "/config/params/window", "even"),
        (json!({"method": "nmf", "params": {"components": 0}}), "/config/params/components", "between"),
        (
            json!({"method": "source-filter", "sources": 16, "params": {"components": 256, "window": 65_536}}),
            "/config",
            "memory",
        ),
    ];
    configs.into_iter().for_each(|(config, pointer, cause)| refused("separate", &[], config, pointer, cause));
    assert!(server.refusal("learn", &[], json!({})).detail.contains("needs the input"));
}
