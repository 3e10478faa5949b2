//! `encode` and `decode` through the API.

use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, noise, snr};

const RATE: u32 = 16_000;
const NAMES: [&str; 3] = ["source.bass", "source.hi-hat", "source.ボーカル"];

fn stems(rate: u32, seconds: f64) -> [Vec<f32>; 3] {
    let (bass, voice) = (chord(rate, seconds, &[55.0, 110.0]), chord(rate, seconds, &[220.0, 331.0]));
    let beat = rate as usize / 4;
    let hits = noise(bass.len(), 0.2, 1)
        .into_iter()
        .enumerate()
        .map(|(n, x)| x * (-30.0 * (n % beat) as f32 / beat as f32).exp());
    [bass, hits.collect(), voice]
}

fn mix(stems: &[Vec<f32>]) -> Vec<f32> {
    (0..stems[0].len()).map(|n| stems.iter().map(|stem| stem[n]).sum()).collect()
}

fn wav(samples: &[f32]) -> Vec<u8> {
    Audio::mono(RATE, samples.to_vec()).wav()
}

fn named(files: &[Vec<u8>]) -> Vec<(&'static str, &[u8])> {
    NAMES.into_iter().zip(files.iter().map(Vec::as_slice)).collect()
}

fn encode(server: &Server, stems: &[Vec<f32>], config: Value) -> Finished {
    server.run("encode", &named(&stems.iter().map(|stem| wav(stem)).collect::<Vec<_>>()), config)
}

fn mean_snr(stems: &[Vec<f32>], done: &Finished) -> f64 {
    stems
        .iter()
        .zip(NAMES)
        .map(|(stem, name)| snr(stem, &done.audio(name).channels[0][..stem.len()]))
        .sum::<f64>()
        / 3.0
}

#[test]
fn stems_come_back_within_the_rate_and_add_up_to_the_mixture() {
    let (server, stems) = (Server::start(), stems(RATE, 2.0));
    let encoded = encode(&server, &stems, json!({"kbps_per_source": 2}));
    let stream = &encoded.outputs["stream"];
    assert!((1400..=1500).contains(&stream.len()), "{}", stream.len());
    assert_eq!(encoded.job["report"]["bytes"], stream.len());

    let done = server.run("decode", &[("audio", &wav(&mix(&stems))), ("stream", stream)], json!({}));
    assert!(mean_snr(&stems, &done) > 15.0, "{}", mean_snr(&stems, &done));
    assert!(snr(&mix(&stems), &mix(&NAMES.map(|name| done.audio(name).channels.remove(0)))) > 100.0);
    assert!(done.job["report"]["mixture_snr_db"].is_null() && !done.has_warning("noisy-mixture"));
}

#[test]
fn the_papers_scheme_and_decoder_are_there_by_name() {
    let (server, stems) = (Server::start(), stems(RATE, 1.0));
    let encoded = encode(&server, &stems, json!({"bits": 8, "keep": 0.05}));
    assert!((encoded.job["report"]["keep"]["bass"].as_f64().unwrap() - 0.05).abs() < 1e-3);
    let inputs = [("audio", &wav(&mix(&stems))[..]), ("stream", &encoded.outputs["stream"])];
    let done = server.run("decode", &inputs, json!({"method": "ntf"}));
    assert_eq!(done.job["config"]["params"]["components"], 18);
    assert!(mean_snr(&stems, &done) > 8.0, "{}", mean_snr(&stems, &done));
}

#[test]
fn stereo_at_48_khz_keeps_its_shape() {
    let (server, stems) = (Server::start(), stems(48_000, 1.0));
    let pan = |stem: &Vec<f32>, right: f32| stem.iter().map(|sample| sample * right).collect::<Vec<_>>();
    let rights: Vec<_> = stems.iter().zip([1.0, 0.0, 0.5]).map(|(stem, right)| pan(stem, right)).collect();
    let stereo = |left: &[f32], right: &[f32]| {
        Audio { rate: 48_000, channels: vec![left.to_vec(), right.to_vec()] }.wav()
    };
    let files: Vec<_> = stems.iter().zip(&rights).map(|(left, right)| stereo(left, right)).collect();
    let encoded = server.run("encode", &named(&files), json!({}));
    assert_eq!(encoded.job["config"]["kbps_per_source"], 4.0);
    let inputs =
        [("audio", &stereo(&mix(&stems), &mix(&rights))[..]), ("stream", &encoded.outputs["stream"])];
    let voice = server.run("decode", &inputs, json!({"quality": "fast"})).audio(NAMES[2]);
    assert_eq!((voice.rate, voice.channels[1].len()), (48_000, 48_000));
    assert!(snr(&stems[2], &voice.channels[0]) > 12.0 && snr(&rights[2], &voice.channels[1]) > 10.0);
}

