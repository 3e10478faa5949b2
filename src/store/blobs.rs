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
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Location;
use object_store::{
    BackoffConfig, ClientConfigKey, GetOptions, GetResultPayload, ObjectStore, ObjectStoreExt, RetryConfig,
};
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio_util::io::ReaderStream;
use url::Url;

use super::{Result, StoreError, Timestamp};

/// The version of the layout of keys.
const LAYOUT: &str = "v1";
const READ_SIZE: usize = 512 << 10;
/// For one request, unless `AWS_TIMEOUT` is set. Completing a large upload can take a minute.
const S3_TIMEOUT: &str = "120s";

#[derive(Clone)]
pub(crate) struct Blobs {
    store: Arc<dyn ObjectStore>,
    /// Holds the installation's id, so that a sweep can never take another database's blobs for orphans.
    prefix: Location,
    /// Where the blobs are, if on this machine. They are then moved in and read in place, not copied.
    folder: Option<PathBuf>,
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

    pub(super) fn on_s3(mut builder: AmazonS3Builder, url: &Url, installation: &str) -> anyhow::Result<Self> {
        let timeout = AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
        // The builder's own default is 30 s, which cannot be told from a choice.
        if std::env::var_os("AWS_TIMEOUT").is_none() {
            builder = builder.with_config(timeout, S3_TIMEOUT);
        }
        // Refusals are ridden out for some ten seconds, and a request that stalls is made again.
        let backoff = BackoffConfig {
            init_backoff: Duration::from_millis(500),
            max_backoff: Duration::from_secs(2),
            base: 2.0,
        };
        let retry = RetryConfig { backoff, max_retries: 10, retry_timeout: Duration::from_mins(5) };
        let builder = builder.with_bucket_name(url.host_str().context("--storage-url names no bucket")?);
        let store = Arc::new(builder.with_retry(retry).build().context("cannot set up S3")?);
        let prefix = Location::from_url_path(url.path())?.join(LAYOUT).join(installation);
        Ok(Self { store, prefix, folder: None })
    }

    fn location(&self, key: &str) -> Location {
        self.prefix.clone().join(key)
    }

    /// Where a blob is, if on this machine.
    pub(super) fn path(&self, key: &str) -> Option<PathBuf> {
        self.folder.as_ref().map(|folder| folder.join(key))
    }

    /// Makes the scratch file `source` the blob `key`, durably. It may be moved. A call that fails can be repeated.
    pub(crate) async fn put(&self, key: &str, source: &Path) -> Result<()> {
        if let Some(folder) = self.folder.clone() {
            let (key, source) = (key.to_owned(), source.to_owned());
            let moved = tokio::task::spawn_blocking(move || move_into(&folder, &key, &source));
            if moved.await.map_err(io::Error::other)?? {
                return Ok(());
            }
        }
        let mut chunks = ReaderStream::with_capacity(tokio::fs::File::open(source).await?, READ_SIZE);
        let part = part_bytes(tokio::fs::metadata(source).await?.len());
        let mut writer = BufWriter::with_capacity(Arc::clone(&self.store), self.location(key), part)
            .with_max_concurrency(3);
        while let Some(chunk) = chunks.try_next().await? {
            if let Err(error) = writer.put(chunk).await {
                let _already_failing = writer.abort().await;
                return Err(error.into());
            }
        }
        writer.shutdown().await.map_err(|error| match error.into() {
            StoreError::DiskFailed(cause) => StoreError::StorageAway(cause),
            error => error,
        })
    }

    /// `None` if the blob is gone. If the whole folder or bucket is, that is an outage.
    pub(super) async fn size(&self, key: &str) -> Result<Option<u64>> {
        match self.store.head(&self.location(key)).await {
            Err(object_store::Error::NotFound { .. }) => self.check_presence().await.map(|()| None),
            found => Ok(Some(found?.size)),
        }
    }

    async fn check_presence(&self) -> Result<()> {
        match &self.folder {
            Some(folder) if folder.is_dir() => Ok(()),
            Some(folder) => Err(StoreError::StorageAway(format!("the folder {folder:?} is gone"))),
            None => self.list().try_next().await.map(drop),
        }
    }

    /// Streams a blob, or a part of it. `None` if it is gone.
    pub(super) async fn read(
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

    /// Removes blobs whose rows are gone. One that cannot be removed now is left to the sweep.
    pub(crate) async fn discard(&self, keys: &[String]) {
        for key in keys {
            let removed = match self.path(key) {
                Some(path) => tokio::fs::remove_file(path).await,
                None => self.store.delete(&self.location(key)).await.map_err(io::Error::from),
            };
            if let Some(error) = removed.err().filter(|error| error.kind() != ErrorKind::NotFound) {
                tracing::warn!(key, %error, "cannot remove a blob");
            }
        }
    }

    /// Every blob's key, and when it was written.
    pub(crate) fn list(&self) -> BoxStream<'static, Result<(String, Timestamp)>> {
        if let Some(folder) = self.folder.clone() {
            return list_folder(folder).boxed();
        }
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
        if self.folder.is_some() {
            // Writing would make the folder anew, on whatever lies under a lost mount.
            self.check_presence().await?;
        }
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
/// The S3 client ends every request at its timeout, which a large blob or a slow reader outlasts.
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

/// The store's own listing hides its staging files, which a killed node leaves behind.
fn list_folder(folder: PathBuf) -> impl Stream<Item = Result<(String, Timestamp)>> {
    async_stream::try_stream! {
        let mut entries = tokio::fs::read_dir(folder).await?;
        while let Some(entry) = entries.next_entry().await? {
            // It may have been removed meanwhile.
            if let Ok(written) = entry.metadata().await.and_then(|found| found.modified()) {
                yield (entry.file_name().to_string_lossy().into_owned(), written.into());
            }
        }
    }
}

/// Renames `source` into `folder`. Returns false if the two are on different file systems.
fn move_into(folder: &Path, key: &str, source: &Path) -> io::Result<bool> {
    let target = folder.join(key);
    if source.exists() || !target.exists() {
        let file = std::fs::File::options().write(true).open(source)?;
        // The sweep spares recent blobs, and this one may have begun to be written long ago.
        file.set_modified(std::time::SystemTime::now())?;
        file.sync_all()?;
        match std::fs::rename(source, target) {
            Err(error) if error.kind() == ErrorKind::CrossesDevices => return Ok(false),
            renamed => renamed?,
        }
    }
    std::fs::File::open(folder)?.sync_all().map(|()| true)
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
