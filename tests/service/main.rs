//! Tests that drive the real binary, as users do. One test binary keeps builds quick.

mod access;
mod api;
mod audit;
mod background;
mod backup;
mod cli;
mod codec;
mod declip;
mod evidence;
mod ffmpeg;
mod fleet;
mod formats;
mod keeping;
mod lifecycle;
mod operation;
mod page;
mod pipelines;
mod recipes;
mod repair;
mod restore;
mod rooms;
mod separation;
mod sharing;
mod support;
mod verdicts;
mod webhooks;
