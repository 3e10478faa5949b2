//! Finding and removing clicks.
