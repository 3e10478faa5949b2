//! Names for what cannot be read, so that a refusal tells the user what to convert.

use symphonia::core::codecs::audio::{AudioCodecId, AudioCodecParameters, well_known as codec};
use symphonia::core::errors::Error;

use crate::media::MediaError;
use crate::media::header::mp4::Sound;

/// How much of a file [`check_signature`] needs.
pub(super) const SIGNATURE_BYTES: u64 = 1024;

/// Containers that are not read: where their signature is, the signature, and their name.
/// Some hold MPEG frames, which a search for audio would find and read with pieces missing.
const CONTAINERS: [(usize, &[u8], &str); 19] = [
    (0, b"\x30\x26\xB2\x75\x8E\x66\xCF\x11", "Windows Media (WMA, WMV)"),
    (8, b"AVI ", "AVI"),
    (0, b"FLV\x01", "Flash video (FLV)"),
    (0, b"\0\0\x01\xBA", "an MPEG program stream"),
    (0, b"\x06\x0E\x2B\x34", "MXF"),
    (0, b".RMF", "RealMedia"),
    (0, b"#!AMR", "AMR"),
    (0, b"\x0B\x77", "AC-3"),
    (0, b"\x7F\xFE\x80\x01", "DTS"),
    (0, b"wvpk", "WavPack"),
    (0, b"MAC ", "Monkey's Audio"),
    (0, b"TTA1", "True Audio"),
    (0, b"MPCK", "Musepack"),
    (0, b"DSD ", "DSD"),
    (0, b"FRM8", "DSD"),
    (0, b"NIST_1A", "NIST SPHERE"),
    (0, b"Creative Voice", "Creative VOC"),
    (0, b"MThd", "MIDI"),
    (28, b"Speex   ", "Speex"),
];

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

/// Refuses a file that is empty, or begins like a container that is not read.
pub(super) fn check_signature(start: &[u8]) -> Result<(), MediaError> {
    if start.is_empty() {
        return Err(MediaError::malformed("the file is empty"));
    }
    let has = |at: usize, signature: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(signature));
    if let Some((.., name)) = CONTAINERS.iter().find(|(at, signature, _)| has(*at, signature)) {
        return Err(MediaError::unsupported(name));
    }
    // Packets of 188 bytes begin with `G`. Cameras put four bytes of time before each.
    if [(0, 188), (4, 192)].iter().any(|(first, step)| (0..5).all(|packet| has(first + packet * step, b"G")))
    {
        return Err(MediaError::unsupported("an MPEG transport stream"));
    }
    Ok(())
}

pub(super) fn not_audio() -> MediaError {
    MediaError::malformed(
        "the file is not audio in a known format (WAV, AIFF, AU, CAF, FLAC, MP3, AAC, MP4, Ogg, WebM or Matroska)",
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

/// Names the codec of an MP4 file's first audio track, if it is one that Symphonia has no name for.
pub(super) fn of_mp4(sounds: &[Sound]) -> Option<MediaError> {
    let name = match &sounds.first()?.codec {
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
