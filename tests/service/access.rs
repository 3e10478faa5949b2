//! Keys, their limits, and a server without any.

use serde_json::{Value, json};

use crate::support::{Client, Server, short_take};

#[test]
fn a_key_sees_only_its_own() {
    let (server, take) = (Server::start(), short_take(220.0));
    let (mine, theirs) = (server.client_with_key(&[]), server.client_with_key(&[]));
    let submit = |client: &Client| {
        client.submit("declip", &[("audio", &take)], json!({}), &["-HIdempotency-Key: k"]).accepted()
    };
    let job = mine.finish(&submit(&mine)).job;
    let file = format!("/v1/files/{}", job["outputs"]["restored"]["id"].as_str().unwrap());

    let reads =
        ["", "/events", "/outputs/restored", "/outputs.zip"].map(|rest| ("-XGET", Client::path(&job, rest)));
    let others = [
        ("-XPOST", Client::path(&job, "/cancel")),
        ("-XGET", file.clone()),
        ("-XGET", format!("{file}/content")),
        ("-XDELETE", file),
        ("-XDELETE", Client::path(&job, "")),
    ];
    for (method, path) in reads.into_iter().chain(others) {
        assert_eq!(server.curl(&path, &[method]).refusal().status, 401, "{path}");
        assert_eq!(theirs.curl(&path, &[method]).refusal().status, 404, "{path}");
        assert!(mine.curl(&path, &[method]).status < 300, "{path}");
    }
    assert_eq!(
        theirs.submit_json(&json!({"task": "declip", "inputs": job["inputs"]}), &[]).refusal().status,
        422
    );
    let (first, second) = (submit(&mine), submit(&theirs));
    assert_ne!(first["id"], second["id"]);
    assert_eq!(theirs.get("/v1/jobs").json()["jobs"].as_array().unwrap().len(), 1);
}

#[test]
fn keys_are_kept_hashed_and_stop_working_when_revoked() {
    let server = Server::start();
    let client = server.client_with_key(&["--rate", "0"]);
    assert_eq!(client.get("/v1/jobs").status, 200);
    let listing = server.command().args(["keys", "list", "--json"]).output().unwrap().stdout;
    let id = serde_json::from_slice::<Value>(&listing).unwrap()[0]["id"].as_str().unwrap().to_owned();
    assert!(server.command().args(["keys", "revoke", &id]).status().unwrap().success());

    for refused in [client.get("/v1/jobs"), server.get("/v1/jobs")] {
        assert_eq!((refused.refusal().status, refused.header("www-authenticate")), (401, "Bearer"));
    }
    assert_eq!(server.get("/healthz").status, 200);
    let stored = server.files_in("").into_iter().map(|path| std::fs::read(path).unwrap());
    for text in stored.chain([listing, server.log().into_bytes()]) {
        assert!(!String::from_utf8_lossy(&text).contains(client.key.as_ref().unwrap()));
    }
}

#[test]
fn each_key_has_its_own_limits() {
    let server = Server::with(&["--jobs", "1"]);
    let hasty = server.client_with_key(&["--rate", "1"]);
    let limited = (0..200).map(|_| hasty.get("/v1/jobs")).find(|reply| reply.status != 200).unwrap();
    assert_eq!(
        (limited.status, limited.refusal().kind.as_str(), limited.header("retry-after")),
        (429, "rate-limited", "1")
    );

    let eager = server.client_with_key(&["--max-queued", "1"]);
    eager.running(&eager.submit_long(&[]).accepted());
    eager.submit_long(&[]).accepted();
    let full = eager.submit_long(&[]);
    assert_eq!(
        (full.status, full.refusal().kind.as_str(), full.header("retry-after")),
        (429, "queue-full", "5")
    );

    let hoarder = server.client_with_key(&["--max-stored", "100KB"]);
    let first = hoarder.upload(&[1; 60_000]);
    for size in [60_000, 600_000] {
        let over = hoarder.post("/v1/files", &vec![1; size], &[]);
        assert_eq!(
            (over.status, over.refusal().kind.as_str(), over.header("retry-after")),
            (413, "storage-quota", "")
        );
    }
    hoarder.curl(&format!("/v1/files/{first}"), &["-XDELETE"]);
    hoarder.upload(&[1; 60_000]);
    assert_eq!(server.files_in("blobs").len(), 3);
}

#[test]
fn without_keys_other_sites_are_refused() {
    let server = Server::with(&["--allowed-hosts", "studio.test"]);
    let status = |header: &str| server.curl("/v1/jobs", &["-H", header]).status;
    for header in [
        "Host: other.test",
        "Host: localhost.other.test",
        "Origin: http://other.test",
        "Origin: null",
        "Origin: http://127.0.0.1:1",
    ] {
        assert_eq!(status(header), 403, "{header}");
    }
    for header in
        ["Host: localhost:1", "Host: [::1]:1", "Host: Studio.test", &format!("Origin: {}", server.url)]
    {
        assert_eq!(status(header), 200, "{header}");
    }
}

#[test]
fn without_keys_the_server_stays_on_loopback() {
    let mut server = Server::start();
    server.kill();
    let exposed = server.command().args(["serve", "--listen", "0.0.0.0:0"]).output().unwrap();
    assert!(
        !exposed.status.success() && String::from_utf8_lossy(&exposed.stderr).contains("--allow-anonymous")
    );
}
