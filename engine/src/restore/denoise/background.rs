//! Whether what the network takes away from a voice is noise, or is meant to be heard.
//!
//! The network removes all but speech, so a wrong guess of the profile's would cost the whole of a tune or of a bed
//! of birdsong. But what it removes can be heard alone, where the profile had only the gaps between the words. So that
//! is measured as any sound is, and a classifier of its own weighs the measurements and the profile's opinion.

use std::sync::LazyLock;

use ndarray::{Array2, ArrayView2, s};

use crate::Result;
use crate::compute::row;
use crate::restore::classifier::{Classifier, Features, log_ratio, logit, probability};
use crate::restore::fitting::Measured;
use crate::restore::profile::Content;
use crate::restore::profile::survey::features_of;
use crate::signal::energy;

static BACKGROUND: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/background.txt")));

/// The probability that `audio` holds music or effects besides its `voice`. `content` is what the profile has found.
/// `None` for too little sound.
pub(super) fn judge(
    audio: ArrayView2<'_, f32>,
    voice: ArrayView2<'_, f32>,
    rate: u32,
    content: Content,
) -> Option<f32> {
    features(audio, voice, rate, content).map(|features| probability(BACKGROUND.log_odds(&features)))
}

/// Of the channel that would lose most.
fn features(
    audio: ArrayView2<'_, f32>,
    voice: ArrayView2<'_, f32>,
    rate: u32,
    content: Content,
) -> Option<Features> {
    let taken = &audio - &voice;
    let energies = taken.rows().into_iter().map(energy).enumerate();
    let (channel, lost) = energies.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let mut features = features_of(&taken.row(channel).to_vec(), rate)?;
    features.push(("taken", log_ratio(lost, energy(audio.row(channel)))));
    features.push(("music", logit(content.music)));
    Some(features)
}

/// What the classifier is asked about. The first channel is a recording, and the second the network's voice.
pub(in crate::restore) fn measure(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let content = Content::of(row(audio, 0), rate);
    let found = features(audio.slice(s![..1, ..]), audio.slice(s![1.., ..]), rate, content);
    Ok(Vec::from_iter(found.map(|features| Measured { channel: 0, span: 0..audio.ncols(), features })))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::restore::profile::testing::{RATE, castanets, drums, hiss, tune, voice};

    #[test]
    fn what_is_taken_settles_a_doubt_of_the_profile_at_any_level() {
        let voice = voice(5.0, 1);
        let doubt = Content { speech: 1.0, music: 0.4 };
        let music = |background: &Array2<f32>, scale: f32| {
            judge(((&voice + background) * scale).view(), (&voice * scale).view(), RATE, doubt).unwrap()
        };
        for meant in [tune(5.0), drums(5.0), castanets(5.0)] {
            let meant = 0.3 * meant + hiss(5.0, 50.0, 1);
            assert!(music(&meant, 1.0) > 0.5, "{}", music(&meant, 1.0));
            assert!((music(&meant, 1.0) - music(&meant, 1e-4)).abs() < 0.01);
        }
        assert!(music(&hiss(5.0, 15.0, 1), 1.0) < 0.3);
        assert_eq!(judge(voice.view(), voice.view(), RATE, doubt), None);
    }
}
