//! The encoder: one pass to survey the sources, and one to sample them.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use super::budget::Budget;
use super::format::digest::Sums;
use super::format::entropy::{CLOSING_BYTES, Meter, Writer};
use super::format::grid::Grid;
use super::format::samples::{Group, ONE_SAMPLE, SampleCoder, Sampling};
use super::format::stream::{HOPS, Layout, MAX_STREAM_BYTES, Stream};
use super::prediction::{Predictor, rotate};
use super::survey::Survey;
use crate::ntf::window_of;
use crate::{Error, Progress, Result, parallel};

/// What decides a stream's size.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// At most this many kbit/s for each source, header included, spent where they help most.
    Rate(f64),
    /// The paper's scheme: the same share of every source's own samples.
    Fixed {
        /// The quantiser's step is a source's range over 2 to this power.
        bits: u32,
        /// The share of samples that is kept.
        keep: f64,
    },
}

impl Target {
    /// Refuses a target that no stream for `layout` can meet.
    pub fn check(self, layout: &Layout, seed: u64) -> Result<()> {
        match self {
            Self::Rate(kbps) => {
                let least = overhead(&outline(layout, self, seed));
                if allowed_bytes(layout, kbps) < least {
                    let needed = (layout.kbps_per_source(least) * 1000.0).ceil() / 1000.0;
                    return Err(Error::Invalid(format!(
                        "at this length the header alone takes {needed} kbit/s a source; allow more than that"
                    )));
                }
            }
            Self::Fixed { bits: 1..=16, keep } if keep > 0.0 && keep <= 1.0 => {}
            Self::Fixed { .. } => {
                return Err(Error::Invalid("keep up to all of the samples, at 1 to 16 bits".into()));
            }
        }
        if self.most_bytes(layout) > MAX_STREAM_BYTES as f64 {
            return Err(Error::Invalid("the stream would pass 1 GiB; keep fewer samples".into()));
        }
        Ok(())
    }

    /// About how long encoding takes on one core.
    pub fn core_seconds(self, layout: &Layout) -> f64 {
        3e-8 * layout.length as f64 * layout.tracks() as f64
    }

    /// About the most memory that encoding takes, in bytes.
    pub fn memory_bytes(self, layout: &Layout) -> f64 {
        let grid = outline(layout, self, 0).grid;
        let (group, tiles) =
            (grid.samples_of(grid.segments_of(0)).len(), grid.segments() * (3 + grid.bands().len()));
        // The survey grows with the length too, by about 12 kB a second and track.
        layout.tracks() as f64 * (12.0 * group as f64 + 28.0 * tiles as f64) + 4.0 * self.most_bytes(layout)
    }

    fn most_bytes(self, layout: &Layout) -> f64 {
        match self {
            Self::Rate(kbps) => allowed_bytes(layout, kbps) as f64,
            Self::Fixed { bits, keep } => {
                f64::from(bits + 2) / 8.0 * keep * layout.length as f64 * layout.tracks() as f64
            }
        }
    }
}

/// A finished stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Encoded {
    /// The stream.
    pub bytes: Vec<u8>,
    /// For each source, the number of its samples that were kept, over all channels.
    pub kept: Vec<usize>,
    /// The bits that went to the samples, with their densities and steps.
    pub sample_bits: f64,
}

/// Encodes the sources of `layout`. `read` gives a range of each, as channels × samples, all finite.
///
/// `seed` draws the samples' positions.
pub fn encode<E: From<Error> + Send>(
    layout: &Layout,
    target: Target,
    seed: u64,
    mut read: impl FnMut(Range<usize>) -> std::result::Result<Vec<Array2<f32>>, E> + Send,
    progress: Progress<'_>,
) -> std::result::Result<Encoded, E> {
    target.check(layout, seed)?;
    let mut stream = outline(layout, target, seed);
    let (grid, mut survey, mut sums) = (stream.grid, Survey::new(&stream), Sums::default());
    in_two_stages(
        grid.groups(),
        |group| {
            read(Survey::extent(grid, group))
                .map(|sources| digest_and_rotate(&stream, group, sources, &mut sums))
        },
        |group, sources| {
            survey.add(&stream, group, &sources);
            Ok(())
        },
        progress.part(0.0, 0.3),
    )?;
    stream.digest = sums.digest();

    let (mut encoder, predictor) = Encoder::new(stream, &survey, target, progress.part(0.3, 0.5))?;
    let stream = encoder.stream.clone();
    in_two_stages(
        grid.groups(),
        |group| read(extent(grid, group)).map(|sources| signals(&stream, predictor.as_ref(), group, sources)),
        |group, signals| encoder.add(group, &signals),
        progress.part(0.5, 1.0),
    )?;
    Ok(encoder.finish())
}

