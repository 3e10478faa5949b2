//! All of a job's outputs as one zip file, streamed.

use std::io::{self, BufWriter, Write};

use axum::Extension;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::TryStreamExt;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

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
        let mut zip = ZipWriter::new_stream(BufWriter::new(Outlet(sender)));
        for file in files {
            let extension = file.name.rsplit('.').next().unwrap_or_default();
            let name = format!("{}.{extension}", file.output_name.unwrap_or_default());
            // Audio hardly compresses.
            let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
            zip.start_file(name, options.large_file(file.bytes >= u32::MAX.into()))?;
            let mut content = blobs.read(&file.blob_key, None).await.map_err(io::Error::other)?.ok_or(io::Error::from(io::ErrorKind::NotFound))?;
            while let Some(chunk) = content.try_next().await? {
                zip.write_all(&chunk)?;
                while let Ok(bytes) = written.try_recv() {
                    yield bytes;
                }
            }
        }
        zip.finish()?.flush()?;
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
