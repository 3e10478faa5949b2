//! The routes of files and jobs, and their errors.

use std::io::Read;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Audio, Client, Server, long_take, short_take};

#[test]
fn the_readme_example_is_repaired() {
    let server = Server::start();
    let example = server.get("/examples/clipped.wav").body;
    let reply = server.submit("declip", &[("audio", &example)], json!({}), &["-HPrefer: wait=60"]);
    assert_eq!(reply.header("location"), Client::path(&reply.accepted(), ""));
    assert_eq!(reply.status == 201, reply.json()["status"] == "succeeded");
    let done = server.finish(&reply.json());
    assert_eq!(done.job["config"]["quality"], "balanced");
    assert_eq!(done.job["report"]["clipping"]["found"], true);
    assert!(done.has_warning("peak-above-full-scale"));
    // The example was 2.8 times too loud.
    let peak =
        done.audio("restored").channels[0].iter().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
    assert!((2.4..3.2).contains(&peak), "{peak}");
}

#[test]
fn a_file_is_described_served_in_ranges_and_removed() {
    let (server, take) = (Server::start(), short_take(220.0));
    let file = server.post("/v1/files?name=dir/%22%CE%A9%22%0D%0A.wav", &take, &[]).accepted();
    let sha256 = hex::encode(Sha256::digest(&take));
    assert_eq!(
        [&file["name"], &file["bytes"], &file["sha256"]],
        [&json!("\"Ω\".wav"), &json!(take.len()), &json!(sha256)]
    );
    assert_eq!(
        [&file["sample_rate"], &file["channels"], &file["duration_seconds"]],
        [&json!(8000), &json!(1), &json!(0.25)]
    );
    let (path, url) = (format!("/v1/files/{}", file["id"].as_str().unwrap()), file["url"].as_str().unwrap());
    assert_eq!(server.get(&path).json(), file);

    let whole = server.get(url);
    assert!(whole.body == take && whole.header("content-disposition").ends_with("UTF-8''%22%CE%A9%22.wav"));
    let part = server.curl(url, &["-r4-11"]);
    assert_eq!((part.status, &part.body[..]), (206, &take[4..12]));
    assert_eq!(part.header("content-range"), format!("bytes 4-11/{}", take.len()));
    assert_eq!(server.curl(url, &["-r4-11", "-HIf-Range: \"older\""]).status, 200);
    assert_eq!(server.curl(url, &[&format!("-HIf-None-Match: {}", whole.header("etag"))]).status, 304);
    assert_eq!(server.curl(url, &["-r999999-"]).refusal().status, 416);

    assert_eq!(server.curl(&path, &["-XDELETE"]).status, 204);
    assert_eq!(server.get(url).refusal().kind, "not-found");
    assert!(server.files_in("blobs").is_empty());
}

#[test]
fn every_way_to_submit_gives_the_same_bytes_on_any_number_of_threads() {
    let take = long_take(1);
    let expected =
        Server::with(&["--threads", "1"]).run("declip", &[("audio", &take)], json!({"quality": "fast"}));
    let server = Server::with(&["--threads", "3"]);
    let id = server.upload(&take);
    let request = json!({"task": "declip", "inputs": {"audio": id}, "config": expected.job["config"]});
    let config = "-Fconfig=\u{feff}{\"quality\": \"fast\"}";
    for reply in [
        server.submit_json(&request, &[]),
        server.curl("/v1/jobs", &["-Ftask=declip", &format!("-Faudio={id}"), config]),
    ] {
        assert_eq!(reply.status, 202);
        assert!(server.finish(&reply.json()).outputs == expected.outputs);
    }
}

/// The entries as a reader that streams finds them, which must be those of the archive's directory.
fn unzip(zip: &[u8]) -> Vec<(String, Vec<u8>)> {
    let mut directory = zip::ZipArchive::new(std::io::Cursor::new(zip)).unwrap();
    let mut stream = zip;
    let mut entries = Vec::new();
    while let Some(mut entry) = zip::read::read_zipfile_from_stream(&mut stream).unwrap() {
        let name = String::from_utf8(entry.name_raw().to_vec()).unwrap();
        let mut streamed = Vec::new();
        let mut listed = Vec::new();
        entry.read_to_end(&mut streamed).unwrap();
        directory.by_name(&name).unwrap().read_to_end(&mut listed).unwrap();
        assert!(streamed == listed && entry.last_modified().unwrap().year() > 2020);
        entries.push((name, streamed));
    }
    assert_eq!(entries.len(), directory.len());
    entries
}

