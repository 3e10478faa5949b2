//! The arguments of a task's subcommand.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint, value_parser};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::options;
use super::survey::SurveyArgs;
use crate::media::{self, Container, FileFormat, OutputConfig};
use crate::tasks::{self, TaskKind};
use crate::work::{Slot, to_json};

#[derive(Args)]
struct SharedArgs {
    /// Files, or folders to search for audio; - is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// The file to write, or the folder if there are several; - is standard output [default: beside the input]
    #[arg(short, long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    output: Option<PathBuf>,
    /// Overwrite earlier outputs. An input is never overwritten
    #[arg(short, long)]
    force: bool,
    /// Pass over files whose output exists, so that a batch can be run again
    #[arg(long, conflicts_with = "force")]
    skip_existing: bool,
    /// The config as JSON, or a file that holds it. Flags override it
    #[arg(long, value_name = "JSON|FILE")]
    config: Option<String>,
    /// Run on this server instead of in this process
    #[arg(long, env = "WAVEMEND_SERVER", value_name = "URL")]
    server: Option<Url>,
    /// The API key for that server
    #[arg(long, env = "WAVEMEND_KEY", hide_env_values = true)]
    key: Option<String>,
    /// Threads to compute on [default: one for each core]
    #[arg(long, env = "WAVEMEND_THREADS", value_name = "N")]
    threads: Option<std::num::NonZero<u16>>,
    /// Print one line of JSON for each input
    #[arg(long)]
    json: bool,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
}

/// One command line, understood.
pub(in crate::cli) struct Invocation {
    pub(super) task: &'static TaskKind,
    pub(super) config: Value,
    /// The recordings. Each is the input `audio` of a job of its own.
    pub(super) recordings: Vec<PathBuf>,
    /// The other inputs by name, which every job gets.
    pub(super) inputs: Vec<(String, PathBuf)>,
    /// What `--config` gave, which may name a file.
    config_source: Option<PathBuf>,
    pub(super) output: Option<PathBuf>,
    pub(super) overwrite: bool,
    pub(super) skips_existing: bool,
    pub(super) survey: SurveyArgs,
    pub(super) server: Option<Url>,
    pub(super) key: Option<String>,
    pub(super) threads: usize,
    pub(super) json: bool,
    pub(super) quiet: bool,
}

pub(in crate::cli) fn subcommand(task: &'static TaskKind) -> Command {
    let examples: String = task.examples.iter().map(|line| format!("\n  wavemend {line}")).collect();
    Command::new(task.name)
        .about(task.summary.trim_end_matches('.'))
        .arg_required_else_help(true)
        .after_help(format!(
            "Examples:{examples}\n\nExit status: 0 if all went well, 1 if any file failed, 2 for a wrong command line, 130 if interrupted."
        ))
        // The flags come from the task's schema, which only the chosen task needs to build.
        .defer(with_arguments)
}

fn with_arguments(command: Command) -> Command {
    let task = tasks::find(command.get_name()).expect("the command is named after its task");
    let flags = options::flags(task);
    let inputs =
        task.inputs.iter().filter(|slot| slot.name != "audio" && slot.name != Slot::PROTECT.name).map(
            |slot| {
                let argument = |name| Arg::new(name).long(name).help(slot.about).help_heading("Inputs");
                match slot.family() {
                    Some(family) => argument(family).value_name("NAME=FILE").action(ArgAction::Append),
                    None => argument(slot.name)
                        .value_name("FILE")
                        .value_parser(value_parser!(PathBuf))
                        .required(slot.required),
                }
            },
        );
    let command = SharedArgs::augment_args(command);
    (if task.is_survey() { SurveyArgs::augment_args(command) } else { command })
        .args(inputs)
        .args(flags.iter().map(options::Flag::argument))
}

impl Invocation {
    /// An error here is a mistake in the command line.
    pub(in crate::cli) fn new(task: &'static TaskKind, matches: &ArgMatches) -> anyhow::Result<Self> {
        let shared = SharedArgs::from_arg_matches(matches)?;
        let mut recordings = shared.files;
        let mut inputs = named_inputs(task, matches)?;
        // A task without a recording takes its plain arguments as sources, named after their files.
        if !task.inputs.iter().any(|slot| slot.name == "audio")
            && let Some(family) = task.inputs.iter().find_map(|slot| slot.family())
        {
            let name =
                |path: &Path| format!("{family}.{}", path.file_stem().unwrap_or_default().to_string_lossy());
            inputs.extend(recordings.drain(..).map(|path| (name(&path), path)));
        }
        ensure!(!recordings.is_empty() || !inputs.is_empty(), "give a file to work on");
        for (index, (name, _)) in inputs.iter().enumerate() {
            ensure!(
                inputs[..index].iter().all(|(earlier, _)| earlier != name),
                "the input `{name}` is given twice"
            );
        }

        let mut config = options::config(&options::flags(task), matches)?;
        if task.sole_output().is_some_and(|output| output.is_audio()) {
            let source = source_among(&inputs).or(recordings.first().map(PathBuf::as_path));
            infer_format(shared.output.as_deref(), source, &mut config)?;
        } else if task.sole_output().is_some() {
            shared.output.iter().try_for_each(|path| check_not_a_recording("-o", path))?;
        }
        let survey =
            if task.is_survey() { SurveyArgs::from_arg_matches(matches)? } else { SurveyArgs::default() };
        survey.csv.iter().try_for_each(|path| check_not_a_recording("--csv", path))?;
        Ok(Self {
            task,
            config,
            recordings,
            inputs,
            config_source: shared.config.map(PathBuf::from),
            output: shared.output,
            overwrite: shared.force,
            skips_existing: shared.skip_existing,
            survey,
            server: shared.server,
            key: shared.key,
            threads: shared.threads.map_or_else(crate::system::cores, |threads| threads.get().into()),
            json: shared.json,
            quiet: shared.quiet,
        })
    }

