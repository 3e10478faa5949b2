//! The methods' promises, on sounds that are made up here.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};

use super::dictionary::factorize;
use super::spectrogram::Spectrogram;
use super::*;
use crate::testing::{
    assert_instruction_sets_agree, assert_iterations_allocate_nothing, noise, on_threads, snr,
};
use crate::{Progress, Quality, Random, Result};

const RATE: u32 = 8000;
const PUBLISHED: [Method; 5] =
    [Method::Nmf, Method::Ntf, Method::Tsf, Method::ComplexNmf, Method::SourceFilter];

/// Notes of a quarter of a second, drawn from `pitches`.
fn melody(length: usize, pitches: &[f64], seed: u64) -> Array2<f32> {
    let mut random = Random::new(seed);
    let notes: Vec<_> = (0..=length / 2000).map(|_| pitches[random.below(pitches.len())]).collect();
    Array2::from_shape_fn((1, length), |(_, index)| {
        let phase = TAU * notes[index / 2000] * index as f64 / f64::from(RATE);
        let envelope = (TAU * (index % 2000) as f64 / 4000.0).sin().sqrt();
        (0.1 * envelope * (1..=4).map(|k| (f64::from(k) * phase).sin() / f64::from(k)).sum::<f64>()) as f32
    })
}

fn drums(length: usize, seed: u64) -> Array2<f32> {
    let hiss = noise(length, seed);
    Array2::from_shape_fn((1, length), |(_, index)| {
        0.4 * hiss[index] * (-((index % 2600) as f32) / 120.0).exp()
    })
}

fn duet(length: usize, seed: u64) -> [Array2<f32>; 2] {
    [melody(length, &[110.0, 147.0, 165.0], seed), melody(length, &[392.0, 523.0, 622.0], seed + 100)]
}

fn shape_of(audio: ArrayView2<'_, f32>) -> Shape {
    Shape { rate: RATE, channels: audio.nrows(), length: audio.ncols() }
}

fn by_example(audio: &Array2<f32>) -> Source {
    let example: Result<_> =
        Excerpt::of_example(shape_of(audio.view()), &mut |range| Ok(audio.slice(s![.., range]).to_owned()));
    Source { example: Some(example.unwrap()), ..Source::default() }
}

fn small(method: Method) -> Settings {
    let defaults = Settings::for_separation(method, RATE);
    Settings { window: 512, components: 4, iterations: defaults.iterations.min(30), ..defaults }
}

fn separated(
    mixture: &Array2<f32>,
    sources: &[Source],
    guidance: Guidance,
    settings: &Settings,
) -> Array3<f32> {
    let shape = shape_of(mixture.view());
    let excerpt: Result<_> =
        Excerpt::of_recording(shape, sources, &mut |range| Ok(mixture.slice(s![.., range]).to_owned()));
    let separator =
        Separator::fit(shape, &excerpt.unwrap(), sources, guidance, settings, Progress::ignored()).unwrap();
    let estimates = separator.separate(mixture.view(), 0, None, Progress::ignored()).unwrap();
    assert!(estimates.iter().all(|sample| sample.is_finite()), "{:?}", settings.method);
    assert!(
        mixture.iter().all(|&sample| sample == 0.0) || snr(mixture, &estimates.sum_axis(Axis(0))) > 100.0
    );
    estimates
}

/// The lowest of the sources' SNRs.
fn worst(truth: &[Array2<f32>], estimates: &Array3<f32>) -> f64 {
    truth
        .iter()
        .zip(estimates.outer_iter())
        .map(|(truth, estimate)| snr(truth, estimate))
        .fold(f64::MAX, f64::min)
}

/// The same for two sources that `auto` separates.
fn worst_by_remix(truth: &[Array2<f32>; 2], sources: &[Source]) -> f64 {
    worst(
        truth,
        &separated(&(&truth[0] + &truth[1]), sources, Guidance::Given, &small(Method::Remix(Quality::Fast))),
    )
}

fn every_guided_method() -> impl Iterator<Item = Method> {
    PUBLISHED.into_iter().chain([Method::Remix(Quality::Fast)])
}

