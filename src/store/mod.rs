//! What lasts: rows in a database and bytes in a blob store.
//!
//! A blob is written before the row that names it and removed after it, so a crash can leave an
//! orphan, which is swept, but never a row without its bytes.

mod blobs;
mod database;
mod ending;
mod error;
mod files;
mod ids;
mod jobs;
mod keys;
mod node;
mod outbox;
mod queue;
mod signals;
#[cfg(test)]
mod tests;
mod time;

pub(crate) use blobs::Blobs;
pub(crate) use database::Database;
pub(crate) use ending::{Ending, Failure};
pub(crate) use error::{Result, StoreError};
pub(crate) use files::FileRecord;
pub(crate) use ids::new_id;
pub(crate) use jobs::{JobFilter, JobRecord, JobStatus, NewJob, Progress};
pub(crate) use keys::{Owner, Quota};
pub(crate) use node::Node;
pub(crate) use queue::{Abandoned, Claim, Room};
pub(crate) use signals::Signal;
pub(crate) use time::Timestamp;
