//! Autoregressive models and their linear algebra, which filling gaps and removing clicks share.

mod algebra;
mod lattice;
mod predictor;

pub(super) use algebra::{Cholesky, Filter, ToeplitzInverse};
pub(super) use predictor::Predictor;
