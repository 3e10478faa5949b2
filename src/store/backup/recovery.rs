//! Putting a backup back. Every check comes before anything is given up.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;

use super::{MARK_FILE, ROWS_FILE, Site, Summary, copy_blobs, install, read_rows};
use crate::store::address::APPLICATION;
use crate::store::binding::{Identity, Mark};
use crate::store::blobs::IfAbsent;
use crate::store::database::SQLITE_FILE;
use crate::store::keys::StoredKey;
use crate::store::{self, Blobs, Database, Node, Timestamp, new_id};

/// What the operator allows a recovery to do.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    /// Whether a database that is there may be given up.
    pub(crate) replaces: bool,
    /// Whether the storage may be taken from another database.
    pub(crate) takes_storage: bool,
    /// How long what is recovered is kept at least. `None` is for ever.
    pub(crate) retention: Option<Duration>,
}

/// What is read from the database that is given up.
struct Replaced {
    /// `None` if no server has used it.
    identity: Option<Identity>,
    keys: Vec<StoredKey>,
}

/// Puts the backup in `folder` back.
pub(crate) async fn recover(site: Site<'_>, folder: &Path, terms: Terms) -> anyhow::Result<Summary> {
    ensure!(folder.join(ROWS_FILE).exists(), "{folder:?} holds no finished backup");
    let lock = File::open(folder.join(MARK_FILE)).with_context(|| format!("{folder:?} lacks {MARK_FILE}"))?;
    lock.try_lock_shared().with_context(|| format!("a backup is being written to {folder:?}"))?;
    let node = Node::open(site.data_dir, 0)?;
    let shared = match site.database_url {
        Some(url) => Some(Database::connect(Some(url), site.data_dir, 1).await?),
        None => None,
    };
    let replaced = Replaced::read(site, shared.as_ref(), terms).await?;

    let work = tempfile::tempdir_in(node.scratch())?;
    let rows = read_rows(folder, work.path()).await?.with_retention(terms.retention);
    let installation = rows.identity().await?.installation;
    rows.migrate().await?;
    // A copy of a backup may have left out a folder that was empty.
    let holder = if folder.join("blobs/v1").join(&installation).is_dir() { folder } else { work.path() };
    let from = Blobs::open(None, holder, &installation, IfAbsent::Create)?;
    let to = Blobs::open(site.storage_url, site.data_dir, &installation, IfAbsent::Create)?;
    let identity = replaced.as_ref().and_then(|replaced| replaced.identity.as_ref());
    let own_mark =
        claim_storage(site, &to, identity.filter(|own| own.installation == installation), terms).await?;
    let mut summary = copy_blobs(&rows, None, &from, &to, work.path()).await?;
    ensure!(
        summary.files > 0 || summary.lost.is_empty(),
        "not one of the backup's {} files is in {folder:?}, so nothing was recovered; copy the whole folder",
        summary.lost.len()
    );

    rows.renew_terms().await?;
    summary.notes.extend(carry_keys(&rows, replaced.as_ref()).await?);
    summary.notes.extend(rows.stranded_note().await?);
    if let Some(Identity { installation: other, .. }) =
        identity.filter(|own| own.installation != installation)
    {
        summary.notes.push(format!(
            "The files of the replaced database stay in the storage under v1/{other}, unused."
        ));
    }
    if let Some(shared) = &shared {
        shared.migrate().await?;
    }
    match own_mark {
        Some(mark) => rows.rename(&mark.database, mark.generation + 1).await?,
        None => {
            let database = new_id("database");
            rows.rename(&database, 1).await?;
            to.write_mark(&Mark::new(&database, 0)).await?;
        }
    }
    if let Some(shared) = shared {
        shared.replace_with(&rows, &rows.tables().await?).await?;
        shared.close().await;
        rows.close().await;
    } else {
        rows.close().await;
        set_aside(site.data_dir)?;
        install(work.path(), &site.data_dir.join(SQLITE_FILE))?;
    }
    Ok(summary)
}

