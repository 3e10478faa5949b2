//! The codec from end to end, and its streams against damage and against the passing of time.

use std::f64::consts::TAU;

use ndarray::{Array2, Array3, Axis, s};
use proptest::prelude::*;

use super::format::payload::Payload;
use super::*;
use crate::testing::{assert_instruction_sets_agree, on_threads, snr};
use crate::{Error, Progress, Quality, Random, Result};

const RATE: u32 = 8000;
const FAST: Method = Method::Tuned(Quality::Fast, 0);

/// A bass, a voice that shares its band, and drums: sources × channels × samples.
///
/// The stored streams were made from these, so they must not change.
fn song(channels: usize, length: usize) -> Array3<f32> {
    let mut random = Random::new(7);
    let hiss: Vec<f64> = (0..length).map(|_| random.normal()).collect();
    Array3::from_shape_fn((3, channels, length), |(source, channel, n)| {
        let time = n as f64 / f64::from(RATE);
        let note = |pitch: f64| {
            (1..=4).map(|k| (TAU * pitch * f64::from(k) * time).sin() / f64::from(k * k)).sum::<f64>()
        };
        let sample = match source {
            0 => note([82.0, 110.0, 98.0][n / 3000 % 3]),
            1 => note([220.0, 196.0, 262.0, 175.0][n / 2200 % 4]) * (3.0 * time).sin(),
            _ => hiss[n] * (-((n % 2500) as f64) / 150.0).exp(),
        };
        (0.2 * sample / (1 + channel * source) as f64) as f32
    })
}

fn layout_of(sources: &Array3<f32>) -> Layout {
    let (count, channels, length) = sources.dim();
    Layout::new((0..count).map(|index| format!("s{index}")).collect(), RATE, channels, length).unwrap()
}

fn excerpts(sources: &Array3<f32>, range: std::ops::Range<usize>) -> Vec<Array2<f32>> {
    sources.outer_iter().map(|source| source.slice(s![.., range.clone()]).to_owned()).collect()
}

fn encoded(sources: &Array3<f32>, target: Target) -> Encoded {
    let read = |range| Ok::<_, Error>(excerpts(sources, range));
    encode(&layout_of(sources), target, 1, read, Progress::ignored()).unwrap()
}

fn compare(stream: &Stream, mixture: &Array2<f32>) -> Result<Likeness> {
    stream.compare(|range| Ok(mixture.slice(s![.., range]).to_owned()), Progress::ignored())
}

fn decoded_as(stream: &Stream, likeness: Likeness, mixture: &Array2<f32>) -> Result<Array3<f32>> {
    decoded_by(&FAST, stream, likeness, mixture)
}

fn decoded_by(
    method: &Method,
    stream: &Stream,
    likeness: Likeness,
    mixture: &Array2<f32>,
) -> Result<Array3<f32>> {
    let mut sources = Array3::zeros((stream.layout().names.len(), mixture.nrows(), mixture.ncols()));
    let mut written = vec![0; sources.dim().0];
    let write = |source: usize, samples: ndarray::ArrayView2<'_, f32>| {
        sources
            .slice_mut(s![source, .., written[source]..written[source] + samples.ncols()])
            .assign(&samples);
        written[source] += samples.ncols();
        Ok::<_, Error>(())
    };
    decode(
        stream,
        likeness,
        method,
        |range| Ok(mixture.slice(s![.., range]).to_owned()),
        write,
        Progress::ignored(),
    )?;
    assert!(written.iter().all(|&length| length == mixture.ncols()));
    Ok(sources)
}

fn decoded(bytes: &[u8], mixture: &Array2<f32>) -> Array3<f32> {
    let stream = Stream::parse(bytes).unwrap();
    decoded_as(&stream, compare(&stream, mixture).unwrap(), mixture).unwrap()
}

fn mean_snr(sources: &Array3<f32>, estimates: &Array3<f32>) -> f64 {
    sources.outer_iter().zip(estimates.outer_iter()).map(|(a, b)| snr(a, b)).sum::<f64>()
        / sources.dim().0 as f64
}

#[test]
fn more_bits_give_better_sources_and_are_nearly_all_used() {
    let (sources, mut last) = (song(1, 24_000), 8.0);
    for kbps in [0.5, 1.5, 4.0] {
        let bytes = encoded(&sources, Target::Rate(kbps)).bytes;
        assert!(
            (0.96 * kbps..=kbps).contains(&layout_of(&sources).kbps_per_source(bytes.len())),
            "{kbps}: {}",
            bytes.len()
        );
        let quality = mean_snr(&sources, &decoded(&bytes, &sources.sum_axis(Axis(0))));
        assert!(quality > last + 2.0, "{quality} dB at {kbps} after {last}");
        last = quality;
    }
}

