//! The odd-frequency STFT.
