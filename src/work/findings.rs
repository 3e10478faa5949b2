//! Where and how bad a kind of damage is, as reports say it.

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::internal::restore::Places;

use super::{Span, TimeUnit};

/// How much a kind of damage is likely to disturb a listener. `suspected`: none is certain, but there are signs of some.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    None,
    Suspected,
    Light,
    Moderate,
    Heavy,
}

impl Severity {
    /// The grade of an `amount`, given those from which it is moderate and heavy.
    pub(crate) fn of(amount: f64, [moderate, heavy]: [f64; 2], suspicion: &Option<Suspicion>) -> Self {
        match amount {
            _ if amount >= heavy => Self::Heavy,
            _ if amount >= moderate => Self::Moderate,
            _ if amount > 0.0 => Self::Light,
            _ if suspicion.is_some() => Self::Suspected,
            _ => Self::None,
        }
    }
}

/// Where a kind of damage lies.
#[derive(Serialize, ToSchema)]
pub(crate) struct PlacesReport {
    /// Whether there is any.
    found: bool,
    /// How many there are. One in each of two channels counts twice.
    count: usize,
    /// The share of all samples that they cover, from 0 to 1.
    share: f64,
    /// In order of time. Of more than 2000, neighbours are joined, and the list is shorter than `count`.
    places: Vec<Span>,
}

impl PlacesReport {
    pub(crate) fn of(all: &Places, unit: TimeUnit, rate: u32) -> Self {
        let listed = all.shortened();
        let of_channel = |channel: usize| {
            listed.of_channel(channel).map(move |(span, confidence)| {
                Span::of(span, Some(channel), unit, rate).with_confidence(confidence)
            })
        };
        let mut places: Vec<Span> = (0..all.spans().len()).flat_map(of_channel).collect();
        places.sort_by(|a, b| a.start.total_cmp(&b.start));
        Self { found: all.count() > 0, count: all.count(), share: all.share(), places }
    }
}

/// Signs of damage that are too weak to act on. It was left as it is.
#[derive(Serialize, ToSchema)]
pub(crate) struct Suspicion {
    /// Where to listen.
    places: Vec<Span>,
    /// The option to try.
    advice: String,
}

impl Suspicion {
    pub(crate) fn advice(&self) -> String {
        self.advice.clone()
    }

    /// `None` if there are no `places`.
    pub(crate) fn of(places: &Places, unit: TimeUnit, rate: u32, advice: impl Into<String>) -> Option<Self> {
        (places.count() > 0)
            .then(|| Self { places: PlacesReport::of(places, unit, rate).places, advice: advice.into() })
    }
}

/// Such as `1 place` or `2 places`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
