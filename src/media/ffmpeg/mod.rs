//! FFmpeg, the optional program behind rare codecs, lossy output and video.

mod process;
mod sandbox;
mod streams;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use wavemend_engine::Progress;

pub(super) use self::process::{Call, Log};
pub(crate) use self::sandbox::Confinement;
pub(super) use self::streams::{Contents, Stream};
use super::MediaError;

/// What one run usually takes, for estimates.
pub(crate) const USUAL_BYTES: f64 = 80e6;

static FOUND: OnceLock<Option<Ffmpeg>> = OnceLock::new();

pub(crate) struct Ffmpeg {
    program: PathBuf,
    prober: PathBuf,
    encoders: OnceLock<Vec<String>>,
    confinement: OnceLock<Confinement>,
    has_movie_timescale: OnceLock<bool>,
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
        (program.is_file() && prober.is_file()).then(|| Self {
            program,
            prober,
            encoders: OnceLock::new(),
            confinement: OnceLock::new(),
            has_movie_timescale: OnceLock::new(),
        })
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

    /// Whether its MP4 muxer can be told the movie's clock, as from version 5.0.
    pub(super) fn has_movie_timescale(&self) -> Result<bool, MediaError> {
        if let Some(&known) = self.has_movie_timescale.get() {
            return Ok(known);
        }
        let help = self.call().arguments(["-h", "muxer=ipod"]).text(Progress::ignored())?;
        Ok(*self
            .has_movie_timescale
            .get_or_init(|| String::from_utf8_lossy(&help).contains("-movie_timescale")))
    }

    /// What its runs are kept from: all that the kernel offers, unless this build cannot start so.
    pub(crate) fn confinement(&self) -> Confinement {
        if let Some(&known) = self.confinement.get() {
            return known;
        }
        let offered = Confinement::offered();
        let start = |is_sandboxed| {
            Call::new(&self.program, is_sandboxed).arguments(["-version"]).text(Progress::ignored())
        };
        let confinement = match start(offered != Confinement::None) {
            Ok(_) => offered,
            Err(error) if is_denial(&error) && start(false).is_ok() => {
                tracing::warn!(%error, "FFmpeg cannot start confined, so it is not; name its libraries in LD_LIBRARY_PATH");
                Confinement::None
            }
            // A fault of the moment is no reason to run it unconfined.
            Err(_) => return offered,
        };
        *self.confinement.get_or_init(|| confinement)
    }

    fn call_of(&self, program: &Path) -> Call {
        Call::new(program, self.confinement() != Confinement::None)
    }

    pub(super) fn call(&self) -> Call {
        self.call_of(&self.program).arguments(["-nostdin", "-nostats", "-filter_threads", "1"])
    }
}

/// Whether a program that ended so may have been kept from a file that it needs to start.
fn is_denial(error: &MediaError) -> bool {
    matches!(error, MediaError::Unsupported(_))
        || matches!(error, MediaError::Io(cause) if cause.kind() == std::io::ErrorKind::PermissionDenied)
}
