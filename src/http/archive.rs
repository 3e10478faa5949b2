//! The outputs of one job, or of several, as one zip file that is streamed.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashSet};
use std::io::{self, Seek, SeekFrom, Write};

use axum::Extension;
use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use serde::Deserialize;
use utoipa::ToSchema;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::files::Binary;
use super::problem::{Kind, Problem};
use super::{Api, Shared, body, download, jobs};
use crate::store::{Blobs, FileRecord, Owner, Timestamp};

const MOST_ENTRIES: usize = 1000;
/// What most file systems allow.
const LONGEST_NAME_BYTES: usize = 255;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ArchiveRequest {
    /// In the order of the zip file.
    #[schema(min_items = 1, max_items = 1000)]
    entries: Vec<ArchiveEntry>,
}

/// One output of a job that has succeeded.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ArchiveEntry {
    /// The job's id.
    job: String,
    #[schema(example = "restored")]
    output: String,
    /// Its name in the zip file. The default is the file's own. A name that is taken gets a number, as in `take (2).wav`.
    name: Option<String>,
}

struct Entry {
    name: String,
    file: FileRecord,
}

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
    let entry = |file: FileRecord| {
        let extension = file.name.rsplit('.').next().unwrap_or_default();
        Entry { name: format!("{}.{extension}", file.output_name.as_deref().unwrap_or_default()), file }
    };
    respond(&api, job.outputs.into_iter().map(entry).collect(), &format!("{id}.zip")).await
}

/// Download outputs of several jobs
///
/// A zip file with the outputs that are listed. Nothing is stored.
#[utoipa::path(
    post, path = "/v1/outputs.zip", tag = "jobs", operation_id = "download_outputs_of_jobs", request_body = ArchiveRequest,
    responses((status = 200, description = "The outputs.", body = Binary, content_type = "application/zip")),
)]
pub(super) async fn outputs_of_jobs(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    request: Request,
) -> Result<Response, Problem> {
    let asked: ArchiveRequest = crate::work::parse_json("", &body::read_json(&api, request).await?)?;
    if !(1..=MOST_ENTRIES).contains(&asked.entries.len()) {
        let detail = format!("give from 1 to {MOST_ENTRIES} entries");
        return Err(Problem::new(Kind::Invalid, detail).at("/entries"));
    }
    let mut taken = HashSet::new();
    let mut entries = Vec::new();
    for (index, ArchiveEntry { job, output, name }) in asked.entries.into_iter().enumerate() {
        if name.as_ref().is_some_and(|name| name.len() > LONGEST_NAME_BYTES) {
            let detail = format!("a name may have at most {LONGEST_NAME_BYTES} bytes");
            return Err(Problem::new(Kind::Invalid, detail).at(format!("/entries/{index}/name")));
        }
        let file = jobs::find_output(&api, &owner, &job, &output).await;
        let file = file.map_err(|problem| problem.at(format!("/entries/{index}")))?;
        entries.push(Entry { name: free_name(name.as_ref().unwrap_or(&file.name), &mut taken), file });
    }
    respond(&api, entries, "outputs.zip").await
}

/// A name that is no path on any system, and that no other entry has in either case.
fn free_name(wanted: &str, taken: &mut HashSet<String>) -> String {
    let plain = wanted.replace(|c: char| c.is_control() || r#"\/:*?"<>|"#.contains(c), "_");
    let plain = if plain.trim_matches(['.', ' ']).is_empty() { "output" } else { &plain };
    let (stem, extension) = plain.split_at(plain.rfind('.').filter(|&dot| dot > 0).unwrap_or(plain.len()));
    let numbered = (2..).map(|copy: usize| format!("{stem} ({copy}){extension}"));
    let mut names = std::iter::once(plain.to_owned()).chain(numbered);
    names.find(|name| taken.insert(name.to_lowercase())).expect("there are more numbers than entries")
}

async fn respond(api: &Api, entries: Vec<Entry>, name: &str) -> Result<Response, Problem> {
    // Once the answer has begun, it can only be broken off.
    for Entry { file, .. } in &entries {
        download::unless_removed(api, file, api.jobs.blobs.check(file).await).await?;
    }
    let headers = [
        (header::CONTENT_TYPE, "application/zip".to_owned()),
        (header::CONTENT_DISPOSITION, download::attachment(name)),
    ];
    Ok((headers, Body::from_stream(archive(api.jobs.blobs.clone(), entries))).into_response())
}

/// Entries are stored, as audio hardly compresses. A reader that streams finds the end of a stored entry only if its
/// header has the size and the checksum. So each file is read twice: for its header, and to be sent.
fn archive(blobs: Blobs, entries: Vec<Entry>) -> impl Stream<Item = io::Result<Bytes>> {
    async_stream::try_stream! {
        let mut zip = ZipWriter::new(Headers::default());
        // The writer completes a header when the next entry starts, so sending is one entry behind.
        let mut unsent: Option<(u64, FileRecord)> = None;
        for Entry { name, file } in entries {
            zip.start_file(name, options(&file))?;
            if let Some((content_start, last)) = unsent.take() {
                yield headers(&zip).take_before(content_start);
                for await chunk in blobs.content(&last, None).await? {
                    yield chunk?;
                }
            }
            let content_start = headers(&zip).position;
            headers(&zip).is_content.set(true);
            let mut content = blobs.content(&file, None).await?;
            while let Some(chunk) = content.try_next().await? {
                zip.write_all(&chunk)?;
            }
            headers(&zip).is_content.set(false);
            unsent = Some((content_start, file));
        }
        let rest = zip.finish()?;
        if let Some((content_start, last)) = unsent {
            yield rest.take_before(content_start);
            for await chunk in blobs.content(&last, None).await? {
                yield chunk?;
            }
        }
        yield rest.take_before(u64::MAX);
    }
}

fn options(file: &FileRecord) -> SimpleFileOptions {
    SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .large_file(file.bytes >= zip::ZIP64_BYTES_THR)
        .unix_permissions(0o644)
        .last_modified_time(date_and_time(file.created_at).unwrap_or_default())
}

fn date_and_time(moment: Timestamp) -> Option<DateTime> {
    let text = moment.to_string();
    let field = |start: usize| text[start..start + 2].parse().ok();
    let year = text[..4].parse().ok()?;
    DateTime::from_date_and_time(year, field(5)?, field(8)?, field(11)?, field(14)?, field(17)?).ok()
}

fn headers(zip: &ZipWriter<Headers>) -> &Headers {
    zip.get_ref().expect("the archive is not finished")
}

/// A zip file that keeps all but its entries' content.
#[derive(Default)]
struct Headers {
    /// By their positions in the file.
    bytes: RefCell<BTreeMap<u64, u8>>,
    is_content: Cell<bool>,
    position: u64,
    length: u64,
}

impl Headers {
    fn take_before(&self, position: u64) -> Bytes {
        let later = self.bytes.borrow_mut().split_off(&position);
        self.bytes.replace(later).into_values().collect()
    }
}

impl Write for Headers {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_content.get() {
            self.bytes.get_mut().extend((self.position..).zip(bytes.iter().copied()));
        }
        self.position += bytes.len() as u64;
        self.length = self.length.max(self.position);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Headers {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::End(offset) => self.length.saturating_add_signed(offset),
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
        };
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_no_paths_and_differ() {
        let mut taken = HashSet::new();
        let names =
            ["a.wav", "A.wav", "a (2).wav", "../b\n", "..", ""].map(|name| free_name(name, &mut taken));
        assert_eq!(names, ["a.wav", "A (2).wav", "a (2) (2).wav", ".._b_", "output", "output (2)"]);
    }
}
