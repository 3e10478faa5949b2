//! Files on their way in: from a request or a task to the store, and from the store to a task.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use sha2::{Digest, Sha256};
use tempfile::{NamedTempFile, TempPath};
use tokio::runtime::Handle;

use super::error::off_runtime;
use super::{File, JobError, Jobs};
use crate::media::{self, DecodeLimits, MediaError, Probe};
use crate::store::{Claim, FileRecord, LocalBlob, Owner, StoreError, Timestamp, new_id, size_and_checksum};
use crate::work::{Input, Output, Product, TaskError};

/// Bytes that are gathered before a thread is asked to write them.
const BATCH_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 255;

/// A file that is being received.
pub(crate) struct Upload<'a, S> {
    /// As the client gave it.
    pub(crate) name: Option<&'a str>,
    pub(crate) content: S,
}

/// A file that is complete and described, but still in scratch space: dropping it leaves nothing behind.
pub(crate) struct Received {
    pub(super) record: FileRecord,
    pub(super) path: TempPath,
}

struct Sink {
    file: NamedTempFile,
    hasher: Sha256,
}

impl Sink {
    fn write(mut self, batch: Vec<Bytes>) -> io::Result<Self> {
        for chunk in batch {
            self.hasher.update(&chunk);
            self.file.as_file().write_all(&chunk)?;
        }
        Ok(self)
    }
}

impl Jobs {
    /// Streams an upload to scratch space, and finds out what it is. `pointer` is where the request names it.
    pub(crate) async fn receive<E: From<JobError>>(
        &self,
        owner: &Owner,
        upload: Upload<'_, impl Stream<Item = Result<Bytes, E>>>,
        pointer: &str,
    ) -> Result<Received, E> {
        let file = NamedTempFile::new_in(self.node.scratch()).map_err(JobError::from)?;
        let mut sink = Sink { file, hasher: Sha256::new() };
        let mut bytes = 0;
        let mut content = std::pin::pin!(upload.content);
        let mut ended = false;
        while !ended {
            let mut batch = Vec::new();
            let mut size = 0;
            while size < BATCH_BYTES && !ended {
                let chunk = content.try_next().await?;
                ended = chunk.is_none();
                size += chunk.as_ref().map_or(0, Bytes::len);
                batch.extend(chunk);
            }
            self.node.check_space(size as u64).map_err(JobError::from)?;
            sink = off_runtime(move || sink.write(batch)).await?;
            bytes += size as u64;
        }

        let path = sink.file.into_temp_path();
        let limits = self.policy.decode;
        let probed = path.to_path_buf();
        let pointer = pointer.to_owned();
        let audio = self.inspect(owner, move || {
            match media::probe(&probed, None, limits, wavemend_engine::Progress::ignored()) {
                Ok(probe) => Ok(Ok(probe)),
                // Models, streams and labels are files too.
                Err(MediaError::Malformed(cause) | MediaError::Unsupported(cause)) => {
                    Ok(Err(cause.replace('\0', "")))
                }
                Err(error) => Err(TaskError::of_media(pointer, error)),
            }
        });
        let id = new_id("file");
        let probe = audio.await?;
        let record = FileRecord {
            blob_key: id.clone(),
            id,
            name: tidy_name(upload.name.unwrap_or_default()),
            media_type: "application/octet-stream".to_owned(),
            bytes,
            sha256: hex::encode(sink.hasher.finalize()),
            origin: probe.as_ref().ok().map(|probe| probe.origin.clone()),
            audio: probe.map(|probe| probe.info),
            output_name: None,
            created_at: Timestamp::now(),
            expires_at: self.database.expiry(),
        };
        Ok(Received { record, path })
    }

    /// Stores a received file durably.
    pub(crate) async fn keep(&self, owner: &Owner, received: Received) -> Result<File, JobError> {
        let Received { record, path } = received;
        if record.bytes == 0 {
            return Err(TaskError::invalid(
                "",
                "the upload is empty; with curl, send it as --data-binary @FILE",
            )
            .into());
        }
        self.blobs.put(&record.blob_key, &path).await?;
        if let Err(error) = self.database.add_file(owner, &record).await {
            self.discard_unrecorded(&[record]).await;
            return Err(error.into());
        }
        Ok(record.into())
    }

    /// What the row of one output will say. Its blob's key names the attempt, so a late worker overwrites nothing.
    pub(super) async fn describe_output(
        claim: &Claim,
        name: String,
        output: &Output,
    ) -> Result<FileRecord, JobError> {
        let path = output.path.to_path_buf();
        let (bytes, sha256) = off_runtime(move || size_and_checksum(&path)).await?;
        let id = new_id("file");
        let blob_key = format!("{}-{}-{id}", claim.job_id, claim.attempt);
        Ok(FileRecord {
            id,
            name,
            media_type: output.media_type.to_owned(),
            bytes,
            sha256,
            blob_key,
            origin: output.audio.as_ref().map(|probe| probe.origin.clone()),
            audio: output
                .audio
                .as_ref()
                .map(|probe| probe.info)
                .ok_or_else(|| format!("it is a job's `{}` output, not audio", output.name)),
            output_name: Some(output.name.clone()),
            created_at: Timestamp::now(),
            expires_at: None,
        })
    }

