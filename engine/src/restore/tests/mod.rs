//! Damage as it arrives: each kind, sent along each way, through the entry points.

mod judgement;

use std::f64::consts::TAU;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::clipping::Detection;
use super::declick::{Clicks, Search, Settings};
use super::dropouts::Kind;
use super::dropouts::recording::Dropouts;
use super::event;
use super::profile::Profile;
use super::transmission::Band;
use super::transmission::testing::{RATE, Way, lead, music, speech};
use super::{Gaps, inpaint};
use crate::blocks::Store;
use crate::testing::{noise, on_threads, snr};
use crate::{Options, Progress, Quality, Random, Result};

type Repair = fn(ArrayView2<'_, f32>, u32, Options<'_>) -> Result<Array2<f32>>;

const MP3: Way = Way::Coded(16_000.0, 26.0);

fn mono(signal: &[f32]) -> Array2<f32> {
    aview1(signal).insert_axis(Axis(0)).to_owned()
}

fn profile(audio: &Array2<f32>, rate: u32) -> Profile {
    Profile::of(audio, rate, Progress::ignored()).unwrap()
}

fn dropouts(audio: &Array2<f32>, rate: u32) -> Dropouts {
    Dropouts::find(audio, &profile(audio, rate), &vec![Vec::new(); audio.nrows()], Progress::ignored())
        .unwrap()
}

fn clicks(audio: &Array2<f32>, rate: u32) -> Clicks {
    let search = Search {
        profile: &profile(audio, rate),
        avoided: &vec![Vec::new(); audio.nrows()],
        settings: Settings::for_rate(rate),
    };
    Clicks::none(audio.shape_at(rate)).find(audio, search, Progress::ignored()).unwrap()
}

fn fill_dropouts(audio: ArrayView2<'_, f32>, rate: u32, options: Options<'_>) -> Result<Array2<f32>> {
    let (mut audio, mut gaps) = (audio.to_owned(), Gaps::none(audio.nrows()));
    dropouts(&audio, rate).add_to(&mut gaps, inpaint::longest_predictable(rate));
    let mut filling = inpaint::Filling::new(inpaint::Method::auto(Quality::Fast, 0), audio.shape_at(rate), 0);
    filling.run(&mut audio, &gaps, options.progress).map(|()| audio)
}

/// What `repair` gains in dB. A codec's noise is part of the error, and a filter's work is not.
fn gain(repair: Repair, clean: &[f32], damaged: &[f32], way: Way) -> f64 {
    let (arrived, rate) = way.send(damaged);
    let reference = if matches!(way, Way::Coded(..)) { clean.to_vec() } else { way.send(clean).0 };
    snr(&reference, &repair(mono(&arrived).view(), rate, Options::default()).unwrap())
        - snr(&reference, &arrived)
}

fn assert_gains(repair: Repair, clean: &[f32], damaged: &[f32], floors: &[(Way, f64)]) {
    let gains: Vec<_> =
        floors.iter().map(|&(way, floor)| (way, gain(repair, clean, damaged, way), floor)).collect();
    assert!(gains.iter().all(|(_, gain, floor)| gain > floor), "{gains:.1?}");
}

/// Smooth pulses of both signs, as a cartridge leaves them, thirty a second.
fn with_crackle(mut signal: Vec<f32>, size: f32) -> Vec<f32> {
    let mut random = Random::new(2);
    for start in (2000..signal.len() - 2000).step_by(1470) {
        let start = start + random.below(1000);
        let height = size * (random.normal() as f32);
        signal[start..]
            .iter_mut()
            .zip([0.3, 0.8, 1.0, 0.5, -0.3, -0.5, -0.2])
            .for_each(|(sample, shape)| *sample += height * shape);
    }
    signal
}

#[test]
fn the_band_is_found_where_it_was_cut() {
    let white = noise(RATE as usize, 1);
    assert!(Band::of(&white, RATE).is_none());
    for (way, edge) in
        [(Way::Coded(3400.0, 30.0), 3400.0), (MP3, 16_000.0), (Way::Resampled(192_000), 21_000.0)]
    {
        let (signal, rate) = way.send(&white);
        let found = Band::of(&signal, rate).unwrap().edge * f64::from(rate);
        assert!((found / edge - 1.0).abs() < 0.04, "{way:?}: {found}");
    }
}

