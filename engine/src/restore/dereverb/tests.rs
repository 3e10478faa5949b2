use ndarray::{Array2, Axis, aview1, concatenate, s};

use super::{DEFAULT_SUPPRESSION_DB, Reverberation};
use crate::compute::row;
use crate::restore::profile::testing::{RATE, castanets, drums, hiss, tune, voice};
use crate::restore::profile::{Content, Profile};
use crate::signal::{dot, samples_in};
use crate::testing::{on_threads, snr};
use crate::transform::{RealFft, fast_size};
use crate::{Progress, Random};

/// The classifier was fitted to real voices, and is unsure of a synthesised one in a room.
const SPEECH: Option<Content> = Some(Content::SPEECH);

/// A sound as a microphone hears it, and the part of that which is to stay.
struct Heard {
    whole: Array2<f32>,
    early: Array2<f32>,
}

/// `seed` chooses the microphone's place.
fn in_a_room(sound: &Array2<f32>, decay_seconds: f64, clarity_db: f64, seed: u64) -> Heard {
    let mut random = Random::new(seed);
    let length = samples_in(decay_seconds, RATE);
    let early = samples_in(0.05, RATE);
    let reflection = |age: usize| (random.normal() * 1e-3f64.powf(age as f64 / length as f64)) as f32;
    let mut response: Vec<f32> = (0..length).map(reflection).collect();
    response[..early].iter_mut().for_each(|tap| *tap *= 0.5);
    let late_energy = dot(&response[early..], &response[early..]);
    let early_energy = 10f64.powf(clarity_db / 10.0) * late_energy;
    response[0] = (early_energy - dot(&response[..early], &response[..early])).sqrt() as f32;

    let mut fft = RealFft::<f32>::new(fast_size(sound.len() + length));
    let scale = (early_energy.sqrt() as f32 * fft.size() as f32).recip();
    let spectrum = fft.load(row(sound, 0)).forward().to_vec();
    let mut through = |taps: &[f32]| {
        fft.load(taps).forward().iter_mut().zip(&spectrum).for_each(|(bin, sound)| *bin *= sound * scale);
        aview1(&fft.inverse()[..sound.len()]).insert_axis(Axis(0)).to_owned()
    };
    Heard { whole: through(&response), early: through(&response[..early]) }
}

fn find(audio: &Array2<f32>, rate: u32, content: Option<Content>) -> (Reverberation, Profile) {
    let profile = Profile::of(audio, rate, Progress::ignored()).unwrap();
    (Reverberation::find(audio, &profile, content, Progress::ignored()).unwrap(), profile)
}

fn dereverb(audio: &Array2<f32>, rate: u32, content: Option<Content>) -> Array2<f32> {
    let (found, profile) = find(audio, rate, content);
    let mut result = audio.clone();
    found
        .step(&profile, DEFAULT_SUPPRESSION_DB, None)
        .unwrap()
        .run(&mut result, Progress::ignored())
        .unwrap();
    result
}

#[test]
fn a_room_is_estimated_and_taken_out_at_any_level() {
    let voice = voice(7.0, 1);
    for (decay, clarity, gain) in [(0.5, 8.0, 1.0), (1.2, 3.0, 1e-6)] {
        let Heard { whole, early } = in_a_room(&(&voice * gain), decay, clarity, 1);
        let room = find(&whole, RATE, SPEECH).0.room.unwrap();
        assert!((f64::from(room.decay_seconds) / decay).ln().abs() < 0.4, "{room:?}");
        assert!((f64::from(room.clarity_db) - clarity).abs() < 4.0, "{room:?}");
        let gain = snr(&early, &dereverb(&whole, RATE, SPEECH)) - snr(&early, &whole);
        assert!(gain > 2.0, "{decay}: {gain}");
    }
}

#[test]
fn dry_speech_and_music_stay_as_they_are() {
    let voice = voice(6.0, 2);
    let in_a_hall = |sound: Array2<f32>| in_a_room(&sound, 1.2, 3.0, 1).whole;
    let cases = [
        (&voice + hiss(6.0, 60.0, 1), None),
        (&voice + hiss(6.0, 15.0, 1), SPEECH),
        (&voice + 0.3 * tune(6.0), None),
        (in_a_hall(tune(6.0)), None),
        (in_a_hall(drums(6.0)), None),
        (castanets(6.0), None),
        (in_a_hall(voice), Some(Content::MUSIC)),
    ];
    for (index, (sound, content)) in cases.iter().enumerate() {
        assert!(dereverb(sound, RATE, *content) == sound, "{index}");
    }
}

#[test]
fn a_second_microphone_helps_and_a_copy_does_no_harm() {
    let voice = voice(7.0, 3);
    let [left, right] = [1, 2].map(|seed| in_a_room(&voice, 0.6, 5.0, seed));
    let result_beside = |other: &Array2<f32>| {
        let both = dereverb(&concatenate![Axis(0), left.whole, *other], RATE, SPEECH);
        snr(&left.early, both.slice(s![..1, ..]))
    };
    let alone = snr(&left.early, &dereverb(&left.whole, RATE, SPEECH));
    assert!(result_beside(&right.whole) > alone + 0.5);
    assert!(result_beside(&left.whole) > alone - 0.5);
}

#[test]
fn only_the_reverberant_part_changes_on_any_number_of_threads() {
    let dry = voice(7.0, 4) + hiss(7.0, 60.0, 1);
    let mut far = in_a_room(&dry, 0.8, 4.0, 1).whole;
    far.slice_mut(s![.., 50_000..58_000]).fill(0.0);
    let audio = concatenate![Axis(1), dry, dry, far, far].as_standard_layout().into_owned();
    let result = on_threads(1, || dereverb(&audio, RATE, SPEECH));
    let middle = 2 * dry.len();
    assert!(result.slice(s![.., ..middle]) == audio.slice(s![.., ..middle]));
    assert!(snr(audio.slice(s![.., middle..]), result.slice(s![.., middle..])) < 12.0);
    assert!(result.slice(s![.., middle + 51_100..middle + 56_900]).iter().all(|&sample| sample == 0.0));
    assert_eq!(result, on_threads(3, || dereverb(&audio, RATE, SPEECH)));
}

#[test]
fn any_length_rate_and_level_gives_a_finite_result() {
    let sound = in_a_room(&voice(3.0, 5), 0.8, 4.0, 1).whole;
    let mut random = Random::new(1);
    for case in 0..30 {
        let length = [1 + random.below(900), 48_000 - random.below(24_000)][case % 2];
        let audio = &sound.slice(s![.., ..length]) * [1.0, 1e-25, 1e10][case % 3];
        let rate = [1000, 8000, 11_025, 16_000, 384_000][case % 5];
        assert!(dereverb(&audio, rate, SPEECH).iter().all(|x| x.is_finite()), "case {case}");
    }
}

#[test]
fn two_estimates_meet_at_the_geometric_mean_of_their_magnitudes() {
    let sound = ndarray::Array2::from_shape_vec((2, 2000), crate::testing::noise(4000, 1)).unwrap();
    for (gain, expected) in [(1.0, 1.0), (0.25, 0.5), (0.0, 0.0)] {
        let mean = super::treatment::geometric_mean(&sound, &(&sound * gain), 8000);
        assert!((mean - &sound * expected).iter().all(|error: &f32| error.abs() < 1e-4), "{gain}");
    }
}
