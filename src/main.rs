//! Wavemend: a self-hosted service that repairs and separates audio.

mod media;
mod tasks;

fn main() {}
