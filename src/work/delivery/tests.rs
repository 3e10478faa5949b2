use ndarray::{Array2, array, s};
use serde_json::{Value, json};
use wavemend_engine::Random;

use super::*;

const INTEGER_FORMATS: [(&str, &str, i32); 4] =
    [("wav", "s16", 16), ("wav", "s24", 24), ("flac", "s16", 16), ("flac", "s24", 24)];

/// The outputs as they read back, their level and the warnings.
fn deliver_as(
    audio: &[Array2<f32>],
    rate: u32,
    config: Value,
) -> Result<(Vec<Array2<f32>>, LevelReport, Vec<Warning>)> {
    let mut delivery = Delivery::new(serde_json::from_value(config).unwrap());
    let mut warnings = Vec::new();
    let scratch = std::env::temp_dir();
    for samples in audio {
        let mut spool = Spool::new(&scratch, samples.nrows())?;
        spool.append(samples.view())?;
        let metadata = media::Metadata::default();
        delivery.add_audio(Part { name: "restored".into(), samples: spool, rate, metadata, is_stem: true });
    }
    let inputs = Inputs::new([], &scratch);
    let (outputs, level) = delivery.finish(&inputs, &mut warnings, Progress::ignored())?;
    let read = |output: &Output| {
        let recording =
            media::decode(&output.path, output.audio.as_ref().unwrap(), &scratch, Progress::ignored());
        recording.unwrap().samples.read_all().unwrap()
    };
    Ok((outputs.iter().map(read).collect(), level.unwrap(), warnings))
}

/// Likewise, with the gain in dB.
fn deliver(
    audio: &[Array2<f32>],
    rate: u32,
    format: &str,
    samples: &str,
) -> Result<(Vec<Array2<f32>>, f64, Vec<Warning>)> {
    let (outputs, level, warnings) =
        deliver_as(audio, rate, json!({"format": format, "sample_format": samples}))?;
    Ok((outputs, level.output_gain_db, warnings))
}

fn tone(hertz: f32, height: f32, rate: u32, length: usize) -> Array2<f32> {
    let turns = |n: usize| f64::from(hertz) * n as f64 / f64::from(rate);
    Array2::from_shape_fn((1, length), |(_, n)| height * (std::f64::consts::TAU * turns(n)).sin() as f32)
}

#[test]
fn stems_reach_the_loudness_together_and_are_limited_alike_and_only_at_the_peak() {
    let mut voice = tone(997.0, 0.02, 16_000, 160_000);
    let band = tone(440.0, 0.001, 16_000, 160_000);
    voice.slice_mut(s![.., 131_060..131_080]).mapv_inplace(|sample| 8.0 * sample);
    let (outputs, level, warnings) =
        deliver_as(&[voice.clone(), band.clone()], 16_000, json!({"loudness_lufs": -16})).unwrap();
    // A tone of 997 Hz at full scale has -3.01 LUFS.
    assert!((level.output_gain_db - (-16.0 + 3.01 + 33.98)).abs() < 0.3, "{}", level.output_gain_db);
    assert!((level.output_loudness_lufs.unwrap() + 16.0).abs() < 0.05 && warnings.is_empty());
    assert!(
        (-1.3..=-1.0).contains(&level.output_true_peak_dbtp.unwrap())
            && level.limiter_reduction_db > Some(5.0)
    );
    let gain = 10f64.powf(level.output_gain_db / 20.0) as f32;
    for n in (0..160_000).filter(|&n| voice[[0, n]].abs() > 1e-3 && band[[0, n]].abs() > 1e-4) {
        let [own, other] = [outputs[0][[0, n]] / voice[[0, n]], outputs[1][[0, n]] / band[[0, n]]];
        assert!(
            (own / other - 1.0).abs() < 1e-5
                && ((130_900..138_000).contains(&n) || (own / gain - 1.0).abs() < 1e-5),
            "{n}"
        );
    }
}

#[test]
fn a_loudness_that_cannot_be_had_is_warned_of() {
    for (audio, config) in [
        (Array2::zeros((1, 8000)), json!({"loudness_lufs": -16})),
        (tone(997.0, 0.1, 8000, 8000), json!({"loudness_lufs": -5, "true_peak_dbtp": -20})),
    ] {
        assert_eq!(deliver_as(&[audio], 8000, config).unwrap().2[0].code, "loudness-missed");
    }
}