#[test]
fn clicks_go_at_any_rate_and_after_a_codec() {
    let resampled = [8000, 16_000, 48_000, 96_000, 192_000].map(|rate| (Way::Resampled(rate), 8.0));
    let others = [
        (Way::Dithered, 20.0),
        (Way::Coded(16_000.0, 40.0), 8.0),
        (Way::Coded(7000.0, 40.0), 6.0),
        (Way::LowCut(80.0, 2), 15.0),
    ];
    assert_gains(crate::declick, &music(), &with_crackle(music(), 0.4), &[&resampled[..], &others].concat());
}

#[test]
fn a_band_limited_repair_stays_near_its_clicks_on_any_number_of_threads() {
    let arrived = mono(&MP3.send(&with_crackle(music(), 0.4)).0);
    let repair = || crate::declick(arrived.view(), RATE, Options::default()).unwrap();
    let restored = on_threads(1, repair);
    let found = clicks(&arrived, RATE);
    let marked =
        crate::spans::mask(&crate::spans::merge(found.places.spans().concat(), 0), 0..arrived.ncols());
    assert!(
        restored.iter().zip(&arrived).zip(marked).all(|((after, before), marked)| marked || after == before)
    );
    assert!(found.places.share() < 0.1 && restored == on_threads(3, repair));
}

#[test]
fn a_click_from_after_the_codec_goes_but_a_clamped_overshoot_is_none() {
    let (mut arrived, _) = MP3.send(&music());
    let peak = arrived.iter().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
    let clamped: Vec<f32> = arrived.iter().map(|sample| (1.1 * sample / peak).clamp(-1.0, 1.0)).collect();
    assert_eq!(clicks(&mono(&clamped), RATE).places.count(), 0);
    let clean = arrived[50_000];
    arrived[50_000] += 0.2;
    assert!(
        (crate::declick(mono(&arrived).view(), RATE, Options::default()).unwrap()[[0, 50_000]] - clean).abs()
            < 0.005
    );
}

#[test]
fn a_click_that_is_faint_in_one_channel_goes_with_its_twin() {
    let mut stereo = ndarray::stack![Axis(0), aview1(&music()), aview1(&music())];
    (stereo[[0, 60_000]], stereo[[1, 60_000]]) = (stereo[[0, 60_000]] + 0.3, stereo[[1, 60_000]] + 0.004);
    assert_eq!(clicks(&stereo.select(Axis(0), &[1]), RATE).places.count(), 0);
    assert_eq!(clicks(&stereo, RATE).places.count(), 2);
}

#[test]
fn ticks_are_passed_over_then_suspected_and_then_removed_as_they_grow() {
    let counts = |step: i32| {
        let mut signal = music();
        (1..=4).for_each(|index| signal[index * 20_011] += 1e-4 * 1.2f32.powi(step));
        let found = clicks(&mono(&signal), RATE);
        (found.places.count(), found.suspected.count())
    };
    let counts: Vec<_> = (0..40).map(counts).collect();
    assert_eq!([counts[0], counts[39]], [(0, 0), (4, 0)]);
    assert!(counts.iter().any(|&(removed, suspected)| removed < 4 && suspected > 0), "{counts:?}");
}

#[test]
fn thumps_go_and_kick_drums_stay() {
    let with_thumps = |starts: &[usize], phase: f64, variety: f64| {
        let mut signal = music();
        for (index, &start) in starts.iter().enumerate() {
            let tail = |time: f64| {
                0.5 * (-time / 0.015).exp() * (TAU * (60.0 + variety * index as f64) * time + phase).cos()
            };
            for (age, (sample, noise)) in
                signal[start..start + 6000].iter_mut().zip(noise(6000, 3)).enumerate()
            {
                *sample +=
                    tail(age as f64 / f64::from(RATE)) as f32 + if age < 20 { 0.2 * noise } else { 0.0 };
            }
        }
        signal
    };
    let thumped = with_thumps(&[30_000, 65_000, 105_000], 0.0, 25.0);
    assert_gains(
        crate::declick,
        &music(),
        &thumped,
        &[(Way::Dithered, 15.0), (Way::Resampled(96_000), 12.0), (Way::Coded(16_000.0, 40.0), 8.0)],
    );
    for drums in [
        with_thumps(&[30_000, 52_050, 74_100, 96_150], 0.0, 0.0),
        with_thumps(&[30_000, 65_000], -TAU / 4.0, 25.0),
    ] {
        assert_eq!(clicks(&mono(&drums), RATE).thumps, 0);
    }
}

