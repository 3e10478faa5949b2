//! Several nodes on PostgreSQL and S3. Ignored unless asked for: see `.ci/servers`.
//!
//! These tests stop the database, so they run one at a time.

use std::collections::HashSet;
use std::process::Command;

use serde_json::{Value, json};

use crate::backup::{as_documented, says};
use crate::support::{Client, Relay, Server, eventually, long_take, short_take};

struct Fleet {
    database_url: String,
    s3_url: String,
}

impl Fleet {
    fn new(name: &str) -> Self {
        let (server, name) = (variable("WAVEMEND_TEST_POSTGRES"), format!("{name}_{}", std::process::id()));
        let fleet =
            |name| Self { database_url: format!("{server}/{name}"), s3_url: variable("WAVEMEND_TEST_S3") };
        fleet("postgres").query(&format!("CREATE DATABASE {name}"));
        fleet(&name)
    }

    fn node(&self, role: &str, flags: &[&str]) -> Server {
        // With static keys, the S3 client never asks a cloud's metadata service for any.
        let variables = [
            ("WAVEMEND_DATABASE_URL", self.database_url.as_str()),
            ("WAVEMEND_STORAGE_URL", "s3://wavemend/fleet"),
            ("AWS_ENDPOINT", &self.s3_url),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            ("AWS_ALLOW_HTTP", "true"),
            ("WAVEMEND_MAX_ATTEMPTS", "8"),
        ];
        Server::configured(&[&["--role", role, "--lease", "4s"], flags].concat(), &variables)
    }

