//! Putting outputs in their places, whole or not at all, and never over something that matters.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fs::File;
use std::io::{IsTerminal, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use tempfile::TempPath;

use super::{Item, Produced};
use crate::work::Product;

/// Their waits for the disk overlap, but each holds two files open.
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
}

impl Placer {
    pub(super) fn new(items: &[Item], overwrite: bool) -> Self {
        let inputs =
            items.iter().flat_map(|item| &item.inputs).filter_map(|(_, path)| identity(path)).collect();
        let (paths, mut seen) = (items.iter().filter_map(|item| item.destination.path()), HashSet::new());
        let contested = paths.filter(|&path| !seen.insert(path)).map(Path::to_owned).collect();
        Self { inputs, contested, written: RefCell::default(), overwrite }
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
                    self.overwrite || entries.next().is_none(),
                    "the folder {path:?} is not empty; choose another, or pass --force"
                );
            }
            Destination::Stdout => ensure!(
                !std::io::stdout().is_terminal(),
                "standard output is a terminal; give a file with -o"
            ),
            Destination::Folder(_) | Destination::Nowhere => {}
        }
        Ok(())
    }

    fn check_file(&self, path: &Path) -> anyhow::Result<()> {
        let Some(existing) = identity(path) else { return Ok(()) };
        ensure!(!self.inputs.contains(&existing), "{path:?} is an input, and inputs are never overwritten");
        ensure!(
            !self.written.borrow().contains(&existing),
            "{path:?} was just written for another input of the same name"
        );
        ensure!(path.is_file(), "{path:?} is not a regular file; use -o - for a pipe");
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
            let path = match &item.destination {
                Destination::File(main) if file.name == Product::MARKERS.name => beside(file, main),
                _ if file.name == Product::MARKERS.name => {
                    beside(file, Path::new(if item.label == "-" { "stdin" } else { &item.label }))
                }
                Destination::Nowhere => continue,
                Destination::Stdout => {
                    let stdout = File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
                    copy(&file.path, stdout).await.context("cannot write to standard output")?;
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
        self.put(placed).await
    }

    /// Copies each file to its path.
    pub(super) async fn put(
        &self,
        files: Vec<(&Produced, PathBuf)>,
    ) -> anyhow::Result<Vec<(String, PathBuf)>> {
        files.iter().try_for_each(|(_, path)| self.check_file(path))?;
        let copies = stream::iter(files).map(|(file, path)| async move {
            let copy = stage(&file.path, &path).await.with_context(|| format!("cannot write {path:?}"))?;
            anyhow::Ok((file.name.clone(), copy, path))
        });
        let staged: Vec<_> = copies.buffered(COPIES_AT_ONCE).try_collect().await?;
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

/// Copies `source` to a hidden file beside `target`, which is removed if it is dropped.
async fn stage(source: &Path, target: &Path) -> std::io::Result<TempPath> {
    let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let as_any_new_file = std::fs::Permissions::from_mode(0o666);
    let (file, path) = tempfile::Builder::new()
        .prefix(".wavemend-")
        .permissions(as_any_new_file)
        .tempfile_in(folder)?
        .into_parts();
    tokio::fs::File::from_std(copy(source, file).await?).sync_all().await?;
    Ok(path)
}

/// In pieces, so that dropping the future stops it soon. Between files, the kernel does the copying.
async fn copy(source: &Path, mut target: File) -> std::io::Result<File> {
    const PIECE_BYTES: u64 = 16 << 20;
    let mut source = File::open(source)?;
    loop {
        let piece = move || (std::io::copy(&mut (&source).take(PIECE_BYTES), &mut target), source, target);
        let copied;
        (copied, source, target) = tokio::task::spawn_blocking(piece).await?;
        if copied? < PIECE_BYTES {
            return Ok(target);
        }
    }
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
