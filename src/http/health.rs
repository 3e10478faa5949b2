//! The routes for operators. They need no key.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;

use super::Shared;
use super::problem::{Kind, Problem};
use crate::media::ffmpeg::Confinement;
use crate::media::{Ffmpeg, FileFormat};
use crate::networks::{self, DEEPFILTERNET3};
use crate::store::StoreError;

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    #[schema(example = "ok")]
    status: &'static str,
    version: &'static str,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Readiness {
    #[serde(flatten)]
    health: Health,
    /// Whether this node has FFmpeg, which reads rare codecs and writes lossy formats and video.
    ffmpeg: bool,
    /// Null without FFmpeg.
    ffmpeg_confinement: Option<Confinement>,
    /// The values of `output.format` that it can write.
    output_formats: Vec<FileFormat>,
    /// The trained networks that this node can use: `deepfilternet3`, or none.
    networks: Vec<&'static str>,
}

const HEALTHY: Health = Health { status: "ok", version: crate::VERSION };

/// Liveness
#[utoipa::path(
    get, path = "/healthz", tag = "operation", operation_id = "get_liveness",
    responses((status = 200, description = "The process answers.", body = Health)),
)]
pub(super) async fn live() -> Json<Health> {
    Json(HEALTHY)
}

/// Readiness
///
/// 503 while the database or the storage is away, the disk is full, or the server is stopping.
#[utoipa::path(
    get, path = "/readyz", tag = "operation", operation_id = "get_readiness",
    responses((status = 200, description = "Jobs can be accepted.", body = Readiness)),
)]
pub(super) async fn ready(State(api): Shared) -> Result<Json<Readiness>, Problem> {
    let unready = |cause| Err(Problem::new(Kind::Unavailable, cause).retry_after(5));
    match api.jobs.check_ready().await {
        _ if api.jobs.shutdown.is_cancelled() => unready("the server is stopping"),
        Err(StoreError::DiskFull) => unready("the disk is full"),
        Err(error) => Err(error.into()),
        Ok(()) => {
            let describe = || Readiness {
                health: HEALTHY,
                ffmpeg: Ffmpeg::found().is_some(),
                ffmpeg_confinement: Ffmpeg::found().map(Ffmpeg::confinement),
                output_formats: FileFormat::available(),
                networks: Vec::from_iter(
                    networks::deepfilternet3().ok().flatten().map(|_| DEEPFILTERNET3.name),
                ),
            };
            Ok(Json(tokio::task::spawn_blocking(describe).await.map_err(|_| Problem::internal())?))
        }
    }
}

/// Metrics
#[utoipa::path(
    get, path = "/metrics", tag = "operation", operation_id = "get_metrics",
    responses((status = 200, description = "For Prometheus.", body = String, content_type = "application/openmetrics-text")),
)]
pub(super) async fn metrics(State(api): Shared) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        api.jobs.scrape().await,
    )
}
