//! What every task is built from.

mod blockwise;
mod config;
mod delivery;
mod error;
mod inputs;
pub(super) mod labels;
mod places;
mod sources;
mod span;
mod task;
mod work;

pub(super) use blockwise::{block_bytes, blocks, rewrite_blocks};
pub(super) use config::{Quality, allow_only, method_name, settle_param, to_json};
pub(crate) use config::{check_range, parse_json, read_json};
pub(crate) use delivery::Output;
pub(super) use error::Result;
pub(crate) use error::{TaskError, input_pointer};
pub(super) use inputs::Slot;
pub(crate) use inputs::{Input, Inputs, SlotKind};
pub(super) use places::{Places, PlacesReport, Severity};
pub(super) use sources::{Extras, SourceOutputs};
pub(super) use span::{ChannelSpans, Span, TimeUnit, add_spans, spans_within};
pub(super) use task::Task;
pub(crate) use task::{Cost, Outcome, Plan, TaskKind, compute_pool};
pub(super) use work::Work;
pub(crate) use work::{Environment, Monitor, Warning};