#[test]
fn a_rounded_or_noisy_padded_mixture_still_decodes() {
    let (server, stems) = (Server::start(), stems(RATE, 1.5));
    let stream = encode(&server, &stems, json!({"kbps_per_source": 2})).outputs.remove("stream").unwrap();
    let decode =
        |mixture: &[f32]| server.run("decode", &[("audio", &wav(mixture)), ("stream", &stream)], json!({}));
    let mixture = mix(&stems);
    let rounded: Vec<_> = mixture.iter().map(|sample| (sample * 32768.0).round() / 32768.0).collect();
    assert!((mean_snr(&stems, &decode(&rounded)) - mean_snr(&stems, &decode(&mixture))).abs() < 0.2);

    let mut noisy = mix(&[mixture.clone(), noise(mixture.len(), 0.01, 2)]);
    let real = snr(&mixture, &noisy);
    noisy.extend([0.0; 1000]);
    let done = decode(&noisy);
    assert!(done.has_warning("noisy-mixture") && mean_snr(&stems, &done) > 10.0);
    assert!((done.job["report"]["mixture_snr_db"].as_f64().unwrap() - real).abs() < 4.0);
    assert_eq!(done.audio(NAMES[0]).channels[0].len(), noisy.len());
}

#[test]
fn unfit_stems_and_options_are_refused_with_the_cause() {
    let (server, [first, second, _]) = (Server::start(), stems(RATE, 1.0));
    let stereo = Audio { rate: RATE, channels: vec![second.clone(); 2] };
    let cases = [
        (Some(wav(&second[1..])), json!({}), "/inputs/source.hi-hat", "length"),
        (Some(Audio::mono(8000, second.clone()).wav()), json!({}), "/inputs/source.hi-hat", "sample rate"),
        (Some(stereo.wav()), json!({}), "/inputs/source.hi-hat", "channel count"),
        (None, json!({}), "/inputs", "2 to 16 sources"),
        (Some(wav(&second)), json!({"kbps_per_source": 0.1}), "/config/kbps_per_source", "header alone"),
        (Some(wav(&second)), json!({"kbps_per_source": 2, "bits": 6}), "/config/kbps_per_source", "either"),
        (Some(wav(&second)), json!({"bits": 6}), "/config/keep", "needs `keep`"),
        (Some(wav(&second)), json!({"bits": 17, "keep": 0.1}), "/config/bits", "between 1 and 16"),
    ];
    for (other, config, pointer, cause) in cases {
        let files: Vec<_> = [wav(&first)].into_iter().chain(other).collect();
        let refusal = server.refusal("encode", &named(&files), config);
        assert!(
            refusal.pointer == pointer && refusal.detail.contains(cause),
            "{}: {}",
            refusal.pointer,
            refusal.detail
        );
    }
}

#[test]
fn bad_streams_and_wrong_mixtures_are_refused_with_the_cause() {
    let (server, stems) = (Server::start(), stems(RATE, 1.0));
    let (stream, mixture) =
        (encode(&server, &stems, json!({})).outputs.remove("stream").unwrap(), mix(&stems));
    let changed = |index: usize| {
        let mut stream = stream.clone();
        stream[index] += 1;
        stream
    };
    let mut shifted = mixture.clone();
    shifted.rotate_right(100);
    let cases = [
        (&mixture[..], stream[..stream.len() - 1].to_vec(), "/inputs/stream", "truncated"),
        (&mixture, changed(12), "/inputs/stream", "checksum"),
        (&mixture, changed(4), "/inputs/stream", "newer release"),
        (&mixture, wav(&mixture), "/inputs/stream", "not a stream"),
        (&mixture[1..], stream.clone(), "/inputs/audio", "its length is"),
        (&shifted, stream.clone(), "/inputs/audio", "not the mixture"),
        (&stems[0], stream.clone(), "/inputs/audio", "not the mixture"),
    ];
    for (mixture, stream, pointer, cause) in cases {
        let refusal = server.refusal("decode", &[("audio", &wav(mixture)), ("stream", &stream)], json!({}));
        assert!(
            refusal.pointer == pointer && refusal.detail.contains(cause),
            "{}: {}",
            refusal.pointer,
            refusal.detail
        );
    }
}
