use std::ops::ControlFlow;

use ndarray::{Axis, s, stack};
use pulp::Scalar;

use super::*;
use crate::restore::clipping::Clipping;
use crate::restore::clipping::tests::{RATE, notes};
use crate::testing::{
    assert_instruction_sets_agree, assert_iterations_allocate_nothing, noise, on_threads, snr,
};

const QUALITIES: [Quality; 3] = [Quality::Fast, Quality::Balanced, Quality::Best];

fn audio(channels: &[Vec<f32>]) -> Array2<f32> {
    stack(Axis(0), &channels.iter().map(|channel| ndarray::aview1(channel)).collect::<Vec<_>>()).unwrap()
}

fn clip(clean: &Array2<f32>, level: f32) -> Bounds {
    let clipping = vec![Clipping::at(Some(level), Some(-level)); clean.nrows()];
    Bounds::clipped(clean.clamp(-level, level).view(), 0, &clipping)
}

fn restored(bounds: &Bounds, quality: Quality) -> Array2<f32> {
    let restored = restore(bounds, &Settings::new(RATE, quality), Progress::ignored()).unwrap();
    for ((sample, lower), upper) in restored.iter().zip(&bounds.lower).zip(&bounds.upper) {
        assert!(sample.is_finite() && (lower..=upper).contains(&sample));
        assert!(lower != upper || sample.to_bits() == lower.to_bits());
    }
    restored
}

fn gain(clean: &Array2<f32>, bounds: &Bounds, quality: Quality) -> f64 {
    snr(clean, &restored(bounds, quality)) - snr(clean, &bounds.observed())
}

#[test]
fn every_quality_restores_clipped_notes() {
    let clean = audio(&[notes(2, 1)]);
    for quality in QUALITIES {
        let gain = gain(&clean, &clip(&clean, 0.3), quality);
        assert!(gain > 15.0, "{quality:?}: {gain}");
    }
}

#[test]
fn the_result_does_not_depend_on_how_loud_the_audio_is() {
    let clean = audio(&[notes(1, 2)]);
    let expected = restored(&clip(&clean, 0.3), Quality::Balanced);
    for scale in [2f32.powi(-60), 2f32.powi(40)] {
        assert_eq!(restored(&clip(&(&clean * scale), 0.3 * scale), Quality::Balanced), &expected * scale);
    }
}

#[test]
fn a_clean_channel_helps_the_other_of_a_pair() {
    let hiss: Vec<f32> = noise(RATE as usize, 3).iter().map(|sample| 0.2 * sample).collect();
    let gains = [vec![hiss.clone()], vec![hiss; 2]].map(|channels| {
        let clean = audio(&channels);
        let mut damaged = clean.clone();
        damaged.row_mut(0).mapv_inplace(|sample| sample.clamp(-0.3, 0.3));
        gain(
            &clean,
            &Bounds::clipped(damaged.view(), 0, &[Clipping::at(Some(0.3), Some(-0.3))]),
            Quality::Fast,
        )
    });
    let [alone, pair] = gains;
    assert!(pair > alone + 3.0, "{alone} {pair}");
}

#[test]
fn equal_dead_and_many_channels_are_restored() {
    let (sound, dead) = (notes(1, 4), vec![0.0; RATE as usize]);
    for channels in
        [vec![sound.clone(); 2], vec![dead.clone(), sound.clone()], vec![sound.clone(), dead, sound]]
    {
        let clean = audio(&channels);
        assert!(gain(&clean, &clip(&clean, 0.3), Quality::Balanced) > 12.0);
    }
}

#[test]
fn missing_samples_are_filled() {
    let clean = audio(&[notes(1, 5)]);
    let mut bounds = Bounds::exact(clean.view());
    [0..3, 3000..3020, 15_990..16_000].into_iter().for_each(|gap| bounds.release(0, gap));
    assert!(gain(&clean, &bounds, Quality::Balanced) > 12.0);
}

