//! The `networks` command, and `denoise` with and without DeepFilterNet3.
//!
//! The ignored tests need the makers' file at `WAVEMEND_TEST_NETWORK`, which `.ci/network` fetches. Every `networks add`
//! here names its source, so none calls the makers.

use std::f64::consts::{PI, TAU};
use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;
use wavemend_engine::Random;

use crate::background::{RATE, tune, wav, with_hiss};
use crate::support::{Audio, Server, answering, noise, snr, wavemend};

const FILE_NAME: &str = "DeepFilterNet3_onnx.tar.gz";

/// What the command printed, or its complaint.
fn networks(folder: &Path, arguments: &[&str]) -> Result<String, String> {
    let output = wavemend().arg("networks").args(arguments).arg("--networks").arg(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn add(folder: &Path, source: &str) -> Result<String, String> {
    networks(folder, &["add", "deepfilternet3", source])
}

/// The URL of a server that has `content` at `/file`, and misbehaves at other paths.
fn serving(content: Vec<u8>) -> String {
    answering(move |path, connection| {
        let whole = format!("200 OK\r\ncontent-length: {}", content.len());
        let (head, body) = match path {
            "/file" => (&whole[..], &content[..]),
            "/cut" => (&whole[..], &content[..content.len() / 2]),
            "/moved" => ("302 Found\r\nlocation: /file\r\ncontent-length: 0", &[][..]),
            _ => ("404 Not Found\r\ncontent-length: 0", &[][..]),
        };
        let _gone = write!(connection, "HTTP/1.1 {head}\r\nconnection: close\r\n\r\n");
        let _gone = connection.write_all(body);
    })
}

fn server_with(folder: &Path) -> Server {
    Server::with(&["--networks", folder.to_str().unwrap()])
}

fn real_file() -> String {
    std::env::var("WAVEMEND_TEST_NETWORK").expect("set WAVEMEND_TEST_NETWORK to what .ci/network prints")
}

fn installed() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    add(folder.path(), &real_file()).unwrap();
    folder
}

/// Syllables whose pitch and formants glide, after half a second of silence.
fn talk(rate: u32, seconds: f64) -> Vec<f32> {
    let mut random = Random::new(1);
    let mut samples = vec![0.0; rate as usize / 2];
    let length = (seconds * f64::from(rate)) as usize;
    while samples.len() < length {
        let count = ((0.15 + 0.15 * random.uniform()) * f64::from(rate)) as usize;
        let first_pitch = 110.0 + 60.0 * random.uniform();
        let formants = [400.0 + 350.0 * random.uniform(), 1000.0 + 900.0 * random.uniform(), 2600.0];
        let mut phase = 0.0;
        for index in 0..count {
            let along = index as f64 / count as f64;
            let pitch = first_pitch * (1.1 - 0.2 * along);
            phase += TAU * pitch / f64::from(rate);
            let harmonic = |k: f64| {
                let ratios = formants.map(|formant| k * pitch / (formant * (0.9 + 0.2 * along)));
                let resonances = ratios.map(|ratio| (1.0 - ratio * ratio).hypot(0.15 * ratio).recip());
                (k * phase).sin() / k * resonances.iter().product::<f64>()
            };
            let wave: f64 = (1..20).map(f64::from).map(harmonic).sum();
            samples.push((0.03 * (PI * along).sin() * wave) as f32);
        }
        samples.resize(samples.len() + random.below(rate as usize / 5), 0.0);
    }
    samples.truncate(length);
    samples
}

/// By how many dB the silence at the start of [`talk`] has become quieter.
fn fall(before: &[f32], after: &[f32], rate: u32) -> f64 {
    let pause = rate as usize / 10..rate as usize * 4 / 10;
    let energy = |samples: &[f32]| samples[pause.clone()].iter().map(|&x| f64::from(x).powi(2)).sum::<f64>();
    10.0 * (energy(before) / energy(after)).log10()
}

fn names_the_network(file: &[u8]) -> bool {
    String::from_utf8_lossy(file).contains("with DeepFilterNet3")
}

#[test]
fn nothing_but_the_makers_file_is_added() {
    let folder = tempfile::tempdir().unwrap();
    let inside = folder.path().join("networks");
    let other = folder.path().join("other.tar.gz");
    fs::write(&other, [1; 5000]).unwrap();
    let url = serving(vec![1; 5000]);
    let cases = [
        (other.to_str().unwrap(), "SHA-256"),
        ("/no/such/file", "No such file"),
        (&format!("{url}/file"), "SHA-256"),
        (&format!("{url}/absent"), "404"),
        (&format!("{url}/cut"), "cannot take the network"),
    ];
    for (source, cause) in cases {
        let complaint = add(&inside, source).unwrap_err();
        assert!(complaint.contains(cause) && !inside.exists(), "{source}: {complaint}");
    }
    assert!(networks(&inside, &["list"]).unwrap().starts_with("deepfilternet3\tnot installed\t"));
}

#[test]
fn without_the_network_noisy_speech_gets_a_hint_and_asking_for_it_is_refused() {
    let server = Server::start();
    assert_eq!(server.get("/readyz").json()["networks"], json!([]));
    let inputs = [("audio", &wav(&with_hiss(&talk(RATE, 3.0), 0.02))[..])];
    let done = server.run("denoise", &inputs, json!({"content": "speech"}));
    assert!(done.has_warning("no-network") && !names_the_network(&done.outputs["restored"]));
    assert_eq!(done.job["config"]["network"], "none");
    assert_eq!(done.job["report"]["chosen"]["network"], Value::Null);
    for config in [json!({"method": "deepfilternet3"}), json!({"network": "deepfilternet3"})] {
        assert!(server.refusal("denoise", &inputs, config).detail.contains("networks add deepfilternet3"));
    }
}

#[test]
fn another_file_under_its_name_is_never_run() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(FILE_NAME), [1; 5000]).unwrap();
    assert!(networks(folder.path(), &["list"]).unwrap().contains("unusable"));
    let server = server_with(folder.path());
    assert_eq!(server.get("/readyz").json()["networks"], json!([]));
    let inputs = [("audio", &wav(&noise(8000, 0.1, 1))[..])];
    assert!(server.refusal("denoise", &inputs, json!({})).detail.contains("SHA-256"));
    server.run("denoise", &inputs, json!({"network": "none"}));
}

