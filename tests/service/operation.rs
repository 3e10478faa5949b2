//! What an operator relies on: retention, timeouts, a full disk, metrics and logs.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Client, Relay, Server, eventually, short_take};

#[test]
fn files_and_ended_jobs_expire_but_not_the_inputs_of_unfinished_ones() {
    let server = Server::with(&["--retention", "2s", "--sweep-interval", "1s"]);
    let unfinished = server.submit_long(&[]).accepted();
    let input = format!("/v1/files/{}", unfinished["inputs"]["audio"].as_str().unwrap());
    let ended = server
        .submit("declip", &[("audio", &short_take(220.0))], json!({}), &["-HPrefer: wait=60"])
        .accepted();
    assert!(ended["expires_at"].as_str() > ended["ended_at"].as_str() && unfinished["expires_at"].is_null());
    eventually("the job has expired", || (server.get(&Client::path(&ended, "")).status == 404).then_some(()));
    let held = server.get(&input);
    assert!(held.status == 200 && held.json()["expires_at"].is_null());

    server.cancel(&unfinished);
    eventually("every blob is gone", || server.files_in("blobs").is_empty().then_some(()));
    assert_eq!(server.get(&input).status, 404);
}

#[test]
fn only_orphaned_blobs_are_swept() {
    let server = Server::with(&["--retention", "forever", "--sweep-interval", "1s", "--orphan-age", "2s"]);
    assert!(server.post("/v1/files", b"kept", &[]).accepted()["expires_at"].is_null());
    let kept = server.files_in("blobs").remove(0);
    // As a copy into the folder is named while it is under way.
    let staged = kept.with_file_name("orphan#1");
    let (orphan, foreign) =
        (kept.with_file_name("orphan"), server.data_dir().join("blobs/v1/of-another-database"));
    for path in [&foreign, &orphan, &staged] {
        std::fs::write(path, "stray").unwrap();
    }
    eventually("the orphan is swept", || (!orphan.exists() && !staged.exists()).then_some(()));
    assert!(kept.exists() && foreign.exists());
}

#[test]
fn stalled_and_trickling_requests_time_out_and_leave_nothing() {
    let server = Server::with(&["--upload-timeout", "1s"]);
    let answer_to = |start: &str, trickle: usize| {
        let mut connection = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
        connection.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        connection.write_all(start.as_bytes()).unwrap();
        for _ in 0..trickle {
            std::thread::sleep(Duration::from_millis(200));
            let _refused_already = connection.write_all(b"x");
        }
        let mut answer = String::new();
        connection.read_to_string(&mut answer).unwrap();
        answer
    };
    let upload = "POST /v1/files HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100000\r\n\r\nRIFF";
    assert!(answer_to(upload, 0).contains("upload-timeout"));
    assert!(answer_to(upload, 8).contains("upload-timeout"));
    assert_eq!(answer_to("POST /v1/files HTTP/1.1\r\nHo", 0), "");
    assert!(server.files_in("wavemend-scratch").is_empty() && server.files_in("blobs").is_empty());
}

#[test]
fn a_disk_below_its_reserve_takes_no_uploads() {
    let server = Server::with(&["--min-free-space", "1000PB"]);
    assert_eq!(server.post("/v1/files", b"data", &[]).refusal().status, 507);
    assert_eq!(
        [server.get("/readyz").status, server.get("/healthz").status, server.get("/v1/jobs").status],
        [503, 200, 200]
    );
}

#[test]
#[ignore = "needs to mount a small file system, as root"]
fn a_full_disk_is_reported_and_recovered_from() {
    struct Mounted(tempfile::TempDir);
    impl Drop for Mounted {
        fn drop(&mut self) {
            Command::new("umount").arg(self.0.path()).status().unwrap();
        }
    }
    let disk = Mounted(tempfile::tempdir().unwrap());
    assert!(
        Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=32m", "tmpfs"])
            .arg(disk.0.path())
            .status()
            .unwrap()
            .success()
    );
    let mut server = Server::with(&["--data-dir", disk.0.path().to_str().unwrap(), "--min-free-space", "0"]);
    let take = short_take(220.0);
    let request = json!({"task": "declip", "inputs": {"audio": server.upload(&take)}});

    let ballast = disk.0.path().join("ballast");
    let fill = || {
        let mut file = std::fs::File::options().append(true).create(true).open(&ballast).unwrap();
        file.write_all(&vec![0; 32 << 20]).unwrap_err();
    };
    let unwanted = format!("/v1/files/{}", server.upload(&take));
    let mostly = disk.0.path().join("mostly");
    std::fs::write(&mostly, vec![0; 20 << 20]).unwrap();
    let large = crate::support::Audio::mono(8000, vec![0.0; 800_000]).wav();
    assert_eq!(server.submit("declip", &[("audio", &large)], json!({}), &[]).refusal().kind, "disk-full");
    std::fs::remove_file(mostly).unwrap();
    fill();
    for refused in [server.post("/v1/files", &take, &[]), server.submit_json(&request, &[])] {
        assert_eq!((refused.status, refused.refusal().kind.as_str()), (507, "disk-full"));
    }
    assert_eq!(server.get("/readyz").status, 503);

    assert!(server.terminate().success());
    fill();
    server.restart();
    assert_eq!(server.curl(&unwanted, &["-XDELETE"]).status, 204);

    std::fs::remove_file(&ballast).unwrap();
    assert_eq!(server.get("/readyz").status, 200);
    server.finish(&server.submit_json(&request, &[]).accepted());
}

