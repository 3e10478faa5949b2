//! The bytes of files, in a folder or on S3.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, TryStreamExt};
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Location;
use object_store::{GetOptions, GetResultPayload, ObjectStore, ObjectStoreExt, RetryConfig};
use tempfile::TempPath;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio_util::io::ReaderStream;
use url::Url;

use super::{Result, StoreError, Timestamp};

/// The version of the layout of keys.
const LAYOUT: &str = "v1";
const READ_SIZE: usize = 512 << 10;

#[derive(Clone)]
pub(crate) struct Blobs {
    store: Arc<dyn ObjectStore>,
    /// Holds the installation's id, so that a sweep can never take another database's blobs for orphans.
    prefix: Location,
    /// Where the blobs are, if on this machine. They are then moved in and read in place, not copied.
    folder: Option<PathBuf>,
}

/// A blob on a local disk. If it had to be copied there, the copy is removed when this is dropped.
pub(crate) struct LocalBlob {
    pub(crate) path: PathBuf,
    _copy: Option<TempPath>,
}

impl Blobs {
    /// Opens `s3://bucket/prefix` or `file:///folder`, or else a folder in `data_dir`.
    pub(crate) fn open(url: Option<&str>, data_dir: &Path, installation: &str) -> anyhow::Result<Self> {
        let Some(url) = url else { return Self::in_folder(&data_dir.join("blobs"), installation) };
        let url = Url::parse(url).context("--storage-url is not a URL")?;
        match url.scheme() {
            "file" => Self::in_folder(
                &url.to_file_path().map_err(|()| anyhow!("{url} names no folder"))?,
                installation,
            ),
            "s3" => Self::on_s3(AmazonS3Builder::from_env(), &url, installation),
            scheme => bail!("--storage-url must start with s3:// or file://, not {scheme}://"),
        }
    }

    fn in_folder(root: &Path, installation: &str) -> anyhow::Result<Self> {
        let folder = root.join(LAYOUT).join(installation);
        std::fs::create_dir_all(&folder).with_context(|| format!("cannot create {folder:?}"))?;
        for parent in folder.ancestors().skip(1).take(2) {
            std::fs::File::open(parent)?.sync_all()?;
        }
        let store = Arc::new(LocalFileSystem::new_with_prefix(&folder)?.with_fsync(true));
        Ok(Self { store, prefix: Location::default(), folder: Some(folder) })
    }

    pub(super) fn on_s3(builder: AmazonS3Builder, url: &Url, installation: &str) -> anyhow::Result<Self> {
        let retry =
            RetryConfig { max_retries: 4, retry_timeout: Duration::from_secs(20), ..RetryConfig::default() };
        let builder = builder.with_bucket_name(url.host_str().context("--storage-url names no bucket")?);
        let store = Arc::new(builder.with_retry(retry).build().context("cannot set up S3")?);
        let prefix = Location::from_url_path(url.path())?.join(LAYOUT).join(installation);
        Ok(Self { store, prefix, folder: None })
    }

    fn location(&self, key: &str) -> Location {
        self.prefix.clone().join(key)
    }

    /// Makes the scratch file `source` the blob `key`, durably.
    pub(crate) async fn put(&self, key: &str, mut source: TempPath) -> Result<()> {
        if let Some(folder) = self.folder.clone() {
            let key = key.to_owned();
            let moved = tokio::task::spawn_blocking(move || move_into(&folder, &key, source));
            match moved.await.map_err(io::Error::other)?? {
                None => return Ok(()),
                Some(unmoved) => source = unmoved,
            }
        }
        let mut chunks = ReaderStream::with_capacity(tokio::fs::File::open(&source).await?, READ_SIZE);
        let part = part_bytes(tokio::fs::metadata(&source).await?.len());
        let mut writer = BufWriter::with_capacity(Arc::clone(&self.store), self.location(key), part)
            .with_max_concurrency(3);
        while let Some(chunk) = chunks.try_next().await? {
            if let Err(error) = writer.put(chunk).await {
                let _already_failing = writer.abort().await;
                return Err(error.into());
            }
        }
        Ok(writer.shutdown().await?)
    }

