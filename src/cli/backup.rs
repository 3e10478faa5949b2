//! `wavemend backup` and `wavemend recover`.

use std::path::PathBuf;

use anyhow::ensure;
use bytesize::ByteSize;
use clap::Args;

use super::settings::{self, DatabaseArgs, Retention, StorageArgs};
use crate::store::backup::{self, Site, Summary, Terms};

#[derive(Args)]
pub(super) struct BackupArgs {
    /// The backup's folder
    folder: PathBuf,
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(flatten)]
    storage: StorageArgs,
}

#[derive(Args)]
pub(super) struct RecoverArgs {
    #[command(flatten)]
    backup: BackupArgs,
    /// Give up the database that is there, with everything that has happened since the backup
    #[arg(long)]
    replace: bool,
    /// Take the storage from the database that has it, which must be gone for good. Files stored since the backup are swept
    #[arg(long)]
    take_storage: bool,
    /// How long the recovered files and jobs are kept at least, or `forever`
    #[arg(long, env = "WAVEMEND_RETENTION", default_value = "7days", value_name = "TIME", value_parser = settings::retention)]
    retention: Retention,
}

impl BackupArgs {
    fn site(&self) -> Site<'_> {
        Site {
            data_dir: &self.database.data_dir,
            database_url: self.database.database_url.as_deref(),
            storage_url: self.storage.storage_url.as_deref(),
        }
    }
}

pub(super) async fn back_up(args: BackupArgs) -> anyhow::Result<()> {
    report("Backed up", backup::back_up(args.site(), &args.folder).await?)
}

pub(super) async fn recover(args: RecoverArgs) -> anyhow::Result<()> {
    let terms =
        Terms { replaces: args.replace, takes_storage: args.take_storage, retention: args.retention.0 };
    report("Recovered", backup::recover(args.backup.site(), &args.backup.folder, terms).await?)
}

fn report(done: &str, Summary { files, bytes, copied, lost, notes }: Summary) -> anyhow::Result<()> {
    eprintln!(
        "{done} the database and {files} files ({}), of which {copied} had to be copied.",
        ByteSize(bytes)
    );
    notes.iter().chain(&lost).for_each(|sentence| eprintln!("{sentence}"));
    ensure!(lost.is_empty(), "the data of {} files is lost; all the rest is complete", lost.len());
    Ok(())
}
