//! What the classifiers of speech, music and noise are told of one channel of a block. Ratios are in dB.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::floor::{Valley, Valleys, centre, decibels};
use super::pauses::{Pauses, VOICE_HZ};
use super::spectrogram::Spectrogram;
use super::{background, partials};
use crate::compute::images::{blur, quantiles};
use crate::compute::{dot, flat, quantile};
use crate::restore::classifier::Features;

const BASS_HZ: Range<f32> = 30.0..200.0;
/// The bands whose levels are followed through time, each with the name of its share of the sound.
const BANDS: [(&str, Range<f32>); 8] = [
    ("under_90_hz", 30.0..90.0),
    ("under_200_hz", 90.0..200.0),
    ("under_400_hz", 200.0..400.0),
    ("under_800_hz", 400.0..800.0),
    ("under_1500_hz", 800.0..1500.0),
    ("under_2500_hz", 1500.0..2500.0),
    ("under_4000_hz", 2500.0..4000.0),
    ("under_7000_hz", 4000.0..7000.0),
];
/// The frames after which a beat or a bar may come again: from 0.3 to 3 s.
const BEATS: Range<usize> = 10..96;

pub(super) fn measure(spectrogram: &Spectrogram, pauses: &Pauses, valleys: &Valleys) -> Features {
    let parts = [
        of_pauses(spectrogram, pauses),
        of_syllables(spectrogram, pauses),
        of_bands(spectrogram, pauses),
        of_valleys(spectrogram, valleys),
        partials::measure(spectrogram, pauses),
        background::measure(spectrogram),
    ];
    parts.concat()
}

/// The power of the pauses at these frequencies, on the scale of [`Spectrogram::envelope`].
fn in_pauses(spectrogram: &Spectrogram, pauses: &Pauses, hertz: Range<f32>) -> f32 {
    pauses.noise.slice(s![spectrogram.bins(hertz)]).sum() / pauses.noise.len() as f32
}

/// Noise is the same in all pauses, and is never much quieter elsewhere. Music in them rings, decays and changes.
fn of_pauses(spectrogram: &Spectrogram, pauses: &Pauses) -> Features {
    let power = |hertz| in_pauses(spectrogram, pauses, hertz);
    let over_least = |hertz: Range<f32>| {
        let steadied = blur(&spectrogram.band(hertz.clone()).as_standard_layout().into_owned(), [1.4, 0.0]);
        let least = quantiles(steadied.view(), 0.05).sum();
        decibels(power(hertz) * pauses.noise.len() as f32 / least).asinh()
    };
    let unrest = |hertz: Range<f32>| {
        spectrogram.envelope(hertz).select(Axis(0), &pauses.frames).mapv(decibels).std(0.0).ln_1p()
    };
    let spectrum =
        pauses.noise.slice(s![spectrogram.bins(100.0..2000.0)]).mapv(decibels).insert_axis(Axis(0));
    let ripple = &spectrum - blur(&spectrum, [0.0, 4.0]);
    vec![
        ("pause_level", decibels(power(0.0..f32::MAX))),
        ("pause_bass", decibels(power(BASS_HZ))),
        ("pause_voice", decibels(power(VOICE_HZ))),
        ("pause_treble", decibels(power(2000.0..3400.0))),
        ("pause_share", (pauses.frames.len() as f32 / spectrogram.power.nrows() as f32).ln()),
        ("pause_ripple", ripple.std(0.0).ln_1p()),
        ("pause_over_least", over_least(200.0..1500.0)),
        ("pause_bass_over_least", over_least(BASS_HZ)),
        ("pause_unrest", unrest(VOICE_HZ)),
        ("pause_bass_unrest", unrest(BASS_HZ)),
    ]
}

/// Speech swells and falls about four times a second, as quickly down as up. A struck note rises at once, and decays.
fn of_syllables(spectrogram: &Spectrogram, pauses: &Pauses) -> Features {
    let power = spectrogram.envelope(VOICE_HZ);
    let noise = in_pauses(spectrogram, pauses, VOICE_HZ);
    let excess = power.mapv(|power| (power - noise).max(0.0).sqrt()).insert_axis(Axis(0));
    let around = blur(&excess, [0.0, 9.0]);
    let share = |holds: fn(f32, f32) -> bool| {
        let count = excess.iter().zip(&around).filter(|&(&own, &around)| holds(own, around)).count();
        count as f32 / excess.len() as f32
    };
    // The lowest 30 dB are enough, so that clean and noisy sound look alike.
    let least = 1e-3 * quantile(&mut power.to_vec(), 0.9);
    let levels = power.mapv(|power| decibels(power + least));
    let changes = |lag: isize| &levels.slice(s![lag..]) - &levels.slice(s![..-lag]);
    let size = |lag: isize| changes(lag).std(0.0) + 1e-3;
    let moment = |order: i32| (changes(1) / size(1)).powi(order).sum() / levels.len() as f32;
    vec![
        ("valleys", share(|own, around| own < 0.4 * around)),
        ("crests", share(|own, around| own > 1.3 * around)),
        ("syllabic_change", size(3).ln()),
        ("quick_change", size(1) / size(3)),
        ("slow_change", size(9) / size(3)),
        ("attack", moment(3).asinh()),
        ("suddenness", moment(4).ln()),
    ]
}