#[test]
#[ignore = "needs the network's file"]
fn a_download_replaces_a_damaged_file_and_a_running_server_takes_it_up() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    let content = fs::read(real_file()).unwrap();
    let mut damaged = content.clone();
    damaged[4_000_000] ^= 1;
    fs::write(&path, damaged).unwrap();
    let server = server_with(folder.path());
    assert_eq!(server.get("/readyz").json()["networks"], json!([]));
    let url = serving(content.clone());
    assert!(add(folder.path(), &format!("{url}/moved")).unwrap().starts_with("deepfilternet3\tinstalled\t"));
    assert!(add(folder.path(), &format!("{url}/cut")).is_err() && fs::read(&path).unwrap() == content);
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o644, 0o644);
    assert_eq!(server.get("/readyz").json()["networks"], json!(["deepfilternet3"]));
}

#[test]
#[ignore = "needs the network's file"]
fn the_network_cleans_speech_at_any_rate_and_level_and_is_named() {
    let folder = installed();
    let server = server_with(folder.path());
    let denoise = |audio: Audio, config| server.run("denoise", &[("audio", &audio.wav())], config);
    for rate in [12_000, 22_050, 96_000] {
        let clean = talk(rate, 2.5);
        let noisy = with_hiss(&clean, 0.02);
        let done = denoise(Audio::mono(rate, noisy.clone()), json!({"content": "speech"}));
        let restored = &done.audio("restored").channels[0];
        let gain = snr(&clean, restored) - snr(&clean, &noisy);
        assert!(gain > 2.0 && fall(&noisy, restored, rate) > 20.0, "{rate}: {gain}");
        assert_eq!(done.job["config"]["network"], "deepfilternet3");
        assert_eq!(done.job["report"]["chosen"]["network"], "deepfilternet3");
        assert!(names_the_network(&done.outputs["restored"]) && done.job["warnings"] == json!([]));
    }

    let noisy = with_hiss(&talk(RATE, 2.5), 0.02);
    let config = || json!({"content": "speech", "reduction_db": 9});
    let mono = denoise(Audio::mono(RATE, noisy.clone()), config()).audio("restored").channels.remove(0);
    assert!((fall(&noisy, &mono, RATE) - 9.0).abs() < 0.5);
    let scaled = |samples: &[f32], factor: f32| Vec::from_iter(samples.iter().map(|sample| factor * sample));
    let factors = [1e-3, -1e-3];
    let quiet = Audio { rate: RATE, channels: factors.map(|factor| scaled(&noisy, factor)).to_vec() };
    for (channel, factor) in denoise(quiet, config()).audio("restored").channels.iter().zip(factors) {
        assert!(snr(&scaled(&mono, factor), channel) > 50.0);
    }
}

