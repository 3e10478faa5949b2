//! Autoregressive models, which filling gaps and removing clicks share.

mod lattice;
mod predictor;

pub(super) use predictor::Predictor;