#[test]
fn a_faint_source_that_resembles_a_loud_one_takes_little_from_it() {
    let band = |seed: u64| {
        melody(40_000, &[110.0, 147.0, 165.0], seed) + melody(40_000, &[330.0, 392.0, 440.0], seed + 1)
    };
    let voice = |seed: u64| {
        // Two of its notes are overtones of the band's.
        let mut voice = melody(40_000, &[220.0, 247.0, 294.0, 349.0], seed);
        voice.slice_mut(s![.., 20_000..]).fill(0.0);
        voice
    };
    let truth = [0.1 * voice(1), band(2)];
    for rest in [Source::default(), by_example(&band(4))] {
        let (sources, settings) = ([by_example(&voice(6)), rest], small(Method::Remix(Quality::Balanced)));
        let estimates = separated(&(&truth[0] + &truth[1]), &sources, Guidance::Given, &settings);
        // Leaving the voice out altogether would score 0 dB.
        let score = snr(&truth[0], estimates.index_axis(Axis(0), 0));
        assert!(score > -1.5, "{score} dB");
    }
}

#[test]
fn more_starts_keep_the_lowest_cost() {
    let audio = melody(8000, &[220.0, 277.0, 330.0], 1);
    let cost = |starts: usize, seed: u64| {
        let settings =
            Settings { start: Start::Random, starts, seed, iterations: 3, ..small(Method::SourceFilter) };
        decompose(audio.view(), &settings, Progress::ignored()).unwrap().cost[2]
    };
    let each = [5, 6, 7].map(|seed| cost(1, seed));
    assert!(each[0] != each[1] && cost(3, 5) == each.into_iter().fold(f64::MAX, f64::min));
}

#[test]
fn every_method_separates_by_examples_by_marks_and_with_a_rest() {
    let (truth, examples) = (duet(24_000, 1), duet(24_000, 2).each_ref().map(by_example));
    let marks = [0..16_000, 8000..24_000];
    let mut marked = truth.clone();
    marked[0].slice_mut(s![.., 16_000..]).fill(0.0);
    marked[1].slice_mut(s![.., ..8000]).fill(0.0);
    for method in every_guided_method() {
        let score = |truth: &[Array2<f32>; 2], sources: &[Source]| {
            worst(truth, &separated(&(&truth[0] + &truth[1]), sources, Guidance::Given, &small(method)))
        };
        let scores = [
            score(&truth, &examples),
            score(
                &marked,
                &marks.clone().map(|span| Source { active: Some(vec![span]), ..Source::default() }),
            ),
            score(&truth, &[examples[0].clone(), Source::default()]),
        ];
        // Half of the mixture for each would score 3 dB.
        assert!(scores.iter().all(|&score| score > 20.0), "{method:?} {scores:?}");
    }
}

#[test]
fn the_level_of_an_example_hardly_matters() {
    let (truth, [low, high]) = (duet(16_000, 1), duet(24_000, 2));
    let score = |gain: f32| {
        let sources = [by_example(&(&low * gain)), by_example(&(&high / gain))];
        worst_by_remix(&truth, &sources)
    };
    assert!(score(300.0) > score(1.0) - 1.5);
}

#[test]
fn the_place_between_the_channels_separates_sources_that_sound_alike() {
    let voices =
        |seed: u64| [seed, seed + 50].map(|seed| melody(24_000, &[196.0, 220.0, 247.0, 294.0], seed));
    let ([one, other], examples) = (voices(1), voices(2).each_ref().map(by_example));
    let score = |gains: [f32; 2]| {
        let place = |audio: &Array2<f32>, [left, right]: [f32; 2]| audio * &ndarray::arr2(&[[left], [right]]);
        let mut truth = [place(&one, gains), place(&other, [gains[1], gains[0]])];
        truth[0].slice_mut(s![.., 20_000..]).fill(0.0);
        truth[1].slice_mut(s![.., ..4000]).fill(0.0);
        let mut sources = examples.clone();
        sources
            .iter_mut()
            .zip([0..20_000, 4000..24_000])
            .for_each(|(source, span)| source.active = Some(vec![span]));
        worst_by_remix(&truth, &sources)
    };
    let (centred, panned) = (score([0.7, 0.7]), score([0.9, 0.3]));
    assert!(panned > centred + 10.0, "{centred} {panned}");
}

