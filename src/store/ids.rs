//! Identifiers: a prefix, then the time of creation and 80 random bits in hexadecimal, so that they sort by age.

use super::Timestamp;

pub(crate) fn new_id(prefix: &str) -> String {
    format!("{prefix}_{:012x}{}", Timestamp::now().0, random_hex::<10>())
}

pub(super) fn random_hex<const BYTES: usize>() -> String {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    hex::encode(bytes)
}

/// Whether `text` could be an identifier. Anything else is not sent to PostgreSQL, which rejects NUL in text.
pub(super) fn is_plausible(text: &str) -> bool {
    text.len() <= 64 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
