//! How remixes are made and weighed, for each kind of guidance.

use crate::separate::model::Timbre;

#[derive(Clone, Copy)]
pub(super) struct Recipe {
    /// How often a source that has been heard alone is played by its estimate instead, from the second round on.
    /// The first estimates, which are NMF's, would do more harm than good.
    pub(super) estimated_share: f64,
    /// A source's own pitch is drawn this many times more than each transposition.
    pub(super) own_pitch: usize,
    /// The standard deviation of each ripple of a random equaliser, in the logarithm of power.
    pub(super) colouring: f32,
    /// An error counts by the mixture's magnitude to this power.
    pub(super) emphasis: f32,
    /// How much the NMF still counts once there is a network.
    pub(super) nmf_weight: f32,
}

impl Recipe {
    /// An example may be of another take, and is varied in colour. Solo passages are the recording's own, but short.
    pub(super) fn new(timbres: &[Vec<Timbre>]) -> Self {
        match timbres.iter().all(Vec::is_empty) {
            true => {
                Self { estimated_share: 0.3, own_pitch: 3, colouring: 0.0, emphasis: 1.0, nmf_weight: 0.15 }
            }
            false => {
                Self { estimated_share: 0.1, own_pitch: 8, colouring: 0.4, emphasis: 1.5, nmf_weight: 0.25 }
            }
        }
    }
}