#[test]
fn outputs_of_several_jobs_come_in_one_zip() {
    let server = Server::start();
    let mine = server.client_with_key(&[]);
    let done = [220.0, 330.0].map(|pitch| mine.run("export", &[("audio", &short_take(pitch))], json!({})));
    let ask = |client: &Client, entries: Value| {
        let body = json!({"entries": entries}).to_string();
        client.post("/v1/outputs.zip", body.as_bytes(), &["-HContent-Type: application/json"])
    };
    let entry =
        |index: usize, name: Value| json!({"job": done[index].job["id"], "output": "exported", "name": name});
    let entries = json!([entry(0, json!("Ω/a.wav")), entry(1, json!("Ω/a.wav")), entry(1, Value::Null)]);
    let own_name = done[1].job["outputs"]["exported"]["name"].as_str().unwrap();
    let expected = [("Ω_a.wav", 0), ("Ω_a (2).wav", 1), (own_name, 1)]
        .map(|(name, index)| (name.to_owned(), done[index].outputs["exported"].clone()));
    assert!(unzip(&ask(&mine, entries.clone()).body) == expected);

    assert_eq!(ask(&server.client_with_key(&[]), entries).refusal().status, 404);
    assert_eq!(ask(&mine, json!([])).refusal().pointer, "/entries");
    let absent = json!([entry(0, Value::Null), {"job": done[1].job["id"], "output": "other"}]);
    assert_eq!(ask(&mine, absent).refusal().pointer, "/entries/1");
}

#[test]
fn outputs_are_downloaded_chained_and_removed_with_their_job() {
    let server = Server::start();
    let done = server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    assert!(server.get(&Client::path(&done.job, "/outputs/restored")).body == done.outputs["restored"]);
    assert!(server.get(&Client::path(&done.job, "/outputs/other")).refusal().detail.contains("restored"));
    let zip = server.get(&Client::path(&done.job, "/outputs.zip")).body;
    assert!(unzip(&zip) == [("restored.wav".to_owned(), done.outputs["restored"].clone())]);

    let output = &done.job["outputs"]["restored"];
    let next =
        server.submit_json(&json!({"task": "declip", "inputs": {"audio": output["id"]}}), &[]).accepted();
    assert_eq!(Audio::from_wav(&server.finish(&next).outputs["restored"]).channels[0].len(), 2000);
    assert_eq!(server.curl(&Client::path(&done.job, ""), &["-XDELETE"]).status, 204);
    assert_eq!(server.get(output["url"].as_str().unwrap()).status, 404);
    assert_eq!(server.files_in("blobs").len(), 2, "the first input and the second output are left");
}

#[test]
fn an_idempotency_key_stands_for_one_request() {
    let server = Server::start();
    let submit = |pitch, config| {
        server.submit("declip", &[("audio", &short_take(pitch))], config, &["-HIdempotency-Key: one"])
    };
    let first = submit(220.0, json!({"quality": "fast", "seed": 1})).accepted();
    assert_eq!(submit(220.0, json!({"seed": 1, "quality": "fast"})).accepted()["id"], first["id"]);
    for other in [submit(330.0, json!({"quality": "fast", "seed": 1})), submit(220.0, json!({}))] {
        assert_eq!((other.status, other.refusal().kind.as_str()), (422, "idempotency-key-reused"));
    }
    server.finish(&first);
    assert_eq!(server.files_in("blobs").len(), 2);
}

#[test]
fn jobs_are_listed_newest_first_in_pages() {
    let (server, take) = (Server::start(), short_take(220.0));
    let mut ids: Vec<_> = (0..5)
        .map(|_| server.run("declip", &[("audio", &take)], json!({"quality": "fast"})).job["id"].clone())
        .collect();
    ids.reverse();
    let (mut listed, mut query) = (Vec::new(), String::new());
    for size in [2, 2, 1] {
        let page = server.get(&format!("/v1/jobs?limit=2&task=declip&status=succeeded{query}")).json();
        listed.extend(page["jobs"].as_array().unwrap().iter().map(|job| job["id"].clone()));
        assert_eq!(page["next_cursor"].is_null(), size == 1);
        query = format!("&cursor={}", page["next_cursor"].as_str().unwrap_or_default());
    }
    assert_eq!(listed, ids);
    assert_eq!(server.get("/v1/jobs?status=queued").json()["jobs"], json!([]));
}

