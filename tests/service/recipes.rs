//! The scripts of docs/recipes.md, as they are written.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{Audio, Server, chord, short_take};

fn recipe(interpreter: &str, script: &str, folder: &Path) -> Command {
    let mut command = Command::new(interpreter);
    command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(script)).current_dir(folder);
    command
        .env("WAVEMEND", env!("CARGO_BIN_EXE_wavemend"))
        .env("PYTHONDONTWRITEBYTECODE", "1")
        .env("no_proxy", "*");
    command
}

fn analysis(file: &Path) -> Value {
    serde_json::from_slice(&crate::support::wavemend().arg("analyze").arg(file).output().unwrap().stdout)
        .unwrap()
}

#[test]
#[ignore = "needs FFmpeg"]
fn an_episode_comes_out_at_its_loudness() {
    let folder = tempfile::tempdir().unwrap();
    let raw = Audio::mono(16_000, chord(16_000, 2.0, &[233.0])).map(|sample| 0.1 * sample.clamp(-0.4, 0.4));
    fs::write(folder.path().join("raw.wav"), raw.wav()).unwrap();
    assert!(
        recipe("sh", "episode.sh", folder.path())
            .args(["raw.wav", "episode.mp3"])
            .status()
            .unwrap()
            .success()
    );
    let report = analysis(&folder.path().join("episode.mp3"));
    assert!(
        report["file"]["codec"] == "mp3" && (report["loudness_lufs"].as_f64().unwrap() + 16.0).abs() < 0.3,
        "{report}"
    );
}

#[test]
#[ignore = "needs FFmpeg"]
fn an_interview_comes_out_at_its_loudness() {
    let folder = tempfile::tempdir().unwrap();
    for (name, pitch) in [("host.wav", 233.0), ("the guest.wav", 311.0)] {
        fs::write(folder.path().join(name), Audio::mono(16_000, chord(16_000, 2.0, &[pitch])).wav()).unwrap();
    }
    let mut script = recipe("sh", "interview.sh", folder.path());
    assert!(script.args(["episode.mp3", "host.wav", "the guest.wav"]).status().unwrap().success());
    let report = analysis(&folder.path().join("episode.mp3"));
    assert!((report["loudness_lufs"].as_f64().unwrap() + 16.0).abs() < 0.3, "{report}");
}

#[test]
fn a_folder_of_transfers_gets_its_report_and_markers_once() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("transfers")).unwrap();
    fs::write(folder.path().join("transfers/side-a.wav"), short_take(220.0)).unwrap();
    for _ in 0..2 {
        assert!(
            recipe("sh", "transfers.sh", folder.path())
                .args(["transfers", "restored"])
                .status()
                .unwrap()
                .success()
        );
    }
    let read = |name: &str| fs::read_to_string(folder.path().join("restored").join(name)).unwrap();
    assert!(
        read("report.csv").contains("side-a.wav")
            && read("side-a.restored.markers.txt").contains("\tclipping\n")
    );
    let statuses = read("log.jsonl")
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["status"].clone())
        .collect::<Vec<_>>();
    assert_eq!(statuses, ["succeeded", "skipped"]);
}

#[test]
#[ignore = "needs Python"]
fn a_pipeline_is_told_of_its_result() {
    let secret = format!("whsec_{}", "A".repeat(32));
    let (folder, server) = (
        tempfile::tempdir().unwrap(),
        Server::with(&["--webhook-secret", &secret, "--webhook-allow", "127.0.0.1"]),
    );
    fs::write(folder.path().join("take.wav"), short_take(220.0)).unwrap();
    let mut pipeline = recipe("python3", "pipeline.py", folder.path());
    pipeline
        .env("WAVEMEND_SERVER", &server.url)
        .env("WAVEMEND_KEY", server.client_with_key(&[]).key.unwrap());
    assert!(pipeline.args(["take.wav", "fixed.flac"]).status().unwrap().success());
    let report = analysis(&folder.path().join("fixed.flac"));
    assert!(report["file"]["format"] == "flac" && report["clipping"]["found"] == false, "{report}");
}