#[test]
fn without_guidance_notes_are_told_from_drums() {
    let truth = [melody(24_000, &[220.0], 1), drums(24_000, 2)];
    let (mixture, unknown) = (&truth[0] + &truth[1], [Source::default(), Source::default()]);
    for (method, guidance) in [
        (Method::MedianFilter, Guidance::HarmonicPercussive),
        (Method::Tsf, Guidance::HarmonicPercussive),
        (Method::Nmf, Guidance::Blind),
    ] {
        let score = worst(&truth, &separated(&mixture, &unknown, guidance, &small(method)));
        assert!(score > 8.0, "{method:?} {score}");
    }
}

#[test]
fn tsf_gains_from_a_resolution_for_each_source() {
    let band = |seed: u64| [melody(24_000, &[110.0, 147.0, 165.0], seed), drums(24_000, seed)];
    let (truth, mut sources) = (band(1), band(2).each_ref().map(by_example));
    let settings = Settings { window: 1024, ..small(Method::Tsf) };
    let alike = worst(&truth, &separated(&(&truth[0] + &truth[1]), &sources, Guidance::Given, &settings));
    sources[1].window = Some(64);
    let each = worst(&truth, &separated(&(&truth[0] + &truth[1]), &sources, Guidance::Given, &settings));
    assert!(each > alike + 1.0, "{alike} {each}");
}

#[test]
fn the_components_of_tsf_add_up_and_the_cost_falls_at_every_iteration() {
    let mixture =
        ndarray::concatenate![Axis(0), melody(6000, &[220.0, 330.0], 1) + drums(6000, 2), drums(6000, 3)]
            * 10.0;
    for sparsity_norm in [0.5, 1.0, 1.5] {
        let settings = Settings { sparsity: 0.1, sparsity_norm, ..small(Method::Tsf) };
        let mut components = Vec::new();
        for window in [64, 512] {
            let half = Spectrogram::new(&settings.stft(window), (&mixture / 2.0).view());
            let factors = factorize(
                half.magnitudes(1.0).view(),
                2,
                settings.nmf(),
                &mut Random::new(1),
                Progress::ignored(),
            )
            .unwrap();
            components.extend(tsf::start(&half, &factors, &[], &settings, Progress::ignored()).unwrap());
        }
        let mut costs = Vec::new();
        for _ in 0..15 {
            costs.extend(tsf::refine(mixture.view(), &mut components, 1, Progress::ignored()).unwrap());
            let total = components
                .iter()
                .fold(Array2::zeros(mixture.dim()), |total, component| total + &component.signal);
            assert!(snr(&mixture, &total) > 110.0);
        }
        assert!(costs.windows(2).all(|pair| pair[1] < pair[0]), "{costs:?}");
    }
}

#[test]
fn every_decomposition_adds_up_and_lowers_its_cost() {
    let mixture = melody(8000, &[220.0, 330.0], 1) + drums(8000, 2);
    for method in [Method::Nmf, Method::Tsf, Method::ComplexNmf, Method::SourceFilter] {
        for (ar_order, ma_order) in [(2, 1), (0, 3)] {
            let settings = Settings { ar_order, ma_order, iterations: 20, ..small(method) };
            let result = decompose(mixture.view(), &settings, Progress::ignored()).unwrap();
            let total =
                (0..4).fold(Array2::zeros(mixture.dim()), |total, index| total + result.component(index));
            assert!(snr(&mixture, &total) > 100.0, "{method:?}");
            let cost = result.cost;
            assert!(
                cost.windows(2).all(|pair| pair[1] <= pair[0] * 1.000_001) && cost[19] < 0.95 * cost[0],
                "{method:?} {cost:?}"
            );
        }
    }
}

