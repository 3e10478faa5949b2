//! What is said of the filters' fit to the recording.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::internal::rooms::known::{
    Calibration, LEAST_AGREEMENT, LEAST_SOURCE_AGREEMENT, Microphone,
};

use crate::work::Work;

/// How well the filters fit the recording, and what was changed to make them.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks::separate) struct FiltersReport {
    /// From 0, for filters that fit no better than chance, to 1. Exact ones reach 0.1 to 0.5, the more the fewer
    /// sources sound at once. Null if it cannot be told: with one microphone, or under half a second of sound.
    agreement: Option<f64>,
    /// The same for each source's filter alone. Empty where `agreement` is null.
    source_agreements: BTreeMap<String, f64>,
    /// What was done to the filters of each channel of the recording.
    microphones: Vec<MicrophoneReport>,
    /// How much faster sound travelled than when the filters were measured. 1 °C warmer is about 0.17.
    speed_of_sound_percent: f64,
    /// The noise that was taken out of the filters, against their energy. Null if none was.
    noise_db: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct MicrophoneReport {
    /// The channel of the filters that was used for it, from 0.
    filter_channel: usize,
    /// Against the first microphone, as are the polarity and the delay.
    gain_db: f64,
    inverted: bool,
    delay_samples: f64,
}

impl FiltersReport {
    /// Also warns if the filters do not fit.
    pub(super) fn new(
        found: &Calibration,
        names: &[String],
        was_calibrated: bool,
        rate: u32,
        work: &mut Work<'_>,
    ) -> Self {
        let by_source = || names.iter().zip(found.source_agreements.iter().copied());
        if let Some(agreement) = found.agreement.filter(|&agreement| agreement < LEAST_AGREEMENT) {
            let advice = match was_calibrated {
                true => {
                    "check that they are of this room and these places, with the channels in the recording's order"
                }
                false => "set `calibrate: true` to correct the microphones' gains, delays and order",
            };
            let detail = format!(
                "the filters hardly fit the recording (agreement {agreement:.2}, where {LEAST_AGREEMENT} is needed), or \
                 too much sounds at once, so the sources are probably still mixed; {advice}"
            );
            work.warn("filters-mismatch", detail);
        } else {
            for (name, _) in by_source().filter(|&(_, agreement)| agreement < LEAST_SOURCE_AGREEMENT) {
                let detail = format!(
                    "nothing was heard that fits the filter of `{name}`; unless that source is silent or faint, the filter \
                     is of another place, and all sources are probably still mixed"
                );
                work.warn("filters-mismatch", detail);
            }
        }
        // Adding zero turns a negative zero positive.
        let rounded = |value: f64| (1e3 * value).round() / 1e3 + 0.0;
        let microphone = |found: &Microphone| MicrophoneReport {
            filter_channel: found.channel,
            gain_db: rounded(20.0 * found.gain.abs().log10()),
            inverted: found.gain < 0.0,
            delay_samples: rounded(found.delay_seconds * f64::from(rate)),
        };
        Self {
            agreement: found.agreement.map(rounded),
            source_agreements: by_source()
                .map(|(name, agreement)| (name.clone(), rounded(agreement)))
                .collect(),
            microphones: found.microphones.iter().map(microphone).collect(),
            speed_of_sound_percent: rounded(100.0 / (1.0 + found.stretch) - 100.0),
            noise_db: found.noise_share.map(|share| rounded(10.0 * share.log10())),
        }
    }
}
