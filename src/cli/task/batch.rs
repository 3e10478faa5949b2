//! From the files and folders on a command line to a list of jobs, each with a place for its outputs.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::Invocation;
use super::placement::Destination;
use crate::media::Container;
use crate::work::Product;

pub(super) struct Item {
    /// What the user calls it.
    pub(super) label: String,
    pub(super) inputs: Vec<(String, PathBuf)>,
    pub(super) destination: Destination,
}

/// A recording, and its path below the folder that it was found in.
struct Found {
    path: PathBuf,
    relative: PathBuf,
}

impl Found {
    /// One that the command line names.
    fn named(path: &Path) -> Self {
        Self { path: path.to_owned(), relative: path.file_name().unwrap_or_default().into() }
    }
}

pub(super) async fn gather(invocation: &Invocation, scratch: &Path) -> anyhow::Result<Vec<Item>> {
    let mut found = Vec::new();
    let mut results = 0;
    for path in &invocation.recordings {
        if path.is_dir() {
            let before = found.len();
            results += search(path, Path::new(""), invocation.output.as_deref(), &mut found)
                .with_context(|| format!("cannot read {path:?}"))?;
            ensure!(
                found.len() > before,
                "there is no audio in {path:?}, other than hidden files and earlier results; those are read only if named"
            );
        } else {
            found.push(Found::named(path));
        }
    }
    if results > 0 && !invocation.quiet {
        eprintln!(
            "passed over {results} files or folders as the results of earlier runs; name them to have them read"
        );
    }
    let in_batch = invocation.is_batch(found.len());
    let paths = invocation.recordings.iter().chain(invocation.inputs.iter().map(|(_, path)| path));
    ensure!(paths.filter(|path| is_dash(path)).count() <= 1, "only one input can be standard input");

    let mut shared = Vec::new();
    for (name, path) in &invocation.inputs {
        shared.push((name.clone(), seekable(path, scratch).await?));
    }
    let mut items = Vec::new();
    for recording in &found {
        let inputs = [("audio".to_owned(), seekable(&recording.path, scratch).await?)]
            .into_iter()
            .chain(shared.clone());
        items.push(item(invocation, recording, in_batch, inputs.collect())?);
    }
    if let Some((_, path)) = invocation.inputs.first().filter(|_| found.is_empty()) {
        items.push(item(invocation, &Found::named(path), in_batch, shared)?);
    }
    Ok(items)
}

fn item(
    invocation: &Invocation,
    main: &Found,
    in_batch: bool,
    inputs: Vec<(String, PathBuf)>,
) -> anyhow::Result<Item> {
    let sole = invocation.task.sole_output();
    let output = invocation.output.as_deref();
    let suffixed = |path: &Path, suffix: String| {
        let mut name = OsString::from(path.with_extension(""));
        name.push(suffix);
        PathBuf::from(name)
    };
    let destination = match (sole, output) {
        (Some(sole), None) if sole.is_illustration => Destination::Nowhere,
        (sole, output) if is_dash(output.unwrap_or(&main.path)) => {
            ensure!(
                sole.is_some() && !in_batch,
                "standard output takes only one file; give a folder with -o"
            );
            Destination::Stdout
        }
        (Some(_), Some(file)) if !in_batch && !names_folder(file) => Destination::File(file.to_owned()),
        (Some(Product { name, extension: usual, .. }), folder) => {
            let extension = match invocation.config["output"]["format"].as_str() {
                Some("source") => source_extension(&inputs).unwrap_or_else(|| usual.to_string()),
                format => format.unwrap_or(usual).to_owned(),
            };
            let base = folder.map_or_else(|| main.path.clone(), |folder| folder.join(&main.relative));
            Destination::File(if Product::takes_first_name(inputs.iter().map(|(input, _)| input.as_str())) {
                suffixed(&base, format!(".{name}.{extension}"))
            } else {
                base.with_file_name(format!("{name}.{extension}"))
            })
        }
        (None, None) => Destination::Folder(suffixed(&main.path, format!(".{}", invocation.task.name))),
        (None, Some(folder)) if in_batch => {
            Destination::Folder(folder.join(main.relative.with_extension("")))
        }
        (None, Some(folder)) => Destination::Folder(folder.to_owned()),
    };
    let is_file_name = |path: &&Path| !names_folder(path) && has_audio_extension(path);
    if let Some(file) = output.filter(is_file_name).filter(|_| in_batch || sole.is_none()) {
        anyhow::bail!("there will be several outputs, so -o must be a folder, not {file:?}");
    }
    Ok(Item { label: main.path.to_string_lossy().into_owned(), inputs, destination })
}

