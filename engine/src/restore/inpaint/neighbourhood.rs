//! The surroundings of a group of gaps, copied out so that a model can be fitted to them.

use std::ops::Range;

use super::emphasis::Emphasis;
use super::least_squares::{Unknowns, interpolate, refit};
use crate::restore::autoregression::Predictor;
use crate::spans;
use crate::transform::Filter;

/// Gaps that are filled together, from one model.
#[derive(Clone, Debug)]
pub(super) struct Site {
    /// From the start of the first gap to the end of the last.
    pub(super) span: Range<usize>,
    pub(super) longest_gap: usize,
}

impl Site {
    /// Groups sorted `gaps` into sites that are at most `reach` long, unless one gap is longer.
    pub(super) fn group(gaps: &[Range<usize>], reach: usize) -> Vec<Self> {
        let mut sites: Vec<Self> = Vec::new();
        for gap in gaps {
            match sites.last_mut() {
                Some(site) if gap.end - site.span.start <= reach => {
                    site.span.end = gap.end;
                    site.longest_gap = site.longest_gap.max(gap.len());
                }
                _ => sites.push(Self { span: gap.clone(), longest_gap: gap.len() }),
            }
        }
        sites
    }
}

/// A site with `context` samples on each side.
///
/// Prediction needs a past, so time is reversed where the site lies nearer to the signal's start than the context.
pub(super) struct Neighbourhood {
    samples: Vec<f64>,
    gaps: Vec<Range<usize>>,
    site: Range<usize>,
    context: usize,
    reversed: bool,
}

impl Neighbourhood {
    /// `signal` holds the present estimates in `gaps`. `past` is how many samples the models to come will need
    /// before the site.
    pub(super) fn new(
        signal: &[f32],
        gaps: &[Range<usize>],
        site: &Site,
        context: usize,
        past: usize,
    ) -> Self {
        let window = site.span.start.saturating_sub(context)..signal.len().min(site.span.end + context);
        let mut samples: Vec<f64> = signal[window.clone()].iter().map(|&sample| f64::from(sample)).collect();
        let mut gaps: Vec<_> = spans::within(gaps, window.clone()).collect();
        let mut site = site.span.start - window.start..site.span.end - window.start;
        let reversed = site.start < past && site.start < samples.len() - site.end;
        if reversed {
            let mirror = |span: &Range<usize>| window.len() - span.end..window.len() - span.start;
            (gaps, site) = (gaps.iter().rev().map(mirror).collect(), mirror(&site));
            samples.reverse();
        }
        Self { samples, gaps, site, context, reversed }
    }

    /// The site's samples, in the signal's order.
    pub(super) fn into_site(self) -> Vec<f32> {
        let mut samples: Vec<f32> = self.samples[self.site].iter().map(|&sample| sample as f32).collect();
        if self.reversed {
            samples.reverse();
        }
        samples
    }

    /// The highest order up to `order` that there are enough samples for, known or estimated.
    pub(super) fn affordable(&self, order: usize) -> usize {
        order.min((self.samples.len() - self.site.len()).max(self.known_count()) / 3).max(1)
    }

    /// The highest of `order` and its halves that the known stretches support, or 0.
    pub(super) fn supported(&self, order: usize) -> usize {
        let stretches = self.stretches(&self.gaps);
        let enough = |order: usize| terms(&stretches, order) >= (2 * order + 8).max(self.known_count() / 4);
        std::iter::successors(Some(order), |order| Some(order / 2))
            .find(|&order| order == 0 || enough(order))
            .unwrap_or(0)
    }

    /// A model of the known samples alone.
    pub(super) fn fit_known(&self, order: usize) -> Predictor {
        Predictor::fit_stretches(
            &self.samples,
            &self.stretches(&self.gaps),
            order,
            Some(&|place| self.taper(place)),
        )
    }

    /// A model of all samples, each counting alike.
    pub(super) fn fit_all(&self, order: usize) -> Predictor {
        Predictor::fit_stretches(&self.samples, &self.stretches(&[]), order, None)
    }

