//! The cryptography behind HTTPS to S3, webhook receivers and servers.

/// Must run before any HTTP client is built.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is quick to build and sqlx uses it anyway"
)]
pub(crate) fn install() {
    let _set_already = rustls::crypto::ring::default_provider().install_default();
}
