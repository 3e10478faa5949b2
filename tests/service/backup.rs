//! Backups and lost data.

use std::path::{Path, PathBuf};
use std::process::Output;

use serde_json::{Value, json};

use crate::support::{Client, Server, long_take, short_take};

/// Runs the manual's one line that starts with `wavemend COMMAND`, on the data of `server`, from `folder`.
pub fn as_documented(command: &str, server: &Server, folder: &Path) -> Output {
    let start = format!("wavemend {command} ");
    let line = include_str!("../../docs/operating.md").lines().find(|line| line.starts_with(&start)).unwrap();
    let words = line.split_whitespace().skip(1).take_while(|&word| word != "#");
    server.command().args(words).current_dir(folder).output().unwrap()
}

#[track_caller]
pub fn says(output: Output, succeeds: bool, expected: &str) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() == succeeds && said.contains(expected), "{said}");
}

fn blob_of(server: &Server, file: &Value) -> PathBuf {
    server
        .files_in("blobs")
        .into_iter()
        .find(|path| path.to_str().unwrap().ends_with(file.as_str().unwrap()))
        .unwrap()
}

#[test]
fn a_backup_of_a_busy_server_is_put_back_after_a_crash() {
    let (mut server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    let mut client = server.client_with_key(&[]);
    let repair = |client: &Client, pitch| client.run("declip", &[("audio", &short_take(pitch))], json!({}));
    let (kept, dropped) = (repair(&client, 220.0), repair(&client, 230.0));
    says(as_documented("backup", &server, folder.path()), true, "4 files");
    client.curl(&Client::path(&dropped.job, "?inputs=true"), &["-XDELETE"]);
    let running = client.running(&client.submit_long(&[]).accepted());
    says(as_documented("backup", &server, folder.path()), true, "of which 1 had to be copied");

    let later: Vec<_> = (0..3).map(|index| repair(&client, 240.0 + f64::from(index))).collect();
    client.curl(&Client::path(&kept.job, "?inputs=true"), &["-XDELETE"]);
    says(as_documented("recover", &server, folder.path()), false, "another server is using");
    server.kill();
    assert!(server.data_dir().join("wavemend.db-wal").exists());
    says(
        server.command().args(["recover", "backup"]).current_dir(&folder).output().unwrap(),
        false,
        "--replace",
    );
    says(as_documented("recover", &server, folder.path()), true, "3 files");

    server.restart();
    client.url.clone_from(&server.url);
    assert!(client.finish(&kept.job).outputs == kept.outputs);
    assert_eq!(client.running(&running)["attempts"], 2);
    assert_eq!([&dropped, &later[0]].map(|gone| client.get(&Client::path(&gone.job, "")).status), [404, 404]);
    repair(&client, 250.0);
}

#[test]
fn a_backup_takes_no_folder_that_holds_anything_else() {
    let (server, other, folder) = (Server::start(), Server::start(), tempfile::tempdir().unwrap());
    says(server.command().arg("backup").arg(server.data_dir()).output().unwrap(), false, "neither empty");
    says(as_documented("backup", &other, folder.path()), true, "0 files");
    says(as_documented("backup", &server, folder.path()), false, "neither empty");
}

#[test]
fn a_clean_stop_leaves_the_database_in_one_file() {
    let mut server = Server::start();
    server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    server.running(&server.submit_long(&[]).accepted());
    assert!(server.terminate().success());
    assert!(!server.data_dir().join("wavemend.db-wal").exists());
}

#[test]
fn lost_and_damaged_blobs_are_named_as_such() {
    let (server, folder) = (Server::start(), tempfile::tempdir().unwrap());
    let job = server.run("declip", &[("audio", &long_take(4))], json!({"quality": "fast"})).job;
    let output = &job["outputs"]["restored"]["id"];
    let (path, paths) = (
        blob_of(&server, output),
        ["/outputs/restored", "/outputs.zip"].map(|rest| Client::path(&job, rest)),
    );
    let mut bytes = std::fs::read(&path).unwrap();
    let fails_at_once = || {
        let reply = server.submit_json(&json!({"task": "declip", "inputs": {"audio": output}}), &[]);
        let job = server.ended(&reply.accepted());
        assert_eq!(
            [&job["error"]["type"], &job["attempts"]],
            [&json!("urn:wavemend:problem:data-lost"), &json!(1)]
        );
        says(as_documented("backup", &server, folder.path()), false, output.as_str().unwrap());
    };

    bytes[1000] ^= 1;
    std::fs::write(&path, &bytes).unwrap();
    for path in &paths {
        assert!(!server.curl_command(path).arg("--fail").output().unwrap().status.success(), "{path}");
    }
    fails_at_once();
    for damage in
        [&(|| std::fs::write(&path, &bytes[..999])) as &dyn Fn() -> _, &|| std::fs::remove_file(&path)]
    {
        damage().unwrap();
        assert_eq!(paths.each_ref().map(|path| server.get(path).refusal().kind), ["data-lost"; 2]);
        fails_at_once();
    }
}
