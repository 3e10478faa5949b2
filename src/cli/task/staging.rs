//! The hidden copies from which outputs are renamed into place, and those that killed commands have left.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

const PREFIX: &str = ".wavemend-";

/// For each folder that has been written to, the copies that were there before.
#[derive(Default)]
pub(super) struct Stage(RefCell<HashMap<PathBuf, Vec<PathBuf>>>);

impl Stage {
    /// Copies `source` to a hidden file beside `target`, which is removed if it is dropped. Earlier copies for that
    /// target go. Those for others may belong to a command that still runs.
    pub(super) async fn copy(&self, source: &Path, target: &Path) -> io::Result<TempPath> {
        let folder = target.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let name = target.file_name().unwrap_or_default().as_encoded_bytes();
        let prefix = format!("{PREFIX}{:08x}-", crc32fast::hash(name));
        let as_any_new_file = std::fs::Permissions::from_mode(0o666);
        let earlier: Vec<_> = {
            let mut known = self.0.borrow_mut();
            let all = known.entry(folder.to_owned()).or_insert_with(|| leftovers(folder));
            all.extract_if(.., |path| is_named(path, &prefix)).collect()
        };
        let staged =
            tempfile::Builder::new().prefix(&prefix).permissions(as_any_new_file).tempfile_in(folder)?;
        earlier.iter().for_each(|path| drop(std::fs::remove_file(path)));
        let (file, path) = staged.into_parts();
        tokio::fs::File::from_std(copy(source, file).await?).sync_all().await?;
        Ok(path)
    }
}

/// The hidden copies in `folder`.
pub(super) fn leftovers(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| is_named(path, PREFIX)).collect()
}

fn is_named(path: &Path, prefix: &str) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
}

/// In pieces, so that dropping the future stops it soon. Between files, the kernel does the copying.
pub(super) async fn copy(source: &Path, mut target: File) -> io::Result<File> {
    const PIECE_BYTES: u64 = 16 << 20;
    let mut source = File::open(source)?;
    loop {
        let piece = move || (io::copy(&mut (&source).take(PIECE_BYTES), &mut target), source, target);
        let copied;
        (copied, source, target) = tokio::task::spawn_blocking(piece).await?;
        if copied? < PIECE_BYTES {
            return Ok(target);
        }
    }
}
