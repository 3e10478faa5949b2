//! One confined run of FFmpeg: no shell, no variables, only the files that it is given, and bounded time and memory.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use wavemend_engine::Progress;

use super::sandbox::Sandbox;
use crate::media::MediaError;
use crate::system::{self, Allowance};

const MEMORY_BYTES: u64 = 1 << 30;
/// What any run may take. Its work adds to that.
const BASE_SECONDS: u64 = 20;
/// On a busy machine a core-second takes this many on the clock.
const PATIENCE: u64 = 10;
const TICK: Duration = Duration::from_millis(100);
const MAX_TEXT_BYTES: usize = 32 << 20;
const MAX_LINE_BYTES: u64 = 400;

pub(in crate::media) struct Call {
    command: Command,
    allowance: Allowance,
    sandbox: Option<Sandbox>,
    /// Taken out of messages, which users see.
    paths: Vec<String>,
}

/// What a run reported.
#[derive(Debug, Default)]
pub(in crate::media) struct Log {
    pub(in crate::media) first_error: Option<String>,
    /// Samples that were put in and taken out to follow the timestamps.
    pub(in crate::media) added: u64,
    pub(in crate::media) dropped: u64,
    pub(in crate::media) changes_shape: bool,
    is_disk_full: bool,
    was_told_to_stop: bool,
}

/// Ends the process when dropped.
struct Running(Child);