#[test]
fn a_long_recording_decodes_evenly_across_blocks_and_groups_on_any_number_of_threads() {
    let sources = song(1, 210_000);
    let round_trip = || {
        let bytes = encoded(&sources, Target::Rate(1.0)).bytes;
        (decoded(&bytes, &sources.sum_axis(Axis(0))), bytes)
    };
    let (estimates, bytes) = on_threads(1, round_trip);
    assert!((0.98..=1.0).contains(&layout_of(&sources).kbps_per_source(bytes.len())));
    assert!(Stream::parse(&bytes).unwrap().grid.segments() > levels::LONGEST_RUN);
    let whole = snr(&sources, &estimates);
    for (part, estimate) in
        sources.axis_chunks_iter(Axis(2), 5000).zip(estimates.axis_chunks_iter(Axis(2), 5000))
    {
        assert!(
            snr(part, estimate) > (whole - 4.0).max(15.0),
            "{} in a part, {whole} in all",
            snr(part, estimate)
        );
    }
    assert!((estimates, bytes) == on_threads(3, round_trip));
}

#[test]
fn any_failed_read_ends_the_encoding_with_its_error() {
    let sources = song(1, 100_000);
    let reads_until = |failing: usize| {
        let mut reads = 0;
        let read = |range| {
            reads += 1;
            (reads != failing).then(|| excerpts(&sources, range)).ok_or(Error::Invalid("unread".into()))
        };
        let result = encode(&layout_of(&sources), Target::Rate(1.0), 1, read, Progress::ignored());
        (reads, result.err().map(|error| error.to_string()))
    };
    let (all, error) = reads_until(0);
    assert!(all >= 4 && error.is_none());
    for failing in 1..=all {
        assert_eq!(reads_until(failing), (failing, Some("unread".into())));
    }
}

#[test]
fn silence_takes_no_samples() {
    let mut sources = song(1, 40_000);
    sources.slice_mut(s![.., .., 20_000..]).fill(0.0);
    sources.slice_mut(s![1, .., ..]).fill(0.0);
    let Encoded { bytes, kept, .. } = encoded(&sources, Target::Rate(1.0));
    let stream = Stream::parse(&bytes).unwrap();
    let mut payload = Payload::new(&stream).unwrap();
    payload.advance(21_500, 40_000).unwrap();
    assert!(
        kept[1] == 0 && kept[0] + kept[2] > 1000 && payload.samples.iter().all(Vec::is_empty),
        "{kept:?}"
    );
}

#[test]
fn degenerate_sources_stay_within_the_rate_and_add_up() {
    for (channels, length, level) in
        [(1, 1, 1.0), (2, 100, 1.0), (2, 3000, 0.0), (1, 3000, 1e-25), (1, 3000, 1e25), (5, 700, 1.0)]
    {
        let sources = song(channels, length).mapv(|sample| (sample + 0.01) * level);
        let (layout, mixture) = (layout_of(&sources), sources.sum_axis(Axis(0)));
        let rates = [90, 130, 2000].map(|bytes| Target::Rate(layout.kbps_per_source(bytes)));
        for target in rates
            .into_iter()
            .chain([Target::Fixed { bits: 1, keep: 0.01 }, Target::Fixed { bits: 16, keep: 1.0 }])
        {
            let bytes = encoded(&sources, target).bytes;
            assert!(!matches!(target, Target::Rate(kbps) if layout.kbps_per_source(bytes.len()) > kbps));
            let error = decoded(&bytes, &mixture).sum_axis(Axis(0)) - &mixture;
            assert!(
                error.iter().all(|error| error.abs() <= 1e-4 * level),
                "{channels} {length} {level} {target:?}"
            );
        }
    }
}

#[test]
fn mixtures_are_told_apart() {
    let sources = song(2, 8000);
    let (stream, mixture) =
        (Stream::parse(&encoded(&sources, Target::Rate(2.0)).bytes).unwrap(), sources.sum_axis(Axis(0)));
    assert_eq!(compare(&stream, &mixture), Ok(Likeness::default()));
    let quieter = &mixture * 0.5;
    assert!((compare(&stream, &quieter).unwrap().gain - 0.5).abs() < 0.005);
    assert!(
        mean_snr(
            &(&sources * 0.5),
            &decoded_as(&stream, compare(&stream, &quieter).unwrap(), &quieter).unwrap()
        ) > 10.0
    );
    let mut random = Random::new(1);
    for _ in 0..50 {
        let noisy = mixture.mapv(|sample| sample + 0.02 * random.normal() as f32);
        assert!(
            (-10.0 * compare(&stream, &noisy).unwrap().noise.log10() - snr(&mixture, &noisy)).abs() < 5.0
        );
        assert!(compare(&stream, &mixture.mapv(|_| 0.2 * random.normal() as f32)).is_err());
    }
    assert!(compare(&stream, &(&mixture * 0.0)).is_err());
}

