//! Running the network's three ONNX graphs.
//!
//! The graphs take a whole recording at once, and then need 22 MB for each second of it. They are run on short pieces
//! instead, which is also quicker. What they would remember of earlier frames is handed in at their inner nodes, so the
//! result is the same. The names of those nodes are fixed, because only one file is ever run.

use std::fmt::{self, Debug, Display, Formatter};
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView3, Axis, s};
use rten::{Model, ModelOptions, RunOptions, ThreadPool, Value, ValueView};

use super::features::{BANDS, FILTERED_BINS, Features};
use crate::{Error, Progress, Result};

/// The frames over which a bin is filtered.
pub(super) const TAPS: usize = 5;
/// The frames that are run at once.
const PIECE: usize = 100;
/// The earlier frames that the encoder's first convolutions see.
const ENCODER_PAST: usize = 2;
/// The channels of the convolutions.
const CHANNELS: usize = 64;
/// The units of a recurrent layer.
const UNITS: usize = 256;

/// The nodes at which a recurrent layer takes its state, and gives it back.
struct Recurrence {
    before: &'static str,
    after: &'static str,
}

const ENCODER: &[Recurrence] =
    &[Recurrence { before: "/emb_gru/ConstantOfShape_output_0", after: "/emb_gru/GRU_output_1" }];
const GAIN_DECODER: &[Recurrence] = &[
    Recurrence { before: "/emb_gru/Slice_output_0", after: "/emb_gru/GRU_output_1" },
    Recurrence { before: "/emb_gru/Slice_1_output_0", after: "/emb_gru/GRU_1_output_1" },
];
const FILTER_DECODER: &[Recurrence] = &[
    Recurrence { before: "/df_gru/gru/Slice_output_0", after: "/df_gru/gru/GRU_output_1" },
    Recurrence { before: "/df_gru/gru/Slice_1_output_0", after: "/df_gru/gru/GRU_1_output_1" },
];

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

