//! Changing the sample rate.
