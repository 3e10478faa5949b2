//! Wavemend: a self-hosted service that repairs and separates audio.
//!
//! A request flows one way: `http` → `jobs` → `tasks` → the engine. See docs/architecture.md.

mod bench;
mod cli;
mod example;
mod http;
mod jobs;
mod media;
mod store;
mod system;
mod tasks;
mod tls;
mod web;

fn main() -> std::process::ExitCode {
    cli::main()
}
