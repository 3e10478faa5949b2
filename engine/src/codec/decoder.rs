//! The decoder: the recording in blocks, and the choice of models for each.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, s};

use super::block::Block;
use super::format::digest::Likeness;
use super::format::payload::Payload;
use super::format::stream::Stream;
use super::prediction::rotate;
use crate::blocks::{Blocks, Joiner};
use crate::ntf::{Settings, window_of};
use crate::transform::{Framing, Window};
use crate::{Error, Progress, Quality, Result};

/// The samples in a block, which has a model of its own, and in each margin: in hops of the stream's grid.
const BLOCK_HOPS: usize = 384;
const MARGIN_HOPS: usize = 8;
/// How far from a sample the mixture bears on its prediction.
const REACH_HOPS: usize = 4;
/// The rank of each source in the tuned decoder.
const COMPONENTS: usize = 16;
/// The most samples in one frame, which bounds a solve's memory and how long it cannot be stopped.
const MOST_ROWS: usize = 3072;

/// How the sources' model is found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// What measures best, from this seed.
    Tuned(Quality, u64),
    /// The paper's algorithm 1.
    Plain(Settings),
}

/// What a quality spends.
struct Effort {
    /// The windows whose results are averaged, in hops of the stream.
    windows: &'static [usize],
    iterations: usize,
    /// For a predicted stream: the most steps towards each posterior.
    steps: usize,
    /// For any other: the samples in a typical frame above which windows are shortened.
    typical_rows: f64,
}

impl Effort {
    fn new(quality: Quality, is_predicted: bool) -> Self {
        let (windows, iterations, steps, typical_rows): (&[usize], _, _, _) = match quality {
            Quality::Fast => (&[2], 1, 8, 500.0),
            Quality::Balanced => (&[2], 4, 8, 800.0),
            Quality::Best => (&[2, 3], 8, 16, 1200.0),
        };
        // Without levels, the model starts from nothing.
        Self {
            windows,
            iterations: if is_predicted { iterations } else { 4 + 3 * iterations },
            steps,
            typical_rows,
        }
    }
}

impl Method {
    /// The model of the paper's decoder: 6 components for each source, and 50 iterations.
    pub fn published_settings(stream: &Stream) -> crate::ntf::Settings {
        let layout = stream.layout();
        crate::ntf::Settings {
            components: 6 * layout.names.len(),
            iterations: 50,
            ..crate::ntf::Settings::for_rate(layout.rate)
        }
    }

    /// About how long one core takes to decode `stream`, in seconds.
    pub fn core_seconds(&self, stream: &Stream) -> f64 {
        let (layout, sources) = (&stream.layout, stream.layout.sources() as f64);
        // A sample takes about three bits.
        let density =
            (stream.payload.len() as f64 * 8.0 / 3.0 / layout.length as f64 / layout.channels as f64)
                .min(sources);
        let of_run = |window: f64, hop: f64, iterations: usize| {
            let (rows, frames) =
                (density * window, (layout.length as f64 + window) / hop * layout.channels as f64);
            frames
                * (iterations + 1) as f64
                * (window * (6e-8 + 1e-8 * sources) * sources + 5e-11 * rows.powi(3))
        };
        match self {
            Self::Plain(settings) => of_run(settings.window as f64, settings.hop as f64, settings.iterations),
            Self::Tuned(quality, _) => {
                let Effort { windows, iterations, steps, typical_rows } =
                    Effort::new(*quality, stream.predicted);
                if stream.predicted {
                    let passes = windows.len() * (iterations + 2);
                    return (passes * layout.length * layout.tracks()) as f64 * (5e-8 + 6e-9 * steps as f64);
                }
                let windows =
                    windows.iter().map(|hops| ((hops * stream.grid.hop) as f64).min(typical_rows / density));
                windows.map(|window| of_run(window, window / 2.0, iterations)).sum()
            }
        }
    }

    /// About the most memory that decoding `stream` takes, in bytes, whatever its payload says.
    pub fn memory_bytes(&self, stream: &Stream) -> f64 {
        let (grid, tracks) = (stream.grid, stream.layout.tracks() as f64);
        let block = (BLOCK_HOPS + 2 * (MARGIN_HOPS + REACH_HOPS + 1)) * grid.hop;
        let held = (block + grid.samples_of(grid.segments_of(0)).end).min(grid.length) as f64;
        let (redundancy, components) = match self {
            Self::Plain(settings) => {
                (settings.window as f64 / settings.hop as f64, settings.components as f64)
            }
            Self::Tuned(..) => (2.0, (COMPONENTS * stream.layout.sources()) as f64),
        };
        let block = (block.min(grid.length) + 8192) as f64;
        let is_exact = !stream.predicted || matches!(self, Self::Plain(_));
        let systems = f64::from(is_exact) * 48.0 * (MOST_ROWS as f64).min(tracks * block).powi(2);
        tracks * (16.0 * held + (48.0 + 14.0 * redundancy) * block)
            + block * redundancy * components / 8.0
            + systems
    }
}

