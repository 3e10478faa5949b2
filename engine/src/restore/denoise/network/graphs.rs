//! Running the network's three ONNX graphs.

use std::fmt::{self, Debug, Display, Formatter};
use std::sync::Arc;

use ndarray::Array2;
use rten::{Model, RunOptions, ThreadPool, Value, ValueView};

use super::features::{BANDS, FILTERED_BINS, Features};
use crate::{Error, Progress, Result};

/// The frames over which a bin is filtered.
pub(super) const TAPS: usize = 5;

/// The files in the makers' archive. The caller has to make sure that they are the makers'.
pub struct Graphs {
    /// `enc.onnx`.
    pub encoder: Vec<u8>,
    /// `erb_dec.onnx`.
    pub gain_decoder: Vec<u8>,
    /// `df_dec.onnx`.
    pub filter_decoder: Vec<u8>,
}

/// DeepFilterNet3, ready to run on any number of threads at once.
pub struct Network {
    encoder: Model,
    gain_decoder: Model,
    filter_decoder: Model,
}

/// What the network wants done to each frame.
pub(super) struct Prediction {
    /// Frames × bands.
    pub(super) gains: Array2<f32>,
    /// For each frame: bins × taps from the earliest × real and imaginary part.
    pub(super) filters: Array2<f32>,
}

fn failure(cause: impl Display) -> Error {
    Error::Invalid(format!("DeepFilterNet3 cannot be run: {cause}"))
}

impl Debug for Network {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        formatter.write_str("DeepFilterNet3")
    }
}

impl Network {
    /// Fails if one of the `graphs` is not ONNX.
    pub fn load(graphs: Graphs) -> Result<Self> {
        Ok(Self {
            encoder: Model::load(graphs.encoder).map_err(failure)?,
            gain_decoder: Model::load(graphs.gain_decoder).map_err(failure)?,
            filter_decoder: Model::load(graphs.filter_decoder).map_err(failure)?,
        })
    }

    pub(super) fn predict(&self, features: &Features, progress: Progress<'_>) -> Result<Prediction> {
        let frames = features.levels.nrows();
        let levels = features.levels.as_slice().expect("standard layout");
        let levels = ValueView::from_shape([1, 1, frames, BANDS], levels).map_err(failure)?;
        let spectra = features.spectra.as_slice().expect("standard layout");
        let spectra = ValueView::from_shape([1, 2, frames, FILTERED_BINS], spectra).map_err(failure)?;
        let [embedding, low_bins, e0, e1, e2, e3] = run(
            &self.encoder,
            &[("feat_erb", levels), ("feat_spec", spectra)],
            ["emb", "c0", "e0", "e1", "e2", "e3"],
        )?;
        progress.report(0.4)?;
        let inputs = [("emb", &embedding), ("e0", &e0), ("e1", &e1), ("e2", &e2), ("e3", &e3)];
        let [gains] = run(&self.gain_decoder, &inputs.map(|(name, value)| (name, value.as_view())), ["m"])?;
        drop([e0, e1, e2, e3]);
        progress.report(0.7)?;
        let inputs = [("emb", embedding.as_view()), ("c0", low_bins.as_view())];
        let [filters] = run(&self.filter_decoder, &inputs, ["coefs"])?;
        let by_frame = |value: Value, columns: usize| {
            let (_, values) = value.into_shape_vec::<f32, 4>().map_err(failure)?;
            Array2::from_shape_vec((frames, columns), values).map_err(failure)
        };
        Ok(Prediction {
            gains: by_frame(gains, BANDS)?,
            filters: by_frame(filters, FILTERED_BINS * TAPS * 2)?,
        })
    }
}

/// Runs a graph on one thread, which takes the caller's place: the job keeps to its number of threads, and its result
/// does not depend on that number.
fn run<const N: usize>(
    model: &Model,
    inputs: &[(&str, ValueView<'_>)],
    outputs: [&str; N],
) -> Result<[Value; N]> {
    let compute = || {
        let given = inputs.iter().map(|(name, value)| Ok((model.node_id(name)?, value.clone().into())));
        let given = given.collect::<std::result::Result<_, rten::RunError>>()?;
        let wanted: Vec<_> = outputs.iter().filter_map(|name| model.find_node(name)).collect();
        let pool = Arc::new(ThreadPool::with_num_threads(1));
        model.run(given, &wanted, Some(RunOptions::default().with_thread_pool(Some(pool))))
    };
    // A thread of the job's pool would take up other work while it waited for rten's. A plain thread only waits.
    let outcome = std::thread::scope(|scope| scope.spawn(compute).join());
    let values = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map_err(failure)?;
    values.try_into().map_err(|_| failure("an output is missing"))
}
