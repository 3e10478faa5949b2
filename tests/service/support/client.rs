//! Requests, made with curl.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::Command;

use serde_json::Value;
use tempfile::NamedTempFile;

use super::{Audio, eventually};

#[derive(Clone, Default)]
pub struct Client {
    pub url: String,
    pub key: Option<String>,
}

pub struct Reply {
    pub status: u16,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("{}: {}", self.status, self.text()))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Empty if there is no such header. `name` is in lower case.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    /// The job that a submission made.
    #[track_caller]
    pub fn accepted(&self) -> Value {
        assert!(matches!(self.status, 201 | 202), "{}: {}", self.status, self.text());
        self.json()
    }

    /// The problem document that this must be.
    #[track_caller]
    pub fn refusal(&self) -> Refusal {
        assert_eq!(
            self.header("content-type"),
            "application/problem+json",
            "{}: {}",
            self.status,
            self.text()
        );
        let problem = self.json();
        assert_eq!(problem["status"], self.status);
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        Refusal {
            status: self.status,
            kind: text(&problem["type"]).strip_prefix("urn:wavemend:problem:").unwrap().to_owned(),
            pointer: text(&problem["errors"][0]["pointer"]),
            detail: text(&problem["detail"]),
        }
    }
}

#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    /// The last part of the problem's `type`.
    pub kind: String,
    pub pointer: String,
    pub detail: String,
}

/// A job that has succeeded, with its outputs.
pub struct Finished {
    pub job: Value,
    pub outputs: BTreeMap<String, Vec<u8>>,
}

impl Finished {
    #[track_caller]
    pub fn audio(&self, name: &str) -> Audio {
        Audio::from_wav(
            self.outputs.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.outputs.keys())),
        )
    }

    pub fn has_warning(&self, code: &str) -> bool {
        self.job["warnings"].as_array().unwrap().iter().any(|warning| warning["code"] == code)
    }
}

impl Client {
    /// curl, set to request `path`. It reads no settings and uses no proxy.
    pub fn curl_command(&self, path: &str) -> Command {
        let mut curl = Command::new("curl");
        curl.args(["-q", "--silent", "--show-error", "--globoff", "--noproxy", "*", "--max-time", "600"]);
        curl.args(self.key.iter().map(|key| format!("-HAuthorization: Bearer {key}")))
            .arg(format!("{}{path}", self.url));
        curl
    }

    #[track_caller]
    pub fn curl(&self, path: &str, options: &[&str]) -> Reply {
        let head = NamedTempFile::new().unwrap();
        let output =
            self.curl_command(path).arg("--dump-header").arg(head.path()).args(options).output().unwrap();
        assert!(output.status.success(), "curl {path}: {}", String::from_utf8_lossy(&output.stderr));
        let head = std::fs::read_to_string(head.path()).unwrap();
        // An interim `100 Continue` may come first.
        let mut lines = head.trim_end().rsplit("\r\n\r\n").next().unwrap().lines();
        let status = lines.next().unwrap().split(' ').nth(1).unwrap().parse().unwrap();
        let headers = lines
            .filter_map(|line| line.split_once(": "))
            .map(|(name, value)| (name.to_lowercase(), value.into()));
        Reply { status, headers: headers.collect(), body: output.stdout }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.curl(path, &[])
    }

    /// Posts `body` as it is.
    #[track_caller]
    pub fn post(&self, path: &str, body: &[u8], options: &[&str]) -> Reply {
        let file = scratch_file(body);
        self.curl(path, &[&["--data-binary", &format!("@{}", file.path().display())], options].concat())
    }

    /// Stores a file, and returns its id.
    #[track_caller]
    pub fn upload(&self, content: &[u8]) -> String {
        self.post("/v1/files", content, &[]).accepted()["id"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn submit_json(&self, request: &Value, options: &[&str]) -> Reply {
        self.post(
            "/v1/jobs",
            request.to_string().as_bytes(),
            &[&["-HContent-Type: application/json"], options].concat(),
        )
    }

    /// Submits a form, with further `options` for curl.
    #[track_caller]
    pub fn submit(&self, task: &str, inputs: &[(&str, &[u8])], config: Value, options: &[&str]) -> Reply {
        let config = config.to_string();
        let parts = inputs.iter().copied().chain([("config", config.as_bytes())]);
        let files: Vec<_> = parts.map(|(name, content)| (name, scratch_file(content))).collect();
        let mut form: Vec<_> =
            files.iter().map(|(name, file)| format!("-F{name}=@{}", file.path().display())).collect();
        form.push(format!("-Ftask={task}"));
        self.curl(
            "/v1/jobs",
            &form.iter().map(String::as_str).chain(options.iter().copied()).collect::<Vec<_>>(),
        )
    }

    /// Runs a job that must succeed.
    #[track_caller]
    pub fn run(&self, task: &str, inputs: &[(&str, &[u8])], config: Value) -> Finished {
        self.finish(&self.submit(task, inputs, config, &["-HPrefer: wait=60"]).accepted())
    }

    /// Submits a job that must be refused.
    #[track_caller]
    pub fn refusal(&self, task: &str, inputs: &[(&str, &[u8])], config: Value) -> Refusal {
        let refusal = self.submit(task, inputs, config, &[]).refusal();
        assert_eq!(refusal.status / 100, 4, "{refusal:?}");
        refusal
    }

    /// Submits a job that would run for a long time.
    #[track_caller]
    pub fn submit_long(&self, options: &[&str]) -> Reply {
        static TAKE: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| super::long_take(150));
        self.submit("declip", &[("audio", &TAKE)], serde_json::json!({"quality": "best"}), options)
    }

    #[track_caller]
    pub fn cancel(&self, job: &Value) -> Value {
        self.curl(&Self::path(job, "/cancel"), &["-XPOST"]).json()
    }

    #[track_caller]
    pub fn running(&self, job: &Value) -> Value {
        self.until(job, |job| job["status"] == "running")
    }

    /// The path of `job`, followed by `rest`.
    pub fn path(job: &Value, rest: &str) -> String {
        format!("/v1/jobs/{}{rest}", job["id"].as_str().unwrap())
    }

    /// Polls `job` until it is as `wanted`.
    #[track_caller]
    pub fn until(&self, job: &Value, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually("the job is as wanted", || {
            let job = self.get(&Self::path(job, "")).json();
            assert!(wanted(&job) || job["ended_at"].is_null(), "the job ended otherwise: {job}");
            wanted(&job).then_some(job)
        })
    }

    /// Waits for `job` to end, however it does.
    #[track_caller]
    pub fn ended(&self, job: &Value) -> Value {
        self.until(job, |job| job["ended_at"].is_string())
    }

    /// Waits for `job` to succeed, and downloads its outputs.
    #[track_caller]
    pub fn finish(&self, job: &Value) -> Finished {
        let job = if job["ended_at"].is_null() { self.ended(job) } else { job.clone() };
        assert_eq!(job["status"], "succeeded", "{}", job["error"]);
        let download =
            |(name, file): (&String, &Value)| (name.clone(), self.get(file["url"].as_str().unwrap()).body);
        Finished { outputs: job["outputs"].as_object().unwrap().iter().map(download).collect(), job }
    }
}

fn scratch_file(content: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    file
}
