//! Errors as RFC 9457 problem documents.

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytesize::ByteSize;
use serde::Serialize;
use utoipa::ToSchema;

use crate::jobs::JobError;
use crate::store::{Failure, StoreError};
use crate::work::TaskError;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// Every kind of refusal. The slugs are promised to users, and listed in docs/api.md.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Malformed,
    Unauthorized,
    ForeignOrigin,
    ImportsOff,
    NotFound,
    MethodNotAllowed,
    UploadTimeout,
    Conflict,
    OverLimit,
    StorageQuota,
    UnsupportedMediaType,
    UnreadableAudio,
    RangeNotSatisfiable,
    Invalid,
    KeyReused,
    ImportFailed,
    RateLimited,
    QueueFull,
    Internal,
    DataLost,
    Unavailable,
    DiskFull,
}

impl Kind {
    /// (status, slug, title)
    fn describe(self) -> (u16, &'static str, &'static str) {
        match self {
            Self::Malformed => (400, "malformed-request", "The request cannot be parsed"),
            Self::Unauthorized => (401, "unauthorized", "A valid API key is needed"),
            Self::ForeignOrigin => (403, "foreign-origin", "The request comes from or names another site"),
            Self::ImportsOff => (403, "imports-off", "This server does not fetch addresses"),
            Self::NotFound => (404, "not-found", "Not found"),
            Self::MethodNotAllowed => (405, "method-not-allowed", "The route does not have this method"),
            Self::UploadTimeout => (408, "upload-timeout", "The upload stalled"),
            Self::Conflict => (409, "conflict", "Not possible in the present state"),
            Self::OverLimit => (413, "over-limit", "A limit of this server is passed"),
            Self::StorageQuota => (413, "storage-quota", "The key's storage is used up"),
            Self::UnsupportedMediaType => (415, "unsupported-media-type", "The body's type is not supported"),
            Self::UnreadableAudio => (415, "unreadable-audio", "An input cannot be read as audio"),
            Self::RangeNotSatisfiable => (416, "range-not-satisfiable", "The range lies outside the file"),
            Self::Invalid => (422, "invalid-request", "The request is not valid"),
            Self::KeyReused => {
                (422, "idempotency-key-reused", "The idempotency key belongs to another request")
            }
            Self::ImportFailed => (424, "import-failed", "The address cannot be fetched"),
            Self::RateLimited => (429, "rate-limited", "Too many requests"),
            Self::QueueFull => (429, "queue-full", "The key has too many queued jobs"),
            Self::Internal => (500, "internal", "A fault in Wavemend"),
            Self::DataLost => (500, "data-lost", "Stored data is lost or damaged"),
            Self::Unavailable => (503, "unavailable", "The database or the storage is away"),
            Self::DiskFull => (507, "disk-full", "The server's disk is full"),
        }
    }
}

/// An error, as RFC 9457 describes it.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Problem)]
pub(super) struct Document {
    /// Stable: programs should branch on this.
    #[serde(rename = "type")]
    #[schema(example = "urn:wavemend:problem:invalid-request")]
    kind: String,
    title: &'static str,
    status: u16,
    /// The cause, and what to do.
    detail: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    errors: Vec<FieldError>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(super) struct FieldError {
    /// A JSON pointer into the request. The parts of a form count as `/task`, `/config` and `/inputs/NAME`.
    #[schema(example = "/config/quality")]
    pointer: String,
    detail: String,
}

#[derive(Clone, Debug)]
pub(super) struct Problem {
    kind: Kind,
    detail: String,
    pointer: Option<String>,
    headers: Vec<(HeaderName, HeaderValue)>,
}

impl Problem {
    pub(super) fn new(kind: Kind, detail: impl Into<String>) -> Self {
        Self { kind, detail: detail.into(), pointer: None, headers: Vec::new() }
    }

    pub(super) fn internal() -> Self {
        Self::new(
            Kind::Internal,
            "the request met a fault; the server's log has the details under its x-request-id",
        )
    }

