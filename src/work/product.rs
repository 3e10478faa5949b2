//! The outputs that a task declares.

/// A name, or a family of names, under which a task gives files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Product {
    /// A plain name such as `restored`, or a family such as `source.NAME`.
    pub(crate) name: &'static str,
    /// Without a dot. For audio, that of the default format.
    pub(crate) extension: &'static str,
    pub(crate) media_type: &'static str,
    /// It only illustrates the report, which is what users come for.
    pub(crate) is_illustration: bool,
}

impl Product {
    pub(crate) const RESTORED: Self = Self::audio("restored");
    /// It goes beside the main output, and only on request.
    pub(crate) const MARKERS: Self = Self::file("markers", "txt", "text/plain");
    /// The sum of the microphones. Their [`Product::TRACKS`] go beside it, and only on request.
    pub(crate) const MIXED: Self = Self::audio("mixed");
    /// Each microphone's own track.
    pub(crate) const TRACKS: Self = Self::audio("restored.NAME");
    pub(crate) const SOURCES: Self = Self::audio("source.NAME");
    pub(crate) const DRY_SOURCES: Self = Self::audio("dry.NAME");
    pub(crate) const RESIDUAL: Self = Self::audio("residual");

    pub(crate) const fn audio(name: &'static str) -> Self {
        Self::file(name, "wav", "audio/wav")
    }

    pub(crate) const fn picture(name: &'static str) -> Self {
        Self::file(name, "png", crate::media::picture::MEDIA_TYPE)
    }

    pub(crate) const fn file(name: &'static str, extension: &'static str, media_type: &'static str) -> Self {
        Self { name, extension, media_type, is_illustration: false }
    }

    pub(crate) fn is_audio(&self) -> bool {
        self.media_type.starts_with("audio/")
    }

    pub(crate) fn is_family(&self) -> bool {
        self.name.ends_with("NAME")
    }

    /// Whether what is made of these `inputs` is named after the first. It is not if they are the several parts of
    /// something that has no name, as the stems of a song are.
    pub(crate) fn takes_first_name<'a>(inputs: impl IntoIterator<Item = &'a str>) -> bool {
        let is_part = |name: &&str| name.starts_with("source.") || name.starts_with("microphone.");
        inputs.into_iter().filter(is_part).count() < 2
    }

    /// The name of one `member` of a family.
    pub(crate) fn of(&self, member: &str) -> String {
        self.name.replace("NAME", member)
    }

    pub(crate) fn covers(&self, name: &str) -> bool {
        self.name.strip_suffix("NAME").map_or(self.name == name, |prefix| name.starts_with(prefix))
    }
}
