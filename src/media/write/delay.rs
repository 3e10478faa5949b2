//! Keeping sound in step in containers that do not record an encoder's delay.
//!
//! How late the sound comes back depends on the codec, the container and FFmpeg's version. So it is measured: a sweep
//! is written, read and found again.

use std::path::Path;

use ndarray::Array2;
use tempfile::NamedTempFile;
use wavemend_engine::Progress;
use wavemend_engine::internal::signal::dot;

use super::{Audio, Format, coded};
use crate::media::{self, DecodeLimits, MediaError};

/// The most samples by which sound is found to have moved, and the silence on each side of the sweep.
const REACH: usize = 1 << 13;
const SWEEP: usize = 1 << 13;

/// The arguments that put the sound of the stream number `place` where it was.
///
/// Sound that would come late loses its first samples. If the input is a file of the same kind, those hold only the
/// delay of its own encoder.
pub(super) fn compensation(
    format: &Format,
    audio: &Audio<'_>,
    place: usize,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Vec<String>, MediaError> {
    let records_delay = matches!(format.muxer, "ipod" | "mp4" | "mov" | "ogg" | "mp3");
    if records_delay || format.is_lossless() {
        return Ok(Vec::new());
    }
    let filter = match measure(format, audio, scratch, progress)? {
        0 => return Ok(Vec::new()),
        late @ 1.. if late as usize >= audio.info().length => return Ok(Vec::new()),
        late @ 1.. => format!("atrim=start_sample={late},asetpts=PTS-STARTPTS"),
        early => format!("adelay=delays={}S:all=1", -early),
    };
    // The encoder stamps its first packet before zero, and the muxer would move the picture to make up for that.
    let from_zero = "setts=ts=TS-STARTPTS".to_owned();
    Ok(vec![format!("-filter:{place}"), filter, format!("-bsf:{place}"), from_zero])
}

/// By how many samples the sound comes back late.
fn measure(
    format: &Format,
    audio: &Audio<'_>,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<isize, MediaError> {
    // From a hundredth of the rate to a tenth, which every codec keeps.
    let turns = |n: usize| n as f64 * (0.01 + 0.045 * n as f64 / SWEEP as f64);
    let sweep: Vec<f32> = (0..SWEEP).map(|n| 0.3 * (std::f64::consts::TAU * turns(n)).sin() as f32).collect();
    let padded = ndarray::Array1::from([&[0.0; REACH][..], &sweep, &[0.0; REACH]].concat());
    let samples = Array2::zeros((audio.info().channels, padded.len())) + padded;
    let file = NamedTempFile::new_in(scratch)?;
    coded::write_bare(file.path(), format, &samples, audio.rate, progress)?;
    let probe = media::probe(file.path(), None, DecodeLimits::GENEROUS, progress)?;
    let heard = media::decode(file.path(), &probe, scratch, progress)?.samples.read_all()?.row(0).to_vec();
    let likeness = heard.windows(SWEEP).take(2 * REACH).map(|window| dot(window, &sweep));
    let start = likeness.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(REACH, |(start, _)| start);
    Ok(start as isize - REACH as isize)
}
