//! The command line.

mod keys;
mod serve;
mod settings;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Repairs and separates audio.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the HTTP service
    Serve(Box<settings::ServeArgs>),
    /// Create, list and revoke API keys
    Keys(keys::KeysArgs),
    /// Print the OpenAPI document
    Openapi,
}

pub(crate) fn main() -> ExitCode {
    let command = Cli::parse().command;
    let _set_already = rustls::crypto::ring::default_provider().install_default();
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(args) => block_on(serve::run(*args)),
        Command::Keys(args) => block_on(keys::run(args)),
        Command::Openapi => Ok(writeln!(std::io::stdout(), "{:#}", crate::http::document())?),
    }
}

fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    // A computation that was told to stop may still be on its way to its next check.
    runtime.shutdown_background();
    outcome
}
