//! `wavemend bench`: damages clean recordings, repairs them with the real tasks, and measures the result.
//!
//! To add a task's benchmark, give it a file here and a variant of [`Benchmark`]. [`harness`] has what they share.

mod damage;
mod declip;
mod harness;

/// Measure a task's quality and speed on a folder of clean audio
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    benchmark: Benchmark,
    /// Threads to compute on [default: one for each core]
    #[arg(long, global = true, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(clap::Subcommand)]
enum Benchmark {
    /// Clip each recording, declip it, and print the gain in signal-to-distortion ratio
    Declip(declip::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let harness = harness::Harness::new()?;
    let pool = crate::tasks::compute_pool(args.threads.map_or(0, usize::from))?;
    pool.install(|| match args.benchmark {
        Benchmark::Declip(args) => declip::run(&args, &harness, &mut std::io::stdout()),
    })
}
