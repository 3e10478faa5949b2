//! Finding clipped samples and their levels.
