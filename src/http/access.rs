//! Who a request is from, and whether it may go on.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;

use super::problem::{Kind, Problem};
use super::{Api, Shared, tenancy};
use crate::store::Owner;

/// Puts the request's [`Owner`] in its extensions, or refuses it.
pub(super) async fn admit(State(api): Shared, mut request: Request, next: Next) -> Result<Response, Problem> {
    let owner = identify(&api, request.headers()).await?;
    tracing::Span::current().record("owner", &owner.id);
    if let Some(rate) = owner.quota.requests_per_second
        && !api.rates.admit(&owner.id, rate)
    {
        return Err(Problem::new(Kind::RateLimited, format!("this key may make {rate} requests a second"))
            .retry_after(1));
    }
    let tenant = api.jobs.tenant(&owner);
    request.extensions_mut().insert(owner);
    tenancy::answer(tenant, request, next).await
}

/// The database is asked every time, so a new or revoked key takes effect at once on every node.
async fn identify(api: &Api, headers: &HeaderMap) -> Result<Owner, Problem> {
    let database = &api.jobs.database;
    let secret = text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .and_then(|(scheme, secret)| scheme.eq_ignore_ascii_case("bearer").then_some(secret.trim()));
    if let Some(secret) = secret
        && let Some(owner) = database.authenticate(secret).await?
    {
        return Ok(owner);
    }
    if database.has_keys().await? {
        let cause = if secret.is_some() {
            "this API key is unknown or revoked"
        } else {
            "send an API key as `Authorization: Bearer KEY`"
        };
        return Err(Problem::new(Kind::Unauthorized, cause).with_header(header::WWW_AUTHENTICATE, "Bearer"));
    }
    check_site(headers, &api.settings.allowed_hosts)
        .map_err(|cause| Problem::new(Kind::ForeignOrigin, cause))?;
    Ok(Owner::anonymous())
}

/// Keeps web pages from using a server that has no keys, whether by posting to it (their `Origin` is
/// foreign) or by pointing their own name at its address (their `Host` is).
fn check_site(headers: &HeaderMap, allowed_hosts: &[String]) -> Result<(), String> {
    let listed = |name: &str| allowed_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name));
    let host = text(headers, header::HOST).and_then(|host| host.parse::<Authority>().ok());
    let host = host.ok_or("the request needs a Host header")?;
    let name = host.host();
    if !(name.eq_ignore_ascii_case("localhost")
        || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || listed(name))
    {
        return Err(format!(
            "a server without keys does not answer as {name:?}; the operator can add it to --allowed-hosts"
        ));
    }
    if !headers.contains_key(header::ORIGIN) {
        return Ok(());
    }
    let origin = text(headers, header::ORIGIN)
        .and_then(|origin| origin.split_once("://")?.1.parse::<Authority>().ok());
    match origin {
        // A proxy may have rewritten the host, so a listed name is enough.
        Some(origin) if origin == host || listed(origin.host()) => Ok(()),
        _ => Err("a server without keys answers only its own pages".to_owned()),
    }
}

pub(super) fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
