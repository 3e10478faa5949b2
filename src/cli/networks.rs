//! `wavemend networks`: the only command that downloads anything of its own.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::{Args, Subcommand};

use crate::networks::{self, DEEPFILTERNET3, Published};

/// A download is given up when nothing comes for this long.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Args)]
pub(super) struct NetworksArgs {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Put a network in the folder, once its checksum is that of its makers' file
    Add {
        #[arg(value_parser = [DEEPFILTERNET3.name])]
        name: String,
        /// A copy of the makers' file, or the URL of one [default: download it from its makers]
        file: Option<PathBuf>,
    },
    /// Show which networks are in the folder
    List,
}

pub(super) async fn run(args: NetworksArgs) -> anyhow::Result<()> {
    let network = &DEEPFILTERNET3;
    let folder = networks::folder().context("this user has no home folder; give --networks")?;
    let path = folder.join(network.file_name);
    if let Action::Add { file, .. } = args.action {
        let source = file.unwrap_or_else(|| network.url.into());
        let content = match source.to_str().filter(|text| text.contains("://")) {
            Some(url) => download(network, url).await,
            None => network.read(&source),
        };
        let content = content.with_context(|| format!("cannot take the network from {source:?}"))?;
        // A server that reads the folder meanwhile must see the whole file or none, and may be another user.
        let write = || -> anyhow::Result<()> {
            std::fs::create_dir_all(folder)?;
            let mut file =
                tempfile::Builder::new().permissions(Permissions::from_mode(0o644)).tempfile_in(folder)?;
            file.write_all(&content)?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            Ok(())
        };
        write().with_context(|| format!("cannot write {path:?}"))?;
    }
    let state = match network.installed() {
        Ok(Some(_)) => "installed".to_owned(),
        Ok(None) => "not installed".to_owned(),
        Err(error) => format!("unusable: {error}"),
    };
    Ok(writeln!(std::io::stdout(), "{}\t{state}\t{}", network.name, path.display())?)
}

async fn download(network: &Published, url: &str) -> anyhow::Result<Vec<u8>> {
    let client = reqwest::Client::builder().connect_timeout(PATIENCE).read_timeout(PATIENCE).build()?;
    let mut response = client.get(url).send().await?.error_for_status()?;
    let mut content = Vec::new();
    while content.len() <= network.bytes
        && let Some(chunk) = response.chunk().await?
    {
        content.extend_from_slice(&chunk);
    }
    network.check(&content)?;
    Ok(content)
}
