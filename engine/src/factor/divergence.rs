//! The beta-divergence of single values, written so that loops over them vectorise.
//!
//! ```text
//! d(v | m) = (v^β + (β − 1) m^β − β v m^(β−1)) / (β (β − 1))
//! ∂d / ∂m  = m^(β−1) − v m^(β−2)  =  positive − negative
//! ```

use std::f32::consts::{LN_2, LOG2_E};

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

/// `base` to the power `exponent`, for a positive `base`. The result is held between 2^±100.
#[inline(always)]
pub(crate) fn power(base: f32, exponent: f32) -> f32 {
    exp2(exponent * log2(base))
}

/// Two to the power `octaves`, which are held between ±100.
#[inline(always)]
pub(crate) fn exp2(octaves: f32) -> f32 {
    // Adding this rounds to an integer, which is then found in the low bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    let octaves = octaves.clamp(-100.0, 100.0);
    let rounded = octaves + ROUNDER;
    let x = (octaves - (rounded - ROUNDER)) * LN_2;
    let high = 1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0));
    let series = 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * high)));
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// The binary logarithm of a positive number: its exponent, and the series of atanh for the rest.
#[inline(always)]
pub(crate) fn log2(value: f32) -> f32 {
    let bits = value.to_bits() as i32;
    let exponent = (bits - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((bits - (exponent << 23)) as u32);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let square = z * z;
    let series = 1.0 + square * (1.0 / 3.0 + square * (0.2 + square * (1.0 / 7.0)));
    exponent as f32 + 2.0 * LOG2_E * z * series
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_and_logarithms_match_the_library() {
        for step in -400..400 {
            let value = 1.07f32.powi(step);
            assert!((f64::from(log2(value)) - f64::from(value).log2()).abs() < 4e-6);
            for exponent in [-1.3, 0.25, 1.5] {
                let expected = f64::from(value).powf(exponent.into());
                assert!((f64::from(power(value, exponent)) / expected - 1.0).abs() < 1e-5);
            }
        }
    }
}
