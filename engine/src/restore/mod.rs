//! Finding damage and repairing it.
//!
//! These are the steps behind [`crate::declip`], [`crate::declick`] and [`crate::inpaint`], for those who want
//! the findings too, or have bounds or gaps of their own.

mod autoregression;
mod classifier;
pub mod clipping;
pub mod declick;
pub mod declip;
pub(crate) mod defects;
pub(crate) mod dehum;
pub(crate) mod denoise;
pub(crate) mod dereverb;
pub mod dropouts;
pub(crate) mod event;
pub(crate) mod fitting;
pub(crate) mod gaps;
pub mod inpaint;
mod judge;
pub(crate) mod level;
pub(crate) mod places;
pub(crate) mod profile;
mod silence;
#[cfg(test)]
mod tests;
pub(crate) mod transmission;

pub(crate) use {defects::Defects, gaps::Gaps, places::Places};
