//! Backups. Whatever the installation runs on, a backup is a folder with a SQLite file and the blobs.

mod recovery;

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt};
use sqlx::Row;

pub(crate) use self::recovery::{Terms, recover};
use super::blobs::IfAbsent;
use super::database::{Columns, SQLITE_FILE};
use super::{Blobs, Database, FileRecord, StoreError, Timestamp};

/// Not the name in a data folder, so that no server is started on a backup by mistake.
const ROWS_FILE: &str = "wavemend-backup.db";
/// Holds the installation's id from before the first blob is copied, and is locked while the folder is in use.
const MARK_FILE: &str = "wavemend-backup.lock";
const PAGE: i64 = 500;
const PARALLEL_COPIES: usize = 4;

/// Where an installation keeps its data.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) data_dir: &'a Path,
    pub(crate) database_url: Option<&'a str>,
    pub(crate) storage_url: Option<&'a str>,
}

/// What became of the files.
#[derive(Default)]
pub(crate) struct Summary {
    pub(crate) files: u64,
    pub(crate) bytes: u64,
    /// Those of the files that the other side did not have yet.
    pub(crate) copied: u64,
    /// A sentence for each lost or damaged blob.
    pub(crate) lost: Vec<String>,
    /// What else the operator should know.
    pub(crate) notes: Vec<String>,
}

/// Makes `folder` a backup of `site` as it is now. An earlier backup there stays whole until this one is.
pub(crate) async fn back_up(site: Site<'_>, folder: &Path) -> anyhow::Result<Summary> {
    ensure!(
        site.database_url.is_some() || Database::is_in(site.data_dir),
        "there is no database in {:?}; give the server's --data-dir or --database-url",
        site.data_dir
    );
    // Not migrated: the running server may be an older one.
    let live = Database::connect(site.database_url, site.data_dir, 2).await?;
    let version = live.schema_version().await.context("this is not a database of Wavemend's")?;
    let installation = live.installation().await?;
    let has_files = !live.blobs_after("").await?.is_empty();
    let if_absent =
        if has_files || live.identity().await?.generation > 0 { IfAbsent::Refuse } else { IfAbsent::Create };
    let from = Blobs::open(site.storage_url, site.data_dir, &installation, if_absent)?;
    live.check_storage(&from).await?;
    let _lock = mark(folder, &installation)?;
    let work = folder.join("unfinished");
    let _none_left = fs::remove_dir_all(&work);
    fs::create_dir(&work)?;
    check_not_older(&live, folder, &work).await?;
    // A database that is read-only, full or of an older schema is backed up all the same.
    let _unnoted = live.note_backup().await;

    let rows = Database::connect(None, &work, 1).await?;
    rows.migrate_to(version).await?;
    rows.replace_with(&live, &rows.tables().await?).await?;
    let to = Blobs::open(None, folder, &installation, IfAbsent::Create)?;
    let summary = copy_blobs(&rows, Some(&live), &from, &to, &work).await?;
    live.close().await;
    ensure!(
        summary.files > 0 || summary.lost.is_empty(),
        "not one of the {} files is in this storage; give the server's --storage-url",
        summary.lost.len()
    );
    let keys = to.list().map_ok(|(key, _)| key).try_collect::<Vec<_>>().await?;
    let outdated = rows.orphans_among(keys).await?;
    rows.close().await;
    install(&work, &folder.join(ROWS_FILE))?;
    to.discard(&outdated).await;
    fs::remove_dir_all(&work)?;
    Ok(summary)
}

/// Refuses a `live` database that is older than the backup in `folder`, which would lose what came between.
async fn check_not_older(live: &Database, folder: &Path, scratch: &Path) -> anyhow::Result<()> {
    let copy = tempfile::tempdir_in(scratch)?;
    let earlier = match read_rows(folder, copy.path()).await {
        Ok(earlier) => earlier,
        Err(error) if folder.join(ROWS_FILE).exists() && error.is::<io::Error>() => return Err(error),
        // There is none, or it is damaged and a new one mends it.
        Err(_) => return Ok(()),
    };
    let is_older = match earlier.identity().await?.backed_up_at {
        // A backup that noted nothing in its database is told by its newest row.
        Timestamp(0) => earlier.newest_row().await? > live.newest_row().await?,
        time => time > live.identity().await?.backed_up_at,
    };
    earlier.close().await;
    ensure!(
        !is_older,
        "this database is older than the backup in {folder:?}, which would lose what is newer; back it up into another folder"
    );
    Ok(())
}

/// Copies the database of the backup in `folder` to the folder `work`, and opens it if it is whole.
async fn read_rows(folder: &Path, work: &Path) -> anyhow::Result<Database> {
    // Not `fs::copy`, which would pass on that the backup is read-only.
    io::copy(&mut File::open(folder.join(ROWS_FILE))?, &mut File::create(work.join(SQLITE_FILE))?)?;
    let read = async {
        let rows = Database::connect(None, work, 1).await?;
        let verdict: String =
            sqlx::query_scalar("PRAGMA integrity_check(1)").fetch_one(&rows.readers).await?;
        ensure!(verdict == "ok", "{verdict}");
        ensure!(rows.has_schema().await?, "it is empty");
        let installation = rows.identity().await?.installation;
        ensure!(fs::read_to_string(folder.join(MARK_FILE))? == installation, "it is another installation's");
        Ok(rows)
    };
    read.await.context("the backup's database is damaged")
}

