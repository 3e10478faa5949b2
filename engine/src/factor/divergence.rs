//! The beta-divergence of single values, written so that loops over them vectorise.
//!
//! ```text
//! d(v | m) = (v^β + (β − 1) m^β − β v m^(β−1)) / (β (β − 1))
//! ∂d / ∂m  = m^(β−1) − v m^(β−2)  =  positive − negative
//! ```

use std::f32::consts::LN_2;

use crate::compute::{log2, power};

/// The general formula divides by β (β − 1). Nearer than this to 0 or 1, the limit is more accurate.
const NEAR_LIMIT: f32 = 1e-3;

/// A beta-divergence, with the cases that need no powers told apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Divergence {
    ItakuraSaito,
    Half,
    KullbackLeibler,
    Euclidean,
    General(f32),
}

impl Divergence {
    pub(crate) fn new(beta: f32) -> Self {
        match beta {
            0.5 => Self::Half,
            2.0 => Self::Euclidean,
            _ if beta.abs() < NEAR_LIMIT => Self::ItakuraSaito,
            _ if (beta - 1.0).abs() < NEAR_LIMIT => Self::KullbackLeibler,
            _ => Self::General(beta),
        }
    }

    pub(crate) fn beta(self) -> f32 {
        match self {
            Self::ItakuraSaito => 0.0,
            Self::Half => 0.5,
            Self::KullbackLeibler => 1.0,
            Self::Euclidean => 2.0,
            Self::General(beta) => beta,
        }
    }

    /// The power of a multiplicative update that minimises the majorising function.
    pub(crate) fn majorizing_exponent(self) -> f32 {
        (2.0 - self.beta()).max(self.beta() - 1.0).max(1.0).recip()
    }

    /// The power to use. Between 0 and 1 the plain ratio takes a longer step than majorisation, and still descends.
    pub(crate) fn exponent(self) -> f32 {
        if (0.0..1.0).contains(&self.beta()) { 1.0 } else { self.majorizing_exponent() }
    }

    /// Writes both parts of the gradient with respect to `model`. Data and model must be positive.
    #[inline(always)]
    pub(crate) fn gradient(self, data: &[f32], model: &[f32], negative: &mut [f32], positive: &mut [f32]) {
        let cells = data.iter().zip(model).zip(negative.iter_mut().zip(positive));
        match self {
            Self::ItakuraSaito => {
                for ((data, model), (negative, positive)) in cells {
                    let inverse = model.recip();
                    (*negative, *positive) = (data * inverse * inverse, inverse);
                }
            }
            Self::Half => {
                for ((data, model), (negative, positive)) in cells {
                    let inverse = model.recip();
                    let root = inverse.sqrt();
                    (*negative, *positive) = (data * inverse * root, root);
                }
            }
            Self::KullbackLeibler => {
                for ((data, model), (negative, positive)) in cells {
                    (*negative, *positive) = (data / model, 1.0);
                }
            }
            Self::Euclidean => {
                for ((data, model), (negative, positive)) in cells {
                    (*negative, *positive) = (*data, *model);
                }
            }
            Self::General(beta) => {
                for ((data, model), (negative, positive)) in cells {
                    let raised = power(*model, beta - 1.0);
                    (*negative, *positive) = (data / model * raised, raised);
                }
            }
        }
    }

    /// Replaces each value of `model` by its divergence from `data`. Both must be positive.
    #[inline(always)]
    pub(crate) fn measure(self, data: &[f32], model: &mut [f32]) {
        let cells = data.iter().zip(model);
        match self {
            Self::ItakuraSaito => {
                for (data, model) in cells {
                    let ratio = data / *model;
                    *model = ratio - 1.0 - LN_2 * log2(ratio);
                }
            }
            Self::Half => {
                for (data, model) in cells {
                    let root = model.sqrt();
                    *model = 2.0 * (data.sqrt() - root).powi(2) / root;
                }
            }
            Self::KullbackLeibler => {
                for (data, model) in cells {
                    *model = data * LN_2 * log2(data / *model) + (*model - data);
                }
            }
            Self::Euclidean => {
                for (data, model) in cells {
                    *model = 0.5 * (data - *model).powi(2);
                }
            }
            Self::General(beta) => {
                let scale = (beta * (beta - 1.0)).recip();
                for (data, model) in cells {
                    // Written so that equal values give exactly zero, however large their powers are.
                    let raised = power(*model, beta);
                    *model =
                        scale * (power(*data, beta) - raised - beta * raised * ((data - *model) / *model));
                }
            }
        }
    }
}
