//! What benchmarks share: reading a folder, running a task on audio in memory, and the measure.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use ndarray::Array2;
use serde_json::Value;
use tempfile::TempDir;
use wavemend_engine::{Observer, Progress};

use crate::media::{self, Spool};
use crate::system;
use crate::tasks::{self, Outcome};
use crate::work::{Environment, Input, Inputs, Monitor};

/// Channels × samples, and their rate. They are measured in memory, so a benchmark is for excerpts.
#[derive(Clone)]
pub(super) struct Audio {
    pub(super) samples: Array2<f32>,
    pub(super) rate: u32,
}

impl Audio {
    pub(super) fn seconds(&self) -> f64 {
        self.samples.ncols() as f64 / f64::from(self.rate)
    }
}

/// The signal-to-distortion ratio in dB. No scaling, filtering or shift is forgiven.
pub(super) fn sdr(reference: &Array2<f32>, estimate: &Array2<f32>) -> f64 {
    let (mut signal, mut error) = (0.0, 0.0);
    for (&reference, &estimate) in reference.iter().zip(estimate) {
        signal += f64::from(reference).powi(2);
        error += f64::from(reference - estimate).powi(2);
    }
    // 32-bit floats resolve no more than about 150 dB.
    10.0 * (signal / f64::max(error, 1e-15 * signal)).log10()
}

/// Which audio to measure on.
#[derive(clap::Args)]
pub(super) struct Corpus {
    /// A folder of clean recordings. Files that are not audio are passed over
    folder: PathBuf,
    /// Use only the first so many seconds of each
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=600))]
    seconds: u32,
    /// Use only the first channel of each
    #[arg(long)]
    mono: bool,
}

pub(super) struct Harness {
    scratch: TempDir,
}

impl Harness {
    pub(super) fn new() -> anyhow::Result<Self> {
        let scratch =
            tempfile::Builder::new().prefix("wavemend-").tempdir().context("cannot make a scratch folder")?;
        Ok(Self { scratch })
    }

    /// The recordings of `corpus` that are not silent, with their names, in order of name.
    pub(super) fn load(&self, corpus: &Corpus) -> anyhow::Result<Vec<(String, Audio)>> {
        let folder = &corpus.folder;
        let entries =
            std::fs::read_dir(folder).with_context(|| format!("cannot read the folder {folder:?}"))?;
        let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<anyhow::Result<Vec<_>>>()?;
        paths.retain(|path| path.is_file());
        paths.sort();
        let mut recordings = Vec::new();
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().escape_debug().to_string();
            match self.read(&path, corpus.seconds) {
                Ok(audio) if audio.samples.iter().all(|&sample| sample == 0.0) => {
                    eprintln!("passing over {name}: it is silent")
                }
                Ok(Audio { samples, rate }) if corpus.mono => {
                    recordings.push((name, Audio { samples: samples.select(ndarray::Axis(0), &[0]), rate }));
                }
                Ok(audio) => recordings.push((name, audio)),
                Err(error) => eprintln!("passing over {name}: {error}"),
            }
        }
        ensure!(!recordings.is_empty(), "there is no audio in {folder:?}");
        Ok(recordings)
    }

    /// Runs `task` on named files as a job would, and times it.
    pub(super) fn run(
        &self,
        task: &str,
        config: &Value,
        files: Vec<(String, PathBuf)>,
    ) -> anyhow::Result<Timed> {
        let input = |(name, path): (String, PathBuf)| {
            Input::local(name, &path).with_context(|| format!("cannot read {path:?}"))
        };
        let mut inputs = Inputs::new(
            files.into_iter().map(input).collect::<anyhow::Result<Vec<_>>>()?,
            self.scratch.path(),
        );
        let task = tasks::find(task)?;
        let began = Instant::now();
        let plan = task.plan(config, &mut inputs, Environment { memory_limit: system::memory_budget() })?;
        let timer = BlockTimer::default();
        let outcome = task.run(&plan.config, plan.cost.core_seconds, &mut inputs, &timer)?;
        Ok(Timed { outcome, time: began.elapsed(), block_seconds: timer.0.into_inner()? })
    }

    /// Runs `task` on `audio`. Returns its first output, and the time that it took.
    pub(super) fn repair(
        &self,
        task: &str,
        config: &Value,
        audio: &Audio,
    ) -> anyhow::Result<(Audio, Duration)> {
        let scratch = self.scratch.path();
        let mut spool = Spool::new(scratch, audio.samples.nrows())?;
        spool.append(audio.samples.view())?;
        let mut file = tempfile::NamedTempFile::new_in(scratch)?;
        media::write_wav(&mut file, &spool, audio.rate)?;
        let Timed { outcome, time, .. } =
            self.run(task, config, vec![("audio".into(), file.path().to_owned())])?;
        let output = outcome.outputs.first().context("the task has no output")?;
        Ok((self.read(&output.path, u32::MAX)?, time))
    }

    fn read(&self, path: &Path, seconds: u32) -> anyhow::Result<Audio> {
        let recording =
            Input::local("audio".into(), path)?.decode(self.scratch.path(), Progress::ignored())?;
        let info = recording.info;
        let length = info.length.min((seconds as usize).saturating_mul(info.rate as usize));
        Ok(Audio { samples: recording.samples.read(0..length)?, rate: info.rate })
    }
}

/// A job that has run.
pub(super) struct Timed {
    outcome: Outcome,
    pub(super) time: Duration,
    /// For each pass or step that takes blocks in parallel, what each block took.
    pub(super) block_seconds: Vec<Vec<f64>>,
}

#[derive(Default)]
struct BlockTimer(Mutex<Vec<Vec<f64>>>);

impl Observer for BlockTimer {
    fn observe(&self, _fraction: f64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn note_timings(&self, seconds: &[f64]) {
        self.0.lock().expect("nothing panics with the lock").push(seconds.to_vec());
    }
}

impl Monitor for BlockTimer {
    fn enter(&self, _stage: &'static str) {}
}