/// Decodes `stream`, given how its mixture compares ([`Stream::compare`]).
///
/// `read` gives a range of the mixture, as channels × samples, all finite. `write` takes a source's
/// number and its next samples, likewise.
pub fn decode<E: From<Error>>(
    stream: &Stream,
    likeness: Likeness,
    method: &Method,
    mut read: impl FnMut(Range<usize>) -> std::result::Result<Array2<f32>, E>,
    mut write: impl FnMut(usize, ArrayView2<'_, f32>) -> std::result::Result<(), E>,
    progress: Progress<'_>,
) -> std::result::Result<(), E> {
    let mut decoder = Decoder::new(stream, likeness, method)?;
    let (count, channels) = (decoder.blocks.count(), stream.layout.channels);
    for index in 0..count {
        let finished = decoder.decode(index, read(decoder.reach(index))?, progress.nth(index, count))?;
        for source in 0..stream.layout.sources() {
            write(source, finished.slice(s![source * channels..(source + 1) * channels, ..]))?;
        }
    }
    Ok(())
}

struct Decoder<'a> {
    stream: &'a Stream,
    likeness: Likeness,
    method: &'a Method,
    payload: Payload<'a>,
    blocks: Blocks,
    joiner: Joiner,
}

impl<'a> Decoder<'a> {
    fn new(stream: &'a Stream, likeness: Likeness, method: &'a Method) -> Result<Self> {
        let blocks =
            Blocks::new(stream.layout.length, BLOCK_HOPS * stream.grid.hop, MARGIN_HOPS * stream.grid.hop);
        Ok(Self { stream, likeness, method, payload: Payload::new(stream)?, blocks, joiner: blocks.joiner() })
    }

    /// The samples of the mixture that block `index` needs.
    fn reach(&self, index: usize) -> Range<usize> {
        let (extent, hop) = (self.blocks.extent(index), self.stream.grid.hop);
        (extent.start / hop).saturating_sub(REACH_HOPS) * hop
            ..(extent.end + REACH_HOPS * hop).min(self.stream.layout.length)
    }

    /// Returns the samples that are now final, one row for each channel of each source.
    fn decode(
        &mut self,
        index: usize,
        mut mixture: Array2<f32>,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let (extent, reach) = (self.blocks.extent(index), self.reach(index));
        self.payload.advance(reach.start, reach.end)?;
        if self.stream.mid_side {
            rotate(mixture.view_mut());
        }
        let mixture = mixture.as_standard_layout().into_owned();
        let block =
            Block::new(self.stream, &self.payload, self.likeness, mixture, reach.start, extent.clone());
        let mut sources = match self.method {
            Method::Tuned(quality, seed) => self.decode_tuned(&block, *quality, *seed, progress)?,
            Method::Plain(settings)
                if block.rows(&settings.framing()?).iter().any(|&rows| rows > MOST_ROWS) =>
            {
                let cause =
                    format!("the stream has over {MOST_ROWS} samples in one frame; use a shorter window");
                return Err(Error::Invalid(cause));
            }
            Method::Plain(settings) => block.fit_plainly(settings, progress)?,
        };
        if self.stream.mid_side {
            sources.outer_iter_mut().for_each(rotate);
        }
        if !sources.iter().all(|sample| sample.is_finite()) {
            return Err(Error::Invalid("the stream's samples are too large to compute with".into()));
        }
        let rows = sources
            .into_shape_with_order((self.stream.layout.tracks(), reach.len()))
            .expect("the size is the same");
        let own = rows.slice_move(s![.., extent.start - reach.start..extent.end - reach.start]);
        Ok(self.joiner.push(own).as_standard_layout().into_owned())
    }

    fn decode_tuned(
        &self,
        block: &Block<'_>,
        quality: Quality,
        seed: u64,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let Effort { windows, iterations, steps, typical_rows } = Effort::new(quality, self.stream.predicted);
        let is_affordable = |window: &usize| {
            let rows = block.rows(&Framing::new(Window::Sine, *window, window / 2));
            let mean_cube = rows.iter().map(|&rows| (rows as f64).powi(3)).sum::<f64>() / rows.len() as f64;
            mean_cube.cbrt() <= typical_rows && rows.iter().all(|&rows| rows <= MOST_ROWS)
        };
        let mut sum: Option<Array3<f32>> = None;
        for (index, hops) in windows.iter().enumerate() {
            let shorter =
                (0..).map(|step| window_of((hops * self.stream.grid.hop) as f64 * 0.72f64.powi(step), 1));
            let window =
                shorter.take(64).find(|window| self.stream.predicted || is_affordable(window)).unwrap_or(32);
            let seed = seed.wrapping_add(index as u64);
            let settings = Settings {
                window,
                hop: window / 2,
                components: COMPONENTS,
                iterations,
                updates: 4,
                seed,
                ..Settings::for_rate(self.stream.layout.rate)
            };
            let estimate =
                block.fit(&settings, steps, progress.nth(index, windows.len()))? / windows.len() as f32;
            sum = Some(match sum {
                Some(sum) => estimate + &sum,
                None => estimate,
            });
        }
        Ok(sum.expect("every quality has a window"))
    }
}