/// Prepares each group while the one before it is consumed, as reading and entropy coding cannot use every thread.
fn in_two_stages<T: Send, E: From<Error> + Send>(
    groups: usize,
    mut prepare: impl FnMut(usize) -> std::result::Result<T, E> + Send,
    mut consume: impl FnMut(usize, T) -> Result<()> + Send,
    progress: Progress<'_>,
) -> std::result::Result<(), E> {
    let mut ready = None;
    for group in 0..=groups {
        progress.nth(group, groups + 1).check()?;
        let (consumed, next) = parallel::join(
            || ready.map_or(Ok(()), |prepared| consume(group - 1, prepared)),
            || (group < groups).then(|| prepare(group)).transpose(),
        );
        consumed?;
        ready = next?;
    }
    Ok(())
}

/// Adds the samples of `group` to the mixture's `sums`, and returns `sources` in the stream's channels.
fn digest_and_rotate(
    stream: &Stream,
    group: usize,
    mut sources: Vec<Array2<f32>>,
    sums: &mut Sums,
) -> Vec<Array2<f32>> {
    let (start, own) =
        (Survey::extent(stream.grid, group).start, stream.grid.samples_of(stream.grid.segments_of(group)));
    let of_sources = parallel::map(&mut sources, |source| {
        let mut sums = Sums::default();
        sums.add(source.slice(s![.., own.start - start..own.end - start]), own.start);
        if stream.mid_side {
            rotate(source.view_mut());
        }
        sums
    });
    of_sources.iter().for_each(|part| sums.merge(part));
    sources
}

/// The samples that [`signals`] needs for `group`.
fn extent(grid: Grid, group: usize) -> Range<usize> {
    let frames = grid.frames_of(grid.segments_of(group));
    grid.reach(frames.start.saturating_sub(1)..frames.end)
}

/// What is sampled in `group`, as tracks × samples: the sources themselves, unless there is a `predictor`.
fn signals(
    stream: &Stream,
    predictor: Option<&Predictor>,
    group: usize,
    mut sources: Vec<Array2<f32>>,
) -> Array2<f32> {
    let (start, span) =
        (extent(stream.grid, group).start, stream.grid.samples_of(stream.grid.segments_of(group)));
    if stream.mid_side {
        sources.iter_mut().for_each(|source| rotate(source.view_mut()));
    }
    match predictor {
        Some(predictor) => predictor.residuals(&sources, start, span),
        None => Array2::from_shape_fn((stream.layout.tracks(), span.len()), |(track, index)| {
            sources[track % sources.len()][(track / sources.len(), span.start - start + index)]
        }),
    }
}

/// The stream, without its digest and payload.
fn outline(layout: &Layout, target: Target, seed: u64) -> Stream {
    let (seconds, segment_frames, band_divisor) = match target {
        Target::Fixed { .. } => (0.064, 3, 1),
        Target::Rate(kbps) => {
            // A second channel is mostly like the first, and takes fewer bits.
            let kbps = kbps / (layout.channels as f64).sqrt();
            // The decoder's time grows with the cube of the samples in a frame: allow about 270 of 3 bits.
            let seconds = (0.8 / (kbps * layout.sources() as f64)).clamp(0.008, 0.064);
            // Levels get finer as the rate can afford them.
            let (segment_frames, band_divisor) =
                [(5, 2), (4, 3), (3, 4), (2, 5)][[0.3, 0.7, 1.6].partition_point(|&bound| bound < kbps)];
            (seconds, segment_frames, band_divisor)
        }
    };
    let hop = (window_of(seconds, layout.rate) / 2).clamp(*HOPS.start() as usize, *HOPS.end() as usize);
    let grid = Grid { length: layout.length, hop, segment_frames, band_divisor };
    let predicted = matches!(target, Target::Rate(_));
    let (digest, mid_side) = (Sums::default().digest(), predicted && layout.channels == 2);
    Stream { layout: layout.clone(), grid, predicted, mid_side, seed, digest, payload: Vec::new() }
}

