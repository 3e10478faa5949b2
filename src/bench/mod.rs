//! `wavemend bench`: the quality and the speed of the real tasks, and the speed of their kernels.
//!
//! `benches/run` sets these figures beside those of other tools.

mod damage;
mod declip;
mod harness;
mod job;
mod kernels;

/// Measure quality and speed on this machine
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
    /// Run one job, and print its seconds and its floating-point operations as JSON
    Job(job::Args),
    /// Time the inner loops, and the bare matrix products and FFTs that bound them
    Kernels(kernels::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let harness = harness::Harness::new()?;
    let pool = crate::tasks::compute_pool(args.threads.map_or(0, usize::from))?;
    pool.install(|| match args.benchmark {
        Benchmark::Declip(args) => declip::run(&args, &harness, &mut std::io::stdout()),
        Benchmark::Job(args) => job::run(&args, &harness, &mut std::io::stdout()),
        Benchmark::Kernels(args) => kernels::run(&args, &mut std::io::stdout()),
    })
}
