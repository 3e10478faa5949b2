//! The pauses of a block and the noise in them, and whether it is speech at all.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;

use super::spectra::Spectra;
use crate::compute::images::{blur, quantiles};
use crate::compute::{dot, log2, quantile, row, row_of, smooth, smooth_row, sum_pairs};
use crate::restore::content::peaks;
use crate::simd::vectorized;

/// Where a voice shows, and the frequency under which it has little.
const VOICE_HZ: [f32; 2] = [200.0, 4000.0];
pub(super) const LOWEST_HZ: f32 = 100.0;
/// The share of the frames that is sure to be pauses, and how much more activity the others may have:
/// for the voice's band, and for the rumble under it, which comes and goes.
const SURE_PAUSES: f64 = 0.06;
const PAUSE_ACTIVITY: [f32; 2] = [1.1, 1.2];
/// A bin of up to about this many times the noise's power counts towards it.
const NOISE_RANGE: f32 = 2.5;
/// Taking music for speech costs far more than the reverse, so speech must pass every test. Its pauses hold at most
/// this many times the least that each bin ever does.
const MOST_IN_PAUSES: f32 = 2.6;
/// At least this share of its frames lie in the valleys between syllables, under this share of the second around.
const VALLEYS: [f32; 2] = [0.21, 0.4];
/// Its partials move: their correlation after so many frames is at most so much.
const MOST_PERSISTENCE: [(usize, f32); 2] = [(4, 0.45), (8, 0.3)];
/// Its low and high bands come and go together, with at least this correlation.
const LEAST_UNISON: f32 = 0.35;
/// No more than this share of its power lies under [`LOWEST_HZ`].
const MOST_BASS: f32 = 0.3;
/// Nor do its pauses hold bass that is both so many times the least there ever is, and such a share of all power.
/// Rumble under the music raises that least, hence the second pair.
const RINGING_BASS: [[f32; 2]; 2] = [[10.0, 0.18], [3.0, 0.4]];

/// The pauses of a block, and the noise in them.
pub(super) struct Pauses {
    pub(super) frames: Vec<usize>,
    pub(super) noise: Array1<f32>,
    /// Whether the block is speech at all.
    pub(super) is_speech: bool,
}

impl Pauses {
    pub(super) fn find(spectra: &Spectra<'_>) -> Self {
        let (power, sounding) = (&spectra.power, spectra.sounding());
        let [low, high] = VOICE_HZ.map(|hertz| spectra.bin(hertz).min(power.ncols() - 1));
        let voice = power.slice(s![.., low..=high]);
        let floor = quantiles(voice.select(Axis(0), &sounding).view(), 0.25) / 0.29;
        let within = |activity: &Array1<f32>, most: f32| {
            Vec::from_iter(sounding.iter().copied().filter(|&frame| activity[frame] <= most))
        };
        let rank = |activity: &Array1<f32>, share: f64| {
            quantile(&mut activity.select(Axis(0), &sounding).to_vec(), share)
        };
        let first = activity(voice, &floor);
        let activity = activity(
            voice,
            &spectra.mean_of(&within(&first, rank(&first, SURE_PAUSES))).slice(s![low..=high]).to_owned(),
        );
        let [frames, more] =
            PAUSE_ACTIVITY.map(|factor| within(&activity, factor * rank(&activity, SURE_PAUSES)));
        let mut noise = spectra.mean_of(&frames);
        noise.slice_mut(s![..low]).assign(&spectra.mean_of(&more).slice(s![..low]));

        let noise = raised(noise, power, &sounding);

        let busy = rank(&activity, 0.7);
        let loud: Vec<_> = sounding.iter().copied().filter(|&frame| activity[frame] > busy).collect();
        let is_speech = !loud.is_empty() && {
            let excess = (spectra.mean_of(&loud) - 2.0 * &noise).mapv(|excess| excess.max(0.0));
            excess.slice(s![..spectra.bin(LOWEST_HZ)]).sum() < MOST_BASS * excess.sum()
                && !is_ringing(spectra, &sounding, noise.slice(s![..low]))
                && sounds_like_speech(
                    voice.select(Axis(0), &sounding).as_standard_layout().into_owned(),
                    &floor,
                    noise.slice(s![low..=high]).sum(),
                )
        };
        Self { frames, noise, is_speech }
    }
}