#[test]
fn a_click_at_the_start_of_a_bass_note_is_no_thump() {
    for delay in (100..700).step_by(100) {
        let mut signal: Vec<f32> = music().iter().map(|sample| 0.1 * sample).collect();
        for (age, sample) in signal[60_000..].iter_mut().enumerate() {
            let time = age as f64 / f64::from(RATE);
            *sample +=
                (0.1 * (time / 0.01).min(1.0) * (-3.0 * time).exp() * (TAU * 70.0 * time).sin()) as f32;
        }
        signal[60_000 + delay..][..12]
            .iter_mut()
            .zip(noise(12, 2))
            .for_each(|(sample, noise)| *sample += 0.2 * noise);
        assert_eq!(clicks(&mono(&signal), RATE).thumps, 0, "{delay}");
    }
}

#[test]
fn joins_in_speech_are_smoothed() {
    let (voice, _) = Way::Resampled(16_000).send(&speech());
    let cut = [&voice[..2800], &voice[3056..13_900], &voice[13_644..25_100], &voice[25_356..]].concat();
    let restored = crate::declick(mono(&cut).view(), 16_000, Options::default()).unwrap();
    let tick = |signal: &[f32]| {
        signal
            .windows(5)
            .map(|w| (w[0] - 4.0 * w[1] + 6.0 * w[2] - 4.0 * w[3] + w[4]).abs())
            .fold(0.0, f32::max)
    };
    let left = [2800, 13_644, 25_100].map(|join| {
        let near = join - 50..join + 50;
        tick(&restored.as_slice().unwrap()[near.clone()]) / tick(&cut[near])
    });
    // The last one is too like a pulse of the voice to be sure of.
    assert!(left[0] < 0.3 && left[1] < 0.3 && left[2] <= 1.0, "{left:?}");
}

#[test]
fn clipping_is_repaired_behind_filters_and_codecs() {
    let clipped: Vec<f32> = speech().iter().map(|sample| sample.clamp(-0.2, 0.2)).collect();
    let floors = [
        (Way::LowCut(5.0, 1), 12.0),
        (Way::LowCut(35.0, 1), 10.0),
        (Way::LowCut(90.0, 2), 6.0),
        (MP3, 8.0),
        (Way::Coded(7000.0, 18.0), 4.0),
    ];
    assert_gains(crate::declip, &speech(), &clipped, &floors);
    for (corner, order) in [(20.0, 1), (26.9, 1), (33.3, 1), (80.0, 2)] {
        let found =
            Detection::find(&mono(&Way::LowCut(corner, order).send(&clipped).0), RATE, Progress::ignored())
                .unwrap();
        assert!(
            (found.low_cut_hz().unwrap() / corner - 1.0).abs() < 0.05,
            "{corner}: {:?}",
            found.low_cut_hz()
        );
    }
}

fn without(mut signal: Vec<f32>, gaps: &[Range<usize>]) -> Vec<f32> {
    gaps.iter().for_each(|gap| signal[gap.clone()].fill(0.0));
    signal
}

#[test]
fn dropouts_are_filled_after_dither_filters_and_codecs() {
    let damaged = without(music(), &[30_000..30_500, 61_000..62_000, 100_000..101_700]);
    let floors = [
        (Way::Dithered, 12.0),
        (Way::Resampled(96_000), 12.0),
        (Way::LowCut(20.0, 1), 4.0),
        (Way::Coded(16_000.0, 40.0), 10.0),
    ];
    assert_gains(fill_dropouts, &music(), &damaged, &floors);
}

