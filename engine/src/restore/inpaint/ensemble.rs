//! The models whose estimates of a gap are averaged.

use std::ops::Range;

use super::low_band::LowBand;
use super::neighbourhood::{Neighbourhood, Site};
use crate::Quality;
use crate::signal::samples_in;

/// The highest order at any rate, which bounds the time that one gap takes.
pub(super) const MAX_ORDER: usize = 8192;
/// The fewest samples that a gap keeps at a lower rate.
const LEAST_LOW_SAMPLES: usize = 32;
/// A band is widened until no more than this share of the power lies above it.
const MOST_LEFT_OUT: f32 = 0.2;
const WHOLE_BAND: u32 = u32::MAX;

/// A channel whose gaps hold the present estimates.
#[derive(Clone, Copy)]
pub(super) struct Sound<'a> {
    pub(super) signal: &'a [f32],
    pub(super) gaps: &'a [Range<usize>],
    pub(super) rate: u32,
}

/// One model.
#[derive(Clone, Copy)]
pub(super) struct Member {
    /// As a share of [`highest_order`].
    order: f64,
    /// What it learns from on each side, in orders.
    context: f64,
    /// The rate that it may work at.
    least_rate: u32,
    /// The rounds and steps of [`Neighbourhood::fill_weighted`].
    refinement: (usize, usize),
    pub(super) weight: f32,
}

const FIRST: Member =
    Member { order: 0.125, context: 6.0, least_rate: WHOLE_BAND, refinement: (1, 4), weight: 1.0 };
const SHORT: Member =
    Member { order: 0.25, context: 5.0, least_rate: 11_000, refinement: (2, 6), weight: 1.0 };
const MIDDLE: Member = Member { order: 0.5, context: 6.0, least_rate: 5500, weight: 2.0, ..SHORT };
const LONG: Member = Member { order: 1.0, context: 7.0, weight: 3.0, ..MIDDLE };
const THOROUGH: Member = Member { refinement: (3, 8), weight: 2.0, ..LONG };

/// Low orders follow changes and high orders resolve chords and rooms. Their errors differ, so the mean beats each.
/// The first sees the whole band.
pub(super) fn ensemble(quality: Quality) -> &'static [Member] {
    match quality {
        Quality::Fast => &[FIRST, Member { weight: 4.0, ..MIDDLE }],
        Quality::Balanced => &[FIRST, SHORT, MIDDLE, LONG],
        Quality::Best => &[
            Member { refinement: (3, 8), ..FIRST },
            Member { order: 0.25, context: 5.0, least_rate: 22_000, weight: 1.0, ..THOROUGH },
            Member { order: 0.375, context: 12.0, least_rate: 11_000, weight: 1.5, ..THOROUGH },
            Member { order: 0.5, context: 6.0, least_rate: 11_000, ..THOROUGH },
            Member { order: 0.75, context: 14.0, ..THOROUGH },
            THOROUGH,
            Member { order: 1.5, weight: 1.5, ..THOROUGH },
        ],
    }
}

/// Short gaps gain nothing from the highest orders.
pub(super) fn highest_order(site: &Site, rate: u32) -> usize {
    let [least, most] = [0.0232, 0.14].map(|seconds| samples_in(seconds, rate).clamp(16, MAX_ORDER));
    (8 * site.longest_gap).clamp(least, most)
}

impl Member {
    /// The samples of `site`.
    pub(super) fn estimate(&self, sound: Sound<'_>, site: &Site) -> Vec<f32> {
        let order = ((highest_order(site, sound.rate) as f64 * self.order) as usize).min(MAX_ORDER);
        let most = ((sound.rate / self.least_rate) as usize).min(site.longest_gap / LEAST_LOW_SAMPLES);
        let factors = std::iter::successors(Some(most), |factor| Some(factor / 2));
        (factors.take_while(|&factor| factor > 1))
            .find_map(|factor| self.in_low_band(sound, site, order, factor))
            .unwrap_or_else(|| self.in_whole_band(sound, site, order))
    }

    fn in_whole_band(&self, sound: Sound<'_>, site: &Site, order: usize) -> Vec<f32> {
        let context = (order as f64 * self.context) as usize;
        let mut neighbourhood = Neighbourhood::new(sound.signal, sound.gaps, site, context, order);
        let predictor = neighbourhood.fit_around(neighbourhood.affordable(order));
        let frame = samples_in(0.016, sound.rate).next_power_of_two().max(16);
        neighbourhood.fill_weighted(&predictor, frame, self.refinement.0, self.refinement.1);
        neighbourhood.into_site()
    }

    /// The present estimate, improved at the rate over `factor`. `None` if the site or its sound does not allow that.
    fn in_low_band(&self, sound: Sound<'_>, site: &Site, order: usize, factor: usize) -> Option<Vec<f32>> {
        let context = (order as f64 * self.context) as usize;
        let window = site.span.start.saturating_sub(context)..sound.signal.len().min(site.span.end + context);
        let band = LowBand::new(sound.signal, sound.gaps, window, factor)?;
        let span =
            band.narrow(&site.span).filter(|span| band.share_left_out(sound.signal, span) < MOST_LEFT_OUT)?;
        let low = Sound { signal: &band.samples, gaps: &band.gaps, rate: sound.rate / factor as u32 };
        let better = self.in_whole_band(
            low,
            &Site { span: span.clone(), longest_gap: site.longest_gap / factor },
            order / factor,
        );
        let mut samples = sound.signal[site.span.clone()].to_vec();
        band.correct(span, &better, &mut samples, site.span.start);
        Some(samples)
    }
}