/// The bytes of a stream that says nothing: each group still takes a bit.
fn overhead(stream: &Stream) -> usize {
    stream.to_bytes().len() + CLOSING_BYTES + stream.grid.groups().div_ceil(7) + 1
}

fn allowed_bytes(layout: &Layout, kbps: f64) -> usize {
    // A hair less, so that no way of rounding the rate puts it over.
    (kbps / layout.kbps_per_source(1) * (1.0 - 1e-12)) as usize
}

/// How the samples are shared out.
enum Plan {
    /// The same in every segment: the unit, and the sampling by track.
    Fixed(u32, Vec<Sampling>),
    Budget(Box<Budget>),
}

struct Encoder {
    stream: Stream,
    plan: Plan,
    writer: Writer,
    sample_coder: SampleCoder,
    encoded: Encoded,
}

impl Encoder {
    fn new(
        mut stream: Stream,
        survey: &Survey,
        target: Target,
        progress: Progress<'_>,
    ) -> Result<(Self, Option<Predictor>)> {
        let (mut writer, mut predictor) = (Writer::default(), None);
        let plan = match target {
            Target::Fixed { bits, keep } => {
                let step = |peak: f32| Sampling::step_index(2.0 * f64::from(peak) / f64::from(1u32 << bits));
                let sampling = survey.peaks.iter().map(|&peak| Sampling { density: 1, step: step(peak) });
                let unit = keep * (stream.grid.segment_frames * stream.grid.hop) as f64 * ONE_SAMPLE;
                Plan::Fixed(unit.round() as u32, sampling.collect())
            }
            Target::Rate(kbps) => {
                let bits = 8.0 * (allowed_bytes(&stream.layout, kbps) - overhead(&stream)) as f64;
                let budget;
                (budget, predictor) = Budget::new(&stream, survey, bits, &mut writer, progress)?.unzip();
                stream.predicted = budget.is_some();
                let nothing = Plan::Fixed(0, vec![Sampling::default(); stream.layout.tracks()]);
                budget.map_or(nothing, |budget| Plan::Budget(Box::new(budget)))
            }
        };
        let encoded = Encoded { bytes: Vec::new(), kept: vec![0; stream.layout.sources()], sample_bits: 0.0 };
        Ok((
            Self { sample_coder: SampleCoder::new(stream.layout.tracks()), stream, plan, writer, encoded },
            predictor,
        ))
    }

    fn add(&mut self, group: usize, signals: &Array2<f32>) -> Result<()> {
        let Self { stream, plan, writer, sample_coder, encoded } = self;
        let (sampling, unit);
        let segments = stream.grid.segments_of(group);
        match plan {
            Plan::Fixed(fixed, by_track) => {
                sampling =
                    Array2::from_shape_fn((segments.len(), by_track.len()), |(_, track)| by_track[track]);
                unit = *fixed;
            }
            Plan::Budget(budget) => {
                budget.write_levels(segments.clone(), writer);
                (unit, sampling) = budget.spend(segments, |unit, sampling: ArrayView2<'_, Sampling>| {
                    let (mut meter, wanted) =
                        (Meter::default(), Group { unit, sampling: sampling.view(), signals });
                    sample_coder.clone().code_group(&mut meter, stream, group, Some(&wanted), |_, _| ())?;
                    // The overhead has paid for the group's first bit.
                    Ok(meter.bits() - 1.0)
                })?;
            }
        }
        let (before, wanted) = (writer.meter.bits(), Group { unit, sampling: sampling.view(), signals });
        sample_coder.code_group(writer, stream, group, Some(&wanted), |track, _| {
            encoded.kept[track % stream.layout.sources()] += 1
        })?;
        encoded.sample_bits += writer.meter.bits() - before;
        Ok(())
    }

    fn finish(mut self) -> Encoded {
        self.stream.payload = self.writer.finish();
        Encoded { bytes: self.stream.to_bytes(), ..self.encoded }
    }
}
