use super::*;
use crate::Random;
use crate::testing::{assert_instruction_sets_agree, noise, on_threads, snr};

const RATE: u32 = 8000;

fn chord(length: usize) -> Vec<f32> {
    let partial = |place: usize, step: f64| (step * place as f64 + step).sin() as f32;
    let floor = noise(length, 9);
    let sample = |place| [0.11, 0.173, 0.29, 0.61].map(|step| 0.2 * partial(place, step)).iter().sum::<f32>();
    (0..length).map(|place| sample(place) + 1e-3 * floor[place]).collect()
}

/// The first channel after `auto`, and after Janssen. Only that channel has `gaps`, and they hold rubbish.
fn repaired(channels: &[&[f32]], gaps: &[Range<usize>]) -> [Vec<f32>; 2] {
    let mut audio = Array2::from_shape_vec((channels.len(), channels[0].len()), channels.concat()).unwrap();
    gaps.iter().cloned().flatten().for_each(|place| audio[[0, place]] = 9.0);
    let mut all_gaps = vec![Vec::new(); channels.len()];
    all_gaps[0] = gaps.to_vec();
    let damage = Damage { gaps: &all_gaps, wanted: 0..audio.ncols(), rate: RATE };
    let mut by_janssen = audio.clone();
    fill(&mut audio, &damage, Settings::new(Quality::Balanced), Progress::ignored()).unwrap();
    fill_by_janssen(&mut by_janssen, &damage, Janssen::for_rate(RATE), Progress::ignored()).unwrap();
    [audio, by_janssen].map(|audio| audio.row(0).to_vec())
}

#[test]
fn gaps_are_predicted_in_the_middle_and_at_both_ends() {
    let clean = chord(12_000);
    let gaps = [0..160, 3000..3001, 5000..5400, 5460..5600, 11_830..11_997];
    for result in repaired(&[&clean], &gaps) {
        for gap in gaps.clone() {
            assert!(snr(&clean[gap.clone()], &result[gap.clone()]) > 20.0, "{gap:?}");
        }
    }
}

#[test]
fn an_onset_after_a_gap_disturbs_it_less_than_with_janssen() {
    let mut clean = chord(12_000);
    for (age, sample) in clean[6200..].iter_mut().enumerate() {
        *sample += (1.3 * age as f32).sin() * (-(age as f32) / 2000.0).exp();
    }
    let [auto, janssen] = repaired(&[&clean], &[100..101, 5900..6140])
        .map(|result| snr(&clean[5900..6140], &result[5900..6140]));
    assert!(auto > janssen + 2.0, "{auto} against {janssen} dB");
}

#[test]
fn a_high_note_is_kept_where_the_long_models_hear_only_the_low_band() {
    for height in [0.05, 0.5] {
        let mut clean = chord(60_000);
        clean
            .iter_mut()
            .enumerate()
            .for_each(|(place, sample)| *sample += height * (2.0 * place as f64).sin() as f32);
        let (mut audio, gaps) =
            (Array2::from_shape_vec((1, 60_000), clean.clone()).unwrap(), [vec![40..1000, 30_000..31_000]]);
        let damage = Damage { gaps: &gaps, wanted: 0..60_000, rate: 44_100 };
        fill(&mut audio, &damage, Settings::new(Quality::Balanced), Progress::ignored()).unwrap();
        for gap in gaps[0].clone() {
            assert!(
                snr(&clean[gap.clone()], audio.slice(ndarray::s![0, gap.clone()])) > 30.0,
                "{height}, {gap:?}"
            );
        }
    }
}

#[test]
fn an_intact_channel_restores_what_cannot_be_predicted() {
    let source = noise(16_003, 4);
    let delayed: Vec<f32> = source[..16_000].iter().map(|sample| 0.5 * sample).collect();
    let [auto, _] = repaired(&[&delayed, &source[3..]], &[4000..4300, 9000..9500]);
    assert!(snr(&delayed[9000..9500], &auto[9000..9500]) > 25.0);
}

#[test]
fn channels_with_the_same_gaps_are_each_filled_as_if_alone() {
    let (channels, gaps) = ([chord(8000), noise(8000, 3)], vec![2000..2200, 5000..5010]);
    let mut audio = Array2::from_shape_vec((2, 8000), channels.concat()).unwrap();
    let damage = Damage { gaps: &[gaps.clone(), gaps.clone()], wanted: 0..8000, rate: RATE };
    fill(&mut audio, &damage, Settings::new(Quality::Balanced), Progress::ignored()).unwrap();
    for (filled, channel) in audio.rows().into_iter().zip(&channels) {
        assert_eq!(filled.to_vec(), repaired(&[channel], &gaps)[0]);
    }
}

#[test]
fn any_pattern_gives_a_bounded_fill_and_changes_nothing_else() {
    let mut random = Random::new(5);
    for case in 0..150 {
        let length = 2 + random.below([8, 200, 1500][case % 3]);
        let gain = [1.0, 1e-25, 1e25, 0.0, 1.0][case % 5];
        let source = if case % 2 == 0 { chord(length) } else { vec![0.5; length] };
        let clean: Vec<f32> = source.iter().map(|sample| sample * gain).collect();
        let (count, longest) = (1 + random.below(20), 1 + random.below(length / 2));
        let gap =
            |_| Some(random.below(length)).map(|start| start..length.min(start + 1 + random.below(longest)));
        let gaps = spans::merge((0..count).filter_map(gap), 0);
        let missing = spans::mask(&gaps, 0..length);
        for result in repaired(&[&clean], &gaps) {
            assert!(result.iter().all(|sample| sample.abs() <= 2.0 * gain), "case {case}");
            assert!((0..length).all(|place| missing[place] || result[place] == clean[place]), "case {case}");
        }
    }
}

#[test]
fn the_thread_count_changes_nothing() {
    let clean = chord(12_000);
    let run = |threads| on_threads(threads, || repaired(&[&clean], &[2000..2200, 5000..5300, 9000..9010]));
    assert_eq!(run(1), run(3));
}

#[test]
fn a_texture_moves_evenly_from_one_level_to_the_other() {
    let before = chord(Texture::context(RATE));
    let after: Vec<f32> = before.iter().map(|sample| 0.25 * sample).collect();
    let level = |samples: &[f32]| (samples.iter().map(|x| x * x).sum::<f32>() / samples.len() as f32).sqrt();
    let samples = Texture::new(&before, &after, 40_000, RATE, 0).render(0..40_000);
    let levels: Vec<f32> = samples.chunks(800).map(|part| level(part) / level(&before)).collect();
    assert!((levels[0] - 1.0).abs() < 0.15 && (levels[49] - 0.25).abs() < 0.05, "{levels:?}");
    assert!(levels.iter().all(|level| (0.2..1.25).contains(level)), "{levels:?}");
}

#[test]
fn instruction_sets_agree() {
    assert_instruction_sets_agree(100.0, || repaired(&[&chord(6000)], &[2000..2200, 4000..4010]).concat());
}