    /// Streams a blob, or a part of it. `None` if it is gone.
    pub(crate) async fn read(
        &self,
        key: &str,
        range: Option<Range<u64>>,
    ) -> Result<Option<BoxStream<'static, io::Result<Bytes>>>> {
        let found = match self.store.get_opts(&self.location(key), GetOptions::new().with_range(range)).await
        {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            found => found?,
        };
        Ok(Some(match found.payload {
            // The store's own stream for files makes a thread switch every 8 KiB.
            GetResultPayload::File(file, _) => {
                let mut file = tokio::fs::File::from_std(file);
                file.seek(io::SeekFrom::Start(found.range.start)).await?;
                ReaderStream::with_capacity(file.take(found.range.end - found.range.start), READ_SIZE).boxed()
            }
            GetResultPayload::Stream(chunks) => {
                resuming(chunks, Arc::clone(&self.store), self.location(key), found.range).boxed()
            }
        }))
    }

    /// The blob as a file, downloaded to the folder `scratch` if it is not on this machine.
    pub(crate) async fn localize(&self, key: &str, scratch: &Path) -> Result<LocalBlob> {
        if let Some(folder) = &self.folder {
            return Ok(LocalBlob { path: folder.join(key), _copy: None });
        }
        let missing = || StoreError::Unavailable(format!("storage: the blob {key} is missing"));
        let mut chunks = self.read(key, None).await?.ok_or_else(missing)?;
        let (file, path) = tempfile::NamedTempFile::new_in(scratch)?.into_parts();
        let mut file = tokio::io::BufWriter::with_capacity(READ_SIZE, tokio::fs::File::from_std(file));
        while let Some(chunk) = chunks.try_next().await? {
            file.write_all(&chunk).await?;
        }
        file.flush().await?;
        Ok(LocalBlob { path: path.to_path_buf(), _copy: Some(path) })
    }

    /// Removes blobs whose rows are gone. One that cannot be removed now is left to the sweep.
    pub(crate) async fn discard(&self, keys: &[String]) {
        for key in keys {
            match self.store.delete(&self.location(key)).await {
                Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => tracing::warn!(key, %error, "cannot remove a blob"),
            }
        }
    }

    /// Every blob's key, and when it was written.
    pub(crate) fn list(&self) -> BoxStream<'static, Result<(String, Timestamp)>> {
        let describe = |blob: object_store::ObjectMeta| {
            (
                blob.location.filename().unwrap_or_default().to_owned(),
                Timestamp(blob.last_modified.timestamp_millis()),
            )
        };
        self.store.list(Some(&self.prefix)).map_ok(describe).map_err(StoreError::from).boxed()
    }

    /// Fails unless a blob can be written now.
    pub(crate) async fn ping(&self, node_id: &str) -> Result<()> {
        self.store.put(&self.location(&format!("ping-{node_id}")), "ready".into()).await?;
        Ok(())
    }
}

/// The size of the parts in which a blob is sent. S3 takes at most 10,000.
fn part_bytes(blob_bytes: u64) -> usize {
    blob_bytes.div_ceil(10_000).max(10 << 20) as usize
}

/// `chunks`, which are the bytes `left` of a blob, asked for again from where they broke off.
///
/// The S3 client ends every request after 30 seconds, which a large blob or a slow reader outlasts.
fn resuming(
    mut chunks: BoxStream<'static, object_store::Result<Bytes>>,
    store: Arc<dyn ObjectStore>,
    location: Location,
    mut left: Range<u64>,
) -> impl Stream<Item = io::Result<Bytes>> {
    async_stream::try_stream! {
        let mut asked_from = left.start;
        while let Some(next) = chunks.next().await {
            match next {
                Err(_) if left.is_empty() => break,
                // Only a request that brought something is followed by another, so an outage ends the stream.
                Err(_) if left.start > asked_from => {
                    asked_from = left.start;
                    let rest = GetOptions::new().with_range(Some(left.clone()));
                    chunks = store.get_opts(&location, rest).await?.into_stream();
                }
                next => {
                    let chunk = next?;
                    left.start += chunk.len() as u64;
                    yield chunk;
                }
            }
        }
    }
}

/// Renames `source` into `folder`, or gives it back if the two are on different file systems.
fn move_into(folder: &Path, key: &str, source: TempPath) -> io::Result<Option<TempPath>> {
    let file = std::fs::File::options().write(true).open(&source)?;
    // The sweep spares recent blobs, and this one may have begun to be written long ago.
    file.set_modified(std::time::SystemTime::now())?;
    file.sync_all()?;
    match source.persist(folder.join(key)) {
        Ok(()) => std::fs::File::open(folder)?.sync_all().map(|()| None),
        Err(failed) if failed.error.kind() == ErrorKind::CrossesDevices => Ok(Some(failed.path)),
        Err(failed) => Err(failed.error),
    }
}

#[cfg(test)]
mod tests {
    use object_store::memory::InMemory;

    use super::*;

    /// Bytes 2 to 8 of the ten digits, from a request that breaks off after `sent`.
    async fn read_with_a_break_after(sent: &'static str) -> io::Result<Vec<u8>> {
        let (store, location) = (Arc::new(InMemory::new()), Location::from("digits"));
        store.put(&location, "0123456789".into()).await?;
        let timeout = object_store::Error::Generic { store: "test", source: "timed out".into() };
        let chunks = futures_util::stream::iter([Ok(Bytes::from(sent)), Err(timeout)]).boxed();
        resuming(chunks, store, location, 2..8).map_ok(Vec::from).try_concat().await
    }

    #[test]
    fn no_blob_has_more_parts_than_s3_takes() {
        assert!(
            [1u64, 100 << 30, (1 << 40) + 1]
                .iter()
                .all(|&bytes| bytes.div_ceil(part_bytes(bytes) as u64) <= 10_000)
        );
    }

    #[tokio::test]
    async fn a_read_that_breaks_off_goes_on_unless_it_brought_nothing() {
        assert_eq!(read_with_a_break_after("23").await.unwrap(), b"234567");
        assert_eq!(read_with_a_break_after("234567").await.unwrap(), b"234567");
        assert!(read_with_a_break_after("").await.is_err());
    }
}
