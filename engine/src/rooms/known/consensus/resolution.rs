//! A transform of one window length, and what the recording shows through it.

use ndarray::{Array2, ArrayView1, Axis, Zip, aview1, azip, s};
use rayon::prelude::*;

use crate::compute::quantile;
use crate::rooms::known::mixing::Mixing;
use crate::transform::odd_stft::Lapped;
use crate::transform::{Framing, Window};

/// Frames that overlap each sample.
pub(super) const OVERLAP: usize = 4;

pub(super) struct Resolution {
    pub(super) transform: Lapped,
    /// See [`band_levels`].
    pub(super) levels: Vec<f32>,
}

impl Resolution {
    pub(super) fn new(mixing: &Mixing, window: usize) -> Self {
        let transform = Lapped::odd_stft(&Framing::new(Window::Hann, window, window / OVERLAP));
        Self { levels: band_levels(mixing, &transform), transform }
    }

    /// This one, or `other` if the coefficients of `signal` have a smaller ℓ1 norm there.
    pub(super) fn or_sparser<'a>(&'a self, other: &'a Self, signal: &[f32]) -> &'a Self {
        let norm = |Self { transform, levels }: &Self| {
            (power(aview1(signal), transform) / aview1(levels))
                .fold(0.0, |sum, power| sum + f64::from(power.sqrt()))
        };
        if norm(other) < norm(self) { other } else { self }
    }

    /// The variance of white noise that explains the quietest frames of the quieter bands.
    pub(super) fn noise_variance(&self, mixing: &Mixing) -> f32 {
        const QUIET: f64 = 0.1;
        let of_channel = |channel| {
            let power = power(channel, &self.transform);
            let quiet =
                Zip::from(power.columns()).par_map_collect(|band| quantile(&mut band.to_vec(), QUIET));
            quantile(&mut quiet.to_vec(), 0.25)
        };
        // A coefficient of unit white noise has an exponentially distributed power, of mean 2 / OVERLAP.
        let expected = -(1.0 - QUIET as f32).ln() * 2.0 / OVERLAP as f32;
        mixing.mixture.rows().into_iter().map(of_channel).sum::<f32>() / mixing.channels() as f32 / expected
    }
}

/// The power of each of a channel's coefficients, frames × bands.
fn power(channel: ArrayView1<'_, f32>, transform: &Lapped) -> Array2<f32> {
    let mut power = Array2::zeros((transform.framing().count(channel.len()), transform.bands()));
    transform.analyze_each(&channel.to_vec(), power.outer_iter_mut().into_par_iter(), |power, coefficients| {
        let (real, imaginary) = coefficients.split_at(transform.bands());
        azip!((power in power, real in real, imaginary in imaginary) *power = real * real + imaginary * imaginary);
    });
    power
}

/// The power of a coefficient at which each band's threshold is set: halfway, in dB, between the band's own
/// mean and that of all bands. So weak bands are resolved along with strong ones, but count for less.
fn band_levels(mixing: &Mixing, transform: &Lapped) -> Vec<f32> {
    let (bands, bins) = (transform.bands(), mixing.responses.dim().2);
    let mut heard = ndarray::Array1::zeros(bands);
    for channel in mixing.mixture.rows() {
        heard += &power(channel, transform).mean_axis(Axis(0)).expect("there is a frame");
    }
    let mut levels: Vec<f32> = (0..bands)
        .map(|band| {
            let near = band.saturating_sub(2)..bands.min(band + 3);
            let responses = mixing.responses.slice(s![
                ..,
                ..,
                near.start * bins / bands..(near.end * bins).div_ceil(bands)
            ]);
            let gain =
                responses.fold(0.0, |sum, response| sum + response.norm_sqr()) / responses.dim().2 as f32;
            // Where the filters pass nothing, what is heard is noise rather than a huge source.
            (heard.slice(s![near]).mean().unwrap_or(0.0) / (gain + 1e-3) + 1e-10).sqrt()
        })
        .collect();
    let scale = levels.iter().map(|level| level * level).sum::<f32>() / levels.iter().sum::<f32>();
    levels.iter_mut().for_each(|level| *level *= scale);
    levels
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::rooms::known::Scene;
    use crate::testing::noise;

    #[test]
    fn a_held_note_takes_the_long_window_and_a_beat_the_short_one() {
        let (hiss, filters) = (noise(8000, 1), Array3::ones((1, 1, 1)));
        let note: Vec<f32> = (0..hiss.len()).map(|n| (0.3 * n as f32).sin()).collect();
        let beat: Vec<f32> =
            hiss.iter().enumerate().map(|(n, x)| x * (-((n % 1000) as f32) / 20.0).exp()).collect();
        let mixture = (&aview1(&note) + &aview1(&beat)).insert_axis(Axis(0));
        let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &[Vec::new()] };
        let mixing = Mixing::new(scene).unwrap().unwrap();
        let [short, long] = [256, 512].map(|window| Resolution::new(&mixing, window));
        let windows = [note, beat].map(|signal| short.or_sparser(&long, &signal).transform.framing().size());
        assert_eq!(windows, [512, 256]);
    }
}
