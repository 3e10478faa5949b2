//! Wavemend: a self-hosted service that repairs and separates audio.
//!
//! A request flows one way: `http` → `jobs` → `tasks` → `repairs` → the engine. See docs/architecture.md.

mod bench;
mod cli;
mod example;
mod http;
mod jobs;
mod media;
mod methods;
mod networks;
mod repairs;
mod store;
mod system;
mod tasks;
mod tls;
mod web;
mod work;

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn main() -> std::process::ExitCode {
    system::keep_freed_memory();
    cli::main()
}
