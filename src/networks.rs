//! The folder of trained networks, and loading DeepFilterNet3 from it.
//!
//! Only the makers' own file is ever run: its SHA-256 is checked before any of it is parsed.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use anyhow::{Context, ensure};
use etcetera::BaseStrategy;
use flate2::read::GzDecoder;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;
use wavemend_engine::internal::restore::denoise::{Graphs, Network};

use crate::work::TaskError;

/// A network as its makers publish it.
pub(crate) struct Published {
    /// In commands, configs and reports.
    pub(crate) name: &'static str,
    pub(crate) file_name: &'static str,
    pub(crate) url: &'static str,
    pub(crate) bytes: usize,
    sha256: &'static str,
}

pub(crate) const DEEPFILTERNET3: Published = Published {
    name: "deepfilternet3",
    file_name: "DeepFilterNet3_onnx.tar.gz",
    url: "https://github.com/Rikorose/DeepFilterNet/raw/v0.5.6/models/DeepFilterNet3_onnx.tar.gz",
    bytes: 7_983_136,
    sha256: "c94d91f70911001c946e0fabb4aa9adc37045f45a03b56008cb0c8244cb63616",
};

static FOLDER: OnceLock<PathBuf> = OnceLock::new();
static LOADED: Mutex<Option<Arc<Network>>> = Mutex::new(None);

/// The trained network for speech. When the job is submitted, `auto` becomes `deepfilternet3` if that is installed,
/// and otherwise `none`.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NetworkChoice {
    #[default]
    Auto,
    Deepfilternet3,
    None,
}

/// Settles the folder of this process: the `setting`, or else one in the user's data directory.
pub(crate) fn locate(setting: Option<&Path>) {
    let usual = || Some(etcetera::choose_base_strategy().ok()?.data_dir().join("wavemend/networks"));
    if let Some(folder) = setting.map(Path::to_owned).or_else(usual) {
        FOLDER.get_or_init(|| folder);
    }
}

/// It need not exist. `None` for a user who has no home and named none.
pub(crate) fn folder() -> Option<&'static Path> {
    FOLDER.get().map(PathBuf::as_path)
}

impl Published {
    pub(crate) fn check(&self, content: &[u8]) -> anyhow::Result<()> {
        ensure!(
            hex::encode(Sha256::digest(content)) == self.sha256,
            "it is not the makers' {}, which has {} bytes and the SHA-256 {}",
            self.file_name,
            self.bytes,
            self.sha256
        );
        Ok(())
    }

    /// The checked content of the file at `path`.
    pub(crate) fn read(&self, path: &Path) -> anyhow::Result<Vec<u8>> {
        let mut content = Vec::new();
        File::open(path)?.take(self.bytes as u64 + 1).read_to_end(&mut content)?;
        self.check(&content)?;
        Ok(content)
    }

    /// Whether the folder has a file of its name, which is not read.
    pub(crate) fn is_present(&self) -> bool {
        folder().is_some_and(|folder| folder.join(self.file_name).exists())
    }

    /// The checked content of its file in the folder, or `None` if there is no such file.
    pub(crate) fn installed(&self) -> anyhow::Result<Option<Vec<u8>>> {
        let Some(folder) = folder() else { return Ok(None) };
        let is_absent = |error: &std::io::Error| error.kind() == ErrorKind::NotFound;
        match self.read(&folder.join(self.file_name)) {
            Err(error) if error.downcast_ref().is_some_and(is_absent) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}

/// DeepFilterNet3, or `None` if it is not installed. Once it is loaded, the process keeps it.
pub(crate) fn deepfilternet3() -> anyhow::Result<Option<Arc<Network>>> {
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if loaded.is_none()
        && let Some(archive) = DEEPFILTERNET3.installed()?
    {
        *loaded = Some(Arc::new(Network::load(unpack(&archive)?)?));
    }
    Ok(loaded.clone())
}

fn unpack(archive: &[u8]) -> anyhow::Result<Graphs> {
    let mut files = std::collections::HashMap::new();
    for entry in tar::Archive::new(GzDecoder::new(archive)).entries()? {
        let mut entry = entry?;
        let mut content = Vec::new();
        entry.read_to_end(&mut content)?;
        files.insert(entry.path()?.into_owned(), content);
    }
    let mut take =
        |name: &str| files.remove(&Path::new("tmp/export").join(name)).context("a graph is missing");
    Ok(Graphs {
        encoder: take("enc.onnx")?,
        gain_decoder: take("erb_dec.onnx")?,
        filter_decoder: take("df_dec.onnx")?,
    })
}

impl NetworkChoice {
    /// The network that is chosen, if any. Replaces `auto` by the outcome, so that a config which is stored afterwards
    /// means the same on every worker. An error blames the option at `pointer`.
    pub(crate) fn settle(&mut self, pointer: &str) -> Result<Option<Arc<Network>>, TaskError> {
        if *self == Self::None {
            return Ok(None);
        }
        let refusal = |cause: &str| {
            let remedy =
                "run `wavemend networks add deepfilternet3` on every machine that takes or runs jobs";
            TaskError::invalid(pointer, format!("{cause}; {remedy}"))
        };
        let network = deepfilternet3()
            .map_err(|error| refusal(&format!("the file of DeepFilterNet3 cannot be used: {error}")))?;
        if network.is_none() && *self == Self::Deepfilternet3 {
            return Err(refusal("this job needs DeepFilterNet3, which is not installed"));
        }
        *self = if network.is_some() { Self::Deepfilternet3 } else { Self::None };
        Ok(network)
    }
}
