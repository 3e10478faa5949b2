//! An id, a log line and a count for every request.

use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use tracing::Instrument;

use super::Shared;
use crate::store::new_id;

/// Logs the route's pattern, never the path or headers: those are the client's text, and may hold secrets.
pub(super) async fn trace(State(api): Shared, request: Request, next: Next) -> Response {
    let id = new_id("req");
    let began = Instant::now();
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str).to_owned();
    let span = tracing::info_span!("request", request = id, method = %request.method(), route, owner = tracing::field::Empty);
    let mut response = next.run(request).instrument(span.clone()).await;

    let status = response.status().as_u16();
    let milliseconds = began.elapsed().as_millis() as u64;
    if route.starts_with("/v1/") || status >= 400 {
        span.in_scope(|| tracing::info!(status, milliseconds, "answered"));
    }
    api.jobs.count_request(&route, status);
    let headers = response.headers_mut();
    headers.insert("x-request-id", HeaderValue::try_from(id).expect("ids are ASCII"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
