//! Names for what cannot be read, so that a refusal tells the user what to convert.

use symphonia::core::codecs::audio::{AudioCodecId, AudioCodecParameters, well_known as codec};
use symphonia::core::errors::Error;

use crate::media::MediaError;
use crate::media::header::mp4::Sound;

const CODECS: [(AudioCodecId, &str); 22] = [
    (codec::CODEC_ID_AAC, "AAC other than mono or stereo AAC-LC (such as HE-AAC or surround AAC)"),
    (codec::CODEC_ID_AC3, "AC-3"),
    (codec::CODEC_ID_AC4, "AC-4"),
    (codec::CODEC_ID_ADPCM_G722, "G.722"),
    (codec::CODEC_ID_ADPCM_G726, "G.726"),
    (codec::CODEC_ID_ALAC, "this form of ALAC"),
    (codec::CODEC_ID_ATRAC1, "ATRAC"),
    (codec::CODEC_ID_ATRAC3, "ATRAC3"),
    (codec::CODEC_ID_COOK, "RealAudio"),
    (codec::CODEC_ID_DCA, "DTS"),
    (codec::CODEC_ID_EAC3, "E-AC-3"),
    (codec::CODEC_ID_FLAC, "this form of FLAC"),
    (codec::CODEC_ID_MONKEYS_AUDIO, "Monkey's Audio"),
    (codec::CODEC_ID_MUSEPACK, "Musepack"),
    (codec::CODEC_ID_RA10, "RealAudio"),
    (codec::CODEC_ID_RA20, "RealAudio"),
    (codec::CODEC_ID_SPEEX, "Speex"),
    (codec::CODEC_ID_TRUEHD, "TrueHD"),
    (codec::CODEC_ID_TTA, "True Audio"),
    (codec::CODEC_ID_VORBIS, "this form of Vorbis"),
    (codec::CODEC_ID_WAVPACK, "WavPack"),
    (codec::CODEC_ID_WMA, "Windows Media Audio"),
];

pub(super) fn not_audio() -> MediaError {
    MediaError::malformed(
        "the file is not audio in a known format (such as WAV, AIFF, FLAC, MP3, MP4, Ogg or WebM)",
    )
}

/// Why no decoder could be made.
pub(super) fn of_codec(parameters: &AudioCodecParameters, error: Error) -> MediaError {
    match (error, CODECS.iter().find(|(id, _)| *id == parameters.codec)) {
        (Error::Unsupported(_), Some((_, name))) => MediaError::unsupported(name),
        (Error::Unsupported(_), None) => MediaError::unsupported("the codec of the audio track"),
        (error, _) => of_container(error),
    }
}

/// Names the codec of an MP4 file's audio track, if it is one that Symphonia has no name for.
pub(super) fn of_mp4(sound: &Sound) -> Option<MediaError> {
    let name = match &sound.codec {
        b"mp4a" | b"alac" | b"fLaC" | b"Opus" | b"ac-3" | b"ec-3" => return None,
        b"samr" | b"sawb" => "AMR in MP4 or 3GP".to_owned(),
        b"enca" | b"drms" | b"aavd" => return Some(MediaError::Unsupported("the audio is encrypted".into())),
        other => format!("the MP4 codec `{}`", other.escape_ascii()),
    };
    Some(MediaError::unsupported(name))
}

/// Why a container could not be read.
pub(super) fn of_container(error: Error) -> MediaError {
    match error {
        Error::IoError(error) if is_the_machines_fault(&error) => error.into(),
        Error::IoError(_) => MediaError::malformed("the file is cut short before its audio begins"),
        Error::Unsupported(cause) if cause.contains("no suitable format") => not_audio(),
        Error::Unsupported(cause) if cause.contains("missing moov") => MediaError::malformed(
            "the MP4 file has no index (`moov`): it is cut short, or its recorder never closed it",
        ),
        Error::Unsupported(cause) if !cause.contains("missing") => {
            MediaError::unsupported(format_args!("a feature of this file ({cause})"))
        }
        other => MediaError::malformed(format!("the file is damaged ({other})")),
    }
}

/// Symphonia reports running out of data as an I/O error too, and seeks wherever a file tells it to.
pub(super) fn is_the_machines_fault(error: &std::io::Error) -> bool {
    error.raw_os_error().is_some() && error.kind() != std::io::ErrorKind::InvalidInput
}
