//! Webhooks, against a receiver on loopback.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, short_take};

const KEY: &[u8] = b"a signing key that only tests use";

fn start_server(flags: &[&str]) -> Server {
    Server::configured(
        flags,
        &[("WAVEMEND_WEBHOOK_SECRET", &format!("whsec_{}", BASE64_STANDARD.encode(KEY)))],
    )
}

struct Receiver(TcpListener);

struct Call {
    request_line: String,
    headers: HashMap<String, String>,
    body: String,
}

impl Call {
    fn signature(&self, key: &[u8]) -> String {
        let signed =
            format!("{}.{}.{}", self.headers["webhook-id"], self.headers["webhook-timestamp"], self.body);
        let tag =
            Hmac::<sha2::Sha256>::new_from_slice(key).unwrap().chain_update(signed).finalize().into_bytes();
        format!("v1,{}", BASE64_STANDARD.encode(tag))
    }
}

impl Receiver {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn form_part(&self, host: &str) -> String {
        format!("-Fwebhook_url=http://{host}:{}/hook?token=private", self.0.local_addr().unwrap().port())
    }

    /// Waits for a call, and answers it with the status line and headers in `answer`.
    fn answer(&self, answer: &str) -> Call {
        let (connection, _) = eventually("the webhook is called", || self.0.accept().ok());
        connection.set_nonblocking(false).unwrap();
        let mut reader = BufReader::new(&connection);
        let mut lines = reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let request_line = lines.next().unwrap();
        let headers: HashMap<_, _> = lines
            .filter_map(|line| line.split_once(": ").map(|(name, value)| (name.to_owned(), value.to_owned())))
            .collect();
        let mut body = String::new();
        reader.take(headers["content-length"].parse().unwrap()).read_to_string(&mut body).unwrap();
        write!(&connection, "HTTP/1.1 {answer}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").unwrap();
        Call { request_line, headers, body }
    }
}

fn webhook_state(server: &Client, job: &Value, wanted: impl Fn(&Value) -> bool) -> Value {
    eventually("the webhook's state is as wanted", || {
        Some(server.get(&Client::path(job, "")).json()["webhook"].clone()).filter(&wanted)
    })
}

#[test]
fn a_signed_webhook_is_retried_across_a_crash_and_follows_no_redirect() {
    let (mut server, receiver) = (start_server(&["--webhook-allow", "127.0.0.1"]), Receiver::new());
    let job = server
        .submit("declip", &[("audio", &short_take(220.0))], json!({}), &[&receiver.form_part("localhost")])
        .accepted();
    let first = receiver.answer("307 Temporary Redirect\r\nlocation: /elsewhere");
    let pending = webhook_state(&server, &job, |state| state["error"].is_string());
    assert!(
        pending["status"] == "pending" && pending["error"].as_str().unwrap().contains("307"),
        "{pending}"
    );
    assert!(!server.log().contains("private"));
    // The server is stopped before the receiver answers again, so the retry can only come from the outbox.
    server.kill();
    while receiver.0.accept().is_ok() {}
    server.restart();
    let second = receiver.answer("204 No Content");
    webhook_state(&server, &job, |state| state["status"] == "delivered");

    assert_eq!((&first.body, &first.headers["webhook-id"]), (&second.body, &second.headers["webhook-id"]));
    assert_eq!(second.request_line, "POST /hook?token=private HTTP/1.1");
    assert_eq!(second.headers["webhook-signature"], second.signature(KEY));
    let payload: Value = serde_json::from_str(&second.body).unwrap();
    assert_eq!([&payload["type"], &payload["data"]["id"]], [&json!("job.succeeded"), &job["id"]]);
    assert!(payload["data"]["outputs"]["restored"]["url"].is_string());
}

#[test]
fn a_private_address_is_not_called_by_number_or_by_name() {
    let (server, receiver, take) = (start_server(&[]), Receiver::new(), short_take(220.0));
    let submit = |part: &str| server.submit("declip", &[("audio", &take)], json!({}), &[part]);
    assert!(submit(&receiver.form_part("127.0.0.1")).refusal().detail.contains("not public"));
    assert_eq!(submit("-Fwebhook_url=file:///hook").refusal().pointer, "/webhook_url");

    let job = submit(&receiver.form_part("localhost")).accepted();
    let state = webhook_state(&server, &job, |state| state["error"].is_string());
    assert!(state["error"].as_str().unwrap().contains("not public"), "{state}");
    assert!(receiver.0.accept().is_err());
}

#[test]
fn a_key_has_its_own_secret_a_large_job_is_trimmed_and_gone_is_final() {
    let (server, receiver) = (start_server(&["--webhook-allow", "127.0.0.1"]), Receiver::new());
    let client = server.client_with_key(&[]);
    let secret = client.curl("/v1/webhook-secret", &["-XPOST"]).json()["secret"].take();
    let own = BASE64_STANDARD.decode(secret.as_str().unwrap().strip_prefix("whsec_").unwrap()).unwrap();
    let config = json!({"gaps": vec![json!({"start": 0.1, "end": 0.101}); 2000]});
    let job = client.submit(
        "inpaint",
        &[("audio", &short_take(220.0))],
        config,
        &[&receiver.form_part("127.0.0.1")],
    );

    let call = receiver.answer("410 Gone");
    assert_eq!(
        call.headers["webhook-signature"],
        format!("{} {}", call.signature(KEY), call.signature(&own))
    );
    let payload: Value = serde_json::from_str(&call.body).unwrap();
    assert!(
        call.body.len() < 20_000
            && payload["omitted"] == json!(["config"])
            && payload["data"]["report"].is_object()
    );
    assert_eq!(webhook_state(&client, &job.accepted(), |state| state["status"] == "failed")["attempts"], 1);
}

#[test]
fn a_receiver_that_hangs_takes_only_its_keys_share() {
    let server = start_server(&["--webhook-allow", "127.0.0.1"]);
    let (noisy, quiet) = (server.client_with_key(&["--rate", "0"]), server.client_with_key(&[]));
    let (hanging, receiver, take) = (Receiver::new(), Receiver::new(), short_take(220.0));
    let end_a_job = |client: &Client, receiver: &Receiver| {
        client.cancel(
            &client
                .submit("analyze", &[("audio", &take)], json!({}), &[&receiver.form_part("127.0.0.1")])
                .accepted(),
        )
    };
    let jobs: Vec<_> = (0..40).map(|_| end_a_job(&noisy, &hanging)).collect();
    end_a_job(&quiet, &receiver);
    receiver.answer("204 No Content");
    // Calls are made oldest first, so the later one has passed this.
    assert_eq!(webhook_state(&noisy, &jobs[39], |_| true)["attempts"], 0);
}
