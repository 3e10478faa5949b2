//! Measuring the delay between two tracks all along their overlap, and fitting offset and drift to it.
//!
//! The delay includes the sound's travel, which adds to it while one person talks and takes from it while the other
//! does. So each talker gets a line, both with one slope, and the clocks' own offset lies midway between the two.

use super::excerpt::{Excerpt, RATE, vertex};
use super::search::{Agreement, MOST_DRIFT, Match, TOLERANCE_SECONDS};
use super::{Placement, Track};
use crate::compute::{median, quantile};
use crate::signal::level;
use crate::transform::RealFft;
use crate::{Progress, Result, parallel};

/// The windows in which the delay is measured, and the samples of each: a second and a half.
const MOST_WINDOWS: usize = 240;
const WINDOW: usize = 3000;
/// How many samples the delay may differ from the rough placement's: a tenth of a second.
const REACH: usize = 200;
const FFT_SIZE: usize = 4096;
/// The correlation is interpolated by this factor.
const OVERSAMPLING: usize = 4;
/// No frequency of a window may count more than this many times the mean, or hum would match any other hum.
const MOST_MAGNITUDE: f32 = 1.5;
/// A peak of this many times the root mean square around it is hardly ever chance, among so few lags.
const LEAST_HEIGHT: f32 = 5.5;
/// The precision of delays: of those that are measured on the waveform, and of those that the search gives.
const FINE_SECONDS: f64 = 2e-4;
const ROUGH_SECONDS: f64 = 0.016;
/// A drift counts if, over the whole overlap, it adds up to this many times the precision of the delays.
const LEAST_DRIFT: f64 = 2.5;
/// It must also get this many times the votes that a slope of zero gets.
const LEAST_ADVANTAGE: f64 = 1.5;
/// Without drift, an offset under this is the sound's travel between the microphones of one recorder.
const LEAST_OFFSET_SECONDS: f64 = 0.02;

/// The delay in one window.
#[derive(Clone, Copy)]
struct Delay {
    /// In the track.
    seconds: f64,
    /// How much later the same sound comes in the anchor.
    lag: f64,
    /// The logarithm of the track's level over the anchor's, which tells who is talking.
    balance: f64,
}

/// Where exactly `track` lies on the clock of `anchor`. `None` if the `found` placement was chance.
pub(super) fn refine(
    track: Track<'_>,
    anchor: Track<'_>,
    found: &Agreement,
    progress: Progress<'_>,
) -> Result<Option<Placement>> {
    let rough = found.placement;
    let start = rough.inverse().apply(0.0).max(0.0);
    let overlap = rough.inverse().apply(anchor.seconds()).min(track.seconds()) - start;
    let count = ((overlap * f64::from(RATE)) as usize / WINDOW).clamp(1, MOST_WINDOWS);
    let steps = progress.steps(count);
    let measure = |index: usize| {
        steps.advance(1)?;
        delay(track, anchor, rough, start + overlap * index as f64 / count as f64)
    };
    let delays = parallel::try_map(0..count, measure)?;
    let delays: Vec<Delay> = delays.into_iter().flatten().collect();
    let seen = found.seconds();
    let agrees = |fine: &Placement| {
        [seen.start, seen.end]
            .iter()
            .all(|&at| (fine.apply(at) - rough.apply(at)).abs() < 1.5 * TOLERANCE_SECONDS)
    };
    // A chance likeness of two syllables lies in one window, or straddles two.
    let is_borne_out = delays.len() >= count.div_ceil(2).min(3);
    let fine = is_borne_out.then(|| line(&by_talker(&delays), FINE_SECONDS, overlap)).filter(agrees);
    // Talkers who move about, or sit far off, leave nothing of the waveform to compare.
    let as_delay = |found: &Match| Delay {
        seconds: found.track_seconds,
        lag: found.anchor_seconds - found.track_seconds,
        balance: 0.0,
    };
    let coarse = || line(&[found.matches.iter().map(as_delay).collect()], ROUGH_SECONDS, overlap);
    Ok(fine.or_else(|| found.is_sure().then(coarse)))
}

/// The placement that the delays of these `talkers` show, to that `precision`, over an `overlap` of so many seconds.
fn line(talkers: &[Vec<Delay>], precision: f64, overlap: f64) -> Placement {
    let slope = slope(talkers, precision).filter(|slope| slope.abs() * overlap >= LEAST_DRIFT * precision);
    let intercept = |delays: &Vec<Delay>| {
        median(delays.iter().map(|delay| delay.lag - slope.unwrap_or(0.0) * delay.seconds))
    };
    let lag = talkers.iter().map(intercept).sum::<f64>() / talkers.len() as f64;
    match slope {
        Some(slope) => Placement::of_line(lag, slope),
        None if lag.abs() < LEAST_OFFSET_SECONDS => Placement::default(),
        None => Placement::at(lag),
    }
}

