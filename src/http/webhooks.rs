//! The route of a key's own webhook secret.

use axum::extract::State;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::Shared;
use super::problem::{Kind, Problem};
use crate::store::Owner;

#[derive(Serialize, ToSchema)]
pub(super) struct WebhookSecret {
    /// `whsec_` and base64. It is not shown again.
    secret: String,
}

/// Make a webhook secret
///
/// From now on this key's webhooks carry a second signature, made with a secret that no other key knows. Any
/// earlier secret of the key stops signing.
#[utoipa::path(
    post, path = "/v1/webhook-secret", tag = "jobs", operation_id = "renew_webhook_secret",
    responses((status = 200, description = "The new secret.", body = WebhookSecret)),
)]
pub(super) async fn renew_secret(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
) -> Result<Json<WebhookSecret>, Problem> {
    let secret =
        api.jobs.renew_webhook_secret(&owner).await?.map_err(|cause| Problem::new(Kind::Conflict, cause))?;
    Ok(Json(WebhookSecret { secret }))
}
