//! What unattended pipelines build on: metadata, lists, chains of jobs, imports and a generated client.

use std::io::{Read, Write};
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Server, answering, short_take};

fn after(client: &Client, job: &Value, task: &str, config: Value) -> Value {
    let input = format!("{}/restored", job["id"].as_str().unwrap());
    client.submit_json(&json!({"task": task, "inputs": {"audio": input}, "config": config}), &[]).accepted()
}

#[test]
fn a_job_keeps_its_metadata_version_and_checksums() {
    let (server, take) = (Server::start(), short_take(220.0));
    let submit = |metadata: &Value| {
        let part = format!("metadata={metadata}");
        server.submit(
            "declip",
            &[("audio", &take)],
            json!({}),
            &["--form-string", &part, "-HIdempotency-Key: k"],
        )
    };
    assert_eq!(submit(&json!({"note": "x".repeat(5000)})).refusal().pointer, "/metadata");
    assert_eq!(submit(&json!({"episode": 12})).refusal().pointer, "/metadata/episode");
    let metadata = json!({"episode": "12", "title": "'; --\0 é"});
    let job = server.finish(&submit(&metadata).accepted()).job;
    assert_eq!([&job["metadata"], &job["version"]], [&metadata, &json!(env!("CARGO_PKG_VERSION"))]);
    assert_eq!(job["input_sha256"]["audio"], hex::encode(<sha2::Sha256 as sha2::Digest>::digest(&take)));
    assert_eq!(submit(&json!({})).refusal().kind, "idempotency-key-reused");
}

#[test]
fn files_are_listed_in_pages_and_removed_with_their_form() {
    let (server, take) = (Server::start(), short_take(220.0));
    let (client, other) = (server.client_with_key(&[]), server.client_with_key(&[]));
    let id = client.upload(&take);
    let by_id = client
        .finish(&client.submit_json(&json!({"task": "declip", "inputs": {"audio": id}}), &[]).accepted());
    let by_form = client.run("declip", &[("audio", &take)], json!({}));
    let first = client.get("/v1/files?limit=3").json();
    let second =
        client.get(&format!("/v1/files?limit=3&cursor={}", first["next_cursor"].as_str().unwrap())).json();
    assert_eq!(first["files"][0], by_form.job["outputs"]["restored"]);
    assert_eq!([&second["files"][0]["id"], &second["next_cursor"]], [&json!(id), &Value::Null]);
    assert_eq!(other.get("/v1/files").json()["files"], json!([]));

    for job in [by_id.job, by_form.job] {
        assert_eq!(client.curl(&Client::path(&job, "?inputs=true"), &["-XDELETE"]).status, 204);
    }
    assert_eq!(client.get("/v1/files").json()["files"][0]["id"], id);
    assert_eq!(server.files_in("blobs").len(), 1);
}

#[test]
fn a_chain_runs_in_order_across_a_restart() {
    let (mut server, take) = (Server::with(&["--jobs", "1"]), crate::support::long_take(2));
    let expected = server.run("declip", &[("audio", &take)], json!({})).outputs.remove("restored").unwrap();
    let expected = server.run("declick", &[("audio", &expected)], json!({})).outputs;
    let first = server.submit("declip", &[("audio", &take)], json!({}), &[]).accepted();
    let second = after(&server, &first, "declick", json!({}));
    let third = after(&server, &second, "analyze", json!({}));
    let misfit = after(&server, &second, "inpaint", json!({"gaps": [{"start": 50, "end": 51}]}));
    server.restart();

    assert!(server.finish(&third).job["inputs"]["audio"].as_str().unwrap().starts_with("file_"));
    let second = server.finish(&server.ended(&second));
    assert!(second.outputs == expected);
    assert_eq!(server.ended(&misfit)["error"]["pointer"].as_str().unwrap().get(..14), Some("/config/gaps/0"));
    assert_eq!(
        after(&server, &second.job, "analyze", json!({}))["inputs"]["audio"],
        second.job["outputs"]["restored"]["id"]
    );
}

