//! Ordinary mistakes with databases, storages, backups and keys, none of which may lose data or open a server.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::backup::says;
use crate::support::{Client, Server, eventually, short_take, wavemend};

/// A folder in which commands run, with room for data folders, storages and backups.
struct Site(TempDir);

impl Site {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `@` stands for the URL of the site's folder.
    fn words(&self, line: &str) -> Vec<String> {
        line.split_whitespace()
            .map(|word| word.replace('@', &format!("file://{}/", self.0.path().display())))
            .collect()
    }

    fn run(&self, line: &str) -> Output {
        wavemend().args(self.words(line)).current_dir(&self.0).output().unwrap()
    }

    /// Runs a command on the data folder of `server`.
    fn run_on(&self, server: &Server, line: &str) -> Output {
        server.command().args(self.words(line)).current_dir(&self.0).output().unwrap()
    }

    fn server(&self, flags: &str) -> Server {
        Server::with(&Vec::from_iter(self.words(flags).iter().map(String::as_str)))
    }

    fn copy(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) {
        let mut copy = Command::new("cp");
        assert!(
            copy.arg("-R")
                .args([from.as_ref(), to.as_ref()])
                .current_dir(&self.0)
                .status()
                .unwrap()
                .success()
        );
    }
}

/// For a server that is expected to refuse to start.
const SERVE: &str = "serve --listen 127.0.0.1:0";

fn has(client: &Client, file: &str) -> bool {
    client.get(&format!("/v1/files/{file}/content")).status == 200
}

