use std::ops::ControlFlow;

use ndarray::{Axis, s};

use super::*;
use crate::blocks::Sinks;
use crate::rooms::testing::{always, images, melodies, room};
use crate::testing::{assert_instruction_sets_agree, assert_iterations_allocate_nothing, on_threads, snr};

const METHODS: [Method; 3] =
    [Method::Consensus, Method::VariationalMdct, Method::VariationalOddStft { hop: 128 }];

fn run(mixture: ArrayView2<'_, f32>, filters: &Array3<f32>, method: Method, iterations: usize) -> Sources {
    let activity = always(filters.dim().0, mixture.ncols());
    let settings = Settings { method, window: 256, components: 8, iterations, runs: 1, seed: 0 };
    separate(Scene { mixture, filters: filters.view(), activity: &activity }, &settings, Progress::ignored())
        .unwrap()
}

#[test]
fn finds_three_sources_with_two_microphones_in_an_excerpt() {
    let dry = melodies(3, 9000);
    let filters = room(3, 2, 500);
    let heard = images(dry.view(), filters.view());
    let mixture = heard.sum_axis(Axis(0));
    for (method, least) in METHODS.into_iter().zip([8.0, 5.0, 10.0]) {
        let found = run(mixture.slice(s![.., 1500..]), &filters, method, 60);
        let before = snr(dry.slice(s![.., 1500..]), &found.dry);
        let after = snr(heard.slice(s![.., .., 1500..]), &found.images);
        assert!(before > least && after > least, "{method:?}: {before} and {after} dB");
    }
}

/// Two sources as two microphones heard them from sample 1500 on, and their filters. The microphones stand close
/// together, and so hear nearly the same.
fn excerpt_of_two(length: usize) -> (Array3<f32>, Array3<f32>) {
    let mut filters = room(2, 2, 500);
    let close = &filters.slice(s![.., 0, ..]) + &filters.slice(s![.., 1, ..]) * 0.2;
    filters.slice_mut(s![.., 1, ..]).assign(&close);
    let heard = images(melodies(2, 1500 + length).view(), filters.view());
    (heard.slice_move(s![.., .., 1500..]), filters)
}

#[test]
fn the_echo_of_earlier_sound_does_not_spoil_the_start_of_an_excerpt() {
    let (heard, filters) = excerpt_of_two(6000);
    let found = run(heard.sum_axis(Axis(0)).view(), &filters, Method::Consensus, 70).images;
    let [start, whole] =
        [500, 6000].map(|end| snr(heard.slice(s![.., .., ..end]), found.slice(s![.., .., ..end])));
    assert!(start > 24.0 && whole > 28.0, "{start} and {whole} dB");
}

#[test]
fn the_joint_of_two_blocks_is_as_exact_as_one_block() {
    // At this rate, a block has 6000 samples.
    const RATE: u32 = 400;
    let (heard, filters) = excerpt_of_two(10_000);
    let mixture = heard.sum_axis(Axis(0));
    let whole = run(mixture.view(), &filters, Method::Consensus, 40).images;
    let settings =
        Settings { method: Method::Consensus, window: 256, components: 8, iterations: 40, runs: 1, seed: 0 };
    let calibration = Calibration::unchanged(filters);
    let [mut one, mut other] = [(); 2].map(|()| Array2::zeros(mixture.dim()));
    let [mut dry_one, mut dry_other] = [(); 2].map(|()| Array2::zeros((1, mixture.ncols())));
    let sinks: Sinks<'_, '_> = &mut [&mut one, &mut other, &mut dry_one, &mut dry_other];
    settings
        .split(&mixture, RATE, &calibration, &always(2, 10_000), (sinks, None), Progress::ignored())
        .unwrap();
    let joined = ndarray::stack![Axis(0), one, other];
    let joint = s![.., .., 4200..5800];
    let [joined, whole] = [joined, whole].map(|found| snr(heard.slice(joint), found.slice(joint)));
    assert!(joined > whole - 2.0, "{joined} and {whole} dB");
}

#[test]
fn removes_the_reverberation_of_one_source() {
    let dry = melodies(1, 6000);
    let filters = room(1, 1, 800);
    let heard = images(dry.view(), filters.view()).index_axis_move(Axis(0), 0);
    let found = run(heard.view(), &filters, Method::Consensus, 40);
    assert!(snr(&dry, &heard) < 5.0 && snr(&dry, &found.dry) > 20.0, "{} dB", snr(&dry, &found.dry));
}

