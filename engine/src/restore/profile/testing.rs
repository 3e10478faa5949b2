//! Synthesised sounds of the kinds that the profile must tell apart, each with a level of 0.1.

use std::f64::consts::{PI, TAU};

use ndarray::{Array1, Array2, Axis};

use crate::Random;
use crate::signal::{level, samples_in};

pub(crate) const RATE: u32 = 16_000;

/// The first three formants of some vowels, in Hz.
const VOWELS: [[f64; 3]; 6] = [
    [730.0, 1090.0, 2440.0],
    [300.0, 2200.0, 2950.0],
    [530.0, 1840.0, 2480.0],
    [570.0, 840.0, 2410.0],
    [330.0, 900.0, 2240.0],
    [490.0, 1350.0, 2400.0],
];

/// Adds what `sound` gives for each age in seconds, from `start` on for that many `seconds`.
fn add(samples: &mut [f32], start: f64, seconds: f64, mut sound: impl FnMut(f64) -> f64) {
    let span = samples.iter_mut().skip(samples_in(start, RATE)).take(samples_in(seconds, RATE));
    span.enumerate().for_each(|(age, sample)| *sample += sound(age as f64 / f64::from(RATE)) as f32);
}

/// One channel, with whatever `compose` adds to it.
fn recording(seconds: f64, compose: impl FnOnce(&mut [f32])) -> Array2<f32> {
    let mut samples = vec![0.0; samples_in(seconds, RATE)];
    compose(&mut samples);
    let audio = Array1::from(samples).insert_axis(Axis(0));
    0.1 / level(audio.view()).unwrap() * audio
}

/// White noise, that many `decibels` under the other sounds.
pub(crate) fn hiss(seconds: f64, decibels: f32, seed: u64) -> Array2<f32> {
    let mut random = Random::new(seed);
    recording(seconds, |samples| add(samples, 0.0, seconds, |_| random.normal()))
        * 10f32.powf(-decibels / 20.0)
}

/// Syllables of uneven length, whose pitch and formants glide, with consonants and pauses between them.
pub(crate) fn voice(seconds: f64, seed: u64) -> Array2<f32> {
    let mut random = Random::new(seed);
    let talk = |samples: &mut [f32]| {
        let mut start = 0.1;
        while start < seconds {
            for _ in 0..2 + random.below(5) {
                if random.below(3) == 0 {
                    let mut last = 0.0;
                    add(samples, start, 0.09, |age| {
                        let noise = random.normal();
                        0.08 * (PI * age / 0.09).sin() * (noise - std::mem::replace(&mut last, noise))
                    });
                    start += 0.07;
                }
                let length = 0.12 + 0.18 * random.uniform();
                add(samples, start, length, syllable(length, &mut random));
                start += length + 0.04 * random.uniform();
            }
            start += 0.15 + 0.35 * random.uniform();
        }
    };
    recording(seconds, talk)
}

fn syllable(length: f64, random: &mut Random) -> impl FnMut(f64) -> f64 + use<> {
    let vowels = [(); 2].map(|()| VOWELS[random.below(VOWELS.len())]);
    let pitches = [(); 2].map(|()| 120.0 + 70.0 * random.uniform());
    let height = 0.4 + random.uniform();
    let mut phase = 0.0;
    move |age| {
        let along = age / length;
        let between = |from: f64, to: f64| from + along * (to - from);
        let pitch = between(pitches[0], pitches[1]);
        phase += TAU * pitch / f64::from(RATE);
        let resonance = |hertz: f64, formant: usize| {
            let ratio = hertz / between(vowels[0][formant], vowels[1][formant]);
            (1.0 - ratio * ratio).hypot(0.2 * ratio).recip()
        };
        let harmonic = |k: f64| {
            (k * phase).sin() / k * (0..3).map(|formant| resonance(k * pitch, formant)).product::<f64>()
        };
        0.3 * height * (PI * along).sin() * (1..=24).map(f64::from).map(harmonic).sum::<f64>()
    }
}

/// Plucked notes that ring into each other.
pub(crate) fn tune(seconds: f64) -> Array2<f32> {
    let mut random = Random::new(1);
    recording(seconds, |samples| {
        for beat in 0..(seconds / 0.37) as usize + 1 {
            let pitch = 131.0 * ([0.0, 4.0, 7.0, 9.0, 12.0, 16.0, 19.0][random.below(7)] / 12.0f64).exp2();
            add(samples, 0.37 * beat as f64, 2.5, |age| {
                let partial = |k: f64| (-(2.0 + 0.5 * k) * age).exp() * (TAU * pitch * k * age).sin() / k;
                (age / 0.004).min(1.0) * (1..=8).map(f64::from).map(partial).sum::<f64>()
            });
        }
    })
}

/// Low notes that ring for longer than a phrase lasts.
pub(crate) fn bass(seconds: f64) -> Array2<f32> {
    recording(seconds, |samples| {
        for (bar, pitch) in
            [130.0, 98.0, 110.0].into_iter().cycle().take((seconds / 2.2) as usize + 1).enumerate()
        {
            add(samples, 2.2 * bar as f64, 2.2, |age| {
                let wave = (TAU * pitch * age).sin() + 0.3 * (2.0 * TAU * pitch * age).sin();
                (age / 0.01).min(4.0 * (2.2 - age)).min(1.0) * (-0.5 * age).exp() * wave
            });
        }
    })
}

/// A bass drum, a snare and a hi-hat.
pub(crate) fn drums(seconds: f64) -> Array2<f32> {
    let mut random = Random::new(2);
    recording(seconds, |samples| {
        for step in 0..(seconds / 0.23) as usize + 1 {
            add(samples, 0.23 * step as f64, 1.0, |age| {
                let drum = match step % 8 {
                    0 | 4 | 5 => (-9.0 * age).exp() * (TAU * (57.0 * age - 2.0 * (-30.0 * age).exp())).sin(),
                    2 | 6 => 0.3 * (-16.0 * age).exp() * (random.normal() + (TAU * 190.0 * age).sin()),
                    _ => 0.0,
                };
                drum + 0.06 * (-25.0 * age).exp() * random.normal()
            });
        }
    })
}

/// Sharp clacks in an uneven rhythm, in a room.
pub(crate) fn castanets(seconds: f64) -> Array2<f32> {
    let mut random = Random::new(3);
    recording(seconds, |samples| {
        let mut start = 0.05;
        while start < seconds {
            add(samples, start, 0.8, |age| {
                let ring = (TAU * 1900.0 * age).sin() + 0.6 * (TAU * 3100.0 * age).sin();
                (-120.0 * age).exp() * ring + 0.04 * (-12.0 * age).exp() * random.normal()
            });
            start += [0.07, 0.07, 0.14, 0.42][random.below(4)];
        }
    })
}

/// Two voices on `pitch` that beat against each other, and slowly swell.
pub(crate) fn drone(seconds: f64, pitch: f64) -> Array2<f32> {
    let sound = |age: f64| {
        let partial =
            |k: f64| ((TAU * pitch * k * age + k).sin() + 0.7 * (TAU * 1.004 * pitch * k * age).sin()) / k;
        (1.0 + 0.5 * (1.3 * age).sin()) * (1..=20).map(f64::from).map(partial).sum::<f64>()
    };
    recording(seconds, |samples| add(samples, 0.0, seconds, sound))
}
