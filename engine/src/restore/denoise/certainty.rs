//! How far each sample of a block may be treated as speech alone.

use std::ops::Range;

use ndarray::Array1;

use crate::restore::profile::{Content, Profile};
use crate::signal::samples_in;

/// The content is judged anew from at least this much of the block.
const LEAST_SECONDS: f64 = 4.0;

/// The content of one channel in a span of the recording.
pub(super) struct Certainty {
    span: Range<usize>,
    /// The profile's blocks that meet or touch the span, in order.
    parts: Vec<(Range<usize>, Content)>,
}

impl Certainty {
    /// By the profile, unless the content is `given`.
    pub(super) fn of(profile: &Profile, channel: usize, span: Range<usize>, given: Option<Content>) -> Self {
        let entries = profile.entries(channel, span.start.saturating_sub(1)..span.end + 1);
        Self { parts: entries.map(|(body, entry)| (body, given.unwrap_or(entry.content))).collect(), span }
    }

    /// Whether any of it is to be treated as speech.
    pub(super) fn may_hold_speech(&self) -> bool {
        self.parts.iter().any(|(_, content)| has_speech(*content))
    }

    /// Asks `judge` for the probability of music under each part that is to be treated as speech. Music that the
    /// profile has found is not questioned, as that would harm more than it helps.
    ///
    /// `judge` is given the samples to go by, counted from the start of the span, and the content so far. If it has no
    /// answer, that content stands.
    pub(super) fn revise(&mut self, rate: u32, judge: impl Fn(Range<usize>, Content) -> Option<f32>) {
        let least = samples_in(LEAST_SECONDS, rate).min(self.span.len());
        for (body, content) in self.parts.iter_mut().filter(|(_, content)| has_speech(*content)) {
            let start = body.start.saturating_sub(self.span.start).min(self.span.len() - least);
            let end = (body.end - self.span.start).clamp(start + least, self.span.len());
            if let Some(under_voice) = judge(start..end, *content) {
                // As far as the voice may not be speech, it may be singing.
                content.music = 1.0 - content.speech * (1.0 - under_voice);
            }
        }
    }

    /// From 0 to 1. Between two parts, it changes inside the one that is more certain.
    pub(super) fn of_samples(&self) -> Array1<f32> {
        let certainties = Vec::from_iter(self.parts.iter().map(|(_, content)| content.certainty_of_speech()));
        let of_part = |(index, (body, _)): (usize, &(Range<usize>, Content))| {
            let own = certainties[index];
            let first = own.min(certainties[index.saturating_sub(1)]);
            let last = certainties.get(index + 1).map_or(own, |next| next.min(own));
            let body = body.clone();
            (body.start.max(self.span.start)..body.end.min(self.span.end)).map(move |sample| {
                let along = 2.0 * (sample - body.start) as f32 / body.len() as f32 - 1.0;
                own + along.abs() * (if along < 0.0 { first } else { last } - own)
            })
        };
        let mut samples = Vec::with_capacity(self.span.len());
        self.parts.iter().enumerate().map(of_part).for_each(|part| samples.extend(part));
        samples.into()
    }
}

fn has_speech(content: Content) -> bool {
    content.certainty_of_speech() > 0.0
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn a_second_opinion_is_asked_of_enough_sound_and_never_where_music_was_found() {
        let doubt = Content { speech: 1.0, music: 0.4 };
        let both = Content { speech: 1.0, music: 0.6 };
        let parts = vec![(0..60, doubt), (60..120, doubt), (120..180, both), (180..240, Content::SPEECH)];
        let mut certainty = Certainty { span: 55..185, parts };
        let asked = RefCell::new(Vec::new());
        certainty.revise(10, |part, content| {
            asked.borrow_mut().push(part);
            Some(if content == doubt { 0.0 } else { 1.0 })
        });
        assert_eq!(asked.into_inner(), [0..40, 5..65, 90..130]);
        let samples = certainty.of_samples();
        assert_eq!([0, 35, 50, 65, 129].map(|at| samples[at]), [1.0, 1.0, 0.5, 0.0, 0.0]);
        assert_eq!(samples.len(), 130);
    }

    #[test]
    fn a_voice_that_may_be_singing_stays_in_doubt() {
        let mut certainty =
            Certainty { span: 0..60, parts: vec![(0..60, Content { speech: 0.7, music: 0.1 })] };
        certainty.revise(10, |_, _| Some(0.0));
        assert_eq!(certainty.of_samples().sum(), 0.0);
    }
}