/// One graph on its way through a recording.
struct Running<'a> {
    model: &'a Model,
    recurrences: &'static [Recurrence],
    /// One for each of the `recurrences`.
    states: Vec<Value>,
    pool: Arc<ThreadPool>,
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
        // The optimiser would replace the recurrent layers' first states by constants.
        let load =
            |graph| ModelOptions::with_all_ops().enable_optimization(false).load(graph).map_err(failure);
        Ok(Self {
            encoder: load(graphs.encoder)?,
            gain_decoder: load(graphs.gain_decoder)?,
            filter_decoder: load(graphs.filter_decoder)?,
        })
    }

    /// The network first hears so many frames of the start as a `rehearsal`, and keeps what it has learnt from them.
    ///
    /// It runs on one thread, which takes the caller's place: the job keeps to its number of threads, and its result
    /// does not depend on that number.
    pub(super) fn predict(
        &self,
        features: &Features,
        rehearsal: usize,
        progress: Progress<'_>,
    ) -> Result<Prediction> {
        let compute = || {
            let pool = Arc::new(ThreadPool::with_num_threads(1));
            pool.run(|| self.predict_in_pieces(features, rehearsal, &pool, progress))
        };
        // A thread of the job's pool would take up other work while it waited for rten's. A plain thread only waits.
        let outcome = std::thread::scope(|scope| scope.spawn(compute).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn predict_in_pieces(
        &self,
        features: &Features,
        rehearsal: usize,
        pool: &Arc<ThreadPool>,
        progress: Progress<'_>,
    ) -> Result<Prediction> {
        let length = features.levels.nrows();
        let pieces = |end: usize| (0..end).step_by(PIECE).map(move |start| start..end.min(start + PIECE));
        let mut encoder = Running::new(&self.encoder, ENCODER, pool)?;
        let mut gain_decoder = Running::new(&self.gain_decoder, GAIN_DECODER, pool)?;
        let mut filter_decoder = Running::new(&self.filter_decoder, FILTER_DECODER, pool)?;
        for frames in pieces(rehearsal.min(length)) {
            let [embedding] = encoder.encode(features, frames, ["emb"])?;
            gain_decoder.run(&[("emb", embedding.as_view())], [])?;
            filter_decoder.run(&[("emb", embedding.as_view())], [])?;
        }

        let mut gains = Vec::with_capacity(length * BANDS);
        let mut filters = Vec::with_capacity(length * FILTERED_BINS * TAPS * 2);
        let mut low_bins = Array3::zeros((CHANNELS, TAPS - 1, FILTERED_BINS));
        for frames in pieces(length) {
            progress.report(frames.start as f64 / length as f64)?;
            let [embedding, c0, e0, e1, e2, e3] =
                encoder.encode(features, frames.clone(), ["emb", "c0", "e0", "e1", "e2", "e3"])?;
            let inputs = [("emb", &embedding), ("e0", &e0), ("e1", &e1), ("e2", &e2), ("e3", &e3)];
            let [own_gains] =
                gain_decoder.run(&inputs.map(|(name, value)| (name, value.as_view())), ["m"])?;
            gains.extend(values_of(own_gains)?);

            let latest = Array3::from_shape_vec((CHANNELS, frames.len(), FILTERED_BINS), values_of(c0)?);
            let earlier = low_bins.slice(s![.., low_bins.len_of(Axis(1)) - (TAPS - 1).., ..]);
            low_bins = joined(earlier, latest.map_err(failure)?.view());
            let inputs =
                [("emb", embedding.as_view()), ("/df_convp/df_convp.0/Pad_output_0", as_batch(&low_bins)?)];
            let [own_filters] = filter_decoder.run(&inputs, ["coefs"])?;
            filters.extend(values_of(own_filters)?);
        }
        Ok(Prediction {
            gains: Array2::from_shape_vec((length, BANDS), gains).map_err(failure)?,
            filters: Array2::from_shape_vec((length, FILTERED_BINS * TAPS * 2), filters).map_err(failure)?,
        })
    }
}

impl<'a> Running<'a> {
    fn new(model: &'a Model, recurrences: &'static [Recurrence], pool: &Arc<ThreadPool>) -> Result<Self> {
        let empty = Value::from_shape([1, 1, UNITS], vec![0.0f32; UNITS]).map_err(failure)?;
        Ok(Self { model, recurrences, states: vec![empty; recurrences.len()], pool: pool.clone() })
    }

    /// Runs the encoder on these `frames`.
    fn encode<const N: usize>(
        &mut self,
        features: &Features,
        frames: Range<usize>,
        outputs: [&str; N],
    ) -> Result<[Value; N]> {
        let with_past = |values: ArrayView3<'_, f32>| {
            let known = frames.start.min(ENCODER_PAST);
            let before_start =
                Array3::zeros((values.len_of(Axis(0)), ENCODER_PAST - known, values.len_of(Axis(2))));
            joined(before_start.view(), values.slice(s![.., frames.start - known..frames.end, ..]))
        };
        let levels = with_past(features.levels.view().insert_axis(Axis(0)));
        let spectra = with_past(features.spectra.view());
        let inputs = [
            ("/erb_conv0/0/Pad_output_0", as_batch(&levels)?),
            ("/df_conv0/0/Pad_output_0", as_batch(&spectra)?),
        ];
        self.run(&inputs, outputs)
    }

    /// Runs as much of the graph as the `outputs` and its next states need.
    fn run<const N: usize>(
        &mut self,
        inputs: &[(&str, ValueView<'_>)],
        outputs: [&str; N],
    ) -> Result<[Value; N]> {
        let node = |name: &str| self.model.node_id(name).map_err(failure);
        let states = self.recurrences.iter().zip(&self.states);
        let mut given = Vec::new();
        for (name, value) in inputs {
            given.push((node(name)?, value.clone().into()));
        }
        for (recurrence, state) in states {
            given.push((node(recurrence.before)?, state.as_view().into()));
        }
        let wanted = outputs.into_iter().chain(self.recurrences.iter().map(|recurrence| recurrence.after));
        let wanted: Vec<_> = wanted.map(node).collect::<Result<_>>()?;
        let options = RunOptions::default().with_thread_pool(Some(self.pool.clone()));
        let mut values = self.model.run(given, &wanted, Some(options)).map_err(failure)?;
        self.states = values.split_off(N);
        values.try_into().map_err(|_| failure("an output is missing"))
    }
}

/// The frames of both, as channels × frames × bins in the standard layout.
fn joined(earlier: ArrayView3<'_, f32>, later: ArrayView3<'_, f32>) -> Array3<f32> {
    let (channels, frames, bins) = earlier.dim();
    let mut both = Array3::zeros((channels, frames + later.len_of(Axis(1)), bins));
    both.slice_mut(s![.., ..frames, ..]).assign(&earlier);
    both.slice_mut(s![.., frames.., ..]).assign(&later);
    both
}

fn as_batch(values: &Array3<f32>) -> Result<ValueView<'_>> {
    let (channels, frames, bins) = values.dim();
    let values = values.as_slice().expect("standard layout");
    ValueView::from_shape([1, channels, frames, bins], values).map_err(failure)
}

fn values_of(value: Value) -> Result<Vec<f32>> {
    Ok(value.into_shape_vec::<f32, 4>().map_err(failure)?.1)
}