#[test]
fn a_chain_fails_with_its_first_link_and_what_is_wrong_is_refused_at_once() {
    let server = Server::start();
    let (client, other) = (server.client_with_key(&[]), server.client_with_key(&[]));
    for (rest, method, cause) in [("/cancel", "-XPOST", "was canceled"), ("", "-XDELETE", "does not exist")] {
        let first = client.submit_long(&[]).accepted();
        let id = first["id"].as_str().unwrap();
        let refusal = |client: &Client, name: &str, output: &str, config| {
            let request =
                json!({"task": "declick", "inputs": {name: format!("{id}/{output}")}, "config": config});
            client.submit_json(&request, &[]).refusal().pointer
        };
        assert_eq!(refusal(&other, "audio", "restored", json!({})), "/inputs/audio");
        assert_eq!(refusal(&client, "audio", "model", json!({})), "/inputs/audio");
        assert_eq!(refusal(&client, "sound", "restored", json!({})), "/inputs/sound");
        assert!(refusal(&client, "audio", "restored", json!({"qualty": 1})).starts_with("/config"));

        let second = after(&client, &first, "declick", json!({}));
        let (third, unwanted) =
            (after(&client, &second, "analyze", json!({})), after(&client, &first, "analyze", json!({})));
        assert_eq!([&second["status"], &second["progress"]["stage"]], ["queued", "waiting for another job"]);
        assert_eq!(client.cancel(&unwanted)["status"], "canceled");
        client.running(&first);
        client.curl(&Client::path(&first, rest), &[method]);
        assert!(client.ended(&second)["error"]["detail"].as_str().unwrap().contains(cause));
        assert_eq!(client.ended(&third)["error"]["type"], "urn:wavemend:problem:input-failed");
    }
}

#[test]
fn an_output_is_kept_while_a_job_waits_for_its_other_input() {
    let server = Server::with(&["--retention", "3s", "--sweep-interval", "1s"]);
    let slow = server.submit_long(&[]).accepted();
    let gate =
        server.submit("declip", &[("audio", &crate::support::long_take(8))], json!({}), &[]).accepted();
    let quick = after(&server, &gate, "declick", json!({}));
    let inputs = [("audio", &quick), ("mask", &slow)]
        .map(|(name, job)| (name, format!("{}/restored", job["id"].as_str().unwrap())));
    server.submit_json(&json!({"task": "inpaint", "inputs": Value::from_iter(inputs)}), &[]).accepted();
    let output = server.ended(&quick)["outputs"]["restored"]["id"].take();
    let later = format!("/v1/files/{}", server.upload(b"expires after the output would"));
    crate::support::eventually("a later file has expired", || {
        (server.get(&later).status == 404).then_some(())
    });
    for path in [format!("/v1/files/{}", output.as_str().unwrap()), Client::path(&quick, "")] {
        assert_eq!(server.curl(&path, &["-XDELETE"]).refusal().status, 409, "{path}");
    }
}