#[test]
fn bad_requests_are_refused_with_the_cause_and_leave_nothing() {
    let (server, take) = (Server::start(), short_take(220.0));
    let declip = |config| server.submit("declip", &[("audio", &take)], config, &[]);
    let json_body =
        |body: &str| server.post("/v1/jobs", body.as_bytes(), &["-HContent-Type: application/json"]);
    let cases = [
        (server.submit("sharpen", &[("audio", &take)], json!({}), &[]), 422, "/task", "declip"),
        (declip(json!({"qualty": "best"})), 422, "/config/qualty", "quality"),
        (declip(json!({"quality": "superb"})), 422, "/config/quality", "balanced"),
        (declip(json!([])), 422, "/config", "object"),
        (server.submit("declip", &[("sound", &take)], json!({}), &[]), 422, "/inputs/sound", "`audio`"),
        (server.submit("declip", &[], json!({}), &[]), 422, "/inputs/audio", "needs"),
        (
            server.submit("declip", &[("audio", &take), ("audio", &take)], json!({}), &[]),
            422,
            "/inputs/audio",
            "twice",
        ),
        (
            server.submit("declip", &[("audio", b"track,title\n1,Intro\n")], json!({}), &[]),
            415,
            "/inputs/audio",
            "audio",
        ),
        (server.submit("declip", &[("audio", b"")], json!({}), &[]), 415, "/inputs/audio", "empty"),
        (server.curl("/v1/jobs", &["-Ftask=declip", "-Faudio=take.wav"]), 422, "/inputs/audio", "=@"),
        (server.curl("/v1/jobs", &["-Ftask=declip", "-Faudio=file_0"]), 422, "/inputs/audio", "no file"),
        (server.curl("/v1/jobs", &["-Ftask=declip", "-Fconfig={"]), 400, "/config", "line 1"),
        (server.curl("/v1/jobs", &["-dtask=declip"]), 415, "", "multipart"),
        (
            server.submit("declip", &[("audio", &take)], json!({}), &["-Fwebhook_url=http://localhost/"]),
            422,
            "/webhook_url",
            "off",
        ),
        (
            server.submit("declip", &[("audio", &take)], json!({}), &["-Fdeadline_seconds=0"]),
            422,
            "/deadline_seconds",
            "between",
        ),
        (json_body("{}"), 422, "", "task"),
        (json_body(&"[".repeat(9999)), 400, "", "JSON"),
        (json_body(&" ".repeat(2 << 20)), 413, "", "1.0 MiB"),
        (server.post("/v1/files", b"", &[]), 422, "", "empty"),
        (
            server.post(
                "/v1/files",
                &vec![b'x'; 20 << 20],
                &["-HContent-Type: multipart/form-data; boundary=b"],
            ),
            400,
            "",
            "boundary",
        ),
        (server.get("/v1/jobs?limit=0"), 422, "/limit", "between"),
        (server.get("/v1/jobs?status=done"), 400, "", "succeeded"),
        (server.get("/v1/jobs/%00"), 404, "", "no job"),
        (server.get("/v1/jobs/%FF"), 400, "", "UTF-8"),
        (server.get("/v1/none"), 404, "", "/docs"),
        (server.curl("/v1/jobs", &["-XPUT"]), 405, "", "Allow"),
    ];
    for (reply, status, pointer, cause) in cases {
        let refusal = reply.refusal();
        assert!(
            refusal.status == status && refusal.pointer == pointer && refusal.detail.contains(cause),
            "{refusal:?}"
        );
    }
    assert_eq!(server.curl("/v1/jobs", &["-XPUT"]).header("allow"), "POST,GET,HEAD");
    assert!(server.files_in("blobs").is_empty() && server.files_in("wavemend-scratch").is_empty());
}

#[test]
fn stated_limits_are_refused_by_name() {
    let server = Server::with(&[
        "--max-upload",
        "1MiB",
        "--max-duration",
        "2s",
        "--max-channels",
        "2",
        "--max-job-memory",
        "1KiB",
    ]);
    let three_channels = Audio { rate: 8000, channels: vec![vec![0.0; 10]; 3] }.wav();
    let cases = [
        (server.post("/v1/files", &vec![0; 3 << 20], &[]), "1.0 MiB"),
        (
            server.post("/v1/files", &vec![0; 3 << 20], &["-HTransfer-Encoding: chunked", "-HExpect:"]),
            "1.0 MiB",
        ),
        (server.post("/v1/files", &long_take(3), &[]), "limit"),
        (server.post("/v1/files", &three_channels, &[]), "channels"),
        (server.submit("declip", &[("audio", &short_take(220.0))], json!({}), &[]), "memory"),
    ];
    for (reply, cause) in cases {
        let refusal = reply.refusal();
        assert!(
            refusal.status == 413 && refusal.kind == "over-limit" && refusal.detail.contains(cause),
            "{refusal:?}"
        );
    }
}

#[test]
fn the_committed_openapi_document_is_the_served_one() {
    let server = Server::start();
    let committed: Value = serde_json::from_str(include_str!("../../openapi/openapi.json")).unwrap();
    assert!(
        server.get("/openapi.json").json() == committed,
        "run: cargo run -- openapi > openapi/openapi.json"
    );
    for reference in committed.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(committed.pointer(pointer).is_some(), "{pointer} is not defined");
    }
}

#[test]
fn the_api_browser_needs_no_network() {
    let server = Server::start();
    let page = server.curl("/docs", &["--location"]).text();
    assert!(page.contains("swagger-ui-bundle.js") && !page.contains("://"), "{page}");
    assert!(server.get("/docs/swagger-ui-bundle.js").body.len() > 100_000);
    assert!(server.get("/docs/swagger-initializer.js").text().contains("\"validatorUrl\": \"none\""));
}
