//! What one key uses must leave room for the others.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, long_take, short_take};

/// Sends the head of a request, and leaves the rest to the caller.
fn begin(client: &Client, request: &str, headers: &str) -> TcpStream {
    let mut connection = TcpStream::connect(client.url.trim_start_matches("http://")).unwrap();
    connection.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let key = client.key.as_deref().unwrap_or_default();
    write!(
        connection,
        "{request} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n{headers}\r\n"
    )
    .unwrap();
    connection
}

fn status(mut connection: &TcpStream) -> u16 {
    let mut start = [0; 12];
    connection.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).parse().unwrap()
}

#[test]
fn a_key_that_fills_every_lane_does_not_hold_up_another() {
    let server = Server::with(&["--threads", "1"]);
    let (greedy, modest) = (server.client_with_key(&[]), server.client_with_key(&[]));
    let backlog: Vec<_> = (0..3).map(|_| greedy.submit_long(&[]).accepted()).collect();
    greedy.running(&backlog[1]);
    let jobs = [modest.submit_long(&[]).accepted(), modest.submit_long(&[]).accepted()];
    modest.running(&jobs[0]);
    let status = |client: &Client, job| client.get(&Client::path(job, "")).json()["status"].clone();
    assert_eq!(
        [status(&greedy, &backlog[0]), status(&greedy, &backlog[2]), status(&modest, &jobs[1])],
        ["running", "queued", "queued"]
    );
}

#[test]
fn a_job_on_its_last_attempt_holds_up_no_other() {
    let mut server = Server::with(&["--max-attempts", "2", "--threads", "1"]);
    let suspects = [server.submit_long(&[]).accepted(), server.submit_long(&[]).accepted()];
    server.running(&suspects[1]);
    server.restart();
    server.until(&suspects[0], |job| job["attempts"] == 2);
    server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    server.running(&server.submit_long(&[]).accepted());
    assert_eq!(server.get(&Client::path(&suspects[1], "")).json()["status"], "queued");
}

#[test]
fn a_dear_method_is_not_taken_for_a_short_job() {
    let server = Server::with(&["--jobs", "1", "--threads", "1"]);
    server.running(&server.submit_long(&[]).accepted());
    let config = json!({
        "method": "ntf", "params": {"window": 4096, "iterations": 500}, "time_unit": "samples",
        "gaps": [{"start": 9000, "end": 11000}],
    });
    let dear = server.submit("inpaint", &[("audio", &long_take(4))], config, &[]).accepted();
    server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    assert_eq!(server.get(&Client::path(&dear, "")).json()["status"], "queued");
}

#[test]
fn outputs_and_scratch_space_count_at_admission() {
    let server = Server::with(&["--max-job-scratch", "20MB"]);
    let silence = |seconds: usize| crate::support::Audio::mono(8000, vec![0.0; 8000 * seconds]).wav();
    let small = |seconds| {
        server
            .run(
                "inpaint",
                &[("audio", &silence(seconds))],
                json!({"gaps": [], "output": {"format": "flac"}}),
            )
            .outputs
            .remove("restored")
            .unwrap()
    };
    let (minute, limited) = (small(60), server.client_with_key(&["--max-stored", "1MB"]));
    assert!(minute.len() < 100_000);
    assert_eq!(limited.refusal("declip", &[("audio", &minute)], json!({})).kind, "storage-quota");
    assert_eq!(limited.get("/v1/files").json()["files"], json!([]));
    let refusal = server.client_with_key(&[]).refusal("declip", &[("audio", &silence(200))], json!({}));
    assert!(refusal.kind == "over-limit" && refusal.detail.contains("scratch space"), "{refusal:?}");
}

#[test]
fn uploads_under_way_count_against_the_quota_together() {
    let server = Server::start();
    let client = server.client_with_key(&["--max-stored", "3MB"]);
    let mut first = begin(&client, "POST /v1/files", "Content-Length: 2900000\r\n");
    // One whole batch, so that all that was sent has been read once it is on disk.
    first.write_all(&vec![1; 1 << 20]).unwrap();
    let arrived =
        || server.files_in("wavemend-scratch").iter().any(|path| path.metadata().unwrap().len() >= 1 << 20);
    eventually("a part of the first has arrived", || arrived().then_some(()));
    assert_eq!(client.post("/v1/files", &vec![1; 2_200_000], &[]).refusal().kind, "storage-quota");
    first.write_all(&vec![1; 2_900_000 - (1 << 20)]).unwrap();
    assert_eq!(status(&first), 201);
}

