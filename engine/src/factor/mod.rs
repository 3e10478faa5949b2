//! Nonnegative factorisation, shared by every model.
