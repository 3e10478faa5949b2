//! The routes that let a client draw and play any part of a file, whatever its length and format.

mod cache;
mod preview;

use std::ops::Range;
use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::files::{Binary, find};
use super::problem::{Kind, Problem};
use super::{Api, Shared};
use crate::media::{AudioInfo, picture};
use crate::store::{FileRecord, Owner};
use crate::work::check_range;
use preview::Preview;

pub(super) use cache::Previews;

const MOST_COLUMNS: usize = 4096;
const MOST_ROWS: usize = 1024;
/// Over all channels: 16 MiB.
const MOST_EXCERPT_SAMPLES: usize = 1 << 22;

/// What to show or play.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Part {
    /// The first sample.
    #[param(default = 0)]
    start: Option<usize>,
    /// The sample after the last. Defaults to the file's length.
    end: Option<usize>,
    /// The id of a file with the same rate, channels and length, to subtract from this one. A repair minus
    /// its input is what the repair changed.
    minus: Option<String>,
    /// The gain of `minus`. For a job's input, give the `output_gain_db` of the job's report.
    #[param(minimum = -300, maximum = 300, default = 0)]
    minus_gain_db: Option<f32>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Width {
    /// Columns, each for an equal share of the samples.
    #[param(minimum = 1, maximum = 4096, default = 1000)]
    width: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Height {
    /// Rows of pixels.
    #[param(minimum = 1, maximum = 1024, default = 256)]
    height: Option<usize>,
}

/// The outline of a waveform.
#[derive(Serialize, ToSchema)]
pub(super) struct Peaks {
    /// For each channel and column, the lowest and the highest sample. Full scale is 1.
    #[schema(value_type = Vec<Vec<Vec<f32>>>)]
    channels: Vec<Vec<[f32; 2]>>,
}

/// How loud a whole file is.
#[derive(Serialize, ToSchema)]
pub(super) struct Loudness {
    /// As ITU-R BS.1770 defines it. Null for audio that is shorter than
    /// 0.4 s or quieter than -70 LUFS.
    integrated_lufs: Option<f64>,
    /// The highest sample. Null for silence.
    peak_dbfs: Option<f64>,
}

/// Get a waveform's outline
///
/// Where a column covers over 1024 samples, its edges are moved to multiples of 512. The first request for
/// a file's peaks, spectrogram, excerpt or loudness waits while the file is decoded.
#[utoipa::path(
    get, path = "/v1/files/{id}/peaks", tag = "files", operation_id = "get_peaks",
    params(("id" = String, Path), Part, Width),
    responses((status = 200, description = "The outline.", body = Peaks)),
)]
pub(super) async fn peaks(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(part): Query<Part>,
    Query(width): Query<Width>,
) -> Result<Json<Peaks>, Problem> {
    let columns = width.checked()?;
    let (file, range) = part.locate(&api, &owner, &id).await?;
    let preview = part.open(&api, &owner, &file).await?;
    Ok(Json(Peaks { channels: api.previews.read(move || preview.peaks(range, columns)).await? }))
}

/// Get a spectrogram
///
/// Without axes. Frequency rises on the mel scale, `ln(1 + f / 700 Hz)`, from 0 to half the sample rate.
/// The colours are the map "magma" from -110 to -10 dBFS. Channels are averaged by power.
#[utoipa::path(
    get, path = "/v1/files/{id}/spectrogram", tag = "files", operation_id = "get_spectrogram",
    params(("id" = String, Path), Part, Width, Height),
    responses((status = 200, description = "The picture.", body = Binary, content_type = "image/png")),
)]
pub(super) async fn spectrogram(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(part): Query<Part>,
    Query(width): Query<Width>,
    Query(height): Query<Height>,
) -> Result<impl IntoResponse, Problem> {
    let width = width.checked()?;
    let height = height.checked()?;
    let (file, range) = part.locate(&api, &owner, &id).await?;
    let preview = part.open(&api, &owner, &file).await?;
    let png = api.previews.read(move || preview.spectrogram(range, width, height)).await?;
    Ok(([(header::CONTENT_TYPE, picture::MEDIA_TYPE)], png))
}

/// Get an excerpt
///
/// The samples exactly as tasks read them: at most 4,194,304, counted over all channels.
#[utoipa::path(
    get, path = "/v1/files/{id}/excerpt", tag = "files", operation_id = "get_excerpt",
    params(("id" = String, Path), Part),
    responses((status = 200, description = "A 32-bit float WAV file.", body = Binary, content_type = "audio/wav")),
)]
pub(super) async fn excerpt(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(part): Query<Part>,
) -> Result<impl IntoResponse, Problem> {
    let (file, range) = part.locate(&api, &owner, &id).await?;
    let most = MOST_EXCERPT_SAMPLES / audio_of(&file)?.channels;
    if range.len() > most {
        let detail =
            format!("an excerpt of this file may be {most} samples long; bring `start` and `end` closer");
        return Err(Problem::new(Kind::OverLimit, detail).at("/end"));
    }
    let preview = part.open(&api, &owner, &file).await?;
    let jobs = Arc::clone(&api.jobs);
    let wav = api.previews.read(move || preview.wav(range, jobs.node.scratch())).await?;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], wav))
}

/// Get a file's loudness
#[utoipa::path(
    get, path = "/v1/files/{id}/loudness", tag = "files", operation_id = "get_loudness",
    params(("id" = String, Path)),
    responses((status = 200, description = "The levels.", body = Loudness)),
)]
pub(super) async fn loudness(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Json<Loudness>, Problem> {
    let preview = api.previews.of(&find(&api, &owner, &id).await?).await?;
    Ok(Json(Loudness { integrated_lufs: preview.integrated_lufs, peak_dbfs: preview.peak_dbfs }))
}

impl Part {
    /// The owner's file and the range in it, without decoding anything.
    async fn locate(
        &self,
        api: &Api,
        owner: &Owner,
        id: &str,
    ) -> Result<(FileRecord, Range<usize>), Problem> {
        let file = find(api, owner, id).await?;
        let length = audio_of(&file)?.length;
        let start = self.start.unwrap_or(0);
        let end = self.end.unwrap_or(length);
        check_range("/start", start, 0..=length - 1)?;
        check_range("/end", end, start + 1..=length)?;
        Ok((file, start..end))
    }

    async fn open(&self, api: &Api, owner: &Owner, file: &FileRecord) -> Result<Arc<Preview>, Problem> {
        let gain_db = self.minus_gain_db.unwrap_or(0.0);
        check_range("/minus_gain_db", gain_db, -300.0..=300.0)?;
        let Some(minus) = &self.minus else { return api.previews.of(file).await };
        let minus = find(api, owner, minus).await.map_err(|problem| problem.at("/minus"))?;
        if minus.audio != file.audio {
            let detail = "`minus` must be audio with the same sample rate, channels and length as the file";
            return Err(Problem::new(Kind::Invalid, detail).at("/minus"));
        }
        api.previews.of_difference(file, &minus, gain_db).await
    }
}

impl Width {
    fn checked(&self) -> Result<usize, Problem> {
        let width = self.width.unwrap_or(1000);
        check_range("/width", width, 1..=MOST_COLUMNS)?;
        Ok(width)
    }
}

impl Height {
    fn checked(&self) -> Result<usize, Problem> {
        let height = self.height.unwrap_or(256);
        check_range("/height", height, 1..=MOST_ROWS)?;
        Ok(height)
    }
}

fn audio_of(file: &FileRecord) -> Result<AudioInfo, Problem> {
    file.audio.clone().map_err(|cause| Problem::new(Kind::UnreadableAudio, cause))
}
