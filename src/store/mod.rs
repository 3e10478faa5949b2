//! What lasts: rows in a database and bytes in a blob store.
//!
//! A blob is written before the row that names it and removed after it, so a crash can leave an
//! orphan, which is swept, but never a row without its bytes.

mod address;
pub(crate) mod backup;
mod binding;
mod blobs;
mod chains;
mod database;
mod ending;
mod error;
mod files;
mod ids;
mod integrity;
mod jobs;
mod keys;
mod leases;
mod node;
mod outbox;
mod queue;
mod signals;
mod tables;
#[cfg(test)]
mod tests;
mod time;

pub(crate) use address::names_root_certificate;
pub(crate) use blobs::Blobs;
pub(crate) use chains::output_reference;
pub(crate) use database::Database;
pub(crate) use ending::{Ending, Failure};
pub(crate) use error::{Result, StoreError};
pub(crate) use files::FileRecord;
pub(crate) use ids::new_id;
pub(crate) use integrity::{LocalBlob, size_and_checksum};
pub(crate) use jobs::{JobFilter, JobRecord, JobStatus, NewJob, Planned, Progress, Pulse};
pub(crate) use keys::{Owner, Quota};
pub(crate) use leases::Abandoned;
pub(crate) use node::Node;
pub(crate) use queue::{Claim, Contender, Need, Room};
pub(crate) use signals::{Interest, Signal};
pub(crate) use time::Timestamp;