#[test]
fn allowing_for_the_mixtures_noise_gives_better_sources() {
    let (sources, mut random) = (song(1, 16_000), Random::new(2));
    let noisy = sources.sum_axis(Axis(0)).mapv(|sample| sample + 0.03 * random.normal() as f32);
    for target in [Target::Rate(3.0), Target::Fixed { bits: 10, keep: 0.06 }] {
        let stream = Stream::parse(&encoded(&sources, target).bytes).unwrap();
        let [heeded, ignored] = [compare(&stream, &noisy).unwrap(), Likeness::default()]
            .map(|likeness| mean_snr(&sources, &decoded_as(&stream, likeness, &noisy).unwrap()));
        assert!(heeded > ignored + 0.3, "{target:?}: {heeded} against {ignored}");
    }
}

/// These files are never made again: a release that cannot read them has broken the format.
#[test]
fn stored_streams_of_version_1_still_decode() {
    let cases: [(&[u8], _, _); 2] = [
        (include_bytes!("fixtures/predicted.wms"), 0xAC37_1251, 18.0),
        (include_bytes!("fixtures/plain.wms"), 0x0380_EFED, 14.0),
    ];
    for (bytes, checksum, least_snr) in cases {
        let stream = Stream::parse(bytes).unwrap();
        let mut payload = Payload::new(&stream).unwrap();
        payload.advance(0, stream.layout().length).unwrap();
        let mut content = crc32fast::Hasher::new();
        payload.emphasis.iter().for_each(|&entry| content.update(&[entry]));
        for segment in 0..stream.grid.segments() {
            payload.levels(segment).iter().for_each(|&level| content.update(&[level]));
        }
        for sample in payload.samples.iter().flatten() {
            let numbers = [sample.position as f32, sample.value / sample.step, 2.0 * sample.step.log2()];
            numbers.iter().for_each(|number| content.update(&(number.round() as i32).to_le_bytes()));
        }
        let sources = song(stream.layout().channels, stream.layout().length);
        let quality = mean_snr(&sources, &decoded(bytes, &sources.sum_axis(Axis(0))));
        assert!(quality > least_snr, "{quality}");
        assert_eq!(content.finalize(), checksum);
    }
}

fn small_stream(case: usize) -> (Vec<u8>, Array2<f32>) {
    let sources = song(1 + case % 2, 1200);
    let target = if case < 2 { Target::Rate(6.0) } else { Target::Fixed { bits: 6, keep: 0.03 } };
    (encoded(&sources, target).bytes, sources.sum_axis(Axis(0)))
}

#[test]
fn every_truncation_and_every_flipped_bit_is_refused() {
    let (bytes, _) = small_stream(0);
    for length in 1..bytes.len() {
        assert!(Stream::parse(&bytes[..length]).unwrap_err().to_string().contains("truncated"));
    }
    for bit in 0..8 * bytes.len() {
        let mut altered = bytes.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        assert!(Stream::parse(&altered).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_forged_stream_is_refused_or_gives_finite_sources(
        case in 0..4usize,
        changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let (mut bytes, mixture) = small_stream(case);
        bytes.truncate(bytes.len() - 4);
        for (place, byte) in changes {
            *place.get_mut(&mut bytes[9..]) = byte;
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        if let Ok(stream) = Stream::parse(&bytes) {
            prop_assert_eq!(&Stream::parse(&stream.to_bytes()).unwrap(), &stream);
            if (stream.layout().channels, stream.layout().length) == mixture.dim()
                && let Ok(sources) = decoded_as(&stream, Likeness::default(), &mixture)
            {
                prop_assert!(sources.iter().all(|sample| sample.is_finite()));
            }
        }
    }
}

#[test]
fn instruction_sets_decode_alike() {
    let sources = song(2, 8000);
    let (bytes, mixture) = (encoded(&sources, Target::Rate(3.0)).bytes, sources.sum_axis(Axis(0)));
    assert_instruction_sets_agree(70.0, || decoded(&bytes, &mixture));
}

#[test]
fn the_decoders_rounds_allocate_nothing() {
    let sources = song(2, 8000);
    let (stream, mixture) =
        (Stream::parse(&encoded(&sources, Target::Rate(2.0)).bytes).unwrap(), sources.sum_axis(Axis(0)));
    let payload = {
        let mut payload = format::payload::Payload::new(&stream).unwrap();
        payload.advance(0, 8000).unwrap();
        payload
    };
    crate::testing::assert_iterations_allocate_nothing(2, |iterations| {
        let block = block::Block::new(&stream, &payload, Likeness::default(), mixture.clone(), 0, 0..8000);
        block
            .fit(
                &crate::ntf::Settings { iterations, ..crate::ntf::Settings::for_rate(RATE) },
                3,
                Progress::ignored(),
            )
            .unwrap()
    });
}