    /// A model that leaves out as many of the longer gaps as it can afford, and trusts the estimates in the rest.
    pub(super) fn fit_around(&self, order: usize) -> Predictor {
        let long: Vec<_> = self.gaps.iter().filter(|gap| gap.len() > order / 32).cloned().collect();
        let own: Vec<_> = long.iter().filter(|gap| self.site.contains(&gap.start)).cloned().collect();
        let stretches = [long, own]
            .into_iter()
            .map(|left_out| self.stretches(&left_out))
            .find(|stretches| terms(stretches, order) >= self.known_count() / 2)
            .unwrap_or_else(|| self.stretches(&[]));
        Predictor::fit_stretches(&self.samples, &stretches, order, Some(&|place| self.taper(place)))
    }

    /// Replaces the estimates in and near the site by their expected values under `predictor`.
    pub(super) fn fill(&mut self, predictor: &Predictor) {
        let mut unknowns = self.prepare(predictor);
        interpolate(&mut self.samples, &mut unknowns, predictor, None);
    }

    /// Like [`Neighbourhood::fill`], and then refines the model and the estimates for innovations whose variance
    /// changes from one `frame` and band to the next. Each of the `rounds` finds those variances again, and takes
    /// `steps` steps for the model and as many for the samples.
    pub(super) fn fill_weighted(&mut self, start: &Predictor, frame: usize, rounds: usize, steps: usize) {
        let mut unknowns = self.prepare(start);
        interpolate(&mut self.samples, &mut unknowns, start, None);

        let mut predictor = start.clone();
        let order = start.order();
        let length = self.samples.len();
        if length < order + 2 * frame {
            return;
        }
        for _ in 0..rounds {
            let mut filter = Filter::new(&predictor.taps, length);
            let innovations = &mut filter.load(&self.samples).convolve()[..length];
            innovations[..order].fill(0.0);
            let relevance = |place: usize| if place < order + frame / 2 { 0.0 } else { self.taper(place) };
            let mut emphasis = Emphasis::estimate(innovations, &self.gaps, frame, relevance);
            // Only Burg's model is sure to be stable.
            predictor.clone_from(start);
            refit(&mut predictor, &self.samples, &mut emphasis, steps);
            interpolate(
                &mut self.samples,
                &mut unknowns,
                &predictor,
                Some((&mut emphasis.for_filling(), steps)),
            );
        }
    }

    /// Makes sure that the site has a past and that a gap without a future has a good start, and lists what to
    /// solve for: the site's gaps, and those near enough to be coupled with them.
    fn prepare(&mut self, predictor: &Predictor) -> Unknowns {
        let order = predictor.order();
        let padding = order.saturating_sub(self.site.start);
        self.samples.splice(0..0, std::iter::repeat_n(0.0, padding));
        for span in self.gaps.iter_mut().chain([&mut self.site]) {
            *span = span.start + padding..span.end + padding;
        }
        let reach = self.site.start.saturating_sub(order).max(order)..self.site.end + order;
        let near = |gap: &&Range<usize>| gap.start < reach.end && gap.end > reach.start;
        let gaps: Vec<_> = self.gaps.iter().filter(near).map(|gap| gap.start.max(order)..gap.end).collect();
        // The solver's preconditioner assumes samples on both sides, so without them it converges slowly.
        if let Some(last) = gaps.last().filter(|last| self.samples.len() - last.end < order.min(last.len())) {
            predictor.extrapolate(&mut self.samples, last.clone());
        }
        Unknowns::samples(&gaps, predictor)
    }

    /// One over the site, and falling in a straight line to the ends of the context.
    fn taper(&self, place: usize) -> f32 {
        let distance = self.site.start.saturating_sub(place).max(place.saturating_sub(self.site.end));
        (1.0 - distance as f32 / self.context as f32).max(1e-3)
    }

    fn known_count(&self) -> usize {
        self.samples.len() - self.gaps.iter().map(Range::len).sum::<usize>()
    }

    /// What lies between `gaps`.
    fn stretches(&self, gaps: &[Range<usize>]) -> Vec<Range<usize>> {
        let starts = std::iter::once(0).chain(gaps.iter().map(|gap| gap.end));
        let ends = gaps.iter().map(|gap| gap.start).chain([self.samples.len()]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|stretch| stretch.len() > 1).collect()
    }
}

/// The number of prediction errors of `order` that `stretches` hold.
fn terms(stretches: &[Range<usize>], order: usize) -> usize {
    stretches.iter().map(|stretch| stretch.len().saturating_sub(order)).sum()
}
