//! The bytes of files, in a folder or on S3.

use std::io::{self, ErrorKind, Write};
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

use super::binding::{self, Mark};
use super::{Result, StoreError, Timestamp};

/// The version of the layout of keys.
const LAYOUT: &str = "v1";
const READ_SIZE: usize = 512 << 10;
/// For one request, unless `AWS_TIMEOUT` is set. Completing a large upload can take a minute.
const S3_TIMEOUT: &str = "120s";
/// How long S3 may stay silent while it is read. That outlasts the retries of a request that it refuses.
const S3_PATIENCE: Duration = Duration::from_secs(20);

/// What opening a folder of blobs does if there is none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IfAbsent {
    Create,
    Refuse,
}

#[derive(Clone)]
pub(crate) struct Blobs {
    store: Arc<dyn ObjectStore>,
    /// Holds the installation's id, so that a sweep can never take another database's blobs for orphans.
    prefix: Location,
    /// Where the blobs are, if on this machine. They are then moved in and read in place, not copied.
    folder: Option<PathBuf>,
    /// The mark lies beside the blobs' prefix or folder, where no sweep looks. For a folder, this is only its file name.
    mark: Location,
    /// The database that the mark must name before a blob is removed or declared lost.
    database: Option<Arc<str>>,
    patience: Duration,
}

impl Blobs {
    /// Opens `s3://bucket/prefix` or `file:///folder`, or else a folder in `data_dir`.
    pub(super) fn open(
        url: Option<&str>,
        data_dir: &Path,
        installation: &str,
        if_absent: IfAbsent,
    ) -> anyhow::Result<Self> {
        let Some(url) = url else { return Self::in_folder(&data_dir.join("blobs"), installation, if_absent) };
        let url = Url::parse(url).context("--storage-url is not a URL")?;
        match url.scheme() {
            "file" => {
                let root = url.to_file_path().map_err(|()| anyhow!("{url} names no folder"))?;
                Self::in_folder(&root, installation, if_absent)
            }
            "s3" => Self::on_s3(s3_from_environment()?, &url, installation),
            scheme => bail!("--storage-url must start with s3:// or file://, not {scheme}://"),
        }
    }

    fn in_folder(root: &Path, installation: &str, if_absent: IfAbsent) -> anyhow::Result<Self> {
        let folder = root.join(LAYOUT).join(installation);
        if !folder.is_dir() {
            if if_absent == IfAbsent::Refuse {
                return Err(binding::absent()).with_context(|| format!("there is no folder {folder:?}"));
            }
            std::fs::create_dir_all(&folder).with_context(|| format!("cannot create {folder:?}"))?;
            for parent in folder.ancestors().skip(1).take(2) {
                std::fs::File::open(parent)?.sync_all()?;
            }
        }
        Ok(Self {
            store: Arc::new(LocalFileSystem::new_with_prefix(&folder)?.with_fsync(true)),
            prefix: Location::default(),
            folder: Some(folder),
            mark: mark_name(installation).into(),
            database: None,
            patience: Duration::MAX,
        })
    }

    pub(super) fn on_s3(mut builder: AmazonS3Builder, url: &Url, installation: &str) -> anyhow::Result<Self> {
        let timeout = AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
        // The builder does not say whether its timeout is the default of 30 s or was chosen, so the variable is read here.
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
        // Blobs are removed one at a time, and not every store has the request that removes many.
        let builder = builder.with_retry(retry).with_disable_bulk_delete(true);
        let root = Location::from_url_path(url.path())?.join(LAYOUT);
        Ok(Self {
            store: Arc::new(builder.build().context("cannot set up S3")?),
            prefix: root.clone().join(installation),
            folder: None,
            mark: root.join(mark_name(installation)),
            database: None,
            patience: S3_PATIENCE,
        })
    }

    /// From now on, nothing is removed or declared lost unless the mark names `database`.
    pub(super) fn belonging_to(self, database: &str) -> Self {
        Self { database: Some(database.into()), ..self }
    }

