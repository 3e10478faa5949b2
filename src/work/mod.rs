//! What tasks and repairs are built from: inputs, options, errors, progress and outputs.

mod audit;
mod channels;
mod config;
pub(crate) mod delivery;
mod error;
mod findings;
mod inputs;
mod journal;
pub(crate) mod labels;
pub(crate) mod microphones;
mod product;
mod running;
mod schedule;
mod sinks;
mod slot;
mod span;

pub(crate) use audit::{Audit, MarkerFormat, Markers, Reviewer};
pub(crate) use channels::{Channel, Channels};
pub(crate) use config::{
    AddSchema, AutoOnly, NamedSchemas, Quality, add_schema, check_range, method_name, parse_json, read_json,
    to_json,
};
pub(crate) use delivery::Output;
pub(crate) use error::{Result, TaskError, child_pointer, input_pointer};
pub(crate) use findings::{PlacesReport, Severity, Suspicion, counted};
pub(crate) use inputs::{Input, Inputs, SOURCES};
pub(crate) use journal::Journalled;
pub(crate) use product::Product;
pub(crate) use running::{Environment, Warning, Work};
pub(crate) use schedule::{Forecast, Monitor, Outlook, Writing};
pub(crate) use sinks::SourceSinks;
pub(crate) use slot::{Slot, SlotKind};
pub(crate) use span::{Span, TimeUnit, check_clock_times, number_or_clock, time_schema};