    /// Removes the blobs of `files` whose rows were not written. A commit can succeed though its answer is
    /// lost, so the database is asked; if it cannot say, the sweep will.
    pub(super) async fn discard_unrecorded(&self, files: &[FileRecord]) {
        let keys = files.iter().map(|file| file.blob_key.clone()).collect();
        self.blobs.discard(&self.database.orphans_among(keys).await.unwrap_or_default()).await;
    }

    /// A stored file as a task's input, fetched when the task first reads it.
    pub(crate) fn stored_input(self: &Arc<Self>, name: &str, file: &FileRecord) -> Input {
        let jobs = Arc::clone(self);
        let record = file.clone();
        let runtime = Handle::current();
        let local = OnceLock::new();
        input(name, file, self.policy.decode, move || {
            let blob = runtime
                .block_on(jobs.blobs.localize(&record, jobs.node.scratch()))
                .map_err(io::Error::other::<StoreError>)?;
            Ok(local.get_or_init(|| blob).path().to_owned())
        })
    }

    /// A stored file that is here already. A copy lasts as long as the input.
    pub(super) fn fetched_input(&self, name: &str, file: &FileRecord, blob: LocalBlob) -> Input {
        input(name, file, self.policy.decode, move || Ok(blob.path().to_owned()))
    }
}

impl Received {
    pub(crate) fn is_empty(&self) -> bool {
        self.record.bytes == 0
    }

    pub(super) fn as_input(&self, name: &str, limits: DecodeLimits) -> Input {
        let path = self.path.to_path_buf();
        input(name, &self.record, limits, move || Ok(path.clone()))
    }
}

fn input(
    name: &str,
    file: &FileRecord,
    limits: DecodeLimits,
    fetch: impl Fn() -> io::Result<PathBuf> + Send + Sync + 'static,
) -> Input {
    // A file that was stored before its tags were measured is probed again.
    let origin = file.origin.clone().filter(|origin| origin.tag_bytes.is_some());
    let probe = file.audio.clone().ok().zip(origin).map(|(info, origin)| Probe { info, origin });
    Input::new(name.to_owned(), file.bytes, probe, limits, fetch)
}

/// The file name of an `output`. `inputs` are the job's names for its inputs, each with its file's name.
pub(super) fn output_name(output: &str, extension: &str, inputs: &[(&str, &str)]) -> String {
    if let Some(microphone) = output.strip_prefix(&Product::TRACKS.of("")) {
        return format!("{microphone}.{}.{extension}", Product::RESTORED.name);
    }
    let own = format!("{output}.{extension}");
    // `audio` sorts before the other inputs' names, so it is the first where there is one.
    let Some((_, file)) =
        inputs.first().filter(|_| Product::takes_first_name(inputs.iter().map(|&(name, _)| name)))
    else {
        return own;
    };
    let stem = file.rsplit_once('.').map_or(*file, |(stem, _)| stem);
    format!("{}.{own}", &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - 1 - own.len())])
}

/// A client's file name without folders or control characters. Any script and any punctuation stay.
fn tidy_name(given: &str) -> String {
    let base = given.rsplit(['/', '\\']).next().unwrap_or_default();
    let name: String = base.chars().filter(|c| !c.is_control()).collect();
    match name[..name.floor_char_boundary(MAX_NAME_BYTES)].trim() {
        "" | "-" | "." | ".." => "upload".to_owned(),
        name => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_output_is_named_after_what_it_is() {
        let microphones = [("microphone.anna", "ZOOM1.wav"), ("microphone.ben", "ZOOM1.wav")];
        assert_eq!(output_name("restored.ben", "wav", &microphones), "ben.restored.wav");
        assert_eq!(output_name("mixed", "mp3", &microphones), "mixed.mp3");
        assert_eq!(
            output_name("stream", "wms", &[("source.a", "a.wav"), ("source.b", "b.wav")]),
            "stream.wms"
        );
        let song = [("audio", "song.flac"), ("example.bass", "bass.wav")];
        assert_eq!(output_name("source.bass", "wav", &song), "song.source.bass.wav");
    }

    #[test]
    fn names_lose_folders_and_control_characters_only() {
        assert_eq!(tidy_name("C:\\takes/\"Ωδή\" <1>\0\r\n.wav"), "\"Ωδή\" <1>.wav");
        assert_eq!(tidy_name("../.."), "upload");
        assert_eq!(tidy_name(&"é".repeat(200)), "é".repeat(127));
    }
}
