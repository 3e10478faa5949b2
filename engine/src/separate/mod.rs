//! Separation and decomposition by spectral models.
