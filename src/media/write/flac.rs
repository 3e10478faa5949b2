//! FLAC.

use std::fs::File;
use std::io::{BufWriter, Write};

use flac_codec::encode::{FlacSampleWriter, Options};
use wavemend_engine::Progress;

use super::{Audio, for_each_batch};
use crate::media::{MediaError, pcm};

pub(super) fn write(file: &mut File, audio: &Audio<'_>, progress: Progress<'_>) -> Result<(), MediaError> {
    let (info, bits) = (audio.info, audio.format.bits());
    let comments = audio.metadata.comments(info.channels);
    // Estimating the best stereo mode, instead of trying them all, nearly halves the time for 3 % of size.
    let tuned = Options::default().fast_channel_correlation(true);
    let options = comments.into_iter().fold(tuned, |options, (name, value)| options.tag(name, value));
    let (mut file, total) = (BufWriter::with_capacity(1 << 16, file), (info.length * info.channels) as u64);
    let mut encoder =
        FlacSampleWriter::new(&mut file, options, info.rate, bits, info.channels as u8, Some(total))
            .map_err(failure)?;
    let mut codes = Vec::new();
    for_each_batch(audio.samples, progress, |planes| {
        pcm::interleave(planes, &mut codes, pcm::quantiser(bits, audio.gain));
        encoder.write(&codes).map_err(failure)
    })?;
    encoder.finalize().map_err(failure)?;
    Ok(file.flush()?)
}

fn failure(error: flac_codec::Error) -> MediaError {
    match error {
        flac_codec::Error::Io(error) => error.into(),
        other => {
            MediaError::Unsupported(format!("the result cannot be written as FLAC ({other}); ask for WAV"))
        }
    }
}
