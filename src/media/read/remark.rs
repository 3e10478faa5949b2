//! What a user should know of how a file was read.

use std::fmt;

/// Videos often start their sound a frame late, which is not worth a word.
const NOTABLE_LEAD_SECONDS: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Remark {
    Damage(String),
    /// The seconds of silence that stand before the first packet, and between packets.
    Silence {
        lead: f64,
        pauses: f64,
    },
    /// The seconds by which the timestamps end ahead of the samples.
    Drift(f64),
    /// The seconds that were dropped where packets overlap.
    Overlap(f64),
    ChangeOfShape,
    OtherTracks {
        read: usize,
        count: usize,
    },
    /// Why FFmpeg would read it better.
    Shortcoming(&'static str),
}

impl Remark {
    pub(super) fn of_silence(lead: f64, pauses: f64) -> Option<Self> {
        (lead > NOTABLE_LEAD_SECONDS || pauses > 0.0).then_some(Self::Silence { lead, pauses })
    }

    /// Whether the file itself is broken.
    pub(crate) fn is_damage(&self) -> bool {
        matches!(self, Self::Damage(_))
    }

    /// Of its warning.
    pub(crate) fn code(&self) -> &'static str {
        match self {
            Self::Damage(_) => "damaged-file",
            Self::Silence { .. } => "silence-added",
            Self::Drift(_) | Self::Overlap(_) => "timestamps-differ",
            Self::ChangeOfShape => "format-changes",
            Self::OtherTracks { .. } => "other-tracks",
            Self::Shortcoming(_) => "needs-ffmpeg",
        }
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Damage(ref what) => out.write_str(what),
            Self::Silence { lead, pauses: 0.0 } => {
                write!(out, "the sound starts {lead:.3} seconds into the file, and silence stands before it")
            }
            Self::Silence { lead, pauses } => write!(
                out,
                "the file has no packets for {:.3} seconds in all, and silence stands there",
                lead + pauses
            ),
            Self::Drift(seconds) => write!(
                out,
                "the timestamps end {seconds:+.3} seconds from the samples, which are kept as they are; they may slip against a picture"
            ),
            Self::Overlap(seconds) => write!(
                out,
                "packets overlap by {seconds:.3} seconds in all, which are dropped to keep to the timestamps"
            ),
            Self::ChangeOfShape => out.write_str(
                "the rate or the channels change on the way; all is brought to those of the beginning",
            ),
            Self::OtherTracks { read, count } => write!(
                out,
                "only track {read} of its {count} audio tracks is read; choose another with `track`"
            ),
            Self::Shortcoming(cause) => write!(out, "{cause}; with FFmpeg it would be read rightly"),
        }
    }
}