#[test]
fn stalled_downloads_take_only_their_keys_share_and_then_time_out() {
    for (timeout, times_out) in [("1h", false), ("1s", true)] {
        let server = Server::with(&["--max-connections", "16", "--download-timeout", timeout]);
        let (stalling, other) = (server.client_with_key(&[]), server.client_with_key(&[]));
        let request = format!("GET /v1/files/{}/content", stalling.upload(&vec![1; 32 << 20]));
        let stalled: Vec<_> = (0..4)
            .map(|_| begin(&stalling, &request, ""))
            .inspect(|answer| assert_eq!(status(answer), 200))
            .collect();
        if times_out {
            eventually("a place is free", || (stalling.get("/v1/jobs").status == 200).then_some(()));
        } else {
            assert_eq!(stalling.get("/v1/jobs").refusal().kind, "rate-limited");
            assert_eq!([other.get("/v1/jobs").status, server.get("/healthz").status], [200, 200]);
        }
        drop(stalled);
    }
}

#[test]
fn event_streams_leave_a_key_room_to_cancel() {
    let server = Server::with(&["--max-connections", "32"]);
    let client = server.client_with_key(&[]);
    let job = client.submit_long(&[]).accepted();
    let open = |_| begin(&client, &format!("GET {}", Client::path(&job, "/events")), "");
    let streams: Vec<_> = (0..7).map(open).map(|stream| (status(&stream), stream)).collect();
    assert_eq!(
        streams.iter().map(|(status, _)| *status).collect::<Vec<_>>(),
        [200, 200, 200, 200, 200, 200, 429]
    );
    assert_eq!(client.cancel(&job)["status"], "canceled");
}

#[test]
fn progress_does_not_repeat_a_large_config() {
    let server = Server::start();
    let gaps: Vec<_> =
        (0..2000).map(|index| json!({"start": 500 * index, "end": 500 * index + 200})).collect();
    let config = json!({"gaps": gaps, "time_unit": "samples", "quality": "best", "method": "ntf"});
    let job =
        server.submit("inpaint", &[("audio", &long_take(150))], config, &["-HPrefer: wait=2"]).accepted();
    assert_eq!(server.running(&job)["config"], job["config"]);
    let mut curl =
        server.curl_command(&Client::path(&job, "/events")).arg("-N").stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(curl.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut events = lines.filter(|line| line.starts_with("data: "));
    let (first, second) = (events.next().unwrap(), events.next().unwrap());
    server.cancel(&job);
    let last: Value = serde_json::from_str(&events.last().unwrap()[6..]).unwrap();
    assert!(first.len() > 50_000 && second.len() < 1500 && last["config"] == job["config"], "{second}");
    curl.wait().unwrap();
}

#[test]
fn revoking_a_key_ends_its_streams_uploads_and_jobs() {
    let server = Server::with(&["--upload-timeout", "1h"]);
    let client = server.client_with_key(&[]);
    let job = client.running(&client.submit_long(&[]).accepted());
    let mut stream =
        begin(&client, &format!("GET {}", Client::path(&job, "/events")), "Connection: close\r\n");
    let mut upload = begin(&client, "POST /v1/files", "Content-Length: 9000\r\nExpect: 100-continue\r\n");
    assert_eq!([status(&stream), status(&upload)], [200, 100]);

    let keys = server.command().args(["keys", "list", "--json"]).output().unwrap().stdout;
    let id = serde_json::from_slice::<Value>(&keys).unwrap()[0]["id"].take();
    assert!(
        server.command().args(["keys", "revoke", id.as_str().unwrap()]).output().unwrap().status.success()
    );
    let mut rest = String::new();
    upload.read_to_string(&mut rest).unwrap();
    assert!(rest.contains("401 Unauthorized"), "{rest}");
    stream.read_to_end(&mut Vec::new()).unwrap();
    eventually("the job stops", || server.log().contains("the job was canceled").then_some(()));
}
