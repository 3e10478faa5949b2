//! Backups. Whatever the installation runs on, a backup is a folder with a SQLite file and the blobs.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt};
use sqlx::Row;

use super::address::APPLICATION;
use super::database::SQLITE_FILE;
use super::{Blobs, Database, FileRecord, Node, StoreError, Timestamp};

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
pub(crate) struct Tally {
    pub(crate) files: u64,
    pub(crate) bytes: u64,
    /// Those of the files that the other side did not have yet.
    pub(crate) copied: u64,
    /// A sentence for each lost or damaged blob.
    pub(crate) lost: Vec<String>,
}

/// Makes `folder` a backup of `site` as it is now. An earlier backup there stays whole until this one is.
pub(crate) async fn back_up(site: Site<'_>, folder: &Path) -> anyhow::Result<Tally> {
    ensure!(
        site.database_url.is_some() || site.data_dir.join(SQLITE_FILE).exists(),
        "there is no database in {:?}; give the server's --data-dir or --database-url",
        site.data_dir
    );
    // Not migrated: the running server may be an older one.
    let live = Database::connect(site.database_url, site.data_dir, 2).await?;
    let version = live.schema_version().await.context("this is not a database of Wavemend's")?;
    let installation = live.installation().await?;
    let _lock = mark(folder, &installation)?;
    let work = folder.join("unfinished");
    let _none_left = fs::remove_dir_all(&work);
    fs::create_dir(&work)?;

    let rows = Database::connect(None, &work, 1).await?;
    rows.migrate_to(version).await?;
    rows.replace_with(&live, &rows.tables().await?).await?;
    let from = Blobs::open(site.storage_url, site.data_dir, &installation)?;
    let to = Blobs::open(None, folder, &installation)?;
    let tally = copy_blobs(&rows, Some(&live), &from, &to, &work).await?;
    live.close().await;
    ensure!(
        tally.files > 0 || tally.lost.is_empty(),
        "not one of the {} files is in this storage; give the server's --storage-url",
        tally.lost.len()
    );
    let keys = to.list().map_ok(|(key, _)| key).try_collect::<Vec<_>>().await?;
    let outdated = rows.orphans_among(keys).await?;
    rows.close().await;
    install(&work, &folder.join(ROWS_FILE))?;
    to.discard(&outdated).await;
    fs::remove_dir_all(&work)?;
    Ok(tally)
}

/// Puts the backup in `folder` back. Data that `site` has is given up only if `replace` says so.
pub(crate) async fn recover(site: Site<'_>, folder: &Path, replace: bool) -> anyhow::Result<Tally> {
    const OCCUPIED: &str = "there is a database here already; pass --replace to give it up for the backup";
    ensure!(folder.join(ROWS_FILE).exists(), "{folder:?} holds no finished backup");
    let lock = File::open(folder.join(MARK_FILE))?;
    lock.try_lock_shared().with_context(|| format!("a backup is being written to {folder:?}"))?;
    let node = Node::open(site.data_dir, 0)?;
    let shared = match site.database_url {
        Some(url) => Some(Database::connect(Some(url), site.data_dir, 1).await?),
        None => None,
    };
    if let Some(shared) = &shared {
        ensure!(!shared.has_other_nodes().await?, "a server is using this database; stop every node first");
        ensure!(replace || shared.schema_version().await.is_err(), OCCUPIED);
    } else {
        ensure!(replace || !site.data_dir.join(SQLITE_FILE).exists(), OCCUPIED);
    }

    let work = tempfile::tempdir_in(node.scratch())?;
    // Not `fs::copy`, which would pass on that the backup is read-only.
    io::copy(&mut File::open(folder.join(ROWS_FILE))?, &mut File::create(work.path().join(SQLITE_FILE))?)?;
    let rows = Database::open(None, work.path()).await.context("the backup's database cannot be read")?;
    let verdict: String = sqlx::query_scalar("PRAGMA integrity_check(1)").fetch_one(&rows.readers).await?;
    ensure!(verdict == "ok", "the backup's database is damaged: {verdict}");
    let installation = rows.installation().await?;
    let from = Blobs::open(None, folder, &installation)?;
    let to = Blobs::open(site.storage_url, site.data_dir, &installation)?;
    let tally = copy_blobs(&rows, None, &from, &to, work.path()).await?;

    if let Some(shared) = shared {
        shared.migrate().await?;
        shared.replace_with(&rows, &rows.tables().await?).await?;
        shared.close().await;
        rows.close().await;
    } else {
        rows.close().await;
        set_aside(site.data_dir)?;
        install(work.path(), &site.data_dir.join(SQLITE_FILE))?;
    }
    Ok(tally)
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
) -> anyhow::Result<Tally> {
    let copy = async |file: &FileRecord| match to.verify(file).await {
        // A backup names what the installation has lost, even if it has a good copy itself.
        Ok(()) if live.is_some() => from.check(file).await.map(|()| false),
        Ok(()) => Ok(false),
        Err(StoreError::Lost(_)) => {
            to.put(&file.blob_key, &from.copy(file, scratch).await?).await.map(|()| true)
        }
        Err(error) => Err(error),
    };
    let (mut tally, mut after) = (Tally::default(), String::new());
    loop {
        let files = rows.blobs_after(&after).await?;
        let Some(last) = files.last() else { return Ok(tally) };
        after.clone_from(&last.id);
        let outcomes: Vec<_> =
            futures_util::stream::iter(&files).map(&copy).buffered(PARALLEL_COPIES).collect().await;
        for (file, outcome) in files.iter().zip(outcomes) {
            match (outcome, live) {
                (Ok(copied), _) => {
                    tally.files += 1;
                    tally.bytes += file.bytes;
                    tally.copied += u64::from(copied);
                }
                (Err(StoreError::Lost(_)), Some(live)) if live.has_forgotten(file).await? => {
                    for sql in ["DELETE FROM holds WHERE file_id = $1", "DELETE FROM files WHERE id = $1"] {
                        sqlx::query(sql).bind(&file.id).execute(&rows.writer).await?;
                    }
                }
                (Err(StoreError::Lost(sentence)), _) => {
                    tally.lost.push(format!("{sentence} ({})", file.blob_key))
                }
                (Err(error), _) => return Err(error).with_context(|| format!("cannot copy {}", file.id)),
            }
        }
    }
}

/// Moves a data folder's database out of the way with its log, which would corrupt the one that comes.
fn set_aside(data_dir: &Path) -> io::Result<()> {
    let moment = Timestamp::now().unix_seconds();
    for suffix in ["", "-wal", "-shm"] {
        let (present, aside) = (format!("{SQLITE_FILE}{suffix}"), format!("replaced-{moment}.db{suffix}"));
        match fs::rename(data_dir.join(present), data_dir.join(aside)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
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
    async fn blobs_after(&self, id: &str) -> super::Result<Vec<FileRecord>> {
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

    async fn has_other_nodes(&self) -> super::Result<bool> {
        let others = sqlx::query(
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
             AND backend_type = 'client backend' AND application_name IN ('', $1, current_setting('application_name'))",
        );
        Ok(!others.bind(APPLICATION).fetch_all(&self.readers).await?.is_empty())
    }
}
