//! The files that a job is given.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use wavemend_engine::Progress;

use super::error::{Result, TaskError, input_pointer};
use super::{Slot, SlotKind};
use crate::media::{self, AudioInfo, DecodeLimits, MediaError, Metadata, Probe, Recording, Remark};

/// Source names become file names in archives and on disk.
const MAX_NAME_BYTES: usize = 64;
/// The inputs that may be the source, the first of them first.
pub(crate) const SOURCES: [&str; 2] = ["original", "audio"];

type Fetch = Box<dyn Fn() -> io::Result<PathBuf> + Send + Sync>;

/// One file of a job.
pub(crate) struct Input {
    name: String,
    bytes: u64,
    /// Its audio track, once that has been looked at.
    probe: OnceLock<Probe>,
    /// The audio track that the config chose.
    track: Option<usize>,
    limits: DecodeLimits,
    fetch: Fetch,
    path: OnceLock<PathBuf>,
}

impl Input {
    /// Without a `probe` of its default track, it is probed within `limits` if it is taken for audio.
    /// `fetch` puts the file on a local disk, and is only called if it must be read.
    pub(crate) fn new(
        name: String,
        bytes: u64,
        probe: Option<Probe>,
        limits: DecodeLimits,
        fetch: impl Fn() -> io::Result<PathBuf> + Send + Sync + 'static,
    ) -> Self {
        let probe = probe.map(OnceLock::from).unwrap_or_default();
        Self { name, bytes, probe, track: None, limits, fetch: Box::new(fetch), path: OnceLock::new() }
    }

    /// A file of the user's own.
    pub(crate) fn local(name: String, path: &Path) -> io::Result<Self> {
        let metadata = std::fs::File::open(path)?.metadata()?;
        let path = path.to_owned();
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        Ok(Self::new(name, metadata.len(), None, DecodeLimits::GENEROUS, move || Ok(path.clone())))
    }

    /// The name in the request, such as `example.voice`.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Where the request names this input, for errors.
    pub(crate) fn pointer(&self) -> String {
        input_pointer(&self.name)
    }

    /// Blames this input.
    pub(crate) fn invalid(&self, cause: impl std::fmt::Display) -> TaskError {
        TaskError::invalid(self.pointer(), format!("input `{}`: {cause}", self.name))
    }

    /// The shape of its audio.
    pub(crate) fn audio(&self) -> Result<AudioInfo> {
        Ok(self.probe()?.info)
    }

    pub(crate) fn probe(&self) -> Result<&Probe> {
        self.probe_unless_stopped(Progress::ignored())
    }

    fn probe_unless_stopped(&self, progress: Progress<'_>) -> Result<&Probe> {
        if let Some(probe) = self.probe.get() {
            return Ok(probe);
        }
        let probe = media::probe(self.path()?, self.track, self.limits, progress)
            .map_err(|error| self.blamed(error))?;
        Ok(self.probe.get_or_init(|| probe))
    }

    /// Decodes it into a spool in the folder `scratch`.
    pub(crate) fn decode(&self, scratch: &Path, progress: Progress<'_>) -> Result<Recording> {
        let Probe { origin, .. } = self.probe()?;
        let mut recording = media::decode(self.path()?, self.probe()?, scratch, progress)
            .map_err(|error| self.blamed(error))?;
        if self.track.is_none() && origin.tracks > 1 {
            recording.remarks.push(Remark::OtherTracks { read: origin.track, count: origin.tracks });
        }
        Ok(recording)
    }

    pub(crate) fn metadata(&self, progress: Progress<'_>) -> Result<Metadata> {
        media::metadata(self.path()?, &self.probe()?.origin, progress).map_err(|error| self.blamed(error))
    }

    fn blamed(&self, error: MediaError) -> TaskError {
        match TaskError::of_media(self.pointer(), error) {
            TaskError::Unreadable { pointer, detail } => {
                TaskError::Unreadable { pointer, detail: format!("input `{}`: {detail}", self.name) }
            }
            TaskError::OverLimit { pointer, detail } => {
                TaskError::over_limit(pointer, format!("input `{}`: {detail}", self.name))
            }
            other => other,
        }
    }

    /// The whole content of a file that is not audio, if it is at most `limit` bytes.
    pub(crate) fn read(&self, limit: u64) -> Result<Vec<u8>> {
        if self.bytes > limit {
            let detail =
                format!("input `{}` has {} bytes, and the limit for it is {limit}", self.name, self.bytes);
            return Err(TaskError::over_limit(self.pointer(), detail));
        }
        Ok(std::fs::read(self.path()?)?)
    }

    pub(crate) fn path(&self) -> io::Result<&Path> {
        if let Some(path) = self.path.get() {
            return Ok(path);
        }
        let path = (self.fetch)()?;
        Ok(self.path.get_or_init(|| path))
    }
}

/// A job's files by name. Names are kept sorted, so that the order of a request never changes a result.
pub(crate) struct Inputs {
    by_name: BTreeMap<String, Input>,
    scratch: PathBuf,
    checkpoints: Option<PathBuf>,
}

impl Inputs {
    /// `scratch` is a folder for spools.
    pub(crate) fn new(inputs: impl IntoIterator<Item = Input>, scratch: &Path) -> Self {
        let by_name = inputs.into_iter().map(|input| (input.name.clone(), input)).collect();
        Self { by_name, scratch: scratch.to_owned(), checkpoints: None }
    }

    /// Has the job keep checkpoints in `folder`, and use those that an earlier attempt left there.
    pub(crate) fn resumable_in(self, folder: PathBuf) -> Self {
        Self { checkpoints: Some(folder), ..self }
    }

