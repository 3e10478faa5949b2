//! Finding samples that were lost.
