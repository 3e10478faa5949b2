//! Request bodies, held to a size and a pace as they stream.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::extract::multipart::Field;
use axum::http::header;
use bytes::Bytes;
use bytesize::ByteSize;
use futures_util::{Stream, StreamExt, TryStreamExt};
use serde_json::Value;
use tokio::time::Instant;

use super::Api;
use super::access::text;
use super::problem::{Kind, Problem};
use crate::jobs::Tenant;
use crate::store::{Owner, StoreError};

/// A client must send this much within each upload timeout, so a trickle times out like silence.
const LEAST_BYTES_PER_TIMEOUT: usize = 16 << 10;
/// The most that may be read without reaching a handler. The multipart parser buffers without limit while it
/// looks for a boundary or for the end of a part's head.
const MOST_UNDELIVERED_BYTES: u64 = 16 << 20;
/// What a form may have besides its files.
const FORM_OVERHEAD_BYTES: u64 = 64 << 10;

/// The most that a body may hold, and the answer if it holds more.
pub(super) struct Limit {
    bytes: u64,
    refusal: Problem,
    /// What is left of the key's storage, for all of its uploads together.
    quota: Option<Arc<Allowance>>,
}

/// One upload's part of the bytes that are arriving for a key. It counts until this is dropped.
struct Allowance {
    tenant: Arc<Tenant>,
    left: u64,
    quota: u64,
    own: AtomicU64,
}

impl Allowance {
    fn check(&self, bytes: u64) -> Result<(), Problem> {
        if bytes > self.left { Err(StoreError::StorageQuota(self.quota).into()) } else { Ok(()) }
    }

    fn take(&self, bytes: u64) -> Result<(), Problem> {
        self.own.fetch_add(bytes, Ordering::Relaxed);
        self.check(self.tenant.arriving_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes)
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.tenant.arriving_bytes.fetch_sub(*self.own.get_mut(), Ordering::Relaxed);
    }
}

impl Limit {
    pub(super) fn json(api: &Api) -> Self {
        let bytes = api.settings.max_json_bytes;
        let refusal = Problem::new(Kind::OverLimit, format!("JSON may have at most {}", ByteSize(bytes)));
        Self { bytes, refusal, quota: None }
    }

    /// The server's limit, and what is left of the owner's storage.
    pub(super) async fn upload(api: &Api, owner: &Owner) -> Result<Self, Problem> {
        let bytes = api.settings.max_upload_bytes;
        let refusal =
            Problem::new(Kind::OverLimit, format!("a request may upload at most {}", ByteSize(bytes)));
        let Some(quota) = owner.quota.stored_bytes else { return Ok(Self { bytes, refusal, quota: None }) };
        // The exact check comes when the file is recorded; this one spares the transfer and the scratch space.
        let left =
            quota.saturating_sub(api.jobs.database.stored_bytes(&owner.id).await?) + FORM_OVERHEAD_BYTES;
        let allowance = Allowance { tenant: api.jobs.tenant(owner), left, quota, own: AtomicU64::new(0) };
        Ok(Self { bytes, refusal, quota: Some(Arc::new(allowance)) })
    }
}

/// Watches over one body, and remembers why it cut it off.
#[derive(Clone, Default)]
pub(super) struct Guard {
    verdict: Arc<OnceLock<Problem>>,
    undelivered: Arc<AtomicU64>,
    /// When its last byte so far came.
    last_read: Arc<Mutex<Option<Instant>>>,
    quota: Option<Arc<Allowance>>,
}