/// In the window that begins so many `seconds` into `track`.
fn delay(track: Track<'_>, anchor: Track<'_>, rough: Placement, seconds: f64) -> Result<Option<Delay>> {
    let rate = f64::from(RATE);
    let own_first = (seconds * rate) as i64;
    let other_first = (rough.apply(seconds) * rate) as i64 - REACH as i64;
    let Some(own) = Excerpt::of(track, own_first, WINDOW)? else { return Ok(None) };
    let Some(other) = Excerpt::of(anchor, other_first, WINDOW + 2 * REACH)? else { return Ok(None) };
    let balance = (f64::from(own.level) / f64::from(other.level)).ln();
    let correlation = correlation(&own.whitened(), &other.whitened());
    let lags = 0..2 * REACH * OVERSAMPLING;
    // Either polarity counts.
    let peak =
        lags.max_by(|&a, &b| correlation[a].abs().total_cmp(&correlation[b].abs())).expect("there are lags");
    let usual = level(ndarray::aview1(&correlation[..4 * REACH * OVERSAMPLING])).unwrap_or(f32::INFINITY);
    Ok((correlation[peak].abs() >= LEAST_HEIGHT * usual).then(|| Delay {
        seconds: seconds + 0.5 * WINDOW as f64 / rate,
        lag: ((other_first - own_first) as f64 + vertex(&correlation, peak) / OVERSAMPLING as f64) / rate,
        balance,
    }))
}

/// How like `window` the `other` signal is from each place on, at [`OVERSAMPLING`] places a sample.
fn correlation(window: &[f32], other: &[f32]) -> Vec<f32> {
    let mut forward = RealFft::new(FFT_SIZE);
    let pattern = forward.load(window).forward().to_vec();
    let magnitudes: Vec<f32> = pattern.iter().map(|value| value.norm_sqr().sqrt()).collect();
    let most = MOST_MAGNITUDE * crate::signal::mean(&magnitudes) + f32::MIN_POSITIVE;
    let mut inverse = RealFft::new(OVERSAMPLING * FFT_SIZE);
    for (bin, value) in forward.load(other).forward().iter().enumerate() {
        inverse.spectrum[bin] = value * pattern[bin].conj() / magnitudes[bin].max(most);
    }
    inverse.inverse().to_vec()
}

/// The `delays` in which the track is the louder, and those in which the anchor is. Neither list is empty.
fn by_talker(delays: &[Delay]) -> Vec<Vec<Delay>> {
    let mut balances: Vec<f64> = delays.iter().map(|delay| delay.balance).collect();
    let even = quantile(&mut balances, 0.05).midpoint(quantile(&mut balances, 0.95));
    let (own, other): (Vec<Delay>, Vec<Delay>) = delays.iter().partition(|delay| delay.balance > even);
    [own, other].into_iter().filter(|delays| !delays.is_empty()).collect()
}

/// Two delays of one talker.
struct Pair {
    /// The seconds between them, and how much the delay has grown in those.
    apart: f64,
    growth: f64,
}

/// The slope that fits the most pairs of one talker's delays to within `precision`, far pairs counting more, made
/// exact by least squares on those. Reflections, and talkers without a track, lie on lines of their own with the
/// same slope. `None` if the delays do not clearly rise or fall.
fn slope(talkers: &[Vec<Delay>], precision: f64) -> Option<f64> {
    let mut pairs = Vec::new();
    for delays in talkers {
        for (index, first) in delays.iter().enumerate() {
            pairs.extend(delays[index + 1..].iter().map(|second| Pair {
                apart: (second.seconds - first.seconds).abs(),
                growth: (second.lag - first.lag) * (second.seconds - first.seconds).signum(),
            }));
        }
    }
    pairs.retain(|pair| pair.apart > 0.0 && pair.growth.abs() <= MOST_DRIFT * pair.apart + precision);
    // Each pair votes for a range of slopes. Going through their ends in order finds the slope with the most votes.
    let ends = |pair: &Pair| {
        [-1.0, 1.0].map(|side| ((pair.growth + side * precision) / pair.apart, -side * pair.apart))
    };
    let mut ends: Vec<(f64, f64)> = pairs.iter().flat_map(ends).collect();
    ends.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut votes = 0.0;
    let candidates = ends.array_windows().map(|[(from, change), (to, _)]| {
        votes += change;
        (votes, from.midpoint(*to))
    });
    let (most_votes, best) = candidates.max_by(|a, b| a.0.total_cmp(&b.0))?;

    let fitting =
        |slope: f64| pairs.iter().filter(move |pair| (pair.growth - slope * pair.apart).abs() <= precision);
    let votes_for_none: f64 = fitting(0.0).map(|pair| pair.apart).sum();
    let products: f64 = fitting(best).map(|pair| pair.apart * pair.growth).sum();
    let squares: f64 = fitting(best).map(|pair| pair.apart * pair.apart).sum();
    (most_votes > LEAST_ADVANTAGE * votes_for_none && squares > 0.0).then(|| products / squares)
}
