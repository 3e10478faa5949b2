//! The cryptography behind HTTPS to S3, webhook receivers and servers.

use std::sync::OnceLock;

use rustls::pki_types::CertificateDer;

static HIDDEN_ROOTS: OnceLock<Vec<CertificateDer<'static>>> = OnceLock::new();

/// Must run before any HTTP client is built.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but is quick to build and sqlx uses it anyway"
)]
pub(crate) fn install() {
    let _set_already = rustls::crypto::ring::default_provider().install_default();
}

/// Keeps the system's root certificates from PostgreSQL's driver, which would trust them beside the one that it is
/// given, and has no setting for that. Must run before a second thread starts.
///
/// Every library then finds none, so HTTP clients have to be given the [`hidden_roots`].
pub(crate) fn hide_system_roots() {
    let mut roots = rustls_native_certs::load_native_certs().certs;
    // One that cannot be parsed would keep a client from being built.
    roots.retain(|root| rustls::RootCertStore::empty().add(root.clone()).is_ok());
    HIDDEN_ROOTS.get_or_init(|| roots);
    #[allow(unsafe_code)]
    // SAFETY: there is no other thread yet that could read the environment.
    unsafe {
        std::env::set_var("SSL_CERT_FILE", "/dev/null");
        std::env::remove_var("SSL_CERT_DIR");
    }
}

/// Empty unless [`hide_system_roots`] has run.
pub(crate) fn hidden_roots() -> &'static [CertificateDer<'static>] {
    HIDDEN_ROOTS.get().map_or(&[], Vec::as_slice)
}