#[test]
#[ignore = "needs the network's file"]
fn telephone_speech_is_cleaned_without_the_network() {
    let folder = installed();
    let server = server_with(folder.path());
    let audio = Audio::mono(8000, with_hiss(&talk(8000, 2.5), 0.02)).wav();
    let run = |config| server.run("denoise", &[("audio", &audio)], config);
    let usual = run(json!({"content": "speech"}));
    assert!(
        usual.outputs["restored"] == run(json!({"content": "speech", "network": "none"})).outputs["restored"]
    );
    assert_eq!(usual.job["report"]["chosen"]["network"], Value::Null);
}

#[test]
#[ignore = "needs the network's file"]
fn music_goes_through_the_network_only_if_that_is_named() {
    let folder = installed();
    let server = server_with(folder.path());
    let noisy = with_hiss(&tune(), 0.02);
    let run = |config| server.run("denoise", &[("audio", &wav(&noisy))], config);
    let usual = run(json!({}));
    assert!(usual.outputs["restored"] == run(json!({"network": "none"})).outputs["restored"]);
    assert_eq!(usual.job["report"]["chosen"]["network"], Value::Null);
    let named = run(json!({"method": "deepfilternet3"}));
    assert_eq!(named.job["report"]["chosen"]["speech_seconds"], 6.0);
    assert!(fall(&noisy, &named.audio("restored").channels[0], RATE) > 25.0);
}

#[test]
#[ignore = "needs the network's file"]
fn blocks_give_the_same_bytes_on_any_number_of_threads() {
    let folder = installed();
    let audio = Audio::mono(12_000, with_hiss(&talk(12_000, 13.0), 0.02)).wav();
    let results = ["1", "3"].map(|threads| {
        let server = Server::with(&["--networks", folder.path().to_str().unwrap(), "--threads", threads]);
        let config = json!({"content": "speech", "quality": "best"});
        server.run("denoise", &[("audio", &audio)], config).outputs.remove("restored").unwrap()
    });
    assert!(results[0] == results[1] && names_the_network(&results[0]));
}

#[test]
#[ignore = "needs the network's file"]
fn a_job_that_was_given_the_network_fails_rather_than_runs_without_it() {
    let folder = installed();
    let mut server = server_with(folder.path());
    let long = Audio::mono(10_000, noise(1_500_000, 0.1, 1)).wav();
    let job = server.submit("denoise", &[("audio", &long)], json!({"content": "speech"}), &[]).accepted();
    fs::remove_file(folder.path().join(FILE_NAME)).unwrap();
    server.restart();
    let job = server.ended(&job);
    assert!(job["error"]["detail"].as_str().unwrap().contains("not installed"), "{job}");
}
