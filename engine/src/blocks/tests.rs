use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Barrier, Mutex};

use ndarray::{Array2, Axis, s};

use super::*;
use crate::testing::on_threads;
use crate::{Error, Progress, Random, Result};

fn ramp(length: usize) -> Array2<f32> {
    Array2::from_shape_fn((2, length), |(channel, n)| (length * channel + n) as f32)
}

fn joined(blocks: Blocks, sample: impl Fn(usize, usize) -> f32) -> Vec<f32> {
    let mut joiner = blocks.joiner();
    let result = |block: usize| {
        let extent = blocks.extent(block);
        Array2::from_shape_fn((1, extent.len()), |(_, index)| sample(block, extent.start + index))
    };
    (0..blocks.count()).flat_map(|block| joiner.push(result(block))).collect()
}

#[test]
fn unchanged_blocks_join_to_the_recording() {
    let mut random = Random::new(2);
    for _ in 0..500 {
        let length = random.below(300);
        let blocks = Blocks::new(length, random.below(80), random.below(40));
        let expected: Vec<_> = (0..length).map(|index| index as f32 * 0.1).collect();
        assert_eq!(joined(blocks, |_, index| index as f32 * 0.1), expected, "{blocks:?}");
        assert!((0..length).all(|sample| blocks.body(blocks.index_of(sample)).contains(&sample)));
    }
}

#[test]
fn blocks_that_disagree_join_without_a_step() {
    let samples = joined(Blocks::new(3000, 1000, 200), |block, _| block as f32);
    assert!(samples.windows(2).all(|pair| (0.0..0.01).contains(&(pair[1] - pair[0]))));
    assert_eq!(samples[2999], 2.0);
}

/// Every sample of the result depends on all of the extent, so a read that comes too early or too late shows.
fn stir(samples: &mut Array2<f32>) {
    let mean = samples.iter().sum::<f32>() / samples.len() as f32;
    samples.mapv_inplace(|sample| 0.5 * sample - 0.25 * mean);
}

/// The definition: each step in turn, with all of its blocks cut from the same samples.
fn one_after_another(mut samples: Array2<f32>, steps: &[(Blocks, Vec<bool>)]) -> Array2<f32> {
    for (blocks, wanted) in steps {
        let mut joiner = blocks.joiner();
        let mut result = Array2::zeros((2, 0));
        for (index, &is_wanted) in wanted.iter().enumerate() {
            let mut block = samples.read(blocks.extent(index)).unwrap();
            if is_wanted {
                stir(&mut block);
            }
            result.append(Axis(1), joiner.push(block).view()).unwrap();
        }
        samples = result;
    }
    samples
}

fn stirring<'a>(blocks: Blocks, wanted: &'a [bool], starts: &'a mut Vec<usize>) -> Step<'a> {
    let work = |block: &mut Block<'_>| {
        stir(&mut block.samples);
        Ok(block.body.start)
    };
    let step = Step::new("stir", blocks, work, |start| starts.push(start));
    step.only(|body, _| Ok(wanted[blocks.index_of(body.start)])).unwrap()
}

#[test]
fn a_pipeline_gives_what_its_steps_give_one_after_another() {
    for threads in [1, 2, 7] {
        on_threads(threads, || {
            let mut random = Random::new(3);
            for _ in 0..200 {
                let length = 1 + random.below(600);
                let mut plans = Vec::new();
                for _ in 0..=random.below(4) {
                    let blocks = Blocks::new(length, random.below(90), random.below(30));
                    let share = random.below(5);
                    plans
                        .push((blocks, Vec::from_iter((0..blocks.count()).map(|_| random.below(4) < share))));
                }
                let mut starts = vec![Vec::new(); plans.len()];
                let steps = plans.iter().zip(&mut starts);
                let steps = steps.map(|((blocks, wanted), starts)| stirring(*blocks, wanted, starts));
                let mut samples = ramp(length);
                let changed = run_steps(steps.collect(), &mut samples, &mut |_| Ok(()), Progress::ignored());

                assert_eq!(samples, one_after_another(ramp(length), &plans), "{plans:?}");
                for (((blocks, wanted), starts), changed) in plans.iter().zip(starts).zip(changed.unwrap()) {
                    let indices = (0..blocks.count()).filter(|&index| wanted[index]);
                    assert_eq!(starts, Vec::from_iter(indices.map(|index| blocks.body(index).start)));
                    assert_eq!(changed, wanted.contains(&true));
                }
            }
        });
    }
}

#[test]
fn every_thread_gets_a_block_unless_memory_forbids() {
    let all_at_once = Barrier::new(5);
    let meet = |_: &mut Block<'_>| {
        all_at_once.wait();
        Ok(())
    };
    let running = AtomicUsize::new(0);
    let alone = |_: &mut Block<'_>| {
        assert_eq!(running.fetch_add(1, Ordering::SeqCst), 0);
        std::thread::yield_now();
        running.fetch_sub(1, Ordering::SeqCst);
        Ok(())
    };
    let blocks = Blocks::new(500, 100, 10);
    on_threads(5, || {
        Step::new("meet", blocks, meet, drop).run(&mut ramp(500), Progress::ignored()).unwrap();
        Step::new("alone", blocks.taking(1e15), alone, drop)
            .run(&mut ramp(500), Progress::ignored())
            .unwrap();
    });
}

