//! What every task is built from.

mod config;
mod delivery;
mod error;
mod inputs;
pub(super) mod labels;
mod span;
mod task;
mod work;

pub(crate) use config::parse_json;
pub(super) use config::{Quality, check_range};
pub(crate) use delivery::Output;
pub(super) use error::Result;
pub(crate) use error::TaskError;
pub(super) use inputs::Slot;
pub(crate) use inputs::{Input, Inputs, SlotKind};
pub(super) use span::{ChannelSpans, Span, TimeUnit};
pub(super) use task::Task;
pub(crate) use task::{Cost, Outcome, Plan, TaskKind};
pub(super) use work::Work;
pub(crate) use work::{Environment, Monitor, Warning};
