//! Tests that drive the real binary, as users do. One test binary keeps builds quick.

mod codec;
mod declip;
mod formats;
mod repair;
mod restore;
mod rooms;
mod separation;
mod support;
