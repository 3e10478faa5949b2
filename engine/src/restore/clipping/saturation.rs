//! Soft saturation: finding the curve that has squashed the peaks, and undoing it.
//!
//! Undoing a curve stretches a sample `y` by `(1 − u²)^−hardness`, where `u` goes from 0 at the knee to 1 at
//! the ceiling. Hardness ½ is a sine, 1 is tanh, and 2 is close to an arctangent. The curve that is chosen
//! makes the loudest frames most likely under linear prediction, the Jacobian included.

use std::ops::Range;
use std::sync::LazyLock;

use super::features::HalfWaves;
use super::prediction::{ORDER, Prediction};
use crate::compute::{peak, quantile};
use crate::restore::classifier::{Classifier, Features};
use crate::spans;

static SATURATION: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/saturation.txt")));

const FRAME: usize = 384;
/// The loudest frames that are kept, each from another stretch of this many frames.
const FRAMES: usize = 32;
const SPACING: usize = 8;
/// Where a curve is steeper than this, it would mostly stretch noise, and samples count as clipped.
const STEEPEST: f32 = 12.0;
const STEPS: usize = 512;
/// The gain in log-likelihood, for each sample, that starts a search.
const PROMISING: f64 = 0.03;

/// A curve that may have saturated a channel.
pub(super) struct Saturation {
    pub(super) curve: Curve,
    pub(super) features: Features,
    pub(super) log_odds: f32,
}

/// The loudest frames of a channel so far.
#[derive(Debug, Default)]
pub(super) struct Loudest {
    /// (peak, first sample, samples), loudest first.
    frames: Vec<(f32, usize, Vec<f32>)>,
}

impl Loudest {
    /// Those of `samples`, the channel from `offset` on.
    pub(super) fn of(samples: &[f32], offset: usize) -> Self {
        let loudest = |(stretch, samples): (usize, &[f32])| {
            let frames =
                samples.chunks_exact(FRAME).enumerate().map(|(index, frame)| (peak(frame), index, frame));
            let (peak, index, frame) = frames.max_by_key(|&(peak, ..)| peak.to_bits())?;
            Some((peak, offset + (stretch * SPACING + index) * FRAME, frame.to_vec()))
        };
        Self::among(samples.chunks(SPACING * FRAME).enumerate().filter_map(loudest))
    }

    pub(super) fn append(&mut self, later: Self) {
        *self = Self::among(self.frames.drain(..).chain(later.frames));
    }

    fn among(frames: impl Iterator<Item = (f32, usize, Vec<f32>)>) -> Self {
        let mut frames = Vec::from_iter(frames);
        frames.sort_by(|a, b| b.0.total_cmp(&a.0));
        frames.truncate(FRAMES);
        Self { frames }
    }

    /// The likeliest curve, if any is promising. `clipped` tells which samples of a frame, given
    /// with its place, are beyond the reach of any curve.
    pub(super) fn find_curve(&self, clipped: impl Fn(usize, &[f32]) -> Vec<bool>) -> Option<Saturation> {
        let top = self.frames.first().map(|frame| frame.0).filter(|top| top.is_normal())?;
        let frames = self.frames.iter().map(|(_, start, samples)| {
            let mut runs = spans::runs(clipped(*start, samples).into_iter().map(|clipped| !clipped));
            runs.retain(|run| run.len() > ORDER);
            Frame { samples, runs }
        });
        let frames: Vec<_> = frames.filter(|frame| frame.rows() >= 5 * ORDER && frame.is_varied()).collect();
        if frames.len() < 4 {
            return None;
        }
        let rows: usize = frames.iter().map(Frame::rows).sum();
        let costs = |curve: &Curve| frames.iter().map(|frame| frame.cost(curve)).collect::<Vec<_>>();
        let straight = costs(&Curve::new(top, Bend { hardness: 0.0, ..STARTS[0] }));
        let gain = |shape: Bend| {
            let total = straight.iter().sum::<f64>() - costs(&Curve::new(top, shape)).iter().sum::<f64>();
            (total / rows as f64, shape)
        };
        let better = |a: (f64, Bend), b: (f64, Bend)| if b.0 > a.0 { b } else { a };

        let mut best = STARTS.map(gain).into_iter().reduce(better).filter(|best| best.0 > PROMISING)?;
        for stride in [1.0, 1.0, 1.0, 0.5, 0.5, 0.5, 0.25, 0.25, 0.25, 0.12, 0.12, 0.06, 0.06] {
            for direction in DIRECTIONS {
                best = [stride, -stride]
                    .map(|stride| gain(best.1.moved(direction, stride)))
                    .into_iter()
                    .fold(best, better);
            }
        }
        let (gain, bend) = best;
        let curve = Curve::new(top, bend);
        let gain_of =
            |(frame, straight): (&Frame<'_>, &f64)| (straight - frame.cost(&curve)) / frame.rows() as f64;
        let mut gains: Vec<f64> = frames.iter().zip(&straight).map(gain_of).collect();
        let samples: Vec<f32> = frames.iter().flat_map(|frame| frame.samples).copied().collect();
        let soft = |gain: f64| (30.0 * gain).asinh() as f32;
        let features = vec![
            ("gain", soft(gain)),
            ("low_gain", soft(quantile(&mut gains, 0.2))),
            ("median_gain", soft(quantile(&mut gains, 0.5))),
            ("frames", (frames.len() as f32).ln()),
            ("share_unclipped", rows as f32 / samples.len() as f32),
            ("knee", bend.knee),
            ("headroom", bend.headroom.ln()),
            ("hardness", bend.hardness.ln()),
            ("quietest_peak", peak(frames[frames.len() - 1].samples) / top),
            ("loud_form_factor", HalfWaves::of(&samples, 0.8 * top..f32::INFINITY).form_factor),
            ("soft_form_factor", HalfWaves::of(&samples, 0.1 * top..0.7 * top).form_factor),
        ];
        Some(Saturation { curve, log_odds: SATURATION.log_odds(&features), features })
    }
}

struct Frame<'a> {
    samples: &'a [f32],
    /// The runs that are not clipped.
    runs: Vec<Range<usize>>,
}