#[test]
fn periodic_zeros_are_one_place_and_are_filled() {
    let mut damaged = music();
    (50_000..70_000).filter(|place| place % 5 >= 3).for_each(|place| damaged[place] = 0.0);
    let found = dropouts(&mono(&damaged), RATE);
    assert_eq!(Vec::from_iter(found.sure().map(|event| event.kind)), [event::Kind::Dropout(Kind::Periodic)]);
    let restored = fill_dropouts(mono(&damaged).view(), RATE, Options::default()).unwrap();
    assert!(snr(&music(), &restored) > snr(&music(), &damaged) + 25.0);
    let tone: Vec<f32> = (0..20_000).map(|place| [0.0, 0.5, 0.0, -0.5][place % 4]).collect();
    assert_eq!(dropouts(&mono(&tone), RATE).places().count(), 0);
}

#[test]
fn a_lost_packet_of_speech_keeps_its_level_and_pitch() {
    let clean = speech();
    let gaps = [6500..9146, 37_600..39_364, 84_000..84_882];
    let restored = fill_dropouts(mono(&without(speech(), &gaps)).view(), RATE, Options::default()).unwrap();
    for gap in gaps {
        let middle = gap.start.midpoint(gap.end) - 400..gap.start.midpoint(gap.end) + 400;
        let level = |signal: &[f32]| crate::signal::level(aview1(&signal[middle.clone()])).unwrap();
        let ratio = level(restored.as_slice().unwrap()) / level(&clean);
        assert!((0.6..1.3).contains(&ratio), "{gap:?}: {ratio}");
    }
    assert!(snr(&clean[84_000..84_882], &restored.as_slice().unwrap()[84_000..84_882]) > 3.0);
}

#[test]
fn intact_sound_stays_as_it_is_however_it_arrives() {
    let mut envelope = 0.0;
    let gate = |sample: f32| {
        envelope = sample.abs().max(0.995 * envelope);
        sample * ((envelope - 0.02) / 0.004).clamp(0.0, 1.0).powi(4)
    };
    let gated: Vec<f32> =
        speech().into_iter().map(gate).map(|sample| (sample * 32_768.0).round() / 32_768.0).collect();
    let mut cases = vec![("gated speech".to_owned(), gated, RATE)];
    for (name, sound) in
        [("music", music()), ("speech", speech()), ("sawtooth", lead(1)), ("square", lead(2))]
    {
        for way in
            [Way::Dithered, MP3, Way::Coded(7000.0, 18.0), Way::Resampled(96_000), Way::LowCut(80.0, 2)]
        {
            let (signal, rate) = way.send(&sound);
            cases.push((format!("{name}, {way:?}"), signal, rate));
        }
    }
    let is_changed = |(_, signal, rate): &&(String, Vec<f32>, u32)| {
        [crate::declip, fill_dropouts, crate::declick].iter().any(|repair: &Repair| {
            repair(mono(signal).view(), *rate, Options::default()).unwrap() != mono(signal)
        })
    };
    assert_eq!(cases.iter().filter(is_changed).map(|case| &case.0).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn any_length_rate_and_level_gives_a_finite_result() {
    let sound = without(with_crackle(speech(), 0.3), &[3000..3400, 8000..9000]);
    let mut random = Random::new(6);
    let ways = [
        MP3.send(&sound).0,
        Way::LowCut(60.0, 2).send(&sound.iter().map(|sample| sample.clamp(-0.1, 0.1)).collect::<Vec<_>>()).0,
        sound,
    ];
    for case in 0..90 {
        let length = 1 + random.below([40, 2000, 20_000][case / 3 % 3]);
        let rate = [1000, 8000, 11_025, 44_100, 384_000][case % 5];
        let audio = mono(&ways[case % 3][random.below(4000)..][..length]) * [1.0, 1e-25, 1e10, 0.0][case % 4];
        for repair in [crate::declip, fill_dropouts, crate::declick] {
            let options = Options { quality: Quality::Fast, ..Options::default() };
            assert!(
                repair(audio.view(), rate, options).unwrap().iter().all(|sample| sample.is_finite()),
                "case {case}"
            );
        }
    }
}
