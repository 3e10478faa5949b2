//! What a copy has lost.

use super::{Chapter, Metadata};

impl Metadata {
    /// Notes that nothing is kept of the metadata of `source`, which has that `rate`.
    pub(crate) fn leave_all_of(&mut self, source: &Self, rate: u32) {
        source.missing_from(&Self::default(), 1, rate).iter().for_each(|name| self.leave_behind(name));
    }

    /// The names of all that the input had, and that its copy, as read back, has not.
    pub(in crate::media) fn missing_from(&self, copy: &Self, channels: usize, rate: u32) -> Vec<String> {
        let mut missing = Vec::from_iter(self.left_behind.iter().cloned());
        let kept = copy.texts();
        // Formats rename tags, and split and trim numbers such as `03/12`.
        let is_kept = |part: &str| kept.iter().any(|(_, value)| value.contains(part.trim_start_matches('0')));
        let lost = self
            .texts()
            .into_iter()
            .filter(|(name, value)| name != "ENCODER" && !value.split('/').all(is_kept));
        missing.extend(lost.map(|(name, _)| name));
        missing.extend(
            self.frames.iter().filter(|frame| !copy.frames.contains(frame)).map(|(id, _)| id.clone()),
        );
        let has_chunk = |id: &[u8; 4]| copy.chunks.iter().any(|(kept, _)| kept == id);
        let chapters = self.chapters_at(rate);
        let copied = copy.chapters_at(rate);
        let lost = self.chunks.iter().filter(|(id, _)| !has_chunk(id) && !matches!(id, b"cue " | b"LIST"));
        missing.extend(lost.map(|(id, _)| format!("the `{}` chunk", id.escape_ascii())));
        let count = |chapters: &[Chapter], has: fn(&Chapter) -> bool| {
            chapters.iter().filter(|chapter| has(chapter)).count()
        };
        let has_fewer = |has| count(&copied, has) < count(&chapters, has);
        let losses = [
            (
                copy.pictures.len() < self.pictures.len(),
                if copy.pictures.is_empty() { "the cover" } else { "further pictures" },
            ),
            (has_fewer(|_| true), "chapters"),
            (has_fewer(|chapter| chapter.link.is_some()), "the chapters' links"),
            (has_fewer(|chapter| chapter.picture.is_some()), "the chapters' pictures"),
            (copy.roles(channels) != self.roles(channels), "the channels' roles"),
        ];
        missing.extend(losses.into_iter().filter(|&(is_lost, _)| is_lost).map(|(_, name)| name.to_owned()));
        missing.dedup();
        missing
    }
}
