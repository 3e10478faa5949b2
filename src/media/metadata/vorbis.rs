//! The comments of FLAC and Ogg.

use super::{CHANNEL_MASK, Chapter, Metadata};

impl Metadata {
    /// Tags and chapters as Vorbis comments.
    pub(in crate::media) fn comments(&self, rate: u32) -> Vec<(String, String)> {
        let plain = |letter: char| if matches!(letter, ' '..='}') && letter != '=' { letter } else { '_' };
        let mut comments: Vec<_> = self
            .texts()
            .into_iter()
            .map(|(name, value)| (name.chars().map(plain).collect(), value))
            .collect();
        for (index, Chapter { start, title, link, .. }) in self.chapters_at(rate).into_iter().enumerate() {
            let name = format!("CHAPTER{:03}", index + 1);
            let time = (start * 1e3).round() as u64;
            let clock = format!(
                "{:02}:{:02}:{:02}.{:03}",
                time / 3_600_000,
                time / 60_000 % 60,
                time / 1000 % 60,
                time % 1000
            );
            comments.extend([(name.clone(), clock), (format!("{name}NAME"), title)]);
            comments.extend(link.map(|link| (format!("{name}URL"), link)));
        }
        comments
    }

    /// The comment that gives FLAC its layout.
    pub(in crate::media) fn layout_comment(&self, channels: usize) -> Option<(String, String)> {
        self.unusual_layout(channels).map(|mask| (CHANNEL_MASK.to_owned(), format!("0x{mask:04X}")))
    }
}
