//! Reading a file's blob so that a lost or damaged one is never taken for whole.

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sha2::{Digest, Sha256};
use tempfile::TempPath;
use tokio::io::AsyncWriteExt;

use super::{Blobs, FileRecord, Result, StoreError};

/// A blob on a local disk. If it had to be copied there, the copy is removed when this is dropped.
pub(crate) struct LocalBlob {
    path: PathBuf,
    _copy: Option<TempPath>,
}

impl LocalBlob {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }
}

impl Blobs {
    /// Fails unless the blob of `file` is there, with the right size.
    pub(crate) async fn check(&self, file: &FileRecord) -> Result<()> {
        match self.size(&file.blob_key).await? {
            Some(bytes) if bytes == file.bytes => Ok(()),
            Some(bytes) => Err(lost(file, format!("has {bytes} bytes in place of {}", file.bytes))),
            None => Err(lost(file, "is missing")),
        }
    }

    /// Streams a file, or a part of it. The whole is held to its checksum: the last chunk comes only if it fits.
    pub(crate) async fn content(
        &self,
        file: &FileRecord,
        range: Option<Range<u64>>,
    ) -> Result<BoxStream<'static, Result<Bytes>>> {
        self.check(file).await?;
        let is_whole = range.as_ref().is_none_or(|range| *range == (0..file.bytes));
        let chunks = self.read(&file.blob_key, range).await?.ok_or_else(|| lost(file, "is missing"))?;
        let mut chunks = chunks.map_err(|error| StoreError::StorageAway(error.to_string()));
        if !is_whole {
            return Ok(chunks.boxed());
        }
        let file = file.clone();
        Ok(Box::pin(async_stream::try_stream! {
            let mut hasher = Sha256::new();
            let mut held = None;
            while let Some(chunk) = chunks.try_next().await? {
                hasher.update(&chunk);
                if let Some(earlier) = held.replace(chunk) {
                    yield earlier;
                }
            }
            if hex::encode(hasher.finalize()) != file.sha256 {
                Err(lost(&file, "does not match its checksum"))?;
            }
            if let Some(last) = held {
                yield last;
            }
        }))
    }

    /// Fails unless every byte of `file` is as it was stored.
    pub(crate) async fn verify(&self, file: &FileRecord) -> Result<()> {
        self.content(file, None).await?.try_for_each(|_| std::future::ready(Ok(()))).await
    }

    /// The verified blob as a file, downloaded to the folder `scratch` if it is not on this machine.
    pub(crate) async fn localize(&self, file: &FileRecord, scratch: &Path) -> Result<LocalBlob> {
        if let Some(path) = self.path(&file.blob_key) {
            self.verify(file).await?;
            return Ok(LocalBlob { path, _copy: None });
        }
        let copy = self.copy(file, scratch).await?;
        Ok(LocalBlob { path: copy.to_path_buf(), _copy: Some(copy) })
    }

    /// A verified copy in the folder `scratch`.
    pub(super) async fn copy(&self, file: &FileRecord, scratch: &Path) -> Result<TempPath> {
        let mut chunks = self.content(file, None).await?;
        let (copy, path) = tempfile::NamedTempFile::new_in(scratch)?.into_parts();
        let mut copy = tokio::io::BufWriter::with_capacity(512 << 10, tokio::fs::File::from_std(copy));
        while let Some(chunk) = chunks.try_next().await? {
            copy.write_all(&chunk).await?;
        }
        copy.flush().await?;
        Ok(path)
    }
}

/// The size of the file at `path`, and its SHA-256 in hexadecimal.
pub(crate) fn size_and_checksum(path: &Path) -> io::Result<(u64, String)> {
    let mut file = std::fs::File::open(path)?;
    let mut hasher = Sha256::new();
    let mut bytes = 0;
    let mut buffer = vec![0; 256 << 10];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok((bytes, hex::encode(hasher.finalize()))),
            count => {
                hasher.update(&buffer[..count]);
                bytes += count as u64;
            }
        }
    }
}

fn lost(file: &FileRecord, state: impl std::fmt::Display) -> StoreError {
    tracing::error!(file = file.id, blob = file.blob_key, "stored data is lost: the blob {state}");
    StoreError::Lost(format!("the stored data of {} is lost: its blob {state}", file.id))
}

impl From<StoreError> for io::Error {
    fn from(error: StoreError) -> Self {
        Self::other(error)
    }
}
