//! The stream format, version 1, as `docs/codec-format.md` specifies it.
//!
//! Streams that were written must decode for ever: any change to what these files read needs a new
//! version. They use no signal processing, so that the fuzz target can build them alone.

pub(crate) mod digest;
pub(crate) mod entropy;
pub(crate) mod grid;
pub(crate) mod levels;
pub(crate) mod payload;
pub(crate) mod samples;
pub(crate) mod stream;
