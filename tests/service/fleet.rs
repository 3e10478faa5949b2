//! Several nodes on PostgreSQL and S3. Ignored unless asked for: see `.ci/servers`.
//!
//! These tests stop the database, so they run one at a time.

use std::collections::HashSet;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, long_take, short_take};

struct Fleet {
    database_url: String,
}

impl Fleet {
    fn new(name: &str) -> Self {
        let (server, name) = (variable("WAVEMEND_TEST_POSTGRES"), format!("{name}_{}", std::process::id()));
        Self { database_url: format!("{server}/postgres") }.query(&format!("CREATE DATABASE {name}"));
        Self { database_url: format!("{server}/{name}") }
    }

    fn node(&self, role: &str, flags: &[&str]) -> Server {
        let endpoint = variable("WAVEMEND_TEST_S3");
        // With static keys, the S3 client never asks a cloud's metadata service for any.
        let variables = [
            ("WAVEMEND_DATABASE_URL", self.database_url.as_str()),
            ("WAVEMEND_STORAGE_URL", "s3://wavemend/fleet"),
            ("AWS_ENDPOINT", &endpoint),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            ("AWS_ALLOW_HTTP", "true"),
        ];
        Server::configured(
            &[&["--role", role, "--lease", "4s", "--max-attempts", "8"], flags].concat(),
            &variables,
        )
    }

    fn query(&self, sql: &str) -> String {
        let output = Command::new("psql").args(["-XAtc", sql, &self.database_url]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run this through .ci/servers"))
}

/// `crash` or `start`.
fn database(action: &str) {
    assert!(Command::new(variable("WAVEMEND_TEST_POSTGRES_CONTROL")).arg(action).status().unwrap().success());
}

fn wait_until_ready(node: &Server) {
    eventually("the node is ready", || (node.get("/readyz").status == 200).then_some(()));
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn every_job_ends_once_through_kills_a_freeze_and_a_database_crash() {
    let takes: Vec<_> = [200.0, 230.0, 260.0, 290.0, 320.0].map(short_take).into();
    let (slow_take, lone) = (long_take(6), Server::start());
    let expected: Vec<_> =
        takes.iter().map(|take| lone.run("declip", &[("audio", take)], json!({})).outputs).collect();
    let expected_slow = lone.run("declip", &[("audio", &slow_take)], json!({"quality": "best"})).outputs;

    let fleet = Fleet::new("chaos");
    let apis = std::thread::scope(|scope| {
        [(); 2].map(|()| scope.spawn(|| fleet.node("api", &[]))).map(|node| node.join().unwrap())
    });
    let frozen = fleet.node("worker", &[]);
    let slow = apis[0].submit("declip", &[("audio", &slow_take)], json!({"quality": "best"}), &[]).accepted();
    apis[1].until(&slow, |job| job["progress"]["fraction"].as_f64() > Some(0.0));
    frozen.signal("STOP");

    let ids: Vec<_> = takes.iter().map(|take| apis[0].upload(take)).collect();
    let submit = |index: usize| {
        apis[index % 2]
            .submit_json(&json!({"task": "declip", "inputs": {"audio": ids[index % 5]}}), &[])
            .accepted()
    };
    let jobs: Vec<Value> = (0..200).map(submit).collect();
    let mut workers = [fleet.node("worker", &[]), fleet.node("worker", &[])];
    let mut logs = String::new();
    for (round, milestone) in [20, 50, 80, 110].into_iter().enumerate() {
        apis[0].ended(&jobs[milestone]);
        let victim = &mut workers[round % 2];
        victim.kill();
        logs += &victim.log();
        // The first two come back with their data folders; the others are replaced, so their leases must run out.
        if round < 2 { victim.restart() } else { *victim = fleet.node("worker", &[]) }
    }
    database("crash");
    assert_eq!([apis[0].get("/readyz").status, apis[1].get("/v1/jobs").refusal().status], [503, 503]);
    database("start");
    apis.iter().for_each(wait_until_ready);

    for (index, job) in jobs.iter().enumerate() {
        assert!(apis[(index + 1) % 2].finish(job).outputs == expected[index % 5], "job {index}");
    }
    let before = apis[1].finish(&slow);
    assert!(before.outputs == expected_slow && before.job["attempts"].as_u64() > Some(1));
    frozen.signal("CONT");
    eventually("the frozen worker is fenced off", || {
        frozen.log().contains("given to another worker").then_some(())
    });
    assert_eq!(apis[0].get(&Client::path(&slow, "")).json(), before.job);

    assert_eq!(
        fleet.query("SELECT COUNT(*), COUNT(DISTINCT job_id) FROM files WHERE job_id IS NOT NULL"),
        "201|201"
    );
    logs.extend(workers.iter().chain([&frozen]).map(Server::log));
    let mut seen = HashSet::new();
    for line in logs.lines().filter(|line| line.contains("}: succeeded")) {
        assert!(seen.insert(line.split('"').nth(1).unwrap()), "a job ended twice: {line}");
    }
    assert!(seen.len() > 180, "the logs show only {} jobs", seen.len());
    println!(
        "jobs that needed more than one attempt: {}",
        fleet.query("SELECT COUNT(*) FROM jobs WHERE attempt > 1")
    );
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn any_api_node_follows_and_cancels_any_job_and_workers_take_what_fits() {
    let fleet = Fleet::new("roles");
    let (first, second) = (fleet.node("api", &[]), fleet.node("api", &[]));
    let small = fleet.node("worker", &["--memory-budget", "1KiB"]);
    assert_eq!([small.get("/v1/jobs").status, small.get("/readyz").status], [404, 200]);
    let job = first.submit_long(&[]).accepted();
    let events = second
        .curl_command(&Client::path(&job, "/events"))
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();

    let large = fleet.node("worker", &[]);
    second.until(&job, |job| job["progress"]["fraction"].as_f64() > Some(0.0));
    first.cancel(&job);
    let events = String::from_utf8(events.wait_with_output().unwrap().stdout).unwrap();
    assert!(
        events.contains("\"running\"") && events.rsplit("data:").next().unwrap().contains("\"canceled\""),
        "{events}"
    );
    eventually("the worker stops computing", || large.log().contains("the job was canceled").then_some(()));
    assert!(!small.log().contains("started"));
}