impl Guard {
    /// Wraps the body of `request`. One that announces too much is refused before any of it is read.
    pub(super) fn over(
        request: Request,
        limit: Limit,
        timeout: Duration,
    ) -> Result<(Request, Self), Problem> {
        let announced =
            text(request.headers(), header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
        if let (Some(length), Some(quota)) = (announced, &limit.quota) {
            quota.check(length)?;
        }
        if announced.is_some_and(|length| length > limit.bytes) {
            return Err(limit.refusal);
        }
        let guard = Self { quota: limit.quota.clone(), ..Self::default() };
        let verdict = Arc::clone(&guard.verdict);
        let request = request.map(|body| {
            Body::from_stream(guard.clone().watch(body, limit, timeout).map_err(move |problem| {
                verdict.get_or_init(|| problem);
                std::io::Error::other("cut off")
            }))
        });
        Ok((request, guard))
    }

    fn watch(
        self,
        body: Body,
        limit: Limit,
        timeout: Duration,
    ) -> impl Stream<Item = Result<Bytes, Problem>> {
        async_stream::try_stream! {
            let mut chunks = body.into_data_stream();
            let mut total = 0;
            let mut recent = 0;
            let mut patience = timeout;
            loop {
                // Only waiting for the client counts, not the server's own writing.
                let began = Instant::now();
                let next = tokio::time::timeout(patience, chunks.next()).await.map_err(|_| {
                    let least = ByteSize(LEAST_BYTES_PER_TIMEOUT as u64);
                    Problem::new(Kind::UploadTimeout, format!("less than {least} arrived in {timeout:?}; nothing was kept"))
                })?;
                let Some(chunk) = next else { break };
                let chunk = chunk.map_err(|_| Problem::new(Kind::Malformed, "the body broke off; nothing was kept"))?;
                total += chunk.len() as u64;
                recent += chunk.len();
                patience = patience.saturating_sub(began.elapsed());
                if recent >= LEAST_BYTES_PER_TIMEOUT {
                    recent = 0;
                    patience = timeout;
                }
                if total > limit.bytes {
                    Err(limit.refusal.clone())?;
                }
                self.quota.as_ref().map_or(Ok(()), |quota| quota.take(chunk.len() as u64))?;
                *self.last_read.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
                if self.undelivered.fetch_add(chunk.len() as u64, Ordering::Relaxed) > MOST_UNDELIVERED_BYTES {
                    Err(Problem::new(Kind::Malformed, "the body is not a multipart form with the stated boundary"))?;
                }
                yield chunk;
            }
        }
    }

    /// The content of the guarded body or of one of its parts, with errors explained.
    pub(super) fn deliver<E: std::fmt::Display>(
        &self,
        content: impl Stream<Item = Result<Bytes, E>>,
    ) -> impl Stream<Item = Result<Bytes, Problem>> {
        content
            .inspect_ok(|_| self.undelivered.store(0, Ordering::Relaxed))
            .map_err(|error| self.explain(error))
    }

    /// Since when a proxy has been waiting for the answer.
    pub(super) fn last_read(&self) -> Instant {
        self.last_read.lock().unwrap_or_else(PoisonError::into_inner).unwrap_or_else(Instant::now)
    }

    /// The guard's own reason if it cut the body off, and otherwise `error`.
    pub(super) fn explain(&self, error: impl std::fmt::Display) -> Problem {
        let malformed = || Problem::new(Kind::Malformed, format!("the body cannot be read: {error}"));
        self.verdict.get().cloned().unwrap_or_else(malformed)
    }
}

/// Gathers something small.
pub(super) async fn collect(
    content: impl Stream<Item = Result<Bytes, Problem>>,
    limit: Limit,
) -> Result<Vec<u8>, Problem> {
    let mut content = std::pin::pin!(content);
    let mut bytes = Vec::new();
    while let Some(chunk) = content.try_next().await? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() as u64 > limit.bytes {
            return Err(limit.refusal);
        }
    }
    Ok(bytes)
}

/// A whole body that is JSON.
pub(super) async fn read_json(api: &Api, request: Request) -> Result<Value, Problem> {
    let (request, guard) = Guard::over(request, Limit::json(api), api.settings.upload_timeout)?;
    parse_json(&collect(guard.deliver(request.into_body().into_data_stream()), Limit::json(api)).await?, "")
}

pub(super) fn parse_json(bytes: &[u8], pointer: &str) -> Result<Value, Problem> {
    crate::work::read_json(bytes).map_err(|cause| Problem::new(Kind::Malformed, cause).at(pointer))
}

/// The request's media type, in lower case and without parameters.
pub(super) fn media_type(request: &Request) -> String {
    let value = text(request.headers(), header::CONTENT_TYPE).unwrap_or_default();
    value.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// The name of a file in a form. Browsers and curl write a quote in it as `%22`.
pub(super) fn file_name_of(part: &Field<'_>) -> Option<String> {
    part.file_name().map(|name| name.replace("%22", "\""))
}