/// The quietest frames understate the `noise`, so every bin of these `frames` that is near it has a say too.
fn raised(noise: Array1<f32>, power: &Array2<f32>, frames: &[usize]) -> Array1<f32> {
    let (bins, usual) = (noise.len(), smooth(noise.view().insert_axis(Axis(0)), [0.0, 1.0]) * NOISE_RANGE);
    let weigh = |frames: &[usize]| {
        let [mut local, mut sums, mut weights] = [(); 3].map(|()| vec![0.0f32; bins]);
        for &frame in frames {
            smooth_row(power.view(), frame, [1.0, 1.0], &mut local);
            let (totals, given) = (sums.iter_mut().zip(&mut weights), local.iter().zip(row(&usual, 0)));
            vectorized(
                #[inline(always)]
                || {
                    for (((sum, total), (local, usual)), power) in totals.zip(given).zip(row(power, frame)) {
                        let weight = (1.0 + (local / usual).min(1e6).powi(4)).recip();
                        (*sum, *total) = (*sum + weight * power, *total + weight);
                    }
                },
            );
        }
        (Array1::from(sums), Array1::from(weights))
    };
    let parts: Vec<_> = frames.par_chunks(64).map(weigh).collect();
    let (sums, weights) = parts.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)).expect("there are frames");
    Zip::from(&noise).and(&sums).and(&weights).map_collect(|noise, sum, weight| noise.max(sum / weight))
}

/// How far each frame stands over `noise`, on a scale that a single loud bin cannot rule.
fn activity(power: ArrayView2<'_, f32>, noise: &Array1<f32>) -> Array1<f32> {
    let noise = noise.as_slice().expect("it is contiguous");
    let of_frame = |frame: usize| {
        vectorized(
            #[inline(always)]
            || {
                sum_pairs(
                    row_of(power, frame),
                    noise,
                    #[inline(always)]
                    |power, noise| log2(1.0 + power / noise),
                )
            },
        )
    };
    let sums: Vec<f32> = (0..power.nrows()).into_par_iter().with_min_len(64).map(of_frame).collect();
    smooth(Array1::from(sums).insert_axis(Axis(0)).view(), [0.0, 1.0]).remove_axis(Axis(0))
}

/// Whether the `bass` in the pauses is a drum or a string that rings on, and no rumble.
fn is_ringing(spectra: &Spectra<'_>, sounding: &[usize], bass: ArrayView1<'_, f32>) -> bool {
    let power = spectra.power.slice(s![.., ..bass.len()]).select(Axis(0), sounding);
    let (least, all) = (least(&power.as_standard_layout().into_owned()), spectra.mean_of(sounding).sum());
    RINGING_BASS.iter().any(|[times, share]| bass.sum() > (times * least).max(share * all))
}

/// The sum of the least that each bin ever holds, as the power of a noise that would.
fn least(power: &Array2<f32>) -> f32 {
    quantiles(blur(power, [1.4, 0.0]).view(), 0.05).sum() / 0.35
}

/// Judges the `power` in a voice's band, given each bin's `floor` and the sum of them in the pauses.
fn sounds_like_speech(power: Array2<f32>, floor: &Array1<f32>, in_pauses: f32) -> bool {
    let levels = blur(&power.sum_axis(Axis(1)).insert_axis(Axis(0)), [0.0, 0.8])
        .mapv(|power| (power - in_pauses).max(0.0).sqrt());
    let valleys = levels
        .iter()
        .zip(&blur(&levels, [0.0, 18.0]))
        .filter(|&(&level, &around)| level < VALLEYS[1] * around)
        .count();
    let [low, high] = <[_; 2]>::from(power.view().split_at(Axis(1), power.ncols() / 6)).map(|band| {
        let logs = band.sum_axis(Axis(1)).mapv(|sum| (sum + f32::MIN_POSITIVE).ln());
        &logs - logs.sum() / logs.len() as f32
    });
    let is_likely = in_pauses < MOST_IN_PAUSES * least(&power)
        && valleys as f32 > VALLEYS[0] * power.nrows() as f32
        && low.dot(&high) > LEAST_UNISON * (low.dot(&low) * high.dot(&high)).sqrt();
    is_likely && {
        let describe = |frame: ArrayView1<'_, f32>| {
            let over: Vec<f32> =
                frame.iter().zip(floor).map(|(power, floor)| (power / floor + 3.0).sqrt()).collect();
            (
                frame.iter().zip(floor).map(|(power, floor)| (power - 3.0 * floor).max(0.0)).sum::<f32>(),
                peaks(&over),
            )
        };
        let frames: Vec<_> =
            power.slice(s![..;2, ..]).axis_iter(Axis(0)).into_par_iter().map(describe).collect();
        MOST_PERSISTENCE.into_iter().all(|(lag, most)| {
            let pairs = frames.iter().zip(frames.iter().skip(lag / 2));
            pairs
                .map(|(early, late)| early.0.min(late.0).sqrt() * (dot(&early.1, &late.1) - most))
                .sum::<f32>()
                < 0.0
        })
    }
}