#[test]
fn one_source_filter_atom_follows_a_swept_resonance_better_than_several_of_nmf() {
    let (length, radius) = (32_000, 0.96);
    let centre = |sample: usize| 1600.0 + 1000.0 * (TAU * sample as f64 / 16_000.0).sin();
    let mut past = [0.0; 2];
    let sweep = Array1::from_shape_fn(length, |index| {
        let angle = TAU * centre(index) / f64::from(RATE);
        past = [
            f64::from(index % 64 == 0) + 2.0 * radius * angle.cos() * past[0] - radius * radius * past[1],
            past[0],
        ];
        past[0] as f32
    });
    let fit = |method: Method, components: usize| {
        let settings =
            Settings { window: 256, components, beta: 0.5, iterations: 60, ar_order: 2, ..small(method) };
        decompose(sweep.view().insert_axis(Axis(0)), &settings, Progress::ignored()).unwrap()
    };
    let (atom, plain) = (fit(Method::SourceFilter, 1), fit(Method::Nmf, 5));
    assert!(atom.cost[59] < 0.3 * plain.cost[59] && atom.parameter_count < plain.parameter_count);

    let [_, poles] = atom.filters.unwrap();
    for frame in 4..496 {
        let (first, second) = (f64::from(poles[[0, frame, 1]]), f64::from(poles[[0, frame, 2]]));
        let found = (-first / (2.0 * second.sqrt())).acos() * f64::from(RATE) / TAU;
        assert!(second < 1.0 && (found - centre(64 * frame - 64)).abs() < 80.0, "frame {frame}: {found}");
    }
}

#[test]
fn odd_audio_gives_finite_sources_that_add_up() {
    let examples = duet(4000, 2).each_ref().map(by_example);
    let tone = melody(3000, &[220.0], 1);
    let cases = [
        Array2::zeros((2, 3000)),
        Array2::ones((1, 1)),
        &tone * 1e-20,
        &tone * 1e20,
        ndarray::concatenate![Axis(0), tone, tone],
        ndarray::concatenate![Axis(0), tone, Array2::zeros((1, 3000)), tone],
        ndarray::concatenate![Axis(1), Array2::zeros((1, 6000)), tone],
    ];
    for mixture in &cases {
        for method in every_guided_method() {
            let settings = Settings { iterations: 3, ..small(method) };
            separated(mixture, &[examples[0].clone(), Source::default()], Guidance::Given, &settings);
            if !matches!(method, Method::Remix(_) | Method::Ntf) {
                separated(mixture, &[Source::default(), Source::default()], Guidance::Blind, &settings);
                let result = decompose(mixture.view(), &settings, Progress::ignored()).unwrap();
                assert!(
                    result.fitted.iter().chain(&result.component(0)).all(|value| value.is_finite()),
                    "{method:?}"
                );
                assert!(result.cost.iter().all(|cost| cost.is_finite()), "{method:?}");
            }
        }
        separated(mixture, &examples, Guidance::HarmonicPercussive, &small(Method::MedianFilter));
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let [low, high] = duet(12_000, 1);
    let mixture = ndarray::concatenate![Axis(0), &low + &high, &low - &high * 0.5];
    for method in every_guided_method() {
        let settings = Settings { iterations: 3, ..small(method) };
        let run = || separated(&mixture, &[by_example(&low), Source::default()], Guidance::Given, &settings);
        assert!(on_threads(1, run) == on_threads(3, run), "{method:?}");
    }
}

#[test]
fn instruction_sets_agree() {
    let ([low, high], examples) = (duet(8000, 1), duet(8000, 2).each_ref().map(by_example));
    let mixture = ndarray::concatenate![Axis(0), &low + &high, &low - &high * 0.5];
    for method in every_guided_method() {
        // Training a network magnifies rounding.
        let least = if matches!(method, Method::Remix(_)) { 35.0 } else { 60.0 };
        let settings = Settings { iterations: 3, ..small(method) };
        assert_instruction_sets_agree(least, || separated(&mixture, &examples, Guidance::Given, &settings));
    }
}

#[test]
fn iterations_allocate_nothing() {
    let ([low, high], examples) = (duet(6000, 1), duet(6000, 2).each_ref().map(by_example));
    let mixture = ndarray::concatenate![Axis(0), &low + &high, &low - &high * 0.5];
    for method in PUBLISHED {
        let settings = |iterations: usize| Settings { iterations, ma_order: 1, ..small(method) };
        assert_iterations_allocate_nothing(2, |count| {
            separated(&mixture, &examples, Guidance::Given, &settings(count))
        });
        if method != Method::Ntf {
            assert_iterations_allocate_nothing(2, |count| {
                decompose(mixture.view(), &settings(count), Progress::ignored())
            });
        }
    }
}