    fn mark_path(&self) -> Option<PathBuf> {
        self.folder.as_ref().map(|folder| folder.with_file_name(self.mark.as_ref()))
    }

    pub(super) async fn read_mark(&self) -> Result<Option<Mark>> {
        let read = match self.mark_path() {
            Some(path) => tokio::fs::read(path).await,
            None => match in_time(self.patience, async { self.store.get(&self.mark).await?.bytes().await })
                .await
            {
                Err(object_store::Error::NotFound { .. }) => return Ok(None),
                read => Ok(read?.into()),
            },
        };
        match read {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            // A mark that cannot be understood names no database that is known.
            read => Ok(Some(serde_json::from_slice(&read?).unwrap_or_else(|_| Mark::new("", 0)))),
        }
    }

    pub(super) async fn write_mark(&self, mark: &Mark) -> Result<()> {
        let text = serde_json::json!(mark).to_string();
        let Some(path) = self.mark_path() else {
            in_time(self.patience, self.store.put(&self.mark, text.into())).await?;
            return Ok(());
        };
        Ok(tokio::task::spawn_blocking(move || write_durably(&path, &text))
            .await
            .map_err(io::Error::other)??)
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
            let key = key.to_owned();
            let source = source.to_owned();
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

    /// `None` if the blob is gone. If the whole folder or bucket is, or its mark, that is an outage.
    pub(super) async fn size(&self, key: &str) -> Result<Option<u64>> {
        match in_time(self.patience, self.store.head(&self.location(key))).await {
            Err(object_store::Error::NotFound { .. }) => self.check_presence().await.map(|()| None),
            found => Ok(Some(found?.size)),
        }
    }

    async fn check_presence(&self) -> Result<()> {
        match (&self.folder, self.database.as_deref()) {
            (Some(folder), _) if !folder.is_dir() => {
                Err(StoreError::StorageAway(format!("the folder {folder:?} is gone")))
            }
            (_, Some(database)) => Mark::naming(self.read_mark().await?, Some(database)).map(drop),
            (Some(_), None) => Ok(()),
            (None, None) => self.list().try_next().await.map(drop),
        }
    }

    /// Streams a blob, or a part of it. `None` if it is gone.
    pub(super) async fn read(
        &self,
        key: &str,
        range: Option<Range<u64>>,
    ) -> Result<Option<BoxStream<'static, io::Result<Bytes>>>> {
        let location = self.location(key);
        let request = self.store.get_opts(&location, GetOptions::new().with_range(range));
        let found = match in_time(self.patience, request).await {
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
                resuming(chunks, Arc::clone(&self.store), location, found.range, self.patience).boxed()
            }
        }))
    }

    /// Removes blobs whose rows are gone. One that cannot be removed now is left to the sweep.
    pub(crate) async fn discard(&self, keys: &[String]) {
        if keys.is_empty() {
            return;
        }
        if let Err(error) = self.check_presence().await {
            return tracing::warn!(%error, "cannot remove blobs");
        }
        for key in keys {
            let removed = match self.path(key) {
                Some(path) => tokio::fs::remove_file(path).await,
                None => in_time(self.patience, self.store.delete(&self.location(key)))
                    .await
                    .map_err(io::Error::from),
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
        // Writing would make a folder anew, on whatever lies under a lost mount.
        self.check_presence().await?;
        self.store.put(&self.location(&format!("ping-{node_id}")), "ready".into()).await?;
        Ok(())
    }
}

fn mark_name(installation: &str) -> String {
    format!("{installation}.database")
}

/// As `AmazonS3Builder::from_env`, which takes no root certificates.
fn s3_from_environment() -> anyhow::Result<AmazonS3Builder> {
    let mut options = object_store::ClientOptions::new();
    for root in crate::tls::hidden_roots() {
        options = options.with_root_certificate(object_store::Certificate::from_der(root)?);
    }
    let mut builder = AmazonS3Builder::new().with_client_options(options);
    for (name, value) in std::env::vars_os() {
        let key = name.to_str().filter(|name| name.starts_with("AWS_"));
        if let Some((key, value)) =
            key.and_then(|key| key.to_ascii_lowercase().parse().ok()).zip(value.to_str())
        {
            builder = builder.with_config(key, value);
        }
    }
    Ok(builder)
}

/// Gives up on a `request` that a frozen store leaves unanswered. The client alone would wait for minutes.
async fn in_time<T>(
    patience: Duration,
    request: impl Future<Output = object_store::Result<T>>,
) -> object_store::Result<T> {
    let silent = |_| object_store::Error::Generic { store: "S3", source: "it does not answer".into() };
    tokio::time::timeout(patience, request).await.map_err(silent)?
}

/// Replaces the file at `path`, whole or not at all.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let folder = path.parent().expect("a file has a folder");
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    std::fs::File::open(folder)?.sync_all()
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
    patience: Duration,
) -> impl Stream<Item = io::Result<Bytes>> {
    async_stream::try_stream! {
        let mut asked_from = left.start;
        while let Some(next) = in_time(patience, chunks.try_next()).await.transpose() {
            match next {
                Err(_) if left.is_empty() => break,
                // Only a request that brought something is followed by another, so an outage ends the stream.
                Err(_) if left.start > asked_from => {
                    asked_from = left.start;
                    let rest = GetOptions::new().with_range(Some(left.clone()));
                    chunks = in_time(patience, store.get_opts(&location, rest)).await?.into_stream();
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
        let store = Arc::new(InMemory::new());
        let location = Location::from("digits");
        store.put(&location, "0123456789".into()).await?;
        let timeout = object_store::Error::Generic { store: "test", source: "timed out".into() };
        let chunks = futures_util::stream::iter([Ok(Bytes::from(sent)), Err(timeout)]).boxed();
        resuming(chunks, store, location, 2..8, S3_PATIENCE).map_ok(Vec::from).try_concat().await
    }

    /// A store on loopback that answers reads with an empty listing, or nothing at all if it `is_frozen`. Gives
    /// the first line of each request.
    fn mock_s3(is_frozen: bool) -> (Blobs, std::sync::mpsc::Receiver<String>) {
        use std::io::BufRead;
        crate::tls::install();
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let builder = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .with_allow_http(true);
        let (sender, requests) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            let mut held = Vec::new();
            for mut connection in listener.incoming().flatten() {
                let lines = io::BufReader::new(&connection).lines().map_while(io::Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let _nobody_asks = sender.send(head[0].clone());
                let body = "<ListBucketResult></ListBucketResult>";
                if !is_frozen {
                    let length = body.len();
                    write!(
                        connection,
                        "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
                    )
                    .unwrap();
                }
                held.push(connection);
            }
        });
        (Blobs::on_s3(builder, &"s3://bucket".parse().unwrap(), "store_1").unwrap(), requests)
    }

    #[tokio::test]
    async fn a_blob_is_removed_by_the_request_that_every_store_has() {
        let (blobs, requests) = mock_s3(false);
        blobs.discard(&["one".to_owned()]).await;
        assert_eq!(requests.try_iter().last().unwrap(), "DELETE /bucket/v1/store_1/one HTTP/1.1");
    }

    #[tokio::test]
    async fn a_frozen_store_is_away() {
        let blobs = Blobs { patience: Duration::from_millis(100), ..mock_s3(true).0 };
        assert!(matches!(blobs.size("one").await, Err(StoreError::StorageAway(_))));
        assert!(matches!(blobs.read("one", None).await, Err(StoreError::StorageAway(_))));
        let stalled = futures_util::stream::pending().boxed();
        let rest = resuming(stalled, blobs.store, blobs.mark, 0..9, blobs.patience);
        assert!(rest.map_ok(Vec::from).try_concat().await.is_err());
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