#[test]
fn an_import_is_an_upload_that_the_server_fetches() {
    let source = answering(|path, connection| {
        let port = connection.local_addr().unwrap().port();
        let take = short_take(220.0);
        let (head, body) = match path.split('?').next().unwrap() {
            "/moved/my%20take.wav" => ("302 Found\r\nlocation: /take".to_owned(), vec![]),
            "/take" => (format!("200 OK\r\ncontent-length: {}", take.len()), take),
            "/loop" => ("302 Found\r\nlocation: /loop".into(), vec![]),
            // This very server, at an address that is not allowed.
            "/inward" => (format!("302 Found\r\nlocation: http://127.0.0.2:{port}/take"), vec![]),
            "/short" | "/stalls" => ("200 OK\r\ncontent-length: 9000".into(), vec![1; 10]),
            "/announced" => ("200 OK\r\ncontent-length: 9000000".into(), vec![]),
            "/endless" => ("200 OK".into(), vec![1; 2_000_000]),
            "/empty" => ("200 OK\r\ncontent-length: 0".into(), vec![]),
            "/silent" => return drop(connection.read(&mut [0])),
            _ => ("403 Forbidden".into(), vec![]),
        };
        let _hung_up = connection.write_all(
            &[format!("HTTP/1.1 {head}\r\nconnection: close\r\n\r\n").into_bytes(), body].concat(),
        );
        if path == "/stalls" {
            let _hung_up = connection.read(&mut [0]);
        }
    });
    let import = |client: &Client, url: &str| {
        client.post("/v1/imports", json!({"url": url}).to_string().as_bytes(), &[])
    };
    assert_eq!(import(&Server::start(), &source).refusal().kind, "imports-off");
    let strict = Server::with(&["--allow-imports"]);
    for url in [source.clone(), source.replace("127.0.0.1", "localhost")] {
        assert!(import(&strict, &url).refusal().detail.contains("not public"));
    }

    let server = Server::with(&[
        "--allow-imports",
        "--webhook-allow",
        "127.0.0.1",
        "--max-upload",
        "1MB",
        "--upload-timeout",
        "3s",
    ]);
    for (path, kind, cause) in [
        ("/loop", "import-failed", "302"),
        ("/inward", "import-failed", "not public"),
        ("/short", "import-failed", "broke off"),
        ("/stalls", "import-failed", "arrived in"),
        ("/silent", "import-failed", "no answer"),
        ("/empty", "import-failed", "empty"),
        ("/private", "import-failed", "403"),
        ("/announced", "over-limit", "at most"),
        ("/endless", "over-limit", "at most"),
    ] {
        let refusal = import(&server, &format!("{source}{path}")).refusal();
        assert!(refusal.kind == kind && refusal.detail.contains(cause), "{path}: {refusal:?}");
    }
    assert!(server.files_in("wavemend-scratch").is_empty() && server.files_in("blobs").is_empty());
    let file = import(&server, &format!("{source}/moved/my%20take.wav?signature=hush")).accepted();
    assert_eq!([&file["name"], &file["duration_seconds"]], [&json!("my take.wav"), &json!(0.25)]);
    assert!(
        server.get(file["url"].as_str().unwrap()).body == short_take(220.0) && !server.log().contains("hush")
    );
    let limited = server.client_with_key(&["--max-stored", "1KB"]);
    assert_eq!(import(&limited, &format!("{source}/take")).refusal().kind, "storage-quota");
}

#[test]
#[ignore = "needs openapi-python-client"]
fn a_generated_client_runs_a_job() {
    let (server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("openapi.json"), server.get("/openapi.json").body).unwrap();
    std::fs::write(folder.path().join("config.json"), r#"{"post_hooks": []}"#).unwrap();
    let generate = "generate --path openapi.json --config config.json --meta none --fail-on-warning --output-path wavemend_client";
    let run = |program: &str, arguments: &[&str]| {
        let output =
            Command::new(program).args(arguments).current_dir(&folder).env("NO_PROXY", "*").output().unwrap();
        assert!(
            output.status.success(),
            "{}{}",
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
    };
    run("openapi-python-client", &generate.split(' ').collect::<Vec<_>>());
    run("python3", &["-c", GENERATED_CLIENT, &server.url]);
}

const GENERATED_CLIENT: &str = r#"
import sys
from wavemend_client import Client, models, types
from wavemend_client.api.files import get_example, upload_file
from wavemend_client.api.jobs import download_output, list_jobs, submit_job

client = Client(sys.argv[1])
take = upload_file.sync(client=client, body=types.File(get_example.sync(client=client).payload))
request = models.DeclipRequest.from_dict({"task": "declip", "inputs": {"audio": take.id}, "metadata": {"a": "b"}})
request.config = models.DeclipConfig(quality=models.Quality.FAST)
job = submit_job.sync(client=client, body=request, prefer="wait=60")
assert isinstance(job, models.DeclipJob) and job.config.quality == "fast" and job.metadata["a"] == "b", job
assert job.report.clipping.found and job.report.output_gain_db == 0
assert download_output.sync(job.id, "restored", client=client).payload.read(4) == b"RIFF"
request = models.AnalyzeRequest.from_dict({"task": "analyze", "inputs": {"audio": f"{job.id}/restored"}})
assert isinstance(submit_job.sync(client=client, body=request, prefer="wait=60").report, models.AnalyzeReport)
assert [type(job) for job in list_jobs.sync(client=client).jobs] == [models.AnalyzeJob, models.DeclipJob]
"#;