#[test]
fn any_length_and_any_amount_of_damage_gives_audio_within_the_bounds() {
    for length in [0, 1, 17, 700] {
        let clean = audio(&[noise(length, 6)]);
        let mut lost = Bounds::exact(clean.view());
        let mut silent = Bounds::exact((&clean * -0.0).view());
        lost.release(0, 0..length);
        silent.release(0, 0..length / 2);
        for bounds in [clip(&clean, 0.5), clip(&clean, 1e-9), lost, silent] {
            restored(&bounds, Quality::Fast);
            let settings = Settings { window: Some(256), ..Settings::new(RATE, Quality::Best) };
            assert!(
                restore(&bounds, &settings, Progress::ignored())
                    .unwrap()
                    .iter()
                    .all(|sample| sample.is_finite())
            );
        }
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let bounds = clip(&audio(&[notes(2, 7), notes(2, 8)]), 0.3);
    for quality in [Quality::Fast, Quality::Best] {
        let run = || restored(&bounds, quality);
        assert_eq!(on_threads(1, run), on_threads(5, run));
    }
}

#[test]
fn instruction_sets_agree() {
    for channels in [vec![notes(1, 7)], vec![notes(1, 7), notes(1, 8)]] {
        let bounds = clip(&audio(&channels), 0.3);
        assert_instruction_sets_agree(70.0, || restored(&bounds, Quality::Fast));
        assert_instruction_sets_agree(70.0, || restored(&bounds, Quality::Balanced));
    }
}

#[test]
fn iterations_allocate_nothing() {
    assert_iterations_allocate_nothing(21, |iterations| {
        let mut schedule = Schedule::of(Quality::Balanced)[0];
        schedule.iterations = iterations;
        benchmark::solving(schedule)()
    });
}

#[test]
fn clean_stretches_are_left_out_of_the_work() {
    let mut clean = audio(&[notes(8, 9)]) * 0.1;
    clean.slice_mut(s![0, 60_000..61_000]).mapv_inplace(|sample| sample * 10.0);
    let bounds = clip(&clean, 0.2);
    let problem = Problem::gather(Scalar, [channels(&bounds).unwrap()[0]], 100);
    assert!((200..270).contains(&problem.length()));
}

#[test]
fn steady_tones_get_a_longer_window_than_bursts() {
    let tone = |index: usize| (0.2 * index as f32).sin();
    let steady = Array2::from_shape_fn((1, 32_000), |(_, index)| tone(index));
    let bursts = Array2::from_shape_fn((1, 32_000), |(_, index)| {
        tone(index) * (-((index % 4100) as f32) / 60.0).exp()
    });
    let [steady, bursts] = [steady, bursts].map(|clean| choose_window(&clip(&clean, 0.5), RATE).unwrap());
    assert!(steady >= 4 * bursts, "{steady} {bursts}");
}

#[test]
fn it_stops_when_told_to() {
    let stop =
        |fraction: f64| if fraction > 0.1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    let result = restore(
        &clip(&audio(&[notes(1, 10)]), 0.3),
        &Settings::new(RATE, Quality::Best),
        Progress::new(&stop),
    );
    assert_eq!(result, Err(Error::Stopped));
}

#[test]
fn impossible_bounds_and_windows_are_refused() {
    let (settings, good) = (Settings::new(RATE, Quality::Fast), Bounds::exact(audio(&[vec![0.5; 9]]).view()));
    for lower in [0.6, f32::NAN, f32::INFINITY] {
        let mut bounds = good.clone();
        bounds.lower[[0, 4]] = lower;
        assert!(matches!(restore(&bounds, &settings, Progress::ignored()), Err(Error::Invalid(_))));
    }
    for window in [0, 128, 1000, 1 << 20] {
        let settings = Settings { window: Some(window), ..settings };
        assert!(matches!(restore(&good, &settings, Progress::ignored()), Err(Error::Invalid(_))));
    }
}