#[test]
fn a_review_sees_each_change_and_can_undo_it() {
    let wanted = [false, true, false, false];
    let mut starts = Vec::new();
    let step = stirring(Blocks::new(1000, 250, 40), &wanted, &mut starts);
    let mut seen = Vec::new();
    let mut undo = |mut change: Change<'_>| {
        seen.push(change.start);
        change.after.assign(&change.before);
        Ok(())
    };
    let mut samples = ramp(1000);
    assert_eq!(run_steps(vec![step], &mut samples, &mut undo, Progress::ignored()), Ok(vec![true]));
    assert_eq!(samples, ramp(1000));
    assert_eq!(seen, [230, 480]);
}

#[test]
fn only_the_pieces_that_differ_are_reviewed_and_written() {
    let length = 5 * pipeline::PIECE + 7;
    let places = [pipeline::PIECE - 1, 3 * pipeline::PIECE, length - 1];
    let mark = |samples: &mut Array2<f32>| places.iter().for_each(|&place| samples[[1, place]] = -1.0);
    let work = |block: &mut Block<'_>| {
        mark(&mut block.samples);
        Ok(())
    };
    let mut seen = Vec::new();
    let mut note = |change: Change<'_>| {
        seen.push(change.start / pipeline::PIECE);
        Ok(())
    };
    let mut samples = ramp(length);
    let step = Step::new("mark", Blocks::new(length, length, 0), work, drop);
    run_steps(vec![step], &mut samples, &mut note, Progress::ignored()).unwrap();
    let mut expected = ramp(length);
    mark(&mut expected);
    assert_eq!(samples, expected);
    assert_eq!(seen, [0, 3, 5]);
}

#[test]
fn progress_rises_to_one_and_a_stop_or_an_error_ends_the_pipeline() {
    let run = |stop_at: f64, fail_at: usize| -> (Result<bool>, Vec<f64>) {
        let seen = Mutex::new(Vec::new());
        let observer = |fraction: f64| {
            seen.lock().unwrap().push(fraction);
            if fraction < stop_at { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let work = |block: &mut Block<'_>| match block.body.contains(&fail_at) {
            true => Err(Error::Invalid("no".into())),
            false => block.progress.report(0.5),
        };
        let step = Step::new("work", Blocks::new(1000, 10, 2), work, drop);
        let result = on_threads(3, || step.run(&mut ramp(1000), Progress::new(&observer)));
        (result, seen.into_inner().unwrap())
    };
    let (result, seen) = run(2.0, 2000);
    assert!(result == Ok(false) && seen.is_sorted() && seen.last() == Some(&1.0));
    let (result, seen) = run(0.3, 2000);
    assert!(result == Err(Error::Stopped) && seen.iter().all(|&fraction| fraction < 0.4));
    assert_eq!(run(2.0, 500).0, Err(Error::Invalid("no".into())));
}

#[test]
fn a_search_that_has_seen_enough_takes_no_more() {
    let mut taken = Vec::new();
    let take = |first: f32| {
        taken.push(first);
        if taken.len() < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let pass = Pass::over(100..1000, 10, Progress::ignored());
    on_threads(3, || pass.each_until(&ramp(1000), |block| Ok(block.samples[[0, 0]]), take)).unwrap();
    assert_eq!(taken, [100.0, 110.0, 120.0]);
}

#[test]
fn the_parts_of_a_split_and_its_residual_make_up_the_recording() {
    let mut quarter = ramp(1000);
    let mut rest = ramp(1000);
    let step = |(): &mut (), block: &mut Block<'_>| Ok(((&block.samples * 0.25).insert_axis(Axis(0)), None));
    let pass = Pass::new(Blocks::new(1000, 250, 40), Progress::ignored());
    pass.split(&ramp(1000), &mut [&mut quarter, &mut rest], (), step).unwrap();
    assert_eq!(quarter, ramp(1000) * 0.25);
    assert_eq!(rest, ramp(1000) * 0.75);
}

#[test]
fn a_scan_stops_between_blocks_even_if_its_step_never_asks() {
    let observer = |done: f64| if done < 0.5 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let pass = Pass::new(Blocks::new(1000, 250, 0), Progress::new(&observer));
    let step = |(): &mut (), block: Block<'_>| {
        assert!(block.body.end <= 500 && block.samples == ramp(1000).slice(s![.., block.body.clone()]));
        Ok(())
    };
    assert_eq!(pass.scan(&ramp(1000), (), step), Err(Error::Stopped));
}
