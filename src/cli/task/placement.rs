//! Putting outputs in their places, whole or not at all, and never over something that matters.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use tempfile::TempPath;

use super::staging::{self, Stage};
use super::{Item, Produced};
use crate::store::size_and_checksum;
use crate::work::Product;

/// Outputs are copied side by side, so that their waits for the disk overlap. Each copy holds two files open.
const COPIES_AT_ONCE: usize = 4;

pub(super) enum Destination {
    File(PathBuf),
    /// Each output goes in it, under its own name.
    Folder(PathBuf),
    Stdout,
    Nowhere,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) | Self::Folder(path) => Some(path),
            Self::Stdout | Self::Nowhere => None,
        }
    }

    fn is_filled(&self) -> bool {
        let is_output = |entry: std::fs::DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
        match self {
            Self::File(path) => path.is_file(),
            Self::Folder(path) if is_unfinished(path) => false,
            Self::Folder(path) => path.read_dir().is_ok_and(|entries| entries.flatten().any(is_output)),
            Self::Stdout | Self::Nowhere => false,
        }
    }
}

/// A file's device and inode, which are the same under all of its names.
type Identity = (u64, u64);

pub(super) struct Placer {
    inputs: HashSet<Identity>,
    /// The destinations that several items have, as `take.wav` and `take.flac` do.
    contested: HashSet<PathBuf>,
    written: RefCell<HashSet<Identity>>,
    overwrite: bool,
    stage: Stage,
}

impl Placer {
    pub(super) fn new(items: &[Item], overwrite: bool) -> Self {
        let inputs =
            items.iter().flat_map(|item| &item.inputs).filter_map(|(_, path)| identity(path)).collect();
        let paths = items.iter().filter_map(|item| item.destination.path());
        let mut seen = HashSet::new();
        let contested = paths.filter(|&path| !seen.insert(path)).map(Path::to_owned).collect();
        Self { inputs, contested, written: RefCell::default(), overwrite, stage: Stage::default() }
    }