    /// Whether it is a batch, with that many recordings found. A folder is one even if it holds a single recording.
    pub(super) fn is_batch(&self, found: usize) -> bool {
        found > 1 || self.recordings.iter().any(|path| path.is_dir())
    }

    /// What is read besides the items' own files: the config, and whatever stands behind standard input.
    pub(super) fn other_inputs(&self) -> impl Iterator<Item = &Path> {
        let mut named = self.recordings.iter().chain(self.inputs.iter().map(|(_, path)| path));
        named
            .any(|path| path == "-")
            .then_some(Path::new("-"))
            .into_iter()
            .chain(self.config_source.as_deref())
    }
}

/// After `--csv *.wav` or `-o *.wav`, a shell has put the first of the inputs in the output's place.
fn check_not_a_recording(flag: &str, path: &Path) -> anyhow::Result<()> {
    let is_recording = !super::batch::names_folder(path)
        && (super::batch::has_audio_extension(path) || (path.is_file() && media::origin_of(path).is_ok()));
    ensure!(
        !is_recording,
        "{flag} names the recording {path:?}, and what it writes is not audio; give it a name of its own"
    );
    Ok(())
}

fn named_inputs(task: &TaskKind, matches: &ArgMatches) -> anyhow::Result<Vec<(String, PathBuf)>> {
    let mut inputs = Vec::new();
    for slot in task.inputs.iter().filter(|slot| slot.name != "audio") {
        if slot.name == Slot::PROTECT.name {
            let file = matches.get_one::<String>(slot.name).filter(|given| options::names_file(given));
            inputs.extend(file.map(|path| (slot.name.to_owned(), path.into())));
            continue;
        }
        let Some(family) = slot.family() else {
            inputs.extend(
                matches.get_one::<PathBuf>(slot.name).map(|path| (slot.name.to_owned(), path.clone())),
            );
            continue;
        };
        for given in matches.get_many::<String>(family).into_iter().flatten() {
            let (name, path) = given
                .split_once('=')
                .with_context(|| format!("--{family} {given}: write it as NAME=FILE"))?;
            inputs.push((format!("{family}.{name}"), path.into()));
        }
    }
    Ok(inputs)
}

/// The input that the format `source` follows.
pub(super) fn source_among(inputs: &[(String, PathBuf)]) -> Option<&Path> {
    let named = |wanted: &&str| inputs.iter().find(|(name, _)| name == wanted);
    crate::work::SOURCES.iter().find_map(named).map(|(_, path)| path.as_path())
}

/// Makes the format follow the output's extension, so that a file never holds other than its name says.
fn infer_format(output: Option<&Path>, source: Option<&Path>, config: &mut Value) -> anyhow::Result<()> {
    let extension = output.filter(|path| !super::batch::names_folder(path)).and_then(Path::extension);
    let extension = extension.map(|extension| extension.to_string_lossy().to_lowercase());
    let Some(extension) = extension.filter(|extension| Container::is_extension(extension)) else {
        return Ok(());
    };
    let suits = |container: &Container| container.extensions.contains(&extension.as_str());
    let named = ["wav", "flac", "mp3", "m4a", "opus"]
        .into_iter()
        .filter(|&name| Container::named(name).is_some_and(suits));
    // What a pipe holds, or a file that cannot be read, is not known yet.
    let origin = || source.filter(|path| path.is_file()).and_then(|path| media::origin_of(path).ok());
    let container = || origin()?.container();
    // A lossy file that is asked for as what it already is follows its source, so that it is not coded again for nothing.
    let asks_no_change = || {
        let given = OutputConfig::deserialize(&config["output"]).unwrap_or_default();
        OutputConfig { format: FileFormat::Source, ..given }.allows_copy()
    };
    let is_same_lossy_format = config["output"]["format"].is_null()
        && matches!(extension.as_str(), "mp3" | "m4a" | "opus")
        && asks_no_change()
        && origin().as_ref().and_then(FileFormat::of).is_some_and(|own| to_json(&own) == extension.as_str());
    let format = options::field(options::field(config, "output"), "format");
    let mut fitting: Vec<_> = named.collect();
    if format == "source" || is_same_lossy_format || fitting.first().is_none_or(|&name| name != extension) {
        // The very name of a format asks for it. Any other extension that suits the input asks for the input's kind.
        fitting.splice(..0, container().is_some_and(suits).then_some("source"));
    }
    match (format.as_str(), fitting.first()) {
        (None, Some(&first)) => *format = first.into(),
        (None, None) => bail!(
            "a .{extension} file is written only from one of that kind; name the output .wav, .flac, .mp3, .m4a or .opus"
        ),
        (Some(given), _) => {
            ensure!(fitting.contains(&given), "the output is named .{extension}, but its format is {format}")
        }
    }
    Ok(())
}
