//! The page's files, and the routes from which it draws and plays. tests/browser has the page itself.

use std::f32::consts::TAU;
use std::io::Cursor;

use serde_json::json;

use crate::support::{Audio, Client, Server, noise};

const RATE: u32 = 16_000;

fn stereo_noise() -> Audio {
    Audio { rate: RATE, channels: vec![noise(80_000, 0.1, 1), noise(80_000, 0.2, 2)] }
}

fn excerpt(client: &Client, id: &str, query: &str) -> Audio {
    Audio::from_wav(&client.get(&format!("/v1/files/{id}/excerpt?{query}")).body)
}

#[test]
fn the_page_is_served_without_a_key_under_a_strict_policy() {
    let server = Server::start();
    server.client_with_key(&[]);
    let page = server.get("/");
    assert_eq!((page.status, page.header("content-type")), (200, "text/html; charset=utf-8"));
    let policy = page.header("content-security-policy");
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    assert_eq!(server.get("/web/main.js").header("content-type"), "text/javascript; charset=utf-8");
    assert_eq!(server.curl("/", &["-H", &format!("If-None-Match: {}", page.header("etag"))]).status, 304);
    assert_eq!(server.get("/web/mod.rs").refusal().status, 404);
}

#[test]
fn an_excerpt_holds_the_exact_samples_or_their_difference() {
    let (server, audio) = (Server::start(), stereo_noise());
    let (id, half) = (server.upload(&audio.wav()), server.upload(&audio.map(|sample| sample / 2.0).wav()));
    assert_eq!(excerpt(&server, &id, ""), audio);
    let channels = audio.channels.iter().map(|channel| channel[65_530..65_540].to_vec()).collect();
    let (part, range) = (Audio { rate: RATE, channels }, "start=65530&end=65540");
    assert_eq!(excerpt(&server, &id, range), part);
    assert_eq!(excerpt(&server, &half, &format!("{range}&minus={id}")), part.map(|sample| -sample / 2.0));
    let canceled = excerpt(&server, &half, &format!("minus={id}&minus_gain_db=-6.0206"));
    assert!(canceled.channels.iter().flatten().all(|sample| sample.abs() < 1e-6));
}

#[test]
fn peaks_are_the_extremes_of_each_column_at_any_zoom() {
    let (server, audio) = (Server::start(), stereo_noise());
    let id = server.upload(&audio.wav());
    for (start, step) in [(7, 1), (1001, 300), (5120, 2048)] {
        let path = format!("/v1/files/{id}/peaks?start={start}&end={}&width=20", start + 20 * step);
        let peaks: Vec<Vec<[f32; 2]>> =
            serde_json::from_value(server.get(&path).json()["channels"].take()).unwrap();
        let extremes =
            |column: &[f32]| [f32::min, f32::max].map(|pick| column.iter().copied().reduce(pick).unwrap());
        let outline = |channel: &Vec<f32>| channel[start..].chunks(step).take(20).map(extremes).collect();
        assert_eq!(peaks, audio.channels.iter().map(outline).collect::<Vec<Vec<_>>>(), "{step}");
    }
}

#[test]
fn a_spectrogram_has_the_size_that_is_asked_for() {
    let server = Server::start();
    for audio in [stereo_noise(), Audio::mono(RATE, vec![0.5])] {
        let reply =
            server.get(&format!("/v1/files/{}/spectrogram?width=40&height=30", server.upload(&audio.wav())));
        assert_eq!(reply.header("content-type"), "image/png");
        assert_eq!(png::Decoder::new(Cursor::new(reply.body)).read_info().unwrap().info().size(), (40, 30));
    }
}

#[test]
fn loudness_meets_the_standards_reference_and_is_null_for_silence() {
    let server = Server::start();
    let levels =
        |audio: &Audio| server.get(&format!("/v1/files/{}/loudness", server.upload(&audio.wav()))).json();
    // EBU Tech 3341, case 1: 1 kHz at -23 dBFS in both channels is -23 LUFS.
    let sine = (0..48_000).map(|n| 10f32.powf(-23.0 / 20.0) * (TAU * (n % 48) as f32 / 48.0).sin()).collect();
    let tone = Audio { rate: 48_000, channels: vec![sine; 2] };
    let measured = levels(&tone);
    for field in ["integrated_lufs", "peak_dbfs"] {
        assert!((measured[field].as_f64().unwrap() + 23.0).abs() < 0.1, "{measured}");
    }
    assert_eq!(levels(&tone.map(|_| 0.0)), json!({"integrated_lufs": null, "peak_dbfs": null}));
}

#[test]
fn every_parameter_is_bounded() {
    let server = Server::start();
    let id = server.upload(&stereo_noise().wav());
    let other = server.upload(&Audio::mono(RATE, vec![0.5]).wav());
    for (request, pointer) in [
        ("peaks?start=80000", "/start"),
        ("peaks?start=5&end=5", "/end"),
        ("excerpt?end=80001", "/end"),
        ("peaks?width=0", "/width"),
        ("spectrogram?width=4097", "/width"),
        ("spectrogram?height=1025", "/height"),
        ("excerpt?minus_gain_db=NaN", "/minus_gain_db"),
        (&format!("excerpt?minus={other}"), "/minus"),
    ] {
        let refusal = server.get(&format!("/v1/files/{id}/{request}")).refusal();
        assert_eq!((refusal.status, refusal.pointer.as_str()), (422, pointer), "{request}");
    }
    assert_eq!(server.get(&format!("/v1/files/{id}/peaks?start=-1")).refusal().status, 400);
    let text = server.upload(b"these are notes about a recording");
    assert_eq!(server.get(&format!("/v1/files/{text}/peaks")).refusal().kind, "unreadable-audio");

    let mut long = Audio::mono(RATE, vec![0.0]).wav();
    let size_at = long.len() - 8;
    long.resize(long.len() + (4 << 22), 0);
    long[size_at..size_at + 4].copy_from_slice(&(4u32 + (4 << 22)).to_le_bytes());
    let riff_size = long.len() as u32 - 8;
    long[4..8].copy_from_slice(&riff_size.to_le_bytes());
    assert_eq!(
        server.get(&format!("/v1/files/{}/excerpt", server.upload(&long))).refusal().kind,
        "over-limit"
    );
}

#[test]
fn a_decoded_file_is_still_only_its_owners_and_goes_with_the_file() {
    let (server, wav) = (Server::start(), stereo_noise().wav());
    let (mine, theirs) = (server.client_with_key(&[]), server.client_with_key(&[]));
    let (id, their_id) = (mine.upload(&wav), theirs.upload(&wav));
    let paths = ["peaks", "spectrogram?width=8", "excerpt", "loudness"]
        .map(|route| format!("/v1/files/{id}/{route}"));
    for path in &paths {
        assert_eq!(
            [&mine, &theirs, &*server].map(|client| client.get(path).status),
            [200, 404, 401],
            "{path}"
        );
    }
    assert_eq!(theirs.get(&format!("/v1/files/{their_id}/excerpt?minus={id}")).status, 404);
    assert_eq!(mine.curl(&format!("/v1/files/{id}"), &["-XDELETE"]).status, 204);
    assert_eq!(paths.map(|path| mine.get(&path).status), [404; 4]);
}