    /// Takes `paths` for inputs too. `-` is the file behind standard input.
    pub(super) fn sparing<'a>(mut self, paths: impl Iterator<Item = &'a Path>) -> Self {
        let of = |path: &Path| if path == "-" { identity_of_open(std::io::stdin()) } else { identity(path) };
        self.inputs.extend(paths.filter_map(of));
        self
    }

    /// Whether an earlier run has put the outputs of `item` in place. Fails if they may be those of another.
    pub(super) fn has_placed(&self, item: &Item) -> anyhow::Result<bool> {
        let Some(path) = item.destination.path().filter(|_| item.destination.is_filled()) else {
            return Ok(false);
        };
        ensure!(
            !self.contested.contains(path),
            "{path:?} may be the output of another input of the same name; rename one of them"
        );
        Ok(true)
    }

    /// Refuses a destination before any time is spent on the job.
    pub(super) fn check(&self, destination: &Destination) -> anyhow::Result<()> {
        match destination {
            Destination::File(path) => self.check_file(path)?,
            Destination::Folder(path) if path.exists() => {
                let mut entries =
                    path.read_dir().with_context(|| format!("cannot use {path:?} as a folder"))?;
                ensure!(
                    self.overwrite || entries.next().is_none() || is_unfinished(path),
                    "the folder {path:?} is not empty; choose another, or pass --force"
                );
            }
            Destination::Stdout => {
                ensure!(
                    !std::io::stdout().is_terminal(),
                    "standard output is a terminal; give a file with -o"
                );
                let is_input =
                    identity_of_open(std::io::stdout()).is_some_and(|own| self.inputs.contains(&own));
                ensure!(!is_input, "standard output is an input, and inputs are never overwritten");
            }
            Destination::Folder(_) | Destination::Nowhere => {}
        }
        Ok(())
    }

    fn check_file(&self, path: &Path) -> anyhow::Result<()> {
        let Some(existing) = identity(&as_if_made(path)) else { return Ok(()) };
        ensure!(!self.inputs.contains(&existing), "{path:?} is an input, and inputs are never overwritten");
        ensure!(
            !self.written.borrow().contains(&existing),
            "{path:?} was just written for another input of the same name"
        );
        ensure!(as_if_made(path).is_file(), "{path:?} is not a regular file; use -o - for a pipe");
        ensure!(self.overwrite, "{path:?} exists; choose another name with -o, or pass --force");
        Ok(())
    }

    /// Returns each output's name and where it now is.
    pub(super) async fn place(
        &self,
        files: &[Produced],
        item: &Item,
    ) -> anyhow::Result<Vec<(String, PathBuf)>> {
        let beside =
            |file: &Produced, main: &Path| main.with_extension(format!("{}.{}", file.name, file.extension));
        let mut placed = Vec::new();
        for file in files {
            let is_extra = file.name == Product::MARKERS.name
                || (Product::TRACKS.covers(&file.name)
                    && !matches!(item.destination, Destination::Folder(_)));
            let path = match &item.destination {
                Destination::File(main) if is_extra => beside(file, main),
                _ if is_extra => {
                    beside(file, Path::new(if item.label == "-" { "stdin" } else { &item.label }))
                }
                Destination::Nowhere => continue,
                Destination::Stdout => {
                    let stdout = File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
                    staging::copy(&file.path, stdout).await.context("cannot write to standard output")?;
                    continue;
                }
                Destination::File(path) => path.clone(),
                Destination::Folder(folder) => {
                    let name = format!("{}.{}", file.name, file.extension);
                    ensure!(
                        !name.contains('/') && !name.starts_with('.'),
                        "the output name {name:?} is not safe"
                    );
                    folder.join(name)
                }
            };
            placed.push((file, path));
        }
        let folder = match &item.destination {
            Destination::Folder(folder) if is_unfinished(folder) => folder,
            _ => return self.put(placed).await,
        };
        // A command that was killed may have put some of the outputs in place. They are the same again, and stay.
        let is_there = |(file, path): &mut (&Produced, PathBuf)| {
            size_and_checksum(path)
                .is_ok_and(|found| size_and_checksum(&file.path).is_ok_and(|own| own == found))
        };
        let there: Vec<_> =
            placed.extract_if(.., is_there).map(|(file, path)| (file.name.clone(), path)).collect();
        let written = self.put(placed).await?;
        staging::leftovers(folder).iter().try_for_each(std::fs::remove_file)?;
        Ok([there, written].concat())
    }

    /// Copies each file to its path.
    pub(super) async fn put(
        &self,
        files: Vec<(&Produced, PathBuf)>,
    ) -> anyhow::Result<Vec<(String, PathBuf)>> {
        files.iter().try_for_each(|(_, path)| self.check_file(path))?;
        let copies = stream::iter(files).map(|(file, path)| async move {
            let copy =
                self.stage.copy(&file.path, &path).await.with_context(|| format!("cannot write {path:?}"))?;
            anyhow::Ok((file.name.clone(), copy, path))
        });
        let staged: Vec<_> = copies.buffered(COPIES_AT_ONCE).try_collect().await?;
        // The folders exist now, so each path leads where it will.
        staged.iter().try_for_each(|(.., path)| self.check_file(path))?;
        // Nothing below waits, so an interrupt finds either every output in place or none.
        let commit = |(name, copy, path): (String, TempPath, PathBuf)| {
            let renamed = if self.overwrite { copy.persist(&path) } else { copy.persist_noclobber(&path) };
            renamed.map_err(|failed| failed.error).with_context(|| format!("cannot write {path:?}"))?;
            self.written.borrow_mut().extend(identity(&path));
            Ok((name, path))
        };
        staged.into_iter().map(commit).collect()
    }
}

/// Whether a command was killed while it filled `folder`.
fn is_unfinished(folder: &Path) -> bool {
    !staging::leftovers(folder).is_empty()
}

/// Where `path` will lead once its missing folders are made, as `new/../take.wav` does to `take.wav`.
fn as_if_made(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for part in path.components() {
        if part == Component::ParentDir && resolved.file_name().is_some() && !resolved.exists() {
            resolved.pop();
        } else {
            resolved.push(part);
        }
    }
    resolved
}

/// `None` unless it is a regular file.
fn identity_of_open(stream: impl AsFd) -> Option<Identity> {
    let metadata = File::from(stream.as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    metadata.is_file().then(|| (metadata.dev(), metadata.ino()))
}

fn identity(path: &Path) -> Option<Identity> {
    path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_output_never_stands_for_two_inputs() {
        let folder = tempfile::tempdir().unwrap();
        let items = ["shared", "shared", "own", "absent"].map(|name| Item {
            label: String::new(),
            inputs: Vec::new(),
            destination: Destination::File(folder.path().join(name)),
        });
        for name in ["shared", "own"] {
            std::fs::write(folder.path().join(name), "").unwrap();
        }
        let placer = Placer::new(&items, false);
        assert_eq!(
            items.each_ref().map(|item| placer.has_placed(item).ok()),
            [None, None, Some(true), Some(false)]
        );
    }
}