impl Running {
    /// How it ended, and the core-seconds that it took.
    fn wait(self) -> io::Result<(ExitStatus, f64)> {
        let ended = system::reap(&self.0)?;
        // Its id may be another process's by now, which must not be killed.
        std::mem::forget(self);
        Ok(ended)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _has_ended = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Call {
    pub(super) fn new(program: &Path, is_sandboxed: bool) -> Self {
        let mut command = Command::new(program);
        command.env_clear().envs(std::env::var_os("LD_LIBRARY_PATH").map(|path| ("LD_LIBRARY_PATH", path)));
        command.current_dir("/").args(["-hide_banner", "-loglevel", "repeat+level+verbose"]);
        let allowance = Allowance { core_seconds: BASE_SECONDS, memory_bytes: MEMORY_BYTES, file_bytes: 0 };
        Self { command, allowance, sandbox: is_sandboxed.then(|| Sandbox::of(program)), paths: Vec::new() }
    }

    pub(in crate::media) fn arguments(
        mut self,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Self {
        self.command.args(arguments);
        self
    }

    /// Allows for work of so many more core-seconds.
    pub(in crate::media) fn lasting(mut self, core_seconds: u64) -> Self {
        self.allowance.core_seconds =
            self.allowance.core_seconds.saturating_add(core_seconds).min(u32::MAX.into());
        self
    }

    /// Adds the file at `path` as an input that only `demuxer` may read. It must be one that opens no other file.
    pub(in crate::media) fn input(mut self, demuxer: &str, path: &Path) -> io::Result<Self> {
        self.sandbox.iter_mut().for_each(|sandbox| sandbox.readable.push(path.to_owned()));
        self.arguments(["-protocol_whitelist", "file", "-format_whitelist", demuxer, "-f", demuxer])
            .arguments(["-threads", "1", "-i"])
            .file(path)
    }

    /// Adds the output, which must exist, and may grow to `bytes`.
    pub(in crate::media) fn output(mut self, muxer: &str, path: &Path, bytes: u64) -> io::Result<Self> {
        self.allowance.file_bytes = bytes;
        self.sandbox.iter_mut().for_each(|sandbox| sandbox.writable.push(path.to_owned()));
        self.arguments(["-threads", "1", "-fflags", "+bitexact", "-f", muxer, "-y"]).file(path)
    }

    /// With its protocol before it, no name can pass for an option or an address.
    fn file(mut self, path: &Path) -> io::Result<Self> {
        let mut address = OsString::from("file:");
        address.push(std::path::absolute(path)?);
        self.paths.push(address.to_string_lossy().into_owned());
        Ok(self.arguments([address]))
    }

    /// All that it prints.
    pub(in crate::media) fn text(self, progress: Progress<'_>) -> Result<Vec<u8>, MediaError> {
        let mut text = Vec::new();
        self.run(
            |_| Ok(()),
            progress,
            |bytes| {
                text.extend_from_slice(bytes);
                match text.len() {
                    ..=MAX_TEXT_BYTES => Ok(ControlFlow::Continue(())),
                    _ => Err(MediaError::OverLimit(
                        "the file's tags and tracks take over 32 MiB to describe".into(),
                    )),
                }
            },
        )?;
        Ok(text)
    }

    /// Runs it, with `feed` writing its input, until it ends or `take` has had enough of its output.
    pub(in crate::media) fn run(
        mut self,
        feed: impl FnOnce(&mut ChildStdin) -> Result<(), MediaError> + Send,
        progress: Progress<'_>,
        mut take: impl FnMut(&[u8]) -> Result<ControlFlow<()>, MediaError>,
    ) -> Result<Log, MediaError> {
        let rules = self.sandbox.as_ref().map(Sandbox::rules).transpose()?.flatten();
        system::confine(&mut self.command, self.allowance, rules);
        self.command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let deadline = Instant::now() + Duration::from_secs(PATIENCE * self.allowance.core_seconds);
        std::thread::scope(|scope| {
            let mut running = Running(self.command.spawn()?);
            let (Some(mut input), Some(mut output), Some(log)) =
                (running.0.stdin.take(), running.0.stdout.take(), running.0.stderr.take())
            else {
                unreachable!("all three are piped")
            };
            let (sender, pieces) = mpsc::sync_channel(4);
            let feeder = scope.spawn(move || feed(&mut input));
            let logger = scope.spawn(|| Log::read(log));
            scope.spawn(move || {
                let mut buffer = vec![0; 1 << 16];
                while let Ok(count @ 1..) = output.read(&mut buffer)
                    && sender.send(buffer[..count].to_vec()).is_ok()
                {}
            });
            loop {
                progress.check()?;
                match pieces.recv_timeout(TICK) {
                    _ if Instant::now() > deadline => return Err(too_costly()),
                    Ok(piece) if take(&piece)?.is_break() => return Ok(Log::default()),
                    Ok(_) | Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => break,
                }
            }
            let (status, core_seconds) = running.wait()?;
            let mut log = logger.join().expect("reading a log does not panic");
            for path in &self.paths {
                log.first_error = log.first_error.map(|error| error.replace(path, "the file"));
            }
            match feeder.join().expect("feeding does not panic") {
                // A run that fails stops reading, and its own account is the better one.
                Err(MediaError::Io(error))
                    if error.kind() == io::ErrorKind::BrokenPipe && !status.success() => {}
                fed => fed?,
            }
            log.unless_failed(status, core_seconds >= self.allowance.core_seconds as f64)
        })
    }
}

impl Log {
    fn read(source: impl Read) -> Self {
        let mut log = Self::default();
        let mut source = BufReader::new(source);
        let mut line = Vec::new();
        while source.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|count| count > 0) {
            log.note(String::from_utf8_lossy(&line).trim());
            line.clear();
        }
        log
    }

    /// A line is its senders and its level, each in brackets, and then its text.
    fn note(&mut self, mut line: &str) {
        let mut level = "";
        while let Some((label, rest)) = line.strip_prefix('[').and_then(|rest| rest.split_once("] ")) {
            (level, line) = (label, rest);
            if !label.contains(" @ ") {
                break;
            }
        }
        let count = |verb: &str| line.strip_prefix(verb)?.split_once(" audio samples")?.0.parse::<u64>().ok();
        self.added = self.added.saturating_add(count("adding ").unwrap_or(0));
        self.dropped = self.dropped.saturating_add(count("discarding ").unwrap_or(0));
        self.changes_shape |=
            line.contains("frame changed from") || line.starts_with("Reconfiguring filter graph");
        self.was_told_to_stop |= line.starts_with("Exiting normally, received signal");
        if matches!(level, "error" | "fatal" | "panic") {
            self.is_disk_full |= line.ends_with("No space left on device");
            self.first_error.get_or_insert_with(|| line.replace(char::is_control, " "));
        }
    }

    fn unless_failed(self, status: ExitStatus, is_out_of_time: bool) -> Result<Self, MediaError> {
        /// What FFmpeg exits with when it is told to stop, and from version 6.1 for some errors too.
        const INTERRUPTED: i32 = 255;
        match (status.code(), status.signal()) {
            _ if self.is_disk_full => Err(io::Error::from(io::ErrorKind::StorageFull).into()),
            (Some(0), _) => Ok(self),
            (_, Some(libc::SIGXCPU | libc::SIGXFSZ)) => Err(too_costly()),
            _ if self.first_error.as_ref().is_some_and(|error| error.contains("allocate memory")) => {
                Err(too_costly())
            }
            // FFmpeg takes the signal of its limit for a request to stop, and is killed if it goes on.
            (Some(INTERRUPTED), _) | (_, Some(libc::SIGKILL)) if is_out_of_time => Err(too_costly()),
            (Some(INTERRUPTED), _) if self.was_told_to_stop => Err(stopped()),
            (_, Some(libc::SIGKILL | libc::SIGTERM)) => Err(stopped()),
            _ => Err(MediaError::Unsupported(format!(
                "FFmpeg gave up: {}",
                self.first_error.unwrap_or_else(|| status.to_string())
            ))),
        }
    }
}

fn stopped() -> MediaError {
    io::Error::new(io::ErrorKind::Interrupted, "FFmpeg was stopped from outside, perhaps for want of memory")
        .into()
}

fn too_costly() -> MediaError {
    MediaError::OverLimit("FFmpeg needed more time or memory than a file of this size is allowed".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A shell script in FFmpeg's place.
    fn stand_in(script: &str, core_seconds: u64) -> Call {
        let mut call = Call::new(Path::new("/bin/sh"), true);
        call.command = Command::new("/bin/sh");
        call.allowance.core_seconds = core_seconds;
        call.arguments(["-c", script])
    }

    #[test]
    fn a_run_is_held_to_its_time_and_memory_and_writes_no_file() {
        let spinning = stand_in("while :; do :; done", 1).text(Progress::ignored());
        assert!(matches!(spinning, Err(MediaError::OverLimit(_))));
        let asleep = stand_in("exec sleep 600", 0).text(Progress::ignored());
        assert!(matches!(asleep, Err(MediaError::OverLimit(_))));
        let limits = stand_in("ulimit -d; ulimit -f", 5).text(Progress::ignored()).unwrap();
        assert_eq!(String::from_utf8(limits).unwrap(), format!("{}\n0\n", MEMORY_BYTES >> 10));
    }

    /// Does `work` beside threads that run for less than a tick at a time, whose time Linux charges to others.
    fn on_a_restless_machine<T>(work: impl FnOnce() -> T) -> T {
        let presence = std::sync::Arc::new(());
        for _ in 0..2 * std::thread::available_parallelism().unwrap().get() {
            let presence = std::sync::Arc::downgrade(&presence);
            std::thread::spawn(move || {
                while presence.strong_count() > 0 {
                    let start = Instant::now();
                    while start.elapsed() < Duration::from_millis(2) {}
                    std::thread::sleep(Duration::from_millis(1));
                }
            });
        }
        work()
    }

    /// A job is tried again after a fault of the machine.
    #[test]
    fn only_a_stop_from_outside_is_the_machines_fault() {
        let ending = |script, core_seconds| stand_in(script, core_seconds).text(Progress::ignored());
        let spent = on_a_restless_machine(|| ending("trap 'exit 255' XCPU; while :; do :; done", 1));
        assert!(matches!(spent, Err(MediaError::OverLimit(_))), "{spent:?}");
        let failed = ending("echo '[mxf @ 0x1] [error] no picture' >&2; exit 255", 60);
        assert!(
            matches!(&failed, Err(MediaError::Unsupported(cause)) if cause.ends_with("no picture")),
            "{failed:?}"
        );
        for script in ["echo '[info] Exiting normally, received signal 15.' >&2; exit 255", "kill -KILL $$"] {
            assert!(matches!(ending(script, 60), Err(MediaError::Io(_))), "{script}");
        }
    }

    #[test]
    fn a_run_reaches_its_own_files_and_no_others_and_no_port() {
        use super::super::Confinement;
        let folder = tempfile::tempdir().unwrap();
        let [input, output, other] = ["input", "output", "other"].map(|name| folder.path().join(name));
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let succeeds = |script: &str, is_sandboxed| {
            [&input, &output, &other].iter().for_each(|path| std::fs::write(path, "text").unwrap());
            let mut call = Call::new(Path::new("/bin/bash"), is_sandboxed);
            call.command = Command::new("/bin/bash");
            call.command.current_dir(&folder).args(["-ec", script, "stand-in"]);
            let call = call.input("wav", &input).unwrap().output("wav", &output, 100).unwrap();
            call.text(Progress::ignored()).is_ok()
        };
        assert!(succeeds("cat input >output", true));
        let offered = Confinement::offered();
        for script in ["cat other", "ls", "echo >other", "echo >input", "echo >new", "rm other"] {
            assert!(succeeds(script, false), "{script}");
            assert_eq!(succeeds(script, true), offered == Confinement::None, "{script}");
        }
        let connect = format!("exec 3<>/dev/tcp/127.0.0.1/{port}");
        assert!(succeeds(&connect, false));
        assert_eq!(succeeds(&connect, true), offered != Confinement::Full);
    }

    #[test]
    fn a_silent_run_ends_when_its_job_does() {
        let stop = |_: f64| ControlFlow::Break(());
        let stopped = stand_in("exec sleep 600", 600).text(Progress::new(&stop));
        assert!(matches!(stopped, Err(MediaError::Engine(wavemend_engine::Error::Stopped))));
    }

    #[test]
    fn a_tag_in_the_log_is_not_taken_for_an_error() {
        let log = Log::read(
            b"[info] [error] a title\n[SWR @ 0x1] [verbose] adding 96 audio samples of silence\n".as_slice(),
        );
        assert_eq!((log.first_error, log.added), (None, 96));
    }
}
