//! `wavemend backup` and `wavemend recover`.

use std::path::PathBuf;

use anyhow::ensure;
use bytesize::ByteSize;
use clap::Args;

use super::settings::{DatabaseArgs, StorageArgs};
use crate::store::backup::{self, Site, Tally};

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

pub(super) async fn recover(RecoverArgs { backup, replace }: RecoverArgs) -> anyhow::Result<()> {
    report("Recovered", backup::recover(backup.site(), &backup.folder, replace).await?)
}

fn report(done: &str, Tally { files, bytes, copied, lost }: Tally) -> anyhow::Result<()> {
    eprintln!(
        "{done} the database and {files} files ({}), of which {copied} had to be copied.",
        ByteSize(bytes)
    );
    lost.iter().for_each(|sentence| eprintln!("{sentence}"));
    ensure!(lost.is_empty(), "the data of {} files is lost; all the rest is complete", lost.len());
    Ok(())
}
