//! Speech and music, as a request names them and as a report counts them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::restore::profile::{self, Profile};

/// What the recording holds. Under `auto`, music is never noise, also under a voice. `speech` takes down all but the
/// voice. `music` takes down only the steady floor, whatever is heard, and leaves all reverberation.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content {
    #[default]
    Auto,
    Speech,
    Music,
}

/// The shares of the time, which add up to 1, by what is most likely heard in each few seconds.
#[derive(Serialize, ToSchema)]
pub(crate) struct ContentReport {
    /// Speech without music.
    speech: f64,
    /// Music without speech. Singing is music.
    music: f64,
    /// Speech over music.
    both: f64,
    /// Silence, noise and all other sounds.
    neither: f64,
}

impl Content {
    /// `None` if it is left to the recording's profile.
    pub(super) fn given(self) -> Option<profile::Content> {
        match self {
            Self::Auto => None,
            Self::Speech => Some(profile::Content::SPEECH),
            Self::Music => Some(profile::Content::MUSIC),
        }
    }
}

impl ContentReport {
    pub(crate) fn of(profile: &Profile) -> Self {
        let profile::Shares { speech, music, both, neither } = profile.shares();
        Self { speech, music, both, neither }
    }
}
