//! The command line.

mod backup;
mod keys;
mod networks;
mod serve;
mod settings;
mod storage;
mod task;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, CommandFactory, FromArgMatches, Parser, value_parser};

use crate::media::Ffmpeg;
use crate::tasks::{self, TASKS};

/// Repairs and separates audio, from a shell or as an HTTP service.
#[derive(Parser)]
#[command(name = "wavemend", version, after_help = "Start with: wavemend restore take.wav -o fixed.wav")]
enum Command {
    /// Run the HTTP service and its web page
    Serve(Box<settings::ServeArgs>),
    /// Create, list and revoke API keys
    Keys(keys::KeysArgs),
    /// Add and list trained networks, with which `denoise` does more for speech
    Networks(networks::NetworksArgs),
    /// Copy the database and the files to a folder, or bring such a copy up to date. Servers may keep running
    Backup(backup::BackupArgs),
    /// Put a backup back, while no server runs
    Recover(backup::RecoverArgs),
    /// Make a storage this database's own, after a server has refused it. The database that had it loses it
    TakeStorage(storage::TakeArgs),
    Bench(crate::bench::Args),
    /// Print the OpenAPI document
    Openapi,
    /// Print a script that completes this command in a shell
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Those commands, and one for each task.
fn grammar() -> clap::Command {
    let ffmpeg = Arg::new("ffmpeg").long("ffmpeg").env("WAVEMEND_FFMPEG").value_name("PROGRAM").global(true);
    let about = "FFmpeg, for rare codecs, lossy formats and video; or `none` [default: any on the PATH]";
    let networks =
        Arg::new("networks").long("networks").env("WAVEMEND_NETWORKS").value_name("DIR").global(true);
    let folder = "The folder of trained networks [default: ~/.local/share/wavemend/networks]";
    Command::command()
        .arg(ffmpeg.value_parser(value_parser!(PathBuf)).help(about).display_order(900))
        .arg(networks.value_parser(value_parser!(PathBuf)).help(folder).display_order(901))
        .subcommands(TASKS.iter().map(|task| task::subcommand(task).display_order(0)))
}

pub(crate) fn main() -> ExitCode {
    crate::tls::install();
    run(&grammar().get_matches()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(matches: &ArgMatches) -> anyhow::Result<ExitCode> {
    Ffmpeg::locate(matches.get_one::<PathBuf>("ffmpeg").map(PathBuf::as_path))?;
    crate::networks::locate(matches.get_one::<PathBuf>("networks").map(PathBuf::as_path));
    if let Some((name, matches)) = matches.subcommand()
        && let Ok(task) = tasks::find(name)
    {
        let misused = |error| clap::Error::raw(ErrorKind::InvalidValue, format!("{error:#}\n")).exit();
        return block_on(task::run(task::Invocation::new(task, matches).unwrap_or_else(misused)));
    }
    let database_url =
        matches.subcommand().and_then(|(_, own)| own.try_get_one::<String>("database_url").ok()?);
    if database_url.is_some_and(|url| crate::store::names_root_certificate(url)) {
        crate::tls::hide_system_roots();
    }
    match Command::from_arg_matches(matches)? {
        Command::Serve(args) => block_on(serve::run(*args))?,
        Command::Keys(args) => block_on(keys::run(args))?,
        Command::Networks(args) => block_on(networks::run(args))?,
        Command::Backup(args) => block_on(backup::back_up(args))?,
        Command::Recover(args) => block_on(backup::recover(args))?,
        Command::TakeStorage(args) => block_on(storage::take(args))?,
        Command::Bench(args) => crate::bench::run(args)?,
        Command::Openapi => writeln!(std::io::stdout(), "{:#}", crate::http::document())?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut grammar(), "wavemend", &mut script);
            std::io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(work);
    // A computation that was told to stop may still be on its way to its next check.
    runtime.shutdown_background();
    outcome
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_two_flags_of_a_command_clash() {
        // `debug_assert` checks nothing while clap itself is built without debug assertions.
        let mut grammar = grammar();
        grammar.build();
        for command in grammar.get_subcommands() {
            let mut seen = HashSet::new();
            for argument in command.get_arguments() {
                let long = argument.get_long().map(|long| format!("--{long}"));
                let short = argument.get_short().map(|short| format!("-{short}"));
                for name in [argument.get_id().to_string()].into_iter().chain(long).chain(short) {
                    assert!(seen.insert(name.clone()), "{} has {name} twice", command.get_name());
                }
            }
        }
    }

    #[test]
    fn every_example_in_the_help_parses() {
        let grammar = grammar();
        let help: Vec<_> = grammar
            .get_subcommands()
            .filter_map(|command| Some(command.get_after_help()?.to_string()))
            .collect();
        let examples: Vec<_> =
            help.iter().flat_map(|text| text.lines()).filter(|line| line.starts_with("  wavemend")).collect();
        assert!(examples.len() >= TASKS.len());
        for example in examples {
            let words = example.split_whitespace().take_while(|&word| word != "<");
            let matches = grammar
                .clone()
                .try_get_matches_from(words)
                .unwrap_or_else(|error| panic!("{example}: {error}"));
            let (name, matches) = matches.subcommand().unwrap();
            assert!(task::Invocation::new(tasks::find(name).unwrap(), matches).is_ok(), "{example}");
        }
    }
}
