//! Holding a request to its key's share of the node, until the last byte of its answer.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::WaitForCancellationFutureOwned;

use super::problem::{Kind, Problem};
use crate::jobs::Tenant;
use crate::store::StoreError;

/// Answers `request`, unless its key has too many under way. Revoking the key breaks off both.
///
/// Tower's concurrency limit does not fit: it counts a request only until the head of its answer.
pub(super) async fn answer(tenant: Arc<Tenant>, request: Request, next: Next) -> Result<Response, Problem> {
    let place = take(&tenant.requests, "requests")?;
    let response = tenant.revoked.run_until_cancelled(next.run(request)).await.ok_or(StoreError::Revoked)?;
    let revoked = Box::pin(tenant.revoked.clone().cancelled_owned());
    Ok(response.map(|body| Body::new(Answer { body, revoked, _held: (place, tenant) })))
}

/// One of a key's `places` for `things`.
pub(super) fn take(places: &Arc<Semaphore>, things: &str) -> Result<OwnedSemaphorePermit, Problem> {
    Arc::clone(places).try_acquire_owned().map_err(|_| {
        Problem::new(Kind::RateLimited, format!("this key has too many {things} open at once; close some"))
            .retry_after(1)
    })
}

struct Answer {
    body: Body,
    revoked: Pin<Box<WaitForCancellationFutureOwned>>,
    _held: (OwnedSemaphorePermit, Arc<Tenant>),
}

impl HttpBody for Answer {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if self.revoked.as_mut().poll(context).is_ready() {
            return Poll::Ready(Some(Err(axum::Error::new(StoreError::Revoked))));
        }
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
