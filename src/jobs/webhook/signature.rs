use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// Makes the `webhook-signature` header: HMAC-SHA256 of `id.timestamp.body`.
pub(super) struct Signer(Hmac<Sha256>);

impl Signer {
    pub(super) fn new(secret: &str) -> anyhow::Result<Self> {
        const FORM: &str = "--webhook-secret must be whsec_ and then 24 to 64 random bytes in base64, \
                            such as whsec_$(openssl rand -base64 32)";
        let key = secret
            .strip_prefix("whsec_")
            .and_then(|encoded| BASE64_STANDARD.decode(encoded).ok())
            .context(FORM)?;
        ensure!((24..=64).contains(&key.len()), FORM);
        Ok(Self(Hmac::new_from_slice(&key)?))
    }

    pub(super) fn sign(&self, id: &str, timestamp: i64, body: &str) -> String {
        let tag = self.0.clone().chain_update(format!("{id}.{timestamp}.{body}")).finalize();
        format!("v1,{}", BASE64_STANDARD.encode(tag.into_bytes()))
    }
}

pub(super) fn new_secret() -> String {
    let mut key = [0; 32];
    getrandom::fill(&mut key).expect("the system has a source of randomness");
    format!("whsec_{}", BASE64_STANDARD.encode(key))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signs_the_standards_test_vector() {
        let signer = Signer::new("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").unwrap();
        let signature = signer.sign("msg_p5jXN8AQM9LWM0D4loKWxJek", 1_614_265_330, r#"{"test": 2432232314}"#);
        assert_eq!(signature, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }

    #[test]
    fn refuses_short_or_malformed_secrets() {
        for secret in ["", "hunter2", "whsec_c2hvcnQ=", "whsec_not base64"] {
            assert!(Signer::new(secret).is_err(), "{secret}");
        }
    }
}
