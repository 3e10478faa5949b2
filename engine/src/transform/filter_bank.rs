//! A perfect-reconstruction filter bank.