#[test]
fn the_result_follows_the_level_of_the_mixture_and_of_each_filter() {
    let dry = melodies(2, 2000);
    let mut filters = room(2, 2, 100);
    let mixture = images(dry.view(), filters.view()).sum_axis(Axis(0));
    let usual = run(mixture.view(), &filters, Method::Consensus, 10);
    filters.index_axis_mut(Axis(0), 1).mapv_inplace(|tap| tap * 1e4);
    let quiet = run((mixture * 1e-12).view(), &filters, Method::Consensus, 10);
    assert!(snr(&usual.images, &(quiet.images * 1e12)) > 50.0);
    assert!(snr(usual.dry.row(1), &(&quiet.dry.row(1) * 1e16)) > 50.0);
}

#[test]
fn degenerate_recordings_give_finite_results() {
    let mut equal = room(3, 2, 60);
    let mut dead = room(3, 2, 60);
    equal.assign(&dead.slice(s![..1, ..1, ..]));
    dead.slice_mut(s![.., 1, ..]).fill(0.0);
    for (filters, method) in
        [&equal, &dead].into_iter().flat_map(|filters| METHODS.map(|method| (filters, method)))
    {
        let mut mixture = images(melodies(3, 1500).view(), filters.view()).sum_axis(Axis(0));
        mixture.slice_mut(s![.., 700..]).fill(0.0);
        for part in [0..1500, 300..301, 800..1500] {
            let found = run(mixture.slice(s![.., part.clone()]), filters, method, 30);
            assert!(
                found.dry.iter().chain(&found.images).all(|sample| sample.abs() < 100.0),
                "{method:?} {part:?}"
            );
        }
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let filters = room(3, 2, 100);
    let mixture = images(melodies(3, 10_000).view(), filters.view()).sum_axis(Axis(0));
    for method in METHODS {
        let dry = || run(mixture.view(), &filters, method, 3).dry;
        assert_eq!(on_threads(1, dry), on_threads(3, dry));
    }
}

#[test]
fn stops_on_request() {
    let mixture = melodies(2, 1000);
    let filters = room(2, 2, 50);
    let activity = always(2, 1000);
    let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &activity };
    let observer =
        |fraction: f64| if fraction > 0.03 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    for method in METHODS {
        let settings = Settings { method, window: 256, components: 2, iterations: 100, runs: 1, seed: 0 };
        assert_eq!(separate(scene, &settings, Progress::new(&observer)).unwrap_err(), Error::Stopped);
    }
}

#[test]
fn a_long_run_does_no_worse_than_a_short_one() {
    let dry = melodies(3, 9000);
    let filters = room(3, 2, 500);
    let mixture = images(dry.view(), filters.view()).sum_axis(Axis(0));
    let [short, long] = [60, 600]
        .map(|iterations| snr(&dry, &run(mixture.view(), &filters, Method::Consensus, iterations).dry));
    assert!(long > short - 0.5, "{short} and {long} dB");
}

#[test]
fn instruction_sets_agree_and_iterations_allocate_nothing() {
    let filters = room(3, 2, 100);
    let mixture = images(melodies(3, 3000).view(), filters.view()).sum_axis(Axis(0));
    for method in METHODS {
        let dry = |iterations: usize| run(mixture.view(), &filters, method, iterations).dry;
        assert_instruction_sets_agree(50.0, || dry(3));
        assert_iterations_allocate_nothing(3, dry);
    }
}

#[test]
fn several_runs_give_the_mean_of_their_seeds() {
    let filters = room(3, 2, 100);
    let activity = always(3, 3000);
    let mixture = images(melodies(3, 3000).view(), filters.view()).sum_axis(Axis(0));
    let dry = |runs: usize, seed: u64| {
        let settings =
            Settings { method: Method::Consensus, window: 256, components: 8, iterations: 10, runs, seed };
        let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &activity };
        separate(scene, &settings, Progress::ignored()).unwrap().dry
    };
    assert!(snr(&((dry(1, 5) + dry(1, 6)) / 2.0), &dry(2, 5)) > 120.0 && snr(&dry(1, 5), &dry(2, 5)) < 60.0);
}
