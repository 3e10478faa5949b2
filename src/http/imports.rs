//! `POST /v1/imports`: an upload that the server fetches.

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, header};
use axum::response::Response;
use futures_util::TryStreamExt;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use utoipa::ToSchema;

use super::body::{self, Guard, Limit};
use super::problem::{Kind, Problem};
use super::{Shared, files};
use crate::jobs::{File, Outbound, Upload};
use crate::store::Owner;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ImportRequest {
    /// An HTTP or HTTPS address, such as a presigned one. Up to five redirects are followed.
    url: String,
    /// The file's name. The default is the last part of the address's path.
    name: Option<String>,
}

/// Import a file
///
/// The server fetches the address, and answers as it does to an upload. Off until the operator allows it.
#[utoipa::path(
    post, path = "/v1/imports", tag = "files", operation_id = "import_file", request_body = ImportRequest,
    responses((status = 201, description = "The file is stored.", body = File, headers(("Location" = String)))),
)]
pub(super) async fn import(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    request: Request,
) -> Result<Response, Problem> {
    let off = || {
        Problem::new(
            Kind::ImportsOff,
            "imports are off until the operator sets --allow-imports; upload the file",
        )
    };
    let outbound = api.settings.imports.as_ref().ok_or_else(off)?;
    let ImportRequest { url, name } = crate::work::parse_json("", &body::read_json(&api, request).await?)?;
    let fetch =
        outbound.request(Method::GET, &url).map_err(|cause| Problem::new(Kind::Invalid, cause).at("/url"))?;
    let timeout = api.settings.upload_timeout;
    let answer = tokio::time::timeout(timeout, fetch.send())
        .await
        .map_err(|_| failed(format!("no answer came in {timeout:?}")))?;
    let answer = answer.map_err(|error| failed(Outbound::explain(error)))?;
    if answer.status() != StatusCode::OK {
        return Err(failed(format!("the answer was {}", answer.status())));
    }
    if answer.headers().get(header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
        return Err(failed("the answer was compressed, which was not asked for"));
    }

    // From here on the answer is an upload like any other, under the same limits.
    let length = answer.content_length();
    let mut upload = Request::new(Body::from_stream(answer.bytes_stream()));
    upload.headers_mut().extend(length.map(|length| (header::CONTENT_LENGTH, length.into())));
    let (upload, guard) = Guard::over(upload, Limit::upload(&api, &owner).await?, timeout)?;
    let content =
        guard.deliver(upload.into_body().into_data_stream()).map_err(|problem| match problem.kind() {
            Kind::Malformed | Kind::UploadTimeout => failed(problem.detail()),
            _ => problem,
        });
    let name = name.or_else(|| name_in(&url));
    let received = api.jobs.receive(&owner, Upload { name: name.as_deref(), content }, "/url").await?;
    if received.is_empty() {
        return Err(failed("the answer was empty"));
    }
    files::keep(api, owner, received).await
}

fn failed(cause: impl std::fmt::Display) -> Problem {
    Problem::new(Kind::ImportFailed, format!("the address cannot be fetched: {cause}")).at("/url")
}

fn name_in(url: &str) -> Option<String> {
    let url = url::Url::parse(url).ok()?;
    Some(percent_decode_str(url.path_segments()?.next_back()?).decode_utf8_lossy().into_owned())
}
