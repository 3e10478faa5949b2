//! Finding damage and repairing it.

mod autoregression;
pub mod clipping;
pub mod declick;
pub mod declip;
pub mod dropouts;
pub mod inpaint;
