//! Finding damage and repairing it.
//!
//! These are the steps behind [`crate::declip`], [`crate::declick`] and [`crate::inpaint`], for those who want
//! the findings too, or have bounds or gaps of their own.

mod autoregression;
mod classifier;
pub mod clipping;
pub mod declick;
pub mod declip;
mod defects;
#[doc(hidden)]
pub mod dehum;
#[doc(hidden)]
pub mod denoise;
#[doc(hidden)]
pub mod dereverb;
pub mod dropouts;
#[doc(hidden)]
pub mod event;
#[doc(hidden)]
pub mod fitting;
mod gaps;
pub mod inpaint;
mod judge;
#[doc(hidden)]
pub mod level;
mod places;
#[doc(hidden)]
pub mod profile;
mod silence;
#[cfg(test)]
mod tests;
mod transmission;

#[doc(hidden)]
pub use {defects::Defects, gaps::Gaps, places::Places, transmission::occupied_band};