#[test]
fn stems_are_folded_alike_and_reach_the_loudness_as_they_are_written() {
    let sides = |sound: Array2<f32>, gains: [f32; 2]| ndarray::arr2(&gains.map(|gain| [gain])).dot(&sound);
    let left = tone(997.0, 0.1, 16_000, 32_000);
    let right = tone(440.0, 0.1, 16_000, 32_000);
    let stems = [sides(left.clone(), [1.0, 0.0]), sides(right.clone(), [0.0, 1.0])];
    let (outputs, ..) = deliver_as(&stems, 16_000, json!({"channels": "mono"})).unwrap();
    assert_eq!(outputs, [&left / 2.0, &right / 2.0]);
    // Two channels of a tone of 997 Hz measure what its peak does.
    let (outputs, ..) =
        deliver_as(&[left], 16_000, json!({"channels": "stereo", "loudness_lufs": -26})).unwrap();
    let peak = outputs[0].row(1).fold(0.0, |peak: f32, sample| peak.max(*sample));
    assert!((20.0 * peak.log10() + 26.0).abs() < 0.2, "{peak}");
}

#[test]
fn another_rate_keeps_the_sound_in_place() {
    let (outputs, ..) =
        deliver_as(&[tone(997.0, 0.5, 48_000, 96_000)], 48_000, json!({"rate": 44_100})).unwrap();
    let error = &outputs[0] - &tone(997.0, 0.5, 44_100, 88_200);
    assert!(error.slice(s![.., 3000..85_000]).iter().all(|error| error.abs() < 1e-4));
}

#[test]
fn dither_keeps_what_lies_under_the_last_bit() {
    let mean = |dither: bool| {
        let config = json!({"sample_format": "s16", "dither": dither});
        32768.0
            * deliver_as(&[Array2::from_elem((1, 20_000), 0.25 / 32768.0)], 8000, config).unwrap().0[0]
                .mean()
                .unwrap()
    };
    assert!(mean(false) == 0.0 && (mean(true) - 0.25).abs() < 0.02);
}

#[test]
fn integers_come_back_bit_for_bit_in_any_shape() {
    let mut random = Random::new(5);
    for (format, samples, bits) in INTEGER_FORMATS {
        for (channels, length, rate) in
            [(1, 1, 8000), (2, 5, 44_100), (3, 17, 384_000), (8, 301, 12_345), (2, 4097, 96_000)]
        {
            let scale = 2f32.powi(bits - 1);
            let mut audio = Array2::from_shape_simple_fn((channels, length), || {
                random.below(1 << bits) as f32 / scale - 1.0
            });
            audio[[0, 0]] = -1.0;
            let delivered = deliver(std::slice::from_ref(&audio), rate, format, samples).unwrap();
            assert_eq!(delivered, (vec![audio], 0.0, vec![]), "{format:?}, {channels} x {length}");
        }
    }
}

#[test]
fn loud_outputs_share_one_gain_in_integers_and_none_in_floats() {
    let audio = [array![[2.0, -1.0, 0.5]], array![[0.5, 0.25, -0.5]]];
    for (format, samples, _) in INTEGER_FORMATS {
        let (outputs, gain_db, warnings) = deliver(&audio, 8000, format, samples).unwrap();
        assert!((gain_db + 6.0206).abs() < 1e-3 && warnings[0].code == "peak-above-full-scale");
        let gain = 10f64.powf(gain_db / 20.0) as f32;
        let mut pairs = outputs.iter().flatten().zip(audio.iter().flatten());
        assert!(pairs.all(|(written, sample)| (written - gain * sample).abs() < 1.6e-5));
    }
    let (outputs, gain_db, warnings) = deliver(&audio, 8000, "wav", "f32").unwrap();
    assert_eq!((outputs, gain_db, warnings.len()), (audio.to_vec(), 0.0, 1));
}

#[test]
fn what_cannot_be_written_is_an_error() {
    let error = |audio: Array2<f32>, format, samples| {
        deliver(&[audio], 8000, format, samples).unwrap_err().to_string()
    };
    assert!(
        error(array![[0.0, f32::NAN]], "wav", "s16").contains("NaN or infinity in the output `restored`")
    );
    assert!(error(array![[0.0]], "flac", "f32").contains("FLAC cannot hold"));
    assert!(error(Array2::zeros((9, 1)), "flac", "s16").contains("at most 8 channels"));
}
