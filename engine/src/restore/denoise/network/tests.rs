use std::f64::consts::{FRAC_PI_2, PI, TAU};

use ndarray::{Array2, array};
use rustfft::num_complex::Complex64;

use super::features::BANDS;
use super::*;
use crate::testing::{noise, snr};

#[test]
fn the_bands_are_the_makers() {
    let widths = Vec::from_iter(band_edges().array_windows().map(|[first, end]| end - first));
    assert_eq!(widths[..13], [2; 13]);
    assert_eq!(widths[13..], [5, 5, 7, 7, 8, 10, 12, 13, 15, 18, 20, 24, 28, 31, 37, 42, 50, 56, 67]);
}

fn framed(hop: usize) -> Stft {
    Stft::new(Framing::new(Window::Vorbis, 2 * hop, hop))
}

#[test]
fn the_features_follow_their_definition() {
    let signal = noise(4800, 1);
    let features = Features::of(&framed(480), &signal, Start::Published);
    let bin_at = |frame: usize, bin: usize| -> Complex64 {
        let term = |n: usize| {
            let window = (FRAC_PI_2 * (PI * (n as f64 + 0.5) / 960.0).sin().powi(2)).sin();
            let sample = (480 * frame + n).checked_sub(480).map_or(0.0, |at| f64::from(signal[at]));
            Complex64::from_polar(window * sample, -TAU * (bin * n) as f64 / 960.0)
        };
        (0..960).map(term).sum::<Complex64>() / 960.0
    };
    let mut usual_level = -60.0 - 30.0 * 3.0 / 31.0;
    let mut usual_magnitude = 1e-3 - 9e-4 * 7.0 / 95.0;
    for frame in 0..8 {
        let level = 10.0 * (bin_at(frame, 6).norm_sqr().midpoint(bin_at(frame, 7).norm_sqr())).log10();
        usual_level = 0.99 * usual_level + 0.01 * level;
        usual_magnitude = 0.99 * usual_magnitude + 0.01 * bin_at(frame, 7).norm();
        let Some(row) = frame.checked_sub(2) else { continue };
        assert!((f64::from(features.levels[[row, 3]]) - (level - usual_level) / 40.0).abs() < 1e-4);
        let expected = bin_at(frame, 7).im / usual_magnitude.sqrt();
        assert!((f64::from(features.spectra[[1, row, 7]]) - expected).abs() < 1e-4);
    }
}

#[test]
fn the_middle_tap_is_the_frame_itself_and_the_highest_band_has_no_end() {
    for hop in [10, 80, 441, 960] {
        let stft = framed(hop);
        let signal = noise(7 * hop + 3, 2);
        let spectra = stft.analyze(&signal);
        let prediction = Prediction {
            gains: Array2::from_elem((spectra.nrows(), BANDS), 0.5),
            filters: Array2::from_shape_fn((spectra.nrows(), FILTERED_BINS * TAPS * 2), |(_, index)| {
                if index % (2 * TAPS) == 4 { 0.5 } else { 0.0 }
            }),
        };
        let mut halved = vec![0.0; signal.len()];
        stft.render(&mut halved, &|frame, fft| apply(&prediction, &spectra, frame, &mut fft.spectrum));
        assert!(snr(&signal, &Vec::from_iter(halved.iter().map(|sample| 2.0 * sample))) > 100.0, "{hop}");
    }
}

#[test]
fn an_inverted_channel_cancels_nothing() {
    assert_eq!(downmix(array![[1.0, -2.0], [-1.0, 2.0], [0.5, 0.0]].view()), array![2.5, -4.0]);
}

#[test]
fn what_is_not_onnx_is_refused() {
    let graphs = Graphs { encoder: vec![7; 100], gain_decoder: Vec::new(), filter_decoder: Vec::new() };
    assert!(Network::load(graphs).unwrap_err().to_string().starts_with("DeepFilterNet3 cannot be run"));
}