#[test]
fn a_job_waits_while_the_folder_of_blobs_is_away() {
    let server = Server::with(&["--max-attempts", "1"]);
    let request = json!({"task": "declip", "inputs": {"audio": server.upload(&short_take(220.0))}});
    let (blobs, away) = (server.data_dir().join("blobs"), server.data_dir().join("away"));
    std::fs::rename(&blobs, &away).unwrap();
    let job = server.submit_json(&request, &[]).accepted();
    server.until(&job, |job| job["progress"]["stage"] == "waiting for the storage");
    assert_eq!(server.get("/readyz").status, 503);
    std::fs::rename(&away, &blobs).unwrap();
    server.finish(&job);
}

#[test]
fn a_jobs_folder_lasts_until_the_job_ends() {
    let mut server = Server::start();
    let job = server.submit_long(&[]).accepted();
    let folders = server.data_dir().join("wavemend-scratch/jobs");
    let (own, stale) = (folders.join(job["id"].as_str().unwrap()), folders.join("job_gone"));
    eventually("the job has a folder", || std::fs::write(own.join("kept"), "").ok());
    std::fs::create_dir(&stale).unwrap();
    server.restart();
    eventually("the stale folder is removed", || (!stale.exists()).then_some(()));
    assert!(own.join("kept").exists());
    server.cancel(&job);
    eventually("the job's folder is removed", || (!own.exists()).then_some(()));
}

#[test]
fn the_command_waits_out_a_restart_behind_a_proxy() {
    let (mut server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    let proxy = Relay::to(&server.url);
    std::fs::write(folder.path().join("take.wav"), crate::support::long_take(20)).unwrap();
    let mut command = crate::support::wavemend();
    command
        .args(["declip", "take.wav", "-o", "fixed.wav", "--quiet", "--server", &proxy.url])
        .current_dir(&folder);
    let mut command = command.spawn().unwrap();
    eventually("the job is accepted", || server.log().contains("accepted").then_some(()));
    proxy.cut("502 Bad Gateway");
    server.restart();
    eventually("the command has been refused twice", || (proxy.refused() >= 2).then_some(()));
    proxy.mend(&server.url);
    assert!(command.wait().unwrap().success() && folder.path().join("fixed.wav").exists());
    assert_eq!(server.get("/v1/jobs").json()["jobs"], json!([]));
}

#[test]
fn metrics_and_logs_account_for_jobs() {
    let server = Server::with(&["--log-format", "json", "--jobs", "1"]);
    let reply = server.submit("declip", &[("audio", &short_take(220.0))], json!({}), &[]);
    server.finish(&reply.accepted());
    server.running(&server.submit_long(&[]).accepted());
    server.submit_long(&[]).accepted();

    let metrics = server.get("/metrics").text();
    for line in [
        "wavemend_jobs{status=\"queued\"} 1",
        "wavemend_jobs{status=\"running\"} 1",
        "wavemend_jobs_ended_total{task=\"declip\",status=\"succeeded\"} 1",
        "wavemend_job_duration_seconds_count{task=\"declip\"} 1",
        "wavemend_audio_seconds_total{task=\"declip\"} 0.25",
        "wavemend_http_requests_total{route=\"/v1/jobs\",status=\"202\"} 3",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in\n{metrics}");
    }
    assert!(!metrics.contains("wavemend_queue_age_seconds 0.0\n"));

    let log: Vec<Value> = server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let entry = |message: &str| log.iter().find(|entry| entry["message"] == message).unwrap();
    assert_eq!(entry("accepted")["span"]["request"], reply.header("x-request-id"));
    assert_eq!([&entry("accepted")["job"], &entry("succeeded")["span"]["job"]], [&reply.json()["id"]; 2]);
}
