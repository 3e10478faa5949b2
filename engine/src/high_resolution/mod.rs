//! High-resolution NMF.