/// Where the sound lies, whether its bands move together, and whether their movements repeat.
fn of_bands(spectrogram: &Spectrogram, pauses: &Pauses) -> Features {
    let mut levels = Array2::zeros((BANDS.len(), spectrogram.power.nrows()));
    let mut excesses = Array1::zeros(BANDS.len());
    for (band, (_, hertz)) in BANDS.into_iter().enumerate() {
        let power = spectrogram.envelope(hertz.clone());
        let noise = in_pauses(spectrogram, pauses, hertz);
        excesses[band] = power.mapv(|power| (power - 2.0 * noise).max(0.01 * power)).sum();
        levels.row_mut(band).assign(&power.mapv(|power| decibels(power + 1e-5)));
    }
    let mut background = levels.clone();
    for mut band in background.rows_mut() {
        let most = quantile(&mut band.to_vec(), 0.4);
        band.mapv_inplace(|level| level.min(most));
    }
    let unison = |low: usize, high: usize| correlation(levels.row(low), levels.row(high));
    let shares =
        BANDS.iter().zip(&excesses).map(|((name, _), excess)| (*name, decibels(excess / excesses.sum())));
    let movements = [
        ("bass_unison", unison(0, 3)),
        ("low_unison", unison(1, 3)),
        ("middle_unison", unison(2, 5)),
        ("high_unison", unison(3, 7)),
        ("formant_change", (&levels.row(3) - &levels.row(5)).std(0.0).ln_1p()),
        ("repetition", repetition(&levels)),
        ("bass_repetition", repetition(&levels.slice(s![..2, ..]).to_owned())),
        ("treble_repetition", repetition(&levels.slice(s![7.., ..]).to_owned())),
        ("bass_swing", levels.row(0).std(0.0).ln_1p()),
        ("background_repetition", repetition(&background)),
    ];
    shares.chain(movements).collect()
}

/// Under noise, some bands have a floor that is both steady and high.
fn of_valleys(spectrogram: &Spectrogram, valleys: &Valleys) -> Features {
    let occupied = &valleys.bands[..valleys.occupied];
    let whole_hz = spectrogram.bin_hz * spectrogram.power.ncols() as f32;
    let share = |band: usize| (centre(band as f32 + 0.5) - centre(band as f32 - 0.5)) / whole_hz;
    let power = |counts: fn(&Valley) -> bool| {
        let counted = occupied.iter().enumerate().filter(|(_, valley)| counts(valley));
        decibels(
            counted.map(|(band, valley)| share(band) * 10f32.powf(0.1 * valley.level)).sum::<f32>() + 1e-8,
        )
    };
    let near = |band: usize, value| valleys.around(band, 2, value);
    vec![
        ("floor", power(|_| true)),
        ("floor_without_dips", power(|valley| valley.dip < 1.5)),
        ("steady_floor", power(|valley| valley.dip < 1.2 && valley.swing < 2.8)),
        ("lowest_floor", valleys.lowest() + decibels(centre(occupied.len() as f32) / whole_hz)),
        ("low_dip", near(3, |valley| valley.dip).ln_1p()),
        ("middle_dip", near(10, |valley| valley.dip).ln_1p()),
        ("high_dip", near(15, |valley| valley.dip).ln_1p()),
        ("top_dip", near(20, |valley| valley.dip).ln_1p()),
        ("middle_swing", near(10, |valley| valley.swing).ln_1p()),
        ("high_rise", near(15, |valley| valley.rise).ln_1p()),
        ("floor_slope", near(10, |valley| valley.level) - near(17, |valley| valley.level)),
    ]
}

/// Pearson's correlation, or zero if either is constant.
pub(super) fn correlation(left: ArrayView1<'_, f32>, right: ArrayView1<'_, f32>) -> f32 {
    let [left, right] =
        [left.view(), right.view()].map(|values| &values - values.sum() / values.len() as f32);
    left.dot(&right) / ((left.dot(&left) * right.dot(&right)).sqrt() + 1e-12)
}

/// The highest correlation of the changes in `levels` (bands × frames) with those a beat or a bar later.
fn repetition(levels: &Array2<f32>) -> f32 {
    let changes =
        (&levels.slice(s![.., 2..]) - &levels.slice(s![.., ..-2])).t().as_standard_layout().into_owned();
    let all = flat(&changes);
    let at = |lag: usize| {
        let later = &all[lag * levels.nrows()..];
        let earlier = &all[..later.len()];
        dot(earlier, later) / ((dot(earlier, earlier) * dot(later, later)).sqrt() + 1e-12)
    };
    (BEATS.start..BEATS.end.min(changes.nrows() / 2)).map(at).fold(0.0, f32::max)
}
