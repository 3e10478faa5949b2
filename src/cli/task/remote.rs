//! Running a task on a server, through the public API alone.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use indicatif::ProgressBar;
use reqwest::header::{self, HeaderMap, HeaderValue};
use reqwest::{Body, Client, RequestBuilder, Response, StatusCode};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;
use tokio_util::io::ReaderStream;
use url::Url;

use super::{Finished, Invocation, Item, Produced, at_field, show_progress};

/// How long a busy or restarting server is waited for.
const PATIENCE: Duration = Duration::from_mins(5);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Event streams and downloads are never silent for this long.
const SILENCE: Duration = Duration::from_secs(60);
const TIDY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Remote {
    client: Client,
    base: String,
    /// Once the server has answered, its silence is taken for a restart rather than for a wrong address.
    has_answered: AtomicBool,
    /// The paths of what this run has left on the server.
    leftovers: Vec<String>,
}

impl Remote {
    pub(super) fn new(url: Url, key: Option<&str>) -> anyhow::Result<Self> {
        anyhow::ensure!(
            matches!(url.scheme(), "http" | "https"),
            "--server must start with http:// or https://"
        );
        let mut headers = HeaderMap::new();
        if let Some(key) = key {
            let mut bearer =
                HeaderValue::try_from(format!("Bearer {key}")).context("--key is not an API key")?;
            bearer.set_sensitive(true);
            headers.insert(header::AUTHORIZATION, bearer);
        }
        let builder = Client::builder().default_headers(headers).connect_timeout(Duration::from_secs(10));
        // Plain HTTP must work on a machine that has no root certificates.
        let builder = if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder };
        Ok(Self {
            client: builder.build()?,
            base: url.as_str().trim_end_matches('/').to_owned(),
            has_answered: AtomicBool::new(false),
            leftovers: Vec::new(),
        })
    }

    pub(super) async fn run(
        &mut self,
        invocation: &Invocation,
        item: &Item,
        scratch: &Path,
        bar: &ProgressBar,
    ) -> anyhow::Result<Finished> {
        bar.set_message("uploading");
        let mut inputs = Map::new();
        for (name, path) in &item.inputs {
            inputs.insert(name.clone(), self.upload(path).await?);
        }
        let request = json!({"task": invocation.task.name, "inputs": inputs, "config": invocation.config});
        // With a key, a request whose answer was lost can be sent again.
        let key = crate::store::new_id("run");
        let job: Value = self
            .send(async || {
                Ok(self.client.post(self.url("/v1/jobs")).header("idempotency-key", &key).json(&request))
            })
            .await?
            .json()
            .await?;
        let path = format!("/v1/jobs/{}", job["id"].as_str().context("the server's answer is not a job")?);
        self.leftovers.push(path.clone());

        let mut job = self.follow(&path, bar).await?;
        if job["status"] != "succeeded" {
            let text = |field: &str| job["error"][field].as_str();
            return Err(at_field(
                text("pointer").unwrap_or_default(),
                text("detail").unwrap_or("the job was canceled on the server"),
            ));
        }
        bar.set_message("downloading");
        let mut files = Vec::new();
        for (name, file) in job["outputs"].as_object().into_iter().flatten() {
            files.push(self.download(name, file, scratch).await?);
        }
        Ok(Finished {
            config: job["config"].take(),
            report: job["report"].take(),
            warnings: job["warnings"].take(),
            files,
        })
    }

    /// Removes the job, which stops it, and then its inputs. What cannot be removed now expires.
    pub(super) async fn tidy(&mut self) {
        while let Some(path) = self.leftovers.last() {
            let _expires_anyway = self.client.delete(self.url(path)).timeout(TIDY_TIMEOUT).send().await;
            self.leftovers.pop();
        }
    }

    async fn upload(&mut self, path: &Path) -> anyhow::Result<Value> {
        let mut url = Url::parse(&self.url("/v1/files"))?;
        url.query_pairs_mut().append_pair("name", &path.file_name().unwrap_or_default().to_string_lossy());
        let request = async || {
            let file = tokio::fs::File::open(path).await.with_context(|| format!("cannot read {path:?}"))?;
            let request =
                self.client.post(url.clone()).header(header::CONTENT_LENGTH, file.metadata().await?.len());
            Ok(request.body(Body::wrap_stream(ReaderStream::with_capacity(file, 256 << 10))))
        };
        let mut file: Value = self.send(request).await?.json().await?;
        self.leftovers
            .push(format!("/v1/files/{}", file["id"].as_str().context("the server's answer is not a file")?));
        Ok(file["id"].take())
    }

    /// Shows a job's progress, and returns it when it has ended. Jobs outlive a server's restart, so this does too.
    async fn follow(&self, path: &str, bar: &ProgressBar) -> anyhow::Result<Value> {
        let mut last_heard = Instant::now();
        while last_heard.elapsed() < PATIENCE {
            let mut events =
                self.send(async || Ok(self.client.get(self.url(&format!("{path}/events"))))).await?;
            let mut pending = Vec::new();
            while let Ok(Ok(Some(chunk))) = tokio::time::timeout(SILENCE, events.chunk()).await {
                last_heard = Instant::now();
                pending.extend_from_slice(&chunk);
                if let Some(job) = take_events(&mut pending, bar) {
                    return Ok(job);
                }
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        bail!("the server stopped answering")
    }

    /// A download that breaks off goes on from there. The checksum vouches for the whole.
    async fn download(&self, name: &str, file: &Value, scratch: &Path) -> anyhow::Result<Produced> {
        let url = self.url(&format!("/v1/files/{}/content", file["id"].as_str().unwrap_or_default()));
        let (target, path) = tempfile::NamedTempFile::new_in(scratch)?.into_parts();
        let mut target = tokio::io::BufWriter::with_capacity(1 << 20, tokio::fs::File::from_std(target));
        let mut hasher = Sha256::new();
        let mut received = 0;
        let mut last_heard = Instant::now();
        while Some(received) < file["bytes"].as_u64() {
            anyhow::ensure!(last_heard.elapsed() < PATIENCE, "the download of `{name}` keeps breaking off");
            let rest = format!("bytes={received}-");
            let mut content =
                self.send(async || Ok(self.client.get(&url).header(header::RANGE, &rest))).await?;
            while let Ok(Ok(Some(chunk))) = tokio::time::timeout(SILENCE, content.chunk()).await {
                target.write_all(&chunk).await?;
                hasher.update(&chunk);
                received += chunk.len() as u64;
                last_heard = Instant::now();
            }
            if Some(received) < file["bytes"].as_u64() {
                tokio::time::sleep(RETRY_INTERVAL).await;
            }
        }
        target.flush().await?;
        anyhow::ensure!(
            file["sha256"] == hex::encode(hasher.finalize()),
            "the output `{name}` arrived damaged"
        );
        let extension = file["name"].as_str().and_then(|name| name.rsplit('.').next()).unwrap_or("bin");
        Ok(Produced { name: name.to_owned(), extension: extension.to_owned(), path })
    }

    /// Sends a request, again while the server is busy or away, and turns a problem document into an error.
    async fn send(
        &self,
        request: impl AsyncFn() -> anyhow::Result<RequestBuilder>,
    ) -> anyhow::Result<Response> {
        let began = Instant::now();
        loop {
            let is_patient = began.elapsed() < PATIENCE;
            let response = match request().await?.send().await {
                Err(_) if is_patient && self.has_answered.load(Ordering::Relaxed) => {
                    tokio::time::sleep(RETRY_INTERVAL).await;
                    continue;
                }
                sent => sent.with_context(|| format!("cannot reach {}", self.base))?,
            };
            self.has_answered.store(true, Ordering::Relaxed);
            let status = response.status();
            if status.is_success() {
                return Ok(response);
            }
            // A proxy answers 502 or 504 while the server behind it restarts.
            if is_patient && matches!(status.as_u16(), 429 | 502..=504) {
                let asked = response
                    .headers()
                    .get(header::RETRY_AFTER)
                    .and_then(|value| value.to_str().ok()?.parse().ok());
                tokio::time::sleep(asked.map_or(RETRY_INTERVAL, Duration::from_secs).min(PATIENCE)).await;
                continue;
            }
            let problem: Value = response.json().await.unwrap_or_default();
            return Err(match problem["detail"].as_str() {
                _ if status == StatusCode::UNAUTHORIZED => {
                    anyhow!("the server needs a valid API key; give it with --key or WAVEMEND_KEY")
                }
                Some(detail) => {
                    at_field(problem["errors"][0]["pointer"].as_str().unwrap_or_default(), detail)
                }
                None => anyhow!("the server answered {status}"),
            });
        }
    }

    fn url(&self, path: &str) -> String {
        format!("{}{path}", self.base)
    }
}

/// Shows the complete events in `pending` and removes them. Returns the job if it has ended.
fn take_events(pending: &mut Vec<u8>, bar: &ProgressBar) -> Option<Value> {
    while let Some(end) = pending.iter().position(|&byte| byte == b'\n') {
        let line: Vec<u8> = pending.drain(..=end).collect();
        let Some(job) =
            line.strip_prefix(b"data:").and_then(|data| serde_json::from_slice::<Value>(data).ok())
        else {
            continue;
        };
        if !job["ended_at"].is_null() {
            return Some(job);
        }
        show_progress(bar, job["progress"]["fraction"].as_f64().unwrap_or(0.0));
        bar.set_message(super::printable(job["progress"]["stage"].as_str().unwrap_or_default()));
    }
    None
}