    pub(crate) fn checkpoints(&self) -> Option<&Path> {
        self.checkpoints.as_deref()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Input> {
        self.by_name.get(name)
    }

    pub(crate) fn require(&self, name: &str) -> Result<&Input> {
        self.get(name)
            .ok_or_else(|| TaskError::invalid(input_pointer(name), format!("input `{name}` is missing")))
    }

    /// The shape of the input `audio`.
    pub(crate) fn audio(&self) -> Result<AudioInfo> {
        self.require("audio")?.audio()
    }

    /// The members of a family: for `"example"`, each `example.NAME` with its `NAME`.
    pub(crate) fn family<'a>(&'a self, family: &'a str) -> impl Iterator<Item = (&'a str, &'a Input)> {
        self.by_name
            .iter()
            .filter_map(move |(name, input)| Some((name.strip_prefix(family)?.strip_prefix('.')?, input)))
    }

    /// Decodes an input while planning, for checks that need its samples. Only for short audio: a request waits.
    pub(crate) fn peek(&self, input: &Input) -> Result<Recording> {
        input.decode(&self.scratch, Progress::ignored())
    }

    /// The file that the config's `track` and the format `source` refer to.
    pub(crate) fn source(&self) -> Option<&Input> {
        SOURCES.iter().find_map(|name| self.get(name))
    }

    /// Makes `track` the one that is read of the source.
    pub(crate) fn choose_track(&mut self, track: usize) {
        if let Some(input) =
            self.source().map(|input| input.name.clone()).and_then(|name| self.by_name.get_mut(&name))
        {
            input.track = Some(track);
            input.probe = input
                .probe
                .take()
                .filter(|known| known.origin.track == track)
                .map(OnceLock::from)
                .unwrap_or_default();
        }
    }

    /// The shapes of all that has been found to be audio.
    pub(crate) fn known_audio(&self) -> impl Iterator<Item = AudioInfo> {
        self.by_name.values().filter_map(|input| Some(input.probe.get()?.info))
    }

    /// The size of the largest set of tags and pictures among those.
    pub(crate) fn most_tag_bytes(&self) -> u64 {
        self.by_name.values().filter_map(|input| input.probe.get()?.origin.tag_bytes).max().unwrap_or(0)
    }

    /// The disk space that all of them take, as files and decoded.
    pub(crate) fn disk_bytes(&self) -> u64 {
        let decoded = self.known_audio().map(|audio| (size_of::<f32>() * audio.samples()) as u64);
        self.by_name.values().map(Input::bytes).chain(decoded).sum()
    }

    pub(crate) fn needs_ffmpeg(&self) -> bool {
        self.by_name.values().any(|input| input.probe.get().is_some_and(|probe| probe.origin.needs_ffmpeg))
    }

    pub(crate) fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Refuses a source name, given at `pointer`, that would be unsafe as part of a file name on some system.
    pub(crate) fn check_source_name(name: &str, pointer: &str) -> Result<()> {
        let allowed = |c: char| c.is_alphanumeric() || " -_+#&'(),.".contains(c) || is_combining_mark(c);
        let tidy = !name.starts_with([' ', '.']) && !name.ends_with([' ', '.']) && !name.contains("..");
        if (1..=MAX_NAME_BYTES).contains(&name.len()) && tidy && name.chars().all(allowed) {
            return Ok(());
        }
        Err(TaskError::invalid(
            pointer,
            format!(
                "the name {name:?} would be unsafe as a file name: use 1 to {MAX_NAME_BYTES} bytes of letters, digits, \
             spaces and - _ + # & ' ( ) , . with no dot or space at either end"
            ),
        ))
    }

    /// Checks the names against the `slots` of `task`, and that audio is audio.
    pub(crate) fn check(&self, task: &str, slots: &[Slot], progress: Progress<'_>) -> Result<()> {
        let mut folded = BTreeMap::new();
        for (name, input) in &self.by_name {
            let Some(slot) = slots.iter().find(|slot| slot.takes(name)) else {
                let names: Vec<_> = slots.iter().map(|slot| format!("`{}`", slot.name)).collect();
                let detail = format!("`{task}` has no input {name:?}; it takes {}", names.join(", "));
                return Err(TaskError::invalid(input.pointer(), detail));
            };
            if let Some((_, source)) = name.split_once('.') {
                Self::check_source_name(source, &input.pointer())?;
            }
            if let Some(twin) = folded.insert(name.to_lowercase(), name) {
                return Err(
                    input.invalid(format!("differs from `{twin}` only in case, which many disks ignore"))
                );
            }
            if slot.kind == SlotKind::Audio {
                input.probe_unless_stopped(progress)?;
            }
        }
        match slots.iter().find(|slot| slot.required && !self.by_name.keys().any(|name| slot.takes(name))) {
            Some(slot) => Err(TaskError::invalid(
                input_pointer(slot.name),
                format!("`{task}` needs the input `{}`", slot.name),
            )),
            None => Ok(()),
        }
    }
}

/// Accents and vowel signs: parts of letters that `is_alphanumeric` leaves out.
fn is_combining_mark(c: char) -> bool {
    matches!(c, '\u{300}'..='\u{36F}' | '\u{900}'..='\u{E7F}' | '\u{3099}' | '\u{309A}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn source_names_are_safe_as_file_names() {
        for name in ["voice", "Lead Vox (2)", "ボーカル", "स्वर", "cafe\u{301}"] {
            assert!(Inputs::check_source_name(name, "").is_ok(), "{name}");
        }
        for name in [
            "",
            "../x",
            "a/b",
            "a\\b",
            "a:b",
            ".hidden",
            "end.",
            "a\nb",
            "<b>",
            "a\u{202E}b",
            &"x".repeat(65),
        ] {
            assert!(Inputs::check_source_name(name, "").is_err(), "{name}");
        }
    }
}