impl Frame<'_> {
    /// The samples that can be predicted.
    fn rows(&self) -> usize {
        self.runs.iter().map(|run| run.len() - ORDER).sum()
    }

    /// Test tones and square waves take so few values that they say nothing of a curve.
    fn is_varied(&self) -> bool {
        let mut magnitudes: Vec<u32> = self.samples.iter().map(|sample| sample.abs().to_bits()).collect();
        magnitudes.sort_unstable();
        magnitudes.dedup();
        magnitudes.len() >= FRAME / 8
    }

    /// The negative log-likelihood of the frame, if `curve` has saturated it.
    fn cost(&self, curve: &Curve) -> f64 {
        let undone: Vec<f64> = self.samples.iter().map(|&sample| curve.undo(sample).into()).collect();
        let prediction = Prediction::fit(self.runs.iter().map(|run| &undone[run.clone()]), 1e-10);
        let predicted = self.runs.iter().flat_map(|run| &self.samples[run.start + ORDER..run.end]);
        let jacobian: f64 = predicted.map(|&sample| f64::from(curve.log_slopes[curve.place(sample).0])).sum();
        self.rows() as f64 * prediction.error().ln() - jacobian
    }
}

#[derive(Clone, Copy, Debug)]
struct Bend {
    /// As a share of the highest sample.
    knee: f32,
    /// How far the ceiling lies above the highest sample, as a share of it.
    headroom: f32,
    hardness: f32,
}

const STARTS: [Bend; 4] = [
    Bend { knee: 0.0, headroom: 0.01, hardness: 0.7 },
    Bend { knee: 0.0, headroom: 0.2, hardness: 0.8 },
    Bend { knee: 0.5, headroom: 0.01, hardness: 0.7 },
    Bend { knee: 0.75, headroom: 0.005, hardness: 0.7 },
];

/// Steps in the knee, and in the logarithms of headroom and hardness. Harder curves bend as much with a
/// later knee or more headroom, so the search also moves along those valleys.
const DIRECTIONS: [[f32; 3]; 5] =
    [[0.15, 0.0, 0.0], [0.0, 1.2, 0.0], [0.0, 0.0, 0.3], [0.1, 0.0, 0.15], [0.0, 0.8, 0.2]];

impl Bend {
    fn moved(self, [knee, headroom, hardness]: [f32; 3], stride: f32) -> Self {
        Self {
            knee: (self.knee + knee * stride).clamp(0.0, 0.9),
            headroom: (self.headroom * (headroom * stride).exp()).clamp(1e-5, 1.0),
            hardness: (self.hardness * (hardness * stride).exp()).clamp(0.3, 3.0),
        }
    }
}

/// The inverse of a saturating curve, the same on both sides, in straight pieces.
#[derive(Clone, Debug)]
pub(super) struct Curve {
    /// The highest sample, where the last piece ends.
    pub(super) top: f32,
    /// Samples from here up count as clipped.
    pub(super) limit: f32,
    /// What is added at the start of each piece, and at the end of the last.
    lifts: Vec<f32>,
    log_slopes: Vec<f32>,
}

impl Curve {
    fn new(top: f32, Bend { knee, headroom, hardness }: Bend) -> Self {
        let step = top / STEPS as f32;
        let log_slope = |piece: usize| {
            let bend = ((piece as f32 + 0.5) / STEPS as f32 - knee).max(0.0) / (1.0 + headroom - knee);
            (-hardness * (1.0 - bend * bend).ln()).min(STEEPEST.ln())
        };
        let log_slopes: Vec<_> = (0..STEPS).map(log_slope).collect();
        let mut lifts = vec![0.0; STEPS + 1];
        for (piece, log_slope) in log_slopes.iter().enumerate() {
            lifts[piece + 1] = lifts[piece] + log_slope.exp_m1() * step;
        }
        let steep = log_slopes.iter().position(|&log_slope| log_slope >= STEEPEST.ln());
        Self { top, limit: steep.map_or(f32::INFINITY, |piece| piece as f32 * step), lifts, log_slopes }
    }

    /// The piece that `sample` is on, and how far along it.
    fn place(&self, sample: f32) -> (usize, f32) {
        let place = (sample.abs() / self.top).min(1.0) * STEPS as f32;
        let piece = (place as usize).min(STEPS - 1);
        (piece, place - piece as f32)
    }

    /// What `sample` was. Under the knee it stays exactly as it is.
    pub(super) fn undo(&self, sample: f32) -> f32 {
        let (piece, along) = self.place(sample);
        let lift = self.lifts[piece] + along * (self.lifts[piece + 1] - self.lifts[piece]);
        (sample.abs() + lift).min(f32::MAX).copysign(sample)
    }
}
