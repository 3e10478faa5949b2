//! `wavemend keys`. It works on the database directly, so it takes effect in running servers at once.

use std::io::Write;

use anyhow::{Context, ensure};
use bytesize::ByteSize;
use clap::{Args, Subcommand};

use super::settings::DatabaseArgs;
use crate::store::{Database, Owner, Quota};

#[derive(Args)]
pub(super) struct KeysArgs {
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Create a key and print it, this once. From then on the server asks everyone for a key
    Create {
        /// Whom or what the key is for
        name: String,
        /// Requests a second on each API node; 0 for no limit
        #[arg(long, default_value = "100", value_name = "N")]
        rate: u64,
        /// Jobs that may be queued at once; 0 for no limit
        #[arg(long, default_value = "1000", value_name = "N")]
        max_queued: u64,
        /// Uploads and outputs that may be stored; 0 for no limit
        #[arg(long, default_value = "100GiB", value_name = "SIZE")]
        max_stored: ByteSize,
    },
    /// List the keys, without their secrets
    List {
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Revoke a key, and end its requests and jobs. What it has stored stays until it expires
    Revoke {
        /// The key's id, as `list` shows it
        id: String,
    },
    /// Hand a key the files and jobs that were stored without one, or with a key that is revoked
    Adopt {
        /// The id of the key that gets them
        id: String,
        /// The id of the revoked key that has them
        #[arg(long, value_name = "ID")]
        from: Option<String>,
    },
}

pub(super) async fn run(args: KeysArgs) -> anyhow::Result<()> {
    let database = match args.action {
        // A server that listens beyond loopback needs a key before its first start.
        Action::Create { .. } => open_or_create(&args.database).await?,
        _ => args.database.open_existing().await?,
    };
    let outcome = act(&database, args.action).await;
    database.close().await;
    outcome
}

async fn open_or_create(args: &DatabaseArgs) -> anyhow::Result<Database> {
    if let Some(database) = args.open_if_any().await? {
        return Ok(database);
    }
    if args.database_url.is_none() {
        std::fs::create_dir_all(&args.data_dir)?;
    }
    let database = Database::open(args.database_url.as_deref(), &args.data_dir).await?;
    eprintln!(
        "warning: there was no database {}, so a new one was made. A server that uses another stays open to anyone.",
        args.place()
    );
    Ok(database)
}

async fn act(database: &Database, action: Action) -> anyhow::Result<()> {
    let mut out = std::io::stdout();
    match action {
        Action::Create { name, rate, max_queued, max_stored } => {
            let limit = |value: u64| (value > 0).then_some(value);
            let quota = Quota {
                requests_per_second: limit(rate),
                queued_jobs: limit(max_queued),
                stored_bytes: limit(max_stored.0),
            };
            let (id, secret) = database.create_key(&name, quota).await?;
            eprintln!("Created {id}. The key below is not stored and cannot be shown again.");
            writeln!(out, "{secret}")?;
            database.stranded_note().await?.inspect(|note| eprintln!("warning: {note}"));
        }
        Action::List { json: true } => writeln!(out, "{:#}", serde_json::json!(database.keys().await?))?,
        Action::List { json: false } => print_table(database).await?,
        Action::Revoke { id } => {
            let unknown = || format!("there is no key {id:?}; `wavemend keys list` shows the ids");
            let canceled = database.revoke_key(&id).await?.with_context(unknown)?;
            eprintln!("Revoked {id}, and canceled {canceled} of its jobs.");
        }
        Action::Adopt { id, from } => {
            let keys = database.keys().await?;
            let has = |id: &str, is_revoked| {
                keys.iter().any(|key| key.id == id && key.revoked_at.is_some() == is_revoked)
            };
            ensure!(has(&id, false), "there is no active key {id:?}; `wavemend keys list` shows the ids");
            ensure!(
                from.as_ref().is_none_or(|from| has(from, true)),
                "--from must name a key that is revoked"
            );
            let (files, jobs) = database.hand_over(from.as_deref().unwrap_or(Owner::ANONYMOUS), &id).await?;
            eprintln!("{id} has been given {files} files and {jobs} jobs.");
        }
    }
    Ok(())
}

async fn print_table(database: &Database) -> anyhow::Result<()> {
    let mut out = std::io::stdout();
    writeln!(out, "{:<36}  {:<7}  {:>6}  {:>6}  {:>10}  NAME", "ID", "STATE", "RATE", "QUEUED", "STORED")?;
    for key in database.keys().await? {
        let state = if key.revoked_at.is_some() { "revoked" } else { "active" };
        let count = |limit: Option<u64>| limit.map_or("-".to_owned(), |limit| limit.to_string());
        let rate = count(key.limits.requests_per_second);
        let queued = count(key.limits.queued_jobs);
        let stored = key.limits.stored_bytes.map_or("-".to_owned(), |bytes| ByteSize(bytes).to_string());
        writeln!(
            out,
            "{}  {state:<7}  {rate:>6}  {queued:>6}  {stored:>10}  {}",
            key.id,
            key.name.escape_debug()
        )?;
    }
    Ok(())
}