/// Takes `folder` for backups of this installation, unless it holds anything else.
fn mark(folder: &Path, installation: &str) -> anyhow::Result<File> {
    use std::os::unix::fs::DirBuilderExt;
    let create = fs::DirBuilder::new().recursive(true).mode(0o700).create(folder);
    create.with_context(|| format!("cannot create {folder:?}"))?;
    let path = folder.join(MARK_FILE);
    if fs::read_dir(folder)?.flatten().all(|entry| entry.file_name() == "lost+found") {
        fs::write(&path, installation).with_context(|| format!("cannot write in {folder:?}"))?;
    }
    ensure!(
        fs::read_to_string(&path).is_ok_and(|marked| marked == installation),
        "{folder:?} is neither empty nor a backup of this installation"
    );
    let lock = File::open(&path)?;
    lock.try_lock().with_context(|| format!("another command is using {folder:?}"))?;
    Ok(lock)
}

/// Gives `to` the blob of every file in `rows`. A file that has left `live` meanwhile leaves `rows` too.
async fn copy_blobs(
    rows: &Database,
    live: Option<&Database>,
    from: &Blobs,
    to: &Blobs,
    scratch: &Path,
) -> anyhow::Result<Summary> {
    let copy = async |file: &FileRecord| match to.verify(file).await {
        // A backup names what the installation has lost, even if it has a good copy itself.
        Ok(()) if live.is_some() => from.check(file).await.map(|()| false),
        Ok(()) => Ok(false),
        Err(StoreError::Lost(_)) => {
            to.put(&file.blob_key, &from.copy(file, scratch).await?).await.map(|()| true)
        }
        Err(error) => Err(error),
    };
    let mut summary = Summary::default();
    let mut after = String::new();
    loop {
        let files = rows.blobs_after(&after).await?;
        let Some(last) = files.last() else { return Ok(summary) };
        after.clone_from(&last.id);
        let outcomes: Vec<_> =
            futures_util::stream::iter(&files).map(&copy).buffered(PARALLEL_COPIES).collect().await;
        for (file, outcome) in files.iter().zip(outcomes) {
            match (outcome, live) {
                (Ok(copied), _) => {
                    summary.files += 1;
                    summary.bytes += file.bytes;
                    summary.copied += u64::from(copied);
                }
                (Err(StoreError::Lost(_)), Some(live)) if live.has_forgotten(file).await? => {
                    for sql in ["DELETE FROM holds WHERE file_id = $1", "DELETE FROM files WHERE id = $1"] {
                        sqlx::query(sql).bind(&file.id).execute(&rows.writer).await?;
                    }
                }
                (Err(StoreError::Lost(sentence)), _) => {
                    summary.lost.push(format!("{sentence} ({})", file.blob_key))
                }
                (Err(error), _) => return Err(error).with_context(|| format!("cannot copy {}", file.id)),
            }
        }
    }
}

/// Durably moves the closed database in the folder `work` to `target`.
fn install(work: &Path, target: &Path) -> anyhow::Result<()> {
    let log = fs::metadata(work.join(format!("{SQLITE_FILE}-wal"))).map_or(0, |log| log.len());
    ensure!(log == 0, "the copy of the database could not be completed; is the disk full?");
    File::open(work.join(SQLITE_FILE))?.sync_all()?;
    fs::rename(work.join(SQLITE_FILE), target)?;
    Ok(File::open(std::path::absolute(target)?.parent().context("a file has a folder")?)?.sync_all()?)
}

impl Database {
    /// A page of files, with only what every version of the schema says of their blobs.
    pub(super) async fn blobs_after(&self, id: &str) -> super::Result<Vec<FileRecord>> {
        let page =
            sqlx::query("SELECT id, blob_key, bytes, sha256 FROM files WHERE id > $1 ORDER BY id LIMIT $2");
        let rows = page.bind(id).bind(PAGE).fetch_all(&self.readers).await?;
        let file = |row: &sqlx::any::AnyRow| {
            let bytes = row.try_get::<i64, _>("bytes")?.unsigned_abs();
            Ok(FileRecord::of_blob(
                row.try_get("id")?,
                row.try_get("blob_key")?,
                bytes,
                row.try_get("sha256")?,
            ))
        };
        rows.iter().map(file).collect()
    }

    async fn note_backup(&self) -> super::Result<()> {
        // It rises even if the clock has been set back.
        let note = "UPDATE installation SET backed_up_at = CASE WHEN backed_up_at < $1 THEN $1 ELSE backed_up_at + 1 END";
        sqlx::query(note).bind(Timestamp::now().0).execute(&self.writer).await?;
        Ok(())
    }

    /// When the newest key, file or job was made, of those that have not expired.
    async fn newest_row(&self) -> super::Result<Option<Timestamp>> {
        let newest = sqlx::query(
            "SELECT MAX(created_at) AS time FROM (
                 SELECT created_at FROM api_keys
                 UNION ALL SELECT created_at FROM files WHERE expires_at IS NULL OR expires_at > $1
                 UNION ALL SELECT created_at FROM jobs WHERE expires_at IS NULL OR expires_at > $1) AS made",
        );
        newest.bind(Timestamp::now().0).fetch_one(&self.readers).await?.time("time")
    }
}
