//! Autoregressive models, which filling gaps and removing clicks share.

mod lattice;
mod predictor;
mod recursion;

pub(super) use predictor::Predictor;
