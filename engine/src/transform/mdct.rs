//! The modified discrete cosine transform.
