//! Taking a room's reverberation out of speech, with no measured response.
//!
//! ```text
//! heard = direct sound and early reflections (the first 50 ms, which stay) + late reverberation (which goes)
//! ```
//!
//! How quickly speech dies away after its peaks (`decays`) gives the room's decay time and clarity (`room`). Where a
//! room is found, a linear filter predicts the reverberation from the past and subtracts it (`prediction`). A gain
//! for each time and frequency then takes down what is left (`suppression`).

mod decays;
mod prediction;
mod recording;
mod room;
mod suppression;
#[cfg(test)]
mod tests;
mod treatment;

pub use self::recording::Reverberation;
pub use self::room::Room;
pub(super) use self::room::measure as measure_rooms;
pub(super) use self::treatment::measure as measure_cells;

/// The most by which the gain takes down what the filter has left, unless another figure is given.
pub const DEFAULT_SUPPRESSION_DB: f64 = 25.0;
