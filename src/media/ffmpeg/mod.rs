//! FFmpeg, the optional program behind rare codecs, lossy output and video.

mod process;
mod streams;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use wavemend_engine::Progress;

pub(super) use self::process::{Call, Log};
pub(super) use self::streams::{Contents, Stream};

/// What one run usually takes, for estimates.
pub(crate) const USUAL_BYTES: f64 = 80e6;

static FOUND: OnceLock<Option<Ffmpeg>> = OnceLock::new();

pub(crate) struct Ffmpeg {
    program: PathBuf,
    prober: PathBuf,
    encoders: OnceLock<Vec<String>>,
}

impl Ffmpeg {
    /// Settles which FFmpeg this process uses: that of the `setting`, none for `none`, or else any on the PATH.
    pub(crate) fn locate(setting: Option<&Path>) -> anyhow::Result<()> {
        let on_path = |name: &Path| {
            let folders: Vec<_> = std::env::split_paths(&std::env::var_os("PATH")?).collect();
            folders
                .iter()
                .filter(|folder| folder.is_absolute())
                .find_map(|folder| Self::at(&folder.join(name)))
        };
        let found = match setting {
            None => on_path(Path::new("ffmpeg")),
            Some(path) if path == "none" => None,
            Some(path) => Some(Self::at(path).or_else(|| on_path(path)).ok_or_else(|| {
                anyhow::anyhow!("--ffmpeg: there is no program {path:?} with `ffprobe` beside it")
            })?),
        };
        FOUND.get_or_init(|| found);
        Ok(())
    }

    fn at(program: &Path) -> Option<Self> {
        let program = std::path::absolute(program).ok()?;
        let prober = program.with_file_name("ffprobe");
        (program.is_file() && prober.is_file()).then(|| Self { program, prober, encoders: OnceLock::new() })
    }

    pub(crate) fn found() -> Option<&'static Self> {
        FOUND.get()?.as_ref()
    }

    /// Whether this build has the encoder `name`.
    pub(super) fn encodes(&self, name: &str) -> bool {
        let list = || {
            let listing = self.call().arguments(["-encoders"]).text(Progress::ignored()).ok()?;
            let listing = String::from_utf8_lossy(&listing);
            let names = listing.lines().filter_map(|line| line.strip_prefix(" A")?.split_whitespace().nth(1));
            let names = names.map(str::to_owned).collect();
            Some(self.encoders.get_or_init(|| names))
        };
        self.encoders.get().or_else(list).is_some_and(|names| names.iter().any(|known| known == name))
    }

    pub(super) fn call(&self) -> Call {
        Call::new(&self.program).arguments(["-nostdin", "-nostats", "-filter_threads", "1"])
    }
}
