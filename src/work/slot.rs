//! The inputs that a task declares.

/// A name, or a family of names, under which a task takes files.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    /// A plain name such as `mask`, or a family such as `example.NAME`.
    pub(crate) name: &'static str,
    pub(crate) kind: SlotKind,
    pub(crate) required: bool,
    pub(crate) about: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SlotKind {
    Audio,
    /// Anything else. The task checks the content itself.
    Data,
}

impl Slot {
    pub(crate) const RECORDING: Self = Self::audio("audio", "The recording.").required();

    pub(crate) const PROTECT: Self = Self::data(
        "protect",
        "More spans to leave as they are: an Audacity label file or a CSV file, such as lines of `markers`.",
    );

    pub(crate) const fn audio(name: &'static str, about: &'static str) -> Self {
        Self { name, kind: SlotKind::Audio, required: false, about }
    }

    pub(crate) const fn data(name: &'static str, about: &'static str) -> Self {
        Self { name, kind: SlotKind::Data, required: false, about }
    }

    pub(crate) const fn required(self) -> Self {
        Self { required: true, ..self }
    }

    /// For `example.NAME`, `example`.
    pub(crate) fn family(&self) -> Option<&'static str> {
        self.name.strip_suffix(".NAME")
    }

    pub(super) fn takes(&self, name: &str) -> bool {
        self.name.strip_suffix("NAME").map_or(self.name == name, |prefix| name.starts_with(prefix))
    }
}
