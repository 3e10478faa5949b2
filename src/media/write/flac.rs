//! FLAC.

use std::fs::File;
use std::io::{BufWriter, Write};

use flac_codec::encode::{FlacSampleWriter, Options};
use flac_codec::metadata::{self, PictureType};
use wavemend_engine::Progress;

use super::{Audio, SampleFormat};
use crate::media::MediaError;
use crate::media::metadata::Picture;

const MAX_BLOCK_BYTES: usize = 16_000_000;

pub(super) fn write(
    file: File,
    audio: &Audio<'_>,
    format: SampleFormat,
    is_dithered: bool,
    progress: Progress<'_>,
) -> Result<(), MediaError> {
    let info = audio.info();
    let bits = format.bits();
    let metadata = audio.metadata;
    let comments = metadata.comments(info.rate).into_iter().chain(metadata.layout_comment(info.channels));
    // Estimating the best stereo mode, instead of trying them all, nearly halves the time for 3 % of size.
    let tuned = Options::default().fast_channel_correlation(true);
    let mut room = MAX_BLOCK_BYTES;
    let fits = |(name, value): &(String, String)| {
        room.checked_sub(name.len() + value.len() + 5).map(|left| room = left).is_some()
    };
    let tagged = comments.filter(fits).fold(tuned, |options, (name, value)| options.tag(&name, value));
    let options = metadata.pictures.iter().filter_map(picture_block).fold(tagged, Options::picture);
    let mut file = BufWriter::with_capacity(1 << 16, file);
    let total = (info.length * info.channels) as u64;
    let mut encoder =
        FlacSampleWriter::new(&mut file, options, info.rate, bits, info.channels as u8, Some(total))
            .map_err(failure)?;
    audio.for_each_quantised(bits, is_dithered, progress, |codes| encoder.write(codes).map_err(failure))?;
    encoder.finalize().map_err(failure)?;
    Ok(file.flush()?)
}

/// `None` for a kind of image that FLAC cannot describe.
fn picture_block(picture: &Picture) -> Option<metadata::Picture> {
    use PictureType::*;
    // Icons count as other pictures, since FLAC restricts them.
    #[rustfmt::skip]
    const ROLES: [PictureType; 21] = [
        Other, Other, Other, FrontCover, BackCover, LinerNotes, MediaLabel, LeadArtist, Artist, Conductor, Band, Composer,
        Lyricist, RecordingLocation, DuringRecording, DuringPerformance, ScreenCapture, Fish, Illustration, BandLogo,
        PublisherLogo,
    ];
    metadata::Picture::new(*ROLES.get(usize::from(picture.role))?, &picture.description, &*picture.data).ok()
}

fn failure(error: flac_codec::Error) -> MediaError {
    match error {
        flac_codec::Error::Io(error) => error.into(),
        other => {
            MediaError::Unsupported(format!("the result cannot be written as FLAC ({other}); ask for WAV"))
        }
    }
}
