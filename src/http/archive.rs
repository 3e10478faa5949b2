//! All of a job's outputs as one zip file, streamed.

use std::io::{self, BufWriter, Write};

use axum::Extension;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::DeflateEncoder;
use futures_util::TryStreamExt;
use rawzip::time::UtcDateTime;
use rawzip::{CompressionMethod, ZipArchiveWriter};

use super::files::Binary;
use super::problem::Problem;
use super::{Shared, download, jobs};
use crate::store::{Blobs, FileRecord, Owner};

/// Download all outputs
///
/// A zip file with one entry for each output, named after it.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/outputs.zip", tag = "jobs", operation_id = "download_outputs", params(("id" = String, Path)),
    responses((status = 200, description = "The outputs.", body = Binary, content_type = "application/zip")),
)]
pub(super) async fn outputs(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Response, Problem> {
    let job = jobs::find_succeeded(&api, &owner, &id).await?;
    // Once the answer has begun, it can only be broken off.
    for file in &job.outputs {
        download::unless_removed(&api, file, api.jobs.blobs.check(file).await).await?;
    }
    let headers = [
        (header::CONTENT_TYPE, "application/zip".to_owned()),
        (header::CONTENT_DISPOSITION, download::attachment(&format!("{id}.zip"))),
    ];
    Ok((headers, Body::from_stream(archive(api.jobs.blobs.clone(), job.outputs))).into_response())
}

/// The writer fills a buffer that is emptied after each chunk, so a slow client holds no thread.
fn archive(blobs: Blobs, files: Vec<FileRecord>) -> impl futures_util::Stream<Item = io::Result<Bytes>> {
    async_stream::try_stream! {
        let (sender, written) = std::sync::mpsc::channel();
        let mut zip = ZipArchiveWriter::new(BufWriter::with_capacity(1 << 18, Outlet(sender)));
        for file in files {
            let extension = file.name.rsplit('.').next().unwrap_or_default();
            let name = format!("{}.{extension}", file.output_name.as_deref().unwrap_or_default());
            // Audio hardly compresses. But a reader that streams cannot find the end of an entry that is merely stored.
            let entry = zip.new_file(&name).compression_method(CompressionMethod::DEFLATE).unix_permissions(0o644);
            let (mut entry, config) = entry.last_modified(UtcDateTime::from_unix(file.created_at.unix_seconds())).start().map_err(io::Error::other)?;
            let mut writer = config.wrap(DeflateEncoder::new(&mut entry, Compression::none()));
            let mut content = blobs.content(&file, None).await?;
            while let Some(chunk) = content.try_next().await? {
                writer.write_all(&chunk)?;
                while let Ok(bytes) = written.try_recv() {
                    yield bytes;
                }
            }
            let (encoder, summary) = writer.finish().map_err(io::Error::other)?;
            encoder.finish()?;
            entry.finish(summary).map_err(io::Error::other)?;
        }
        zip.finish().map_err(io::Error::other)?.flush()?;
        while let Ok(bytes) = written.try_recv() {
            yield bytes;
        }
    }
}

struct Outlet(std::sync::mpsc::Sender<Bytes>);

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _client_hung_up = self.0.send(Bytes::copy_from_slice(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