/// The extension for the format `source`: the input's own if that suits its content, or else its container's.
fn source_extension(inputs: &[(String, PathBuf)]) -> Option<String> {
    let source = super::command::source_among(inputs)?;
    let own = source.extension().unwrap_or_default().to_string_lossy();
    let container = crate::media::origin_of(source).ok().and_then(|origin| origin.container());
    let is_fitting =
        container.is_none_or(|container| container.extensions.contains(&own.to_lowercase().as_str()));
    if is_fitting {
        Some(own.into_owned())
    } else {
        container.map(|container| container.extension().to_owned())
    }
}

/// Adds the audio below `root/relative` in order. Hidden files are passed over, and so are the results of earlier runs,
/// whose number is returned.
fn search(
    root: &Path,
    relative: &Path,
    output: Option<&Path>,
    found: &mut Vec<Found>,
) -> std::io::Result<usize> {
    let mut entries = std::fs::read_dir(root.join(relative))?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let output_folder = output.and_then(|path| path.canonicalize().ok());
    let recordings: HashSet<_> = entries
        .iter()
        .map(std::fs::DirEntry::path)
        .filter(|path| has_audio_extension(path))
        .map(|path| path.with_extension(""))
        .collect();
    // `song.separate` is what that task makes beside `song.wav`.
    let is_result_folder = |path: &Path| {
        let task = path.extension().and_then(|name| crate::tasks::find(&name.to_string_lossy()).ok());
        task.is_some_and(|task| task.sole_output().is_none()) && recordings.contains(&path.with_extension(""))
    };
    let mut results = 0;
    for entry in entries {
        let path = entry.path();
        let name = entry.file_name();
        if name.to_string_lossy().starts_with('.') {
            continue;
        }
        // Links to folders are not followed: they may lead in a circle.
        if entry.file_type()?.is_dir() {
            if is_result_folder(&path) {
                results += 1;
            } else if path.canonicalize().ok() != output_folder {
                results += search(root, &relative.join(name), output, found)?;
            }
        } else if has_audio_extension(&path) {
            if [".restored.", ".exported."].iter().any(|mark| name.to_string_lossy().contains(mark)) {
                results += 1;
            } else {
                found.push(Found { path, relative: relative.join(name) });
            }
        }
    }
    Ok(results)
}

/// `path` itself, or a copy in `scratch` if it is standard input or a pipe.
async fn seekable(path: &Path, scratch: &Path) -> anyhow::Result<PathBuf> {
    use std::os::unix::fs::FileTypeExt;
    let source = match path.metadata() {
        _ if is_dash(path) => None,
        Ok(metadata) if metadata.file_type().is_fifo() => Some(path.to_owned()),
        _ => return Ok(path.to_owned()),
    };
    let (mut copy, copy_path) = tempfile::NamedTempFile::new_in(scratch)?.keep()?;
    let copying = tokio::task::spawn_blocking(move || match source {
        None => std::io::copy(&mut std::io::stdin(), &mut copy),
        Some(pipe) => std::io::copy(&mut std::fs::File::open(pipe)?, &mut copy),
    });
    copying.await?.with_context(|| format!("cannot read {path:?}"))?;
    Ok(copy_path)
}

/// Whether it is picked up in a folder. A file that is named outright may be called anything.
pub(super) fn has_audio_extension(path: &Path) -> bool {
    path.extension().is_some_and(|found| Container::is_extension(&found.to_string_lossy()))
}

fn is_dash(path: &Path) -> bool {
    path == "-"
}

pub(super) fn names_folder(path: &Path) -> bool {
    path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/")
}