    pub(super) fn no_such(thing: &str, id: &str) -> Self {
        Self::new(Kind::NotFound, format!("there is no {thing} {id:?}; it may have expired or been removed"))
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn detail(&self) -> &str {
        &self.detail
    }

    pub(super) fn at(self, pointer: impl Into<String>) -> Self {
        Self { pointer: Some(pointer.into()), ..self }
    }

    pub(super) fn with_header(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.extend(HeaderValue::try_from(value.to_string()).ok().map(|value| (name, value)));
        self
    }

    pub(super) fn retry_after(self, seconds: u64) -> Self {
        self.with_header(header::RETRY_AFTER, seconds)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let (status, slug, title) = self.kind.describe();
        let errors = self
            .pointer
            .map(|pointer| FieldError { pointer, detail: self.detail.clone() })
            .into_iter()
            .collect();
        let document = Document { kind: Failure::type_uri(slug), title, status, detail: self.detail, errors };
        let status = StatusCode::from_u16(status).expect("the table holds status codes");
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], axum::Json(document)).into_response();
        response.headers_mut().extend(self.headers);
        response
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Held => {
                Self::new(Kind::Conflict, "an unfinished job needs this file; wait for it or cancel it")
            }
            StoreError::InputRemoved => {
                Self::new(Kind::Conflict, "an input was removed meanwhile; upload it again")
            }
            StoreError::KeyTaken => Self::new(Kind::Conflict, "the idempotency key was in use; try again"),
            StoreError::QueueFull(limit) => Self::new(
                Kind::QueueFull,
                format!("this key may have {limit} jobs queued; wait for some to start"),
            )
            .retry_after(5),
            StoreError::StorageQuota(limit) => Self::new(
                Kind::StorageQuota,
                format!(
                    "this key may store {}, counting the outputs that its jobs will have; remove files or jobs first",
                    ByteSize(limit)
                ),
            ),
            StoreError::DiskFull => {
                tracing::error!("the disk is full");
                Self::new(Kind::DiskFull, "the server has no room for this; try again later").retry_after(60)
            }
            StoreError::Revoked => Self::new(Kind::Unauthorized, "this API key has been revoked")
                .with_header(header::WWW_AUTHENTICATE, "Bearer"),
            StoreError::Lost(detail) => Self::new(
                Kind::DataLost,
                format!("{detail}; the operator may be able to recover it from a backup"),
            ),
            StoreError::Refused(_) => Self::new(Kind::Internal, error.to_string()),
            StoreError::WrongStorage(_) => {
                tracing::error!(cause = %error, "the store is unavailable");
                Self::new(
                    Kind::Unavailable,
                    "the server's storage is gone, or is not its database's; its log says more",
                )
                .retry_after(5)
            }
            StoreError::DatabaseAway(_)
            | StoreError::StorageAway(_)
            | StoreError::DiskFailed(_)
            | StoreError::Interrupted(_) => {
                tracing::error!(cause = %error, "the store is unavailable");
                Self::new(Kind::Unavailable, "the server cannot reach its data; try again shortly")
                    .retry_after(5)
            }
        }
    }
}

impl From<TaskError> for Problem {
    fn from(error: TaskError) -> Self {
        let (kind, pointer, detail) = match error {
            TaskError::Invalid { pointer, detail } => (Kind::Invalid, pointer, detail),
            TaskError::Unreadable { pointer, detail } => (Kind::UnreadableAudio, pointer, detail),
            TaskError::OverLimit { pointer, detail } => (Kind::OverLimit, pointer, detail),
            TaskError::Io(error) => return StoreError::from(error).into(),
            TaskError::Stopped => return Self::internal(),
        };
        Self::new(kind, detail).at(pointer)
    }
}

impl From<JobError> for Problem {
    fn from(error: JobError) -> Self {
        match error {
            JobError::Task(error) => error.into(),
            JobError::Store(error) => error.into(),
            JobError::KeyReused => {
                Self::new(Kind::KeyReused, "this Idempotency-Key came with another request; use a new one")
            }
            JobError::InputNotMade { pointer, detail } => Self::new(Kind::Invalid, detail).at(pointer),
            JobError::Panicked => Self::internal(),
        }
    }
}

/// Turns the framework's own errors, which are plain text, into problem documents.
pub(super) async fn wrap_plain_errors(request: Request, next: Next) -> Response {
    let response = next.run(request).await;
    let is_problem = response.headers().get(header::CONTENT_TYPE).is_some_and(|value| value == MEDIA_TYPE);
    let (kind, fallback) = match response.status().as_u16() {
        _ if is_problem => return response,
        ..400 => return response,
        404 => (Kind::NotFound, "there is no such route; /docs lists them"),
        405 => (Kind::MethodNotAllowed, "the Allow header lists this route's methods"),
        500.. => return Problem::internal().into_response(),
        _ => (Kind::Malformed, "the request is malformed"),
    };
    let (parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 64 << 10).await.unwrap_or_default();
    let mut problem =
        Problem::new(kind, if text.is_empty() { fallback.into() } else { String::from_utf8_lossy(&text) });
    problem.headers.extend(parts.headers.get(header::ALLOW).map(|methods| (header::ALLOW, methods.clone())));
    problem.into_response()
}
