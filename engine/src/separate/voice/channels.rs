//! The mid and the side signal of a song. A lead voice is nearly always in the middle.

use ndarray::{Array2, ArrayView2, Axis, s};

use crate::Result;
use crate::blocks::{Pass, Store};
use crate::separate::spectrogram::in_units_of;
use crate::signal::{dot, energy};

/// Two channels are one signal if what either does not share with the other has less than this share of the energy.
const LEAST_DIFFERENCE: f64 = 1e-4;
/// Under this correlation, one channel is taken to be wired the wrong way round.
const INVERTED: f64 = -0.3;

/// How the channels of a recording relate.
pub(super) struct Channels {
    /// Whether they are a stereo pair. Otherwise their sum is heard, and all get the same mask.
    pub(super) has_side: bool,
    /// The second one's polarity: 1 or −1.
    polarity: f32,
    /// Their root mean square, or one for silence.
    level: f32,
}

/// Sums of products of samples.
#[derive(Default)]
struct Energies {
    all: f64,
    left: f64,
    shared: f64,
}

impl Channels {
    pub(super) fn measure(store: &dyn Store, pass: &Pass<'_>) -> Result<Self> {
        let is_pair = store.channels() == 2;
        let Energies { all, left, shared } = pass.scan(store, Energies::default(), |sums, block| {
            let body = block.inner();
            sums.all += energy(block.samples.slice(s![.., body.clone()]));
            if is_pair {
                let [left, right] = [0, 1].map(|channel| &block.channel(channel)[body.clone()]);
                sums.left += dot(left, left);
                sums.shared += dot(left, right);
            }
            Ok(())
        })?;
        let product = left * (all - left);
        let level = (all / (store.channels() * store.length()) as f64).sqrt() as f32;
        Ok(Self {
            has_side: is_pair && product - shared * shared > LEAST_DIFFERENCE * all * all,
            polarity: if shared < INVERTED * product.sqrt() { -1.0 } else { 1.0 },
            level: if level.is_normal() { level } else { 1.0 },
        })
    }

    /// What the cues are measured on, in units of the level: the mid signal, and any side signal.
    pub(super) fn heard(&self, audio: ArrayView2<'_, f32>) -> Array2<f32> {
        let mut scaled = in_units_of(self.level, audio);
        if self.has_side {
            return self.to_mid_and_side(scaled.view());
        }
        scaled.slice_mut(s![1.., ..]).mapv_inplace(|sample| sample * self.polarity);
        scaled.sum_axis(Axis(0)).insert_axis(Axis(0))
    }

    /// The sum and the difference of a stereo pair. Other channels stay as they are.
    pub(super) fn to_mid_and_side(&self, audio: ArrayView2<'_, f32>) -> Array2<f32> {
        if !self.has_side {
            return audio.to_owned();
        }
        let right = &audio.row(1) * self.polarity;
        ndarray::stack![Axis(0), &audio.row(0) + &right, &audio.row(0) - &right]
    }

    /// The inverse of [`Channels::to_mid_and_side`].
    pub(super) fn to_channels(&self, parts: Array2<f32>) -> Array2<f32> {
        if !self.has_side {
            return parts;
        }
        let left = (&parts.row(0) + &parts.row(1)) / 2.0;
        let right = (&parts.row(0) - &parts.row(1)) * (self.polarity / 2.0);
        ndarray::stack![Axis(0), left, right]
    }
}
