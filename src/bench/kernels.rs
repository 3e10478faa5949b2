//! The engine's inner loops, and the bare arithmetic that bounds them.

use std::io::Write;
use std::time::Instant;

use serde_json::json;
use wavemend_engine::internal::benchmark::{KERNELS, Kernel, Tally};

/// The quickest of this many runs counts, as it was disturbed least.
const RUNS: usize = 7;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The kernels to time [default: all]
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(KERNELS.iter().map(|kernel| kernel.name)))]
    names: Vec<String>,
    /// Print each as a line of JSON, instead of a table
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args, out: &mut impl Write) -> anyhow::Result<()> {
    if !args.json {
        let (threads, vectors) =
            (rayon::current_num_threads(), wavemend_engine::internal::simd::instruction_set());
        writeln!(out, "Threads: {threads}. Vectors: {vectors}.")?;
        writeln!(out, "{:22}{:>16}{:>10}", "kernel", "ms an iteration", "GFLOP/s")?;
    }
    let wanted =
        |kernel: &&Kernel| args.names.is_empty() || args.names.iter().any(|name| name == kernel.name);
    for kernel in KERNELS.iter().filter(wanted) {
        let (seconds, operations) = time(kernel);
        if args.json {
            writeln!(out, "{}", json!({"name": kernel.name, "seconds": seconds, "operations": operations}))?;
        } else {
            writeln!(out, "{:22}{:16.3}{:10.0}", kernel.name, 1e3 * seconds, 1e-9 * operations / seconds)?;
        }
    }
    Ok(())
}

/// The seconds and the floating-point operations of one iteration.
fn time(kernel: &Kernel) -> (f64, f64) {
    let mut run = (kernel.prepare)();
    Tally::take();
    let (iterations, tally) = (run() as f64, Tally::take());
    let timed = |_| {
        let began = Instant::now();
        run();
        began.elapsed().as_secs_f64()
    };
    let seconds = (0..RUNS).map(timed).fold(f64::INFINITY, f64::min);
    (seconds / iterations, (tally.products + tally.transforms) / iterations)
}
