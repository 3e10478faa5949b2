//! `wavemend take-storage`.

use clap::Args;

use super::settings::{DatabaseArgs, StorageArgs};

#[derive(Args)]
pub(super) struct TakeArgs {
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(flatten)]
    storage: StorageArgs,
}

pub(super) async fn take(args: TakeArgs) -> anyhow::Result<()> {
    let database = args.database.open_existing().await?;
    let taken = database.take_storage(args.storage.storage_url.as_deref(), &args.database.data_dir).await;
    database.close().await;
    eprintln!(
        "The storage now belongs to this database, and lacks {} of its files. Its servers, once restarted, will sweep \
         the files that it does not know.",
        taken?
    );
    Ok(())
}