impl Replaced {
    /// `None` if there is no database, or it is too damaged to say anything.
    async fn read(site: Site<'_>, shared: Option<&Database>, terms: Terms) -> anyhow::Result<Option<Self>> {
        const OCCUPIED: &str =
            "there is a database here already; pass --replace to give it up for the backup";
        let ask = async |database: &Database| {
            store::Result::Ok(Self {
                keys: database.stored_keys().await?,
                identity: database.identity().await.ok(),
            })
        };
        if let Some(shared) = shared {
            ensure!(
                !shared.has_other_nodes().await?,
                "a server is using this database; stop every node first"
            );
            if !shared.has_schema().await? {
                return Ok(None);
            }
            ensure!(terms.replaces, OCCUPIED);
            return Ok(Some(ask(shared).await?));
        }
        if !Database::is_in(site.data_dir) {
            return Ok(None);
        }
        ensure!(terms.replaces, OCCUPIED);
        let Ok(database) = Database::connect(None, site.data_dir, 1).await else { return Ok(None) };
        let replaced = ask(&database).await.ok();
        database.close().await;
        Ok(replaced)
    }
}

/// Fails if `storage` may be in use by another database than the `replaced` one. Returns its mark if it names that one.
async fn claim_storage(
    site: Site<'_>,
    storage: &Blobs,
    replaced: Option<&Identity>,
    terms: Terms,
) -> anyhow::Result<Option<Mark>> {
    let is_free = match storage.read_mark().await? {
        Some(mark) if replaced.is_some_and(|own| own.database.as_ref() == Some(&mark.database)) => {
            return Ok(Some(mark));
        }
        Some(_) => false,
        // A storage from before there were marks goes with a database from then.
        None => replaced.is_some_and(|own| own.generation == 0) || storage.list().try_next().await?.is_none(),
    };
    let is_in_data_folder = site.storage_url.is_none() && site.database_url.is_none();
    ensure!(
        is_free || is_in_data_folder || terms.takes_storage,
        "this storage belongs to another database, whose newer files the recovered one would sweep; for a trial, give \
         another --storage-url, or if that database is gone for good, pass --take-storage"
    );
    Ok(None)
}

/// Gives `rows` the keys as the `replaced` database knew them. Without one, says what will hold instead.
async fn carry_keys(rows: &Database, replaced: Option<&Replaced>) -> store::Result<Option<String>> {
    if let Some(replaced) = replaced {
        rows.merge_keys(&replaced.keys).await?;
    }
    let keys = rows.keys().await?;
    let active: Vec<_> =
        keys.iter().filter(|key| key.revoked_at.is_none()).map(|key| key.id.as_str()).collect();
    Ok(match replaced {
        _ if keys.is_empty() => Some(
            "There are no keys, so the server will answer anyone who reaches it. `wavemend keys create` makes one."
                .to_owned(),
        ),
        // A database that was made anew knows nothing of what became of the backup's keys.
        Some(replaced) if active.iter().all(|id| replaced.keys.iter().any(|key| key.id() == *id)) => None,
        _ => Some(format!(
            "Nothing is known of the backup's keys since it was made. Keys made since then are gone, and these work, \
             even if they have been revoked since: {}. Check them with `wavemend keys list`.",
            if active.is_empty() { "none".to_owned() } else { active.join(", ") }
        )),
    })
}

/// Moves a data folder's database out of the way with its log, which would corrupt the one that comes.
fn set_aside(data_dir: &Path) -> io::Result<()> {
    let moment = Timestamp::now().0;
    for suffix in ["", "-wal", "-shm"] {
        let present = data_dir.join(format!("{SQLITE_FILE}{suffix}"));
        match fs::rename(present, data_dir.join(format!("replaced-{moment}.db{suffix}"))) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

impl Database {
    /// Keeps all that would expire for a whole retention from now, so that an old backup is not swept at once.
    async fn renew_terms(&self) -> store::Result<()> {
        for sql in [
            "UPDATE files SET expires_at = $1 WHERE expires_at < $1 OR $1 IS NULL",
            "UPDATE jobs SET expires_at = $1 WHERE expires_at < $1 OR $1 IS NULL",
        ] {
            sqlx::query(sql).bind(self.expiry().map(|time| time.0)).execute(&self.writer).await?;
        }
        Ok(())
    }

    /// Whether a server is connected. The spare connections of a pooler do not count: they are idle, and have been reset
    /// or never used.
    async fn has_other_nodes(&self) -> store::Result<bool> {
        let others = sqlx::query(
            "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
             AND backend_type = 'client backend' AND application_name IN ('', $1, current_setting('application_name'))
             AND NOT (state = 'idle' AND query IN ('DISCARD ALL', ''))",
        );
        Ok(!others.bind(APPLICATION).fetch_all(&self.readers).await?.is_empty())
    }
}
