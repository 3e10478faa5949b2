//! Routes, problem documents and access control. Knows no algorithm.

mod access;
mod archive;
mod body;
mod download;
mod files;
mod health;
mod imports;
mod jobs;
mod openapi;
mod paging;
mod previews;
mod problem;
mod rate;
mod server;
mod submission;
mod tenancy;
mod trace;
mod webhooks;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::middleware::{from_fn, from_fn_with_state};
use tower_http::catch_panic::CatchPanicLayer;
use tracing::Instrument;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::jobs::{JobError, Jobs, Outbound};
use problem::{Kind, Problem};

pub(crate) use openapi::document;
pub(crate) use server::{Limits, serve};

pub(crate) struct Settings {
    /// The most that one request may upload.
    pub(crate) max_upload_bytes: u64,
    pub(crate) max_json_bytes: u64,
    /// How long a client may keep the server waiting for a request's head, or for the next part of its body.
    pub(crate) upload_timeout: Duration,
    /// Host names, besides `localhost`, under which a server without keys answers.
    pub(crate) allowed_hosts: Vec<String>,
    /// `None` until the operator allows imports.
    pub(crate) imports: Option<Outbound>,
}

/// What every handler shares.
struct Api {
    jobs: Arc<Jobs>,
    settings: Settings,
    rates: rate::Limiter,
    previews: previews::Previews,
}

type Shared = axum::extract::State<Arc<Api>>;

/// What a node answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Surface {
    Everything,
    HealthAndMetrics,
}

/// The routes that belong to an owner.
fn owned_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::new()
        .routes(routes!(files::upload, files::list))
        .routes(routes!(imports::import))
        .routes(routes!(files::describe, files::remove))
        .routes(routes!(files::content))
        .routes(routes!(previews::peaks))
        .routes(routes!(previews::spectrogram))
        .routes(routes!(previews::excerpt))
        .routes(routes!(previews::loudness))
        .routes(routes!(submission::submit, jobs::list))
        .routes(routes!(jobs::describe, jobs::remove))
        .routes(routes!(jobs::events))
        .routes(routes!(jobs::cancel))
        .routes(routes!(jobs::output))
        .routes(routes!(archive::outputs))
        .routes(routes!(archive::outputs_of_jobs))
        .routes(routes!(webhooks::renew_secret))
}

fn operator_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::new()
        .routes(routes!(health::live))
        .routes(routes!(health::ready))
        .routes(routes!(health::metrics))
}

fn open_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::new().routes(routes!(files::example))
}

pub(crate) fn router(jobs: Arc<Jobs>, settings: Settings, surface: Surface) -> Router {
    let previews = previews::Previews::new(Arc::clone(&jobs));
    let api = Arc::new(Api { jobs, settings, rates: rate::Limiter::default(), previews });
    let mut router = Router::from(operator_routes());
    if surface == Surface::Everything {
        let owned =
            Router::from(owned_routes()).route_layer(from_fn_with_state(Arc::clone(&api), access::admit));
        router =
            router.merge(owned).merge(open_routes()).merge(openapi::routes()).merge(crate::web::routes());
    }
    router
        .fallback(async || Problem::new(Kind::NotFound, "there is no such route; /docs lists them"))
        // Bodies are limited as they stream, by `body`.
        .layer(DefaultBodyLimit::disable())
        .layer(CatchPanicLayer::custom(|_| axum::response::IntoResponse::into_response(Problem::internal())))
        .layer(from_fn(problem::wrap_plain_errors))
        .layer(from_fn_with_state(Arc::clone(&api), trace::trace))
        .with_state(api)
}

/// Runs `work` to its end even if the client hangs up, so that it is never dropped between two writes.
async fn finish_regardless<T: Send + 'static>(
    work: impl Future<Output = Result<T, JobError>> + Send + 'static,
) -> Result<T, Problem> {
    Ok(tokio::spawn(work.in_current_span()).await.map_err(|_| Problem::internal())??)
}
