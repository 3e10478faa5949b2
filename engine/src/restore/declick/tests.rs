use super::*;
use crate::Random;
use crate::testing::{assert_instruction_sets_agree, noise, on_threads, snr};

const RATE: u32 = 44_100;

/// `excitation` through a resonance, as an instrument's body or a mouth would colour it.
fn resonate(excitation: &[f32], step: f32, radius: f32) -> Vec<f32> {
    let (mut last, mut before) = (0.0, 0.0);
    let ring = |input: &f32| {
        (last, before) = (input + 2.0 * radius * step.cos() * last - radius * radius * before, last);
        last
    };
    excitation.iter().map(ring).collect()
}

fn music(length: usize) -> Vec<f32> {
    let hum = resonate(&noise(length, 1), 0.2, 0.95);
    let tones = |place: usize| (0.05 * place as f64).sin() + 0.5 * (0.131 * place as f64).sin();
    (0..length).map(|place| 0.2 * tones(place) as f32 + 3e-4 * hum[place]).collect()
}

fn add_click(signal: &mut [f32], span: Range<usize>, size: f32) {
    let (length, burst) = (span.len() as f32, noise(span.len(), span.start as u64));
    for (age, (sample, noise)) in signal[span].iter_mut().zip(burst).enumerate() {
        *sample += size * (noise + 0.3 * noise.signum()) * (-3.0 * age as f32 / length).exp();
    }
}

fn found(signal: &[f32]) -> Vec<Click> {
    find(signal, &[], &Settings::for_rate(RATE), Progress::ignored()).unwrap()
}

fn declicked(signal: &[f32]) -> Vec<f32> {
    let mut result = signal.to_vec();
    remove(&mut result, &mut found(signal), RATE, Quality::Balanced, Progress::ignored()).unwrap();
    result
}

#[test]
fn clicks_are_found_with_their_extent_and_removed() {
    let clean = music(140_000);
    let spans = [300..310, 9000..9001, 20_000..20_040, 46_660..46_675, 70_000..70_100, 139_700..139_720];
    let mut damaged = clean.clone();
    spans.iter().for_each(|span| add_click(&mut damaged, span.clone(), 0.3));
    let clicks = found(&damaged);
    assert_eq!(clicks.len(), spans.len());
    for (click, span) in clicks.iter().map(Click::span).zip(spans) {
        assert!(
            click.start.abs_diff(span.start) <= 1 && click.end.abs_diff(span.end) <= 4,
            "{click:?}, {span:?}"
        );
    }
    let result = on_threads(1, || declicked(&damaged));
    assert!(snr(&clean, &result) > snr(&clean, &damaged) + 25.0);
    assert_eq!(result, on_threads(3, || declicked(&damaged)));
}

#[test]
fn the_clean_samples_between_two_clicks_are_kept() {
    let mut damaged = music(20_000);
    add_click(&mut damaged, 10_000..10_010, 0.3);
    add_click(&mut damaged, 10_030..10_040, 0.3);
    let result = declicked(&damaged);
    assert_ne!(result[10_030], damaged[10_030]);
    assert_eq!(result[10_015..10_027], damaged[10_015..10_027]);
}

#[test]
fn transients_of_the_sound_are_left_alone() {
    let length = 66_150;
    let (hiss, mut random) = (noise(length, 2), Random::new(3));
    let struck = |every: usize, decay: f32| -> Vec<f32> {
        (0..length).map(|place| hiss[place] * (1e-3 + (-((place % every) as f32) / decay).exp())).collect()
    };
    let pulses: Vec<f32> =
        (0..length).map(|place| f32::from(place % 367 == 0) + 1e-3 * hiss[place]).collect();
    let over_music = |sound: Vec<f32>| sound.iter().zip(music(length)).map(|(a, b)| 0.2 * a + b).collect();
    let cases: [(&str, Vec<f32>); 8] = [
        ("snare drums", over_music(struck(9000, 1500.0))),
        ("closed hi-hats", over_music(struck(5000, 200.0))),
        ("plucks", resonate(&struck(11_000, 10.0), 0.06, 0.9995)),
        ("plosives", resonate(&struck(7000, 40.0), 0.3, 0.9)),
        ("a vowel", resonate(&resonate(&pulses, 0.1, 0.98), 0.25, 0.97)),
        ("hard cuts", [music(9000), vec![0.0; 30_000], music(9000)].concat()),
        ("a sawtooth", (0..length).map(|place| (place % 441) as f32 / 441.0 - 0.5).collect()),
        ("heavy-tailed noise", (0..length).map(|place| hiss[place] * random.normal() as f32).collect()),
    ];
    for (name, signal) in cases {
        assert_eq!(found(&signal).len(), 0, "{name}");
    }
}

#[test]
fn any_length_and_level_gives_a_finite_result() {
    let mut random = Random::new(4);
    for case in 0..120 {
        let length = 1 + random.below([300, 3000][case % 2]);
        let mut signal = if case % 3 == 0 { vec![0.0; length] } else { music(length) };
        for start in [0, random.below(length), length - 1 - random.below(length.min(80))] {
            add_click(&mut signal, start..length.min(start + 1 + random.below(60)), 1.0);
        }
        signal.iter_mut().for_each(|sample| *sample *= [1.0, 1e-30, 1e30, 0.0, 1.0][case % 5]);
        assert!(declicked(&signal).iter().all(|sample| sample.is_finite()), "case {case}");
    }
}

#[test]
fn instruction_sets_agree() {
    let mut damaged = music(30_000);
    add_click(&mut damaged, 15_000..15_020, 0.3);
    assert_instruction_sets_agree(100.0, || declicked(&damaged));
}