fn key_ids(server: &Server) -> Vec<String> {
    let listing = server.command().args(["keys", "list", "--json"]).output().unwrap().stdout;
    let keys: Vec<Value> = serde_json::from_slice(&listing).unwrap();
    keys.iter().map(|key| key["id"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_trial_recovery_cannot_have_the_live_storage_unless_it_is_taken() {
    let site = Site::new();
    let mut live = site.server("--storage-url @storage");
    let early = live.upload(b"early");
    says(site.run_on(&live, "backup backup --storage-url @storage"), true, "1 files");
    let late = live.upload(b"late");

    says(site.run("recover backup --data-dir trial --storage-url @storage"), false, "--take-storage");
    says(site.run("recover backup --data-dir trial --storage-url @own"), true, "1 files");
    says(
        site.run(&format!("{SERVE} --data-dir trial --storage-url @storage")),
        false,
        "belongs to another database",
    );
    assert!(has(&live, &early) && has(&live, &late));

    says(site.run("recover backup --data-dir heir --storage-url @storage --take-storage"), true, "1 files");
    assert_eq!(live.get("/readyz").status, 503);
    live.curl(&format!("/v1/files/{early}"), &["-XDELETE"]);
    live.kill();
    says(
        site.run_on(&live, &format!("{SERVE} --storage-url @storage")),
        false,
        "belongs to another database",
    );
    assert!(has(
        &site.server(&format!("--storage-url @storage --data-dir {}", site.path("heir").display())),
        &early
    ));
}

#[test]
fn a_node_refuses_a_storage_that_is_mistyped_or_not_mounted() {
    let site = Site::new();
    let mut server = site.server("--storage-url @storage");
    let file = server.upload(&short_take(220.0));
    server.kill();
    fs::create_dir(site.path("mount")).unwrap();
    for line in [SERVE, "backup backup"] {
        for storage in ["@mount", "@storgae"] {
            says(site.run_on(&server, &format!("{line} --storage-url {storage}")), false, "not mounted");
        }
    }
    assert!(site.path("mount").read_dir().unwrap().next().is_none() && !site.path("storgae").exists());
    server.restart();
    server.finish(&server.submit_json(&json!({"task": "declip", "inputs": {"audio": file}}), &[]).accepted());

    server.kill();
    says(site.run_on(&server, "take-storage --storage-url @mount"), true, "lacks 2 of its files");
    says(site.run_on(&server, &format!("{SERVE} --storage-url @storage")), false, "take-storage");
    says(site.run_on(&server, "take-storage --storage-url @storage"), true, "lacks 0 of its files");
    server.restart();
    assert!(has(&server, &file));
}

#[test]
fn an_old_copy_of_the_database_neither_shrinks_a_backup_nor_sweeps_the_storage() {
    let site = Site::new();
    let mut server = Server::with(&["--sweep-interval", "1s"]);
    server.upload(b"early");
    assert!(server.terminate().success());
    site.copy(server.data_dir(), "old");
    server.restart();
    server.upload(b"late");
    says(site.run_on(&server, "backup backup"), true, "2 files");
    says(site.run("backup backup --data-dir old"), false, "older than the backup");
    says(site.run("recover backup --data-dir new"), true, "2 files");

    let generation = |data_dir: &Path| {
        let entries = data_dir.join("blobs/v1").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let mark =
            entries.into_iter().find(|path| path.extension().is_some_and(|end| end == "database")).unwrap();
        serde_json::from_slice::<Value>(&fs::read(mark).unwrap()).unwrap()["generation"].as_u64().unwrap()
    };
    eventually("the mark has moved on", || {
        (generation(&server.data_dir()) > generation(&site.path("old")) + 2).then_some(())
    });
    let storage = format!("file://{}/blobs", server.data_dir().display());
    says(site.run(&format!("{SERVE} --data-dir old --storage-url {storage}")), false, "may be an old copy");
}

#[test]
fn a_backup_that_is_empty_cut_or_without_its_files_replaces_nothing() {
    let site = Site::new();
    let mut server = Server::start();
    let mut client = server.client_with_key(&[]);
    let file = client.upload(b"kept");
    says(site.run_on(&server, "backup backup"), true, "1 files");
    server.kill();
    let rows = site.path("backup/wavemend-backup.db");
    let whole = fs::read(&rows).unwrap();
    for (length, cause) in [(0, "it is empty"), (whole.len() / 2, "malformed")] {
        fs::write(&rows, &whole[..length]).unwrap();
        says(site.run_on(&server, "recover backup --replace"), false, cause);
    }
    fs::write(&rows, whole).unwrap();
    fs::remove_dir_all(site.path("backup/blobs")).unwrap();
    says(site.run("recover backup --data-dir new"), false, "nothing was recovered");
    server.restart();
    client.url.clone_from(&server.url);
    assert!(has(&client, &file) && server.get("/v1/jobs").status == 401);
}

#[test]
fn what_has_expired_since_a_backup_gets_a_new_term() {
    let site = Site::new();
    let mut server = Server::with(&["--retention", "1s", "--sweep-interval", "1h"]);
    let done = server.run("declip", &[("audio", &short_take(220.0))], json!({}));
    says(site.run_on(&server, "backup backup"), true, "2 files");
    server.kill();
    std::thread::sleep(std::time::Duration::from_secs(1));
    says(site.run_on(&server, "recover backup --replace --retention 400days"), true, "2 files");
    server.restart();
    let job = server.finish(&server.ended(&done.job)).job;
    let year = |time: &Value| time.as_str().unwrap()[..4].to_owned();
    for expiry in [&job["expires_at"], &job["outputs"]["restored"]["expires_at"]] {
        assert!(year(expiry) > year(&job["ended_at"]), "{job}");
    }
}

#[test]
fn a_recovery_keeps_what_is_known_of_keys_or_says_that_nothing_is() {
    let site = Site::new();
    let mut server = Server::start();
    server.upload(b"from before the keys");
    says(site.run_on(&server, "backup keyless"), true, "1 files");
    let revoked = server.client_with_key(&[]);
    let id = key_ids(&server).remove(0);
    says(site.run_on(&server, "backup keyed"), true, "1 files");
    says(site.run_on(&server, &format!("keys revoke {id}")), true, "Revoked");
    let newer = server.client_with_key(&[]);

    for backup in ["keyed", "keyless"] {
        server.kill();
        says(site.run_on(&server, &format!("recover {backup} --replace")), true, "keys adopt");
        server.restart();
        let status = |key: &Option<String>| {
            Client { url: server.url.clone(), key: key.clone() }.get("/v1/jobs").status
        };
        assert_eq!([&None, &revoked.key, &newer.key].map(status), [401, 401, 200], "{backup}");
    }
    says(
        site.run("recover keyed --data-dir a"),
        true,
        &format!("even if they have been revoked since: {id}"),
    );
    says(site.run("recover keyless --data-dir b"), true, "will answer anyone");
}

#[test]
fn a_key_is_not_made_in_the_wrong_place_or_over_stored_data_in_silence() {
    let site = Site::new();
    says(site.run("keys list --data-dir typo"), false, "there is no database");
    assert!(!site.path("typo").exists());
    says(site.run("keys create first --data-dir typo"), true, "a new one was made");

    let server = Server::start();
    let file = server.upload(b"from before the keys");
    let created = site.run_on(&server, "keys create first");
    let key = Some(String::from_utf8_lossy(&created.stdout).trim().to_owned());
    says(created, true, "1 files and 0 jobs were stored without a key");
    let first = Client { url: server.url.clone(), key };
    let second = server.client_with_key(&[]);
    let ids = key_ids(&server);
    assert!(!has(&first, &file));
    says(site.run_on(&server, &format!("keys adopt {}", ids[0])), true, "1 files");
    assert!(has(&first, &file) && !has(&second, &file));

    let inherit = format!("keys adopt {} --from {}", ids[1], ids[0]);
    says(site.run_on(&server, &inherit), false, "revoked");
    says(site.run_on(&server, &format!("keys revoke {}", ids[0])), true, "Revoked");
    says(site.run_on(&server, &inherit), true, "1 files");
    assert!(has(&second, &file));
}

/// The sample is a data folder and its backup as 0.2.0 wrote them, with one key and one finished job.
#[test]
fn a_data_folder_and_a_backup_of_the_third_schema_are_adopted_whole() {
    const KEY: &str = "wm_02f5da04159b015a16e8da59c9a5df4abfc927320dde3dbe431ae6ab30bec09a";
    let site = Site::new();
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/schema-3");
    for name in ["data", "backup"] {
        site.copy(sample.join(name), name);
    }
    site.copy("data", "unused");
    says(site.run("recover backup --data-dir trial --storage-url @data/blobs"), false, "--take-storage");
    says(site.run(&format!("{SERVE} --data-dir data --storage-url @typo")), false, "not mounted");
    says(site.run("recover backup --data-dir recovered"), true, "2 files");
    says(site.run("backup backup --data-dir unused"), true, "of which 0 had to be copied");
    for folder in ["data", "recovered"] {
        let server = site.server(&format!("--data-dir {}", site.path(folder).display()));
        let client = Client { url: server.url.clone(), key: Some(KEY.to_owned()) };
        let job = client.get("/v1/jobs").json()["jobs"][0].clone();
        let again = client.submit_json(&json!({"task": "export", "inputs": job["inputs"]}), &[]).accepted();
        assert!(client.finish(&job).audio("exported") == client.finish(&again).audio("exported"), "{folder}");
        assert_eq!(server.get("/v1/jobs").status, 401);
    }
    says(site.run("backup backup --data-dir data"), true, "3 files");
    says(site.run("backup backup --data-dir unused"), false, "older than the backup");
}

#[test]
fn outputs_count_against_a_quota_with_their_tags() {
    let server = Server::start();
    let client = server.client_with_key(&["--max-stored", "5MB"]);
    let chunk = |id: &[u8], body: &[u8]| [id, &(body.len() as u32).to_le_bytes(), body].concat();
    let plain = short_take(220.0);
    let noted = chunk(b"RIFF", &[&plain[8..], &chunk(b"note", &vec![1; 1_000_000])].concat());
    let config = json!({"params": {"components": 8, "iterations": 2}});
    client.run("decompose", &[("audio", &plain)], config.clone());
    assert_eq!(client.refusal("decompose", &[("audio", &noted)], config).kind, "storage-quota");
}