    fn query(&self, sql: &str) -> String {
        let output = Command::new("psql").args(["-XAtc", sql, &self.database_url]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

/// A program of a test's own, which ends when this is dropped.
struct Helper(std::process::Child);

impl Drop for Helper {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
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

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn an_outage_of_the_storage_costs_no_attempt_and_no_work() {
    let fleet = Fleet::new("storage");
    let (api, link) = (fleet.node("api", &[]), Relay::to(&fleet.s3_url));
    let behind_link = Fleet { database_url: fleet.database_url.clone(), s3_url: link.url.clone() };
    let worker = behind_link.node("worker", &["--max-attempts", "1"]);
    let waits = |job: &Value| job["progress"]["stage"] == "waiting for the storage";

    link.cut("503 Slow Down");
    let job = api.submit("declip", &[("audio", &long_take(8))], json!({"quality": "best"}), &[]).accepted();
    api.until(&job, waits);
    link.mend(&fleet.s3_url);
    api.until(&job, |job| job["progress"]["fraction"].as_f64() > Some(0.0));
    link.cut("503 Slow Down");
    api.until(&job, waits);
    link.mend(&fleet.s3_url);
    assert_eq!(api.finish(&job).job["attempts"], 1, "{}", worker.log());
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn workers_carry_on_through_a_database_that_is_down_or_read_only() {
    let fleet = Fleet::new("outage");
    let (api, worker) = (fleet.node("api", &[]), fleet.node("worker", &["--max-attempts", "1"]));
    let job = api.running(&api.submit_long(&[]).accepted());
    let outlast_the_lease = || std::thread::sleep(std::time::Duration::from_secs(6));
    let read_only = |setting| {
        fleet.query(&format!("ALTER SYSTEM SET default_transaction_read_only = {setting}"));
        fleet.query("SELECT pg_reload_conf()");
    };
    database("crash");
    outlast_the_lease();
    database("start");
    wait_until_ready(&api);

    read_only("on");
    eventually("the node is not ready", || (api.get("/readyz").status == 503).then_some(()));
    outlast_the_lease();
    read_only("off");
    wait_until_ready(&api);
    outlast_the_lease();
    assert_eq!(api.running(&job)["attempts"], 1, "{}", worker.log());
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn a_node_waits_for_the_database_to_start_and_refuses_another_prefix() {
    let fleet = Fleet::new("start");
    database("crash");
    let node = std::thread::scope(|scope| {
        let node = scope.spawn(|| fleet.node("all", &[]));
        // That is longer than the node waits for one connection.
        std::thread::sleep(std::time::Duration::from_secs(7));
        database("start");
        node.join().unwrap()
    });
    assert!(node.log().contains("waiting to start") && node.log().contains("refused"), "{}", node.log());

    let folder = tempfile::tempdir().unwrap();
    let mut mistyped = node.command();
    mistyped.args([
        "serve",
        "--role",
        "worker",
        "--listen",
        "127.0.0.1:0",
        "--storage-url",
        "s3://wavemend/flete",
    ]);
    says(mistyped.arg("--data-dir").arg(folder.path()).output().unwrap(), false, "may be mistyped");

    node.upload(b"live");
    says(as_documented("backup", &node, folder.path()), true, "1 files");
    let mut trial = node.command();
    trial.args([
        "recover",
        "backup",
        "--data-dir",
        "trial",
        "--database-url",
        &Fleet::new("trial").database_url,
    ]);
    says(trial.current_dir(&folder).output().unwrap(), false, "belongs to another database");
}

#[test]
#[ignore = "needs PostgreSQL and S3"]
fn a_backup_moves_between_one_machine_and_a_fleet() {
    let (mut lone, folder) = (Server::start(), tempfile::tempdir().unwrap());
    let first = lone.run("declip", &[("audio", &short_take(220.0))], json!({}));
    says(as_documented("backup", &lone, folder.path()), true, "2 files");

    let fleet = Fleet::new("backup");
    let (mut node, mut other) = (fleet.node("all", &[]), fleet.node("api", &[]));
    node.kill();
    says(as_documented("recover", &node, folder.path()), false, "stop every node");
    other.kill();
    eventually("the backup is recovered", || {
        as_documented("recover", &node, folder.path()).status.success().then_some(())
    });
    node.restart();
    assert!(node.finish(&node.ended(&first.job)).outputs == first.outputs);
    let second = node.run("declip", &[("audio", &short_take(230.0))], json!({}));
    says(as_documented("backup", &node, folder.path()), true, "of which 2 had to be copied");

    lone.kill();
    says(as_documented("recover", &lone, folder.path()), true, "4 files");
    lone.restart();
    let found = lone.finish(&lone.ended(&second.job));
    assert!(found.job["report"] == second.job["report"] && found.outputs == second.outputs);
}

#[test]
#[ignore = "needs PostgreSQL, S3 and PgBouncer"]
fn a_node_works_through_pgbouncer_as_documented() {
    let (fleet, folder) = (Fleet::new("pooled"), tempfile::tempdir().unwrap());
    let free = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let url = url::Url::parse(&fleet.database_url).unwrap();
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={} user=wavemend\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {free}\n\
         unix_socket_dir =\nauth_type = any\npool_mode = session\nignore_startup_parameters = extra_float_digits\n",
        url.port().unwrap()
    );
    std::fs::write(folder.path().join("pgbouncer.ini"), settings).unwrap();
    // It refuses to run as root.
    let is_root = std::os::unix::fs::MetadataExt::uid(&folder.path().metadata().unwrap()) == 0;
    let mut pooler = Command::new("/usr/sbin/pgbouncer");
    pooler.args(is_root.then_some("--user=nobody")).args(["--quiet", "pgbouncer.ini"]).current_dir(&folder);
    let _pooler = Helper(pooler.spawn().unwrap());
    eventually("PgBouncer listens", || std::net::TcpStream::connect(("127.0.0.1", free)).ok());

    let database_url = format!("postgres://wavemend@127.0.0.1:{free}{}?sslpassword=hush", url.path());
    let mut node = Fleet { database_url, ..fleet }.node("all", &[]);
    node.run("declip", &[("audio", &short_take(220.0))], json!({}));
    assert!(node.log().contains("sslpassword") && !node.log().contains("hush"));

    says(as_documented("backup", &node, folder.path()), true, "2 files");
    let mut elsewhere = node.command();
    elsewhere.args(["recover", "backup", "--replace", "--data-dir", "elsewhere"]).current_dir(&folder);
    says(elsewhere.output().unwrap(), false, "stop every node");
    assert!(node.terminate().success());
    // The pooler takes a moment to reset the connections that it keeps.
    eventually("the backup is recovered", || elsewhere.output().unwrap().status.success().then_some(()));
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn a_root_certificate_for_the_database_is_verified() {
    let (fleet, folder) = (Fleet::new("tls"), tempfile::tempdir().unwrap());
    let data = std::path::PathBuf::from(fleet.query("SHOW data_directory"));
    let script = "for name in right wrong; do $new -subj /CN=$name -keyout $name.key -out $name.crt; done
        $new -subj /CN=db -CA right.crt -CAkey right.key -addext basicConstraints=CA:FALSE -keyout $1/server.key -out $1/server.crt
        chown --reference $1 $1/server.*";
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc";
    says(
        Command::new("sh")
            .args(["-ec", script, "sh"])
            .arg(data)
            .env("new", new)
            .current_dir(&folder)
            .output()
            .unwrap(),
        true,
        "",
    );
    fleet.query("ALTER SYSTEM SET ssl = on");
    fleet.query("SELECT pg_reload_conf()");
    eventually("TLS is on", || (fleet.query("SHOW ssl") == "on").then_some(()));
    let connect = |root: &str| {
        let url = format!("{}?sslmode=require&sslrootcert={root}.crt", fleet.database_url);
        crate::support::wavemend()
            .args(["keys", "create", "test", "--database-url", &url])
            // The system trusts the right one, which must not count.
            .env("SSL_CERT_FILE", "right.crt")
            .current_dir(&folder)
            .output()
            .unwrap()
    };
    says(connect("right"), true, "");
    says(connect("wrong"), false, "certificate");

    // Other connections still go by the system's roots, and not by the database's.
    let script = "$new -subj /CN=public -keyout public.key -out public.crt
        $new -subj /CN=web -CA public.crt -CAkey public.key -addext basicConstraints=CA:FALSE \\
            -addext subjectAltName=IP:127.0.0.1 -keyout web.key -out web.crt";
    says(
        Command::new("sh").args(["-ec", script]).env("new", new).current_dir(&folder).output().unwrap(),
        true,
        "",
    );
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut web = Command::new("openssl");
    web.args([
        "s_server",
        "-quiet",
        "-www",
        "-cert",
        "web.crt",
        "-key",
        "web.key",
        "-accept",
        &address.to_string(),
    ]);
    let _web = Helper(web.current_dir(&folder).spawn().unwrap());
    eventually("the web server listens", || std::net::TcpStream::connect(address).ok());
    let url =
        format!("{}?sslmode=require&sslrootcert={}/right.crt", fleet.database_url, folder.path().display());
    let public = folder.path().join("public.crt");
    let flags = ["--database-url", &url, "--allow-imports", "--webhook-allow", "127.0.0.1"];
    let node = Server::configured(
        &flags,
        &[("SSL_CERT_FILE", public.to_str().unwrap()), ("WAVEMEND_DATABASE_URL", &url)],
    );
    let request = json!({"url": format!("https://{address}/page")}).to_string();
    node.client_with_key(&[])
        .post("/v1/imports", request.as_bytes(), &["-HContent-Type: application/json"])
        .accepted();
}
