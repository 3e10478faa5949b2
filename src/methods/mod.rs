//! From the `params` of a request to the engine's settings, for the methods that several tasks share.

pub(crate) mod evidence;
pub(crate) mod examples;
pub(crate) mod factorisation;
pub(crate) mod filling;
pub(crate) mod high_resolution;
pub(crate) mod ntf;
mod params;

pub(crate) use params::Params;

/// The names of sources that have none.
pub(crate) fn numbered(count: usize) -> Vec<String> {
    (1..=count).map(|number| number.to_string()).collect()
}
