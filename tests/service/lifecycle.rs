//! Jobs while they run: progress, cancelling, sharing the machine, and servers that stop.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, long_take, short_take};

#[test]
fn events_show_progress_until_a_cancel_ends_them() {
    let server = Server::with(&["--jobs", "1"]);
    let (running, queued) = (server.submit_long(&[]).accepted(), server.submit_long(&[]).accepted());
    assert_eq!(server.get(&Client::path(&running, "/outputs/restored")).refusal().status, 409);
    let input = format!("/v1/files/{}", queued["inputs"]["audio"].as_str().unwrap());
    assert_eq!(server.curl(&input, &["-XDELETE"]).refusal().status, 409);
    assert_eq!(server.cancel(&queued)["status"], "canceled");

    let mut curl = server
        .curl_command(&Client::path(&running, "/events"))
        .arg("-N")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(curl.stdout.take().unwrap()).lines();
    let mut events =
        lines.filter_map(|line| serde_json::from_str::<Value>(line.unwrap().strip_prefix("data: ")?).ok());
    let moving = events.find(|job| job["progress"]["fraction"].as_f64() > Some(0.0)).unwrap();
    assert!(
        moving["status"] == "running" && moving["progress"]["eta_seconds"].as_f64() > Some(0.0),
        "{moving}"
    );
    server.cancel(&running);
    assert_eq!(events.last().unwrap()["status"], "canceled");
    assert!(curl.wait().unwrap().success());

    // With one lane, a long job can start only when the canceled one has really stopped computing.
    server.running(&server.submit_long(&[]).accepted());
    assert_eq!(server.get(&Client::path(&running, "/events")).text().matches("data: ").count(), 1);
}

#[test]
fn a_short_job_passes_long_ones() {
    let server = Server::with(&["--jobs", "1"]);
    let long = [server.submit_long(&[]).accepted(), server.submit_long(&[]).accepted()];
    server.running(&long[0]);
    server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    assert_eq!(
        long.map(|job| server.get(&Client::path(&job, "")).json()["status"].clone()),
        ["running", "queued"]
    );
}

#[test]
fn a_wait_that_runs_out_answers_with_the_unfinished_job() {
    let reply = Server::start().submit_long(&["-HPrefer: wait=1"]);
    assert_eq!((reply.status, reply.header("preference-applied")), (202, "wait=1"));
    assert!(reply.json()["ended_at"].is_null());
}

#[test]
fn a_job_fails_at_its_deadline() {
    let server = Server::start();
    let job = server.ended(&server.submit_long(&["-Fdeadline_seconds=1"]).accepted());
    assert_eq!([&job["status"], &job["error"]["type"]], ["failed", "urn:wavemend:problem:deadline-exceeded"]);
}

#[test]
fn sigterm_hands_running_jobs_back_without_using_up_an_attempt() {
    let mut server = Server::with(&["--max-attempts", "1"]);
    let job = server.running(&server.submit_long(&[]).accepted());
    assert!(server.terminate().success());
    assert!(server.log().contains("handed back"));
    server.restart();
    assert_eq!(server.running(&job)["attempts"], 2);
}

#[test]
fn a_kill_loses_nothing_that_was_acknowledged() {
    // The lease is long, so the jobs end only if a restarted server takes its own back at once.
    let (mut server, take) = (Server::with(&["--lease", "1h"]), long_take(2));
    let config = json!({"quality": "fast"});
    let expected = server.run("declip", &[("audio", &take)], config.clone());
    let blocker = server.running(&server.submit_long(&[]).accepted());
    let jobs: Vec<_> = (0..4)
        .map(|_| server.submit("declip", &[("audio", &take)], config.clone(), &[]).accepted())
        .collect();
    server.restart();
    server.until(&blocker, |job| job["attempts"] == 2);
    server.cancel(&blocker);
    for job in jobs.iter().chain([&expected.job]) {
        assert!(server.finish(&server.ended(job)).outputs == expected.outputs);
    }
    eventually("scratch space is clear", || server.files_in("wavemend-scratch").is_empty().then_some(()));
}

#[test]
fn a_job_that_kills_its_worker_each_time_fails_alone() {
    let mut server = Server::with(&["--max-attempts", "3"]);
    let (deadly, neighbour) = (server.submit_long(&[]).accepted(), server.submit_long(&[]).accepted());
    server.running(&neighbour);
    for attempt in 1..=3 {
        server.until(&deadly, |job| job["attempts"] == attempt);
        server.until(&neighbour, |job| job["attempts"] == attempt.min(2));
        server.restart();
    }
    assert_eq!(server.ended(&deadly)["error"]["type"], "urn:wavemend:problem:attempts-exhausted");
    assert_eq!(server.running(&neighbour)["attempts"], 3);
}

#[test]
fn two_servers_cannot_share_a_data_folder() {
    let server = Server::start();
    let second = server.command().args(["serve", "--listen", "127.0.0.1:0"]).output().unwrap();
    assert!(!second.status.success() && String::from_utf8_lossy(&second.stderr).contains("another server"));
}

#[test]
fn a_killed_job_goes_on_from_its_checkpoints_and_leaves_none() {
    let (mut server, take) = (Server::start(), long_take(150));
    let checkpoints = |server: &Server| {
        let mut files = server.files_in("");
        files.retain(|file| file.file_name().unwrap().to_string_lossy().starts_with("declip-"));
        files
    };
    let job = server.submit("declip", &[("audio", &take)], json!({}), &[]).accepted();
    let first = eventually("a block is done", || checkpoints(&server).pop());
    server.kill();
    // A second name keeps the file, and shows whether a later attempt has put another in its place.
    let witness = server.data_dir().join("witness");
    std::fs::hard_link(&first, &witness).unwrap();
    let done = checkpoints(&server).len();
    server.restart();
    eventually("more blocks are done", || (checkpoints(&server).len() > done).then_some(()));
    assert_eq!(witness.metadata().unwrap().nlink(), 2);
    assert_eq!(server.finish(&job).job["attempts"], 2);
    eventually("its checkpoints are removed", || (witness.metadata().unwrap().nlink() == 1).then_some(()));
}
