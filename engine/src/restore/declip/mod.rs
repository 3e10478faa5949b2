//! Restoring clipped peaks.
