//! Requests to addresses that users name: webhooks and imports.

mod address;

use std::sync::Arc;

use reqwest::redirect;
use url::Url;

use address::Reach;

const MAX_URL_BYTES: usize = 2048;

/// An HTTP client that reaches the public internet, and only those private addresses that the operator allows.
pub(crate) struct Outbound {
    reach: Reach,
    client: reqwest::Client,
}

impl Outbound {
    /// `allowed` lists addresses and networks. Each of the `redirects` is held to the same rule.
    pub(crate) fn new(allowed: &[String], redirects: usize) -> anyhow::Result<Self> {
        let reach = Reach::allowing(allowed)?;
        let rule = reach.clone();
        let follow = move |step: redirect::Attempt<'_>| match rule.check_literal(step.url()) {
            _ if step.previous().len() > redirects => step.stop(),
            Ok(()) => step.follow(),
            Err(refusal) => step.error(refusal),
        };
        let roots = crate::tls::hidden_roots().iter().map(|root| reqwest::Certificate::from_der(root));
        let client = reqwest::Client::builder()
            .tls_certs_merge(roots.collect::<Result<Vec<_>, _>>()?)
            .user_agent(concat!("wavemend/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::custom(follow))
            // The URL may be presigned.
            .referer(false)
            // A proxy would connect to an address that was never checked.
            .no_proxy()
            .dns_resolver(Arc::new(reach.clone()))
            .build()?;
        Ok(Self { reach, client })
    }

    /// The error is for the user.
    pub(crate) fn request(
        &self,
        method: reqwest::Method,
        url: &str,
    ) -> Result<reqwest::RequestBuilder, String> {
        if url.len() > MAX_URL_BYTES || url.contains(char::is_control) {
            return Err(format!("the URL must have at most {MAX_URL_BYTES} bytes and no control characters"));
        }
        let url = Url::parse(url).map_err(|error| format!("not a URL: {error}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("the URL must start with http:// or https://".into());
        }
        self.reach.check_literal(&url)?;
        Ok(self.client.request(method, url))
    }

    /// Why a request failed, without its URL, which may hold a token.
    pub(crate) fn explain(error: reqwest::Error) -> String {
        anyhow::Error::from(error.without_url()).root_cause().to_string()
    }
}
