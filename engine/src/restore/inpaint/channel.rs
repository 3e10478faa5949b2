//! The autoregressive methods, on one channel.

use std::ops::Range;

use super::ensemble::{MAX_ORDER, Member, Sound, ensemble, highest_order};
use super::neighbourhood::{Neighbourhood, Site};
use super::{Janssen, speech};
use crate::restore::autoregression::Predictor;
use crate::restore::profile::Content;
use crate::signal::samples_in;
use crate::{Progress, Quality, Result, parallel, spans};

/// The longest stretch whose gaps share a model.
const SITE_SECONDS: f64 = 0.19;
/// A fill may be this much higher than the known samples around it.
const HEADROOM: f32 = 2.0;

/// A signal whose gaps hold the present estimates.
pub(super) struct Channel<'a> {
    signal: &'a mut [f32],
    gaps: &'a [Range<usize>],
    rate: u32,
}

impl<'a> Channel<'a> {
    /// `gaps` are merged. Whatever they hold is forgotten.
    pub(super) fn new(signal: &'a mut [f32], gaps: &'a [Range<usize>], rate: u32) -> Self {
        gaps.iter().for_each(|gap| signal[gap.clone()].fill(0.0));
        Self { signal, gaps, rate }
    }

    /// Gap-wise Janssen: from zeros, alternately fits a model to the context and the gap to the model.
    pub(super) fn fill_by_janssen(
        &mut self,
        wanted: Range<usize>,
        janssen: Janssen,
        progress: Progress<'_>,
    ) -> Result<()> {
        let sites = self.sites(wanted, janssen.context.min(samples_in(SITE_SECONDS, self.rate)));
        self.sweep(&sites, progress, |channel, site| {
            let mut neighbourhood = channel.neighbourhood(site, janssen.context, janssen.order);
            let order = neighbourhood.affordable(janssen.order);
            for _ in 0..janssen.iterations {
                progress.check()?;
                neighbourhood.fill(&neighbourhood.fit_all(order));
            }
            Ok(neighbourhood.into_site())
        })
    }

    /// The weighted mean of several models' estimates, for the gaps that reach into `wanted`.
    pub(super) fn fill_by_ensemble(
        &mut self,
        wanted: Range<usize>,
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<()> {
        self.initialise(progress.part(0.0, 0.2))?;
        let mut sites = self.sites(wanted, samples_in(SITE_SECONDS, self.rate));
        let shortest = samples_in(speech::SHORTEST_SECONDS, self.rate);
        let context = samples_in(speech::CONTEXT_SECONDS, self.rate);
        let is_long = |site: &Site| {
            site.longest_gap >= shortest
                && site.span.start >= context
                && site.span.end + context <= self.signal.len()
        };
        // The recording's profile saw the gaps empty, and many of them make any sound come and go as speech does.
        if sites.iter().any(is_long) && Content::of(self.signal, self.rate).speech_alone() > 0.5 {
            let spoken: Vec<_> = sites.extract_if(.., |site| is_long(site)).collect();
            self.sweep(&spoken, progress.part(0.2, 0.2), |channel, site| {
                let mut samples = channel.signal[site.span.clone()].to_vec();
                for gap in spans::within(channel.gaps, site.span.clone()).filter(|gap| gap.len() >= shortest)
                {
                    samples[gap.clone()].copy_from_slice(&speech::conceal(
                        channel.signal,
                        spans::shifted(gap, site.span.start),
                        channel.rate,
                    ));
                }
                Ok(samples)
            })?;
        }
        // The first member gives the others their start, and all that lies above their bands.
        let (first, others) = ensemble(quality).split_first().expect("an ensemble has members");
        self.sweep(&sites, progress.part(0.2, 0.4), |channel, site| {
            Ok(first.estimate(channel.sound(), site))
        })?;
        let total: f32 = ensemble(quality).iter().map(|member| member.weight).sum();
        self.sweep(&sites, progress.part(0.4, 1.0), |channel, site| {
            let estimate =
                |member: &Member| progress.check().map(|()| member.estimate(channel.sound(), site));
            let estimates = parallel::try_map(others.iter(), estimate)?;
            let mut mean: Vec<f32> = channel.signal[site.span.clone()]
                .iter()
                .map(|sample| first.weight / total * sample)
                .collect();
            for (estimate, member) in estimates.iter().zip(others) {
                mean.iter_mut()
                    .zip(estimate)
                    .for_each(|(mean, sample)| *mean += member.weight / total * sample);
            }
            Ok(mean)
        })
    }

    fn sound(&self) -> Sound<'_> {
        Sound { signal: self.signal, gaps: self.gaps, rate: self.rate }
    }

    /// Gives every gap a first estimate, so that later models may learn across gaps.
    ///
    /// The first model learns from known stretches alone. Where they are too short for a useful order, the order
    /// is then doubled again and again, each model learning from the estimates of the one before.
    fn initialise(&mut self, progress: Progress<'_>) -> Result<()> {
        let sites = self.sites(0..self.signal.len(), samples_in(SITE_SECONDS, self.rate));
        let goal = |channel: &Self, site: &Site| highest_order(site, channel.rate) / 4;
        let around = |channel: &Self, site: &Site| {
            channel.neighbourhood(site, 5 * goal(channel, site), goal(channel, site))
        };
        let supported = |channel: &Self, site: &Site| around(channel, site).supported(goal(channel, site));
        self.sweep(&sites, progress.part(0.0, 0.5), |channel, site| {
            let mut neighbourhood = around(channel, site);
            match supported(channel, site) {
                0 => neighbourhood.fill(&Predictor::random_walk()),
                order => neighbourhood.fill(&neighbourhood.fit_known(order)),
            }
            Ok(neighbourhood.into_site())
        })?;

        let reached: Vec<usize> = sites.iter().map(|site| supported(self, site)).collect();
        let orders = 2..=(MAX_ORDER / 4).ilog2();
        for (round, order) in orders.clone().map(|power| 1 << power).enumerate() {
            let behind = |&(site, &reached): &(&Site, &usize)| reached < order && order <= goal(self, site);
            let behind: Vec<Site> =
                sites.iter().zip(&reached).filter(behind).map(|(site, _)| site.clone()).collect();
            self.sweep(
                &behind,
                progress.part(0.5, 1.0).nth(round, orders.clone().count()),
                |channel, site| {
                    let mut neighbourhood = around(channel, site);
                    neighbourhood.fill(&neighbourhood.fit_all(neighbourhood.affordable(order)));
                    Ok(neighbourhood.into_site())
                },
            )?;
        }
        Ok(())
    }

    fn sites(&self, wanted: Range<usize>, reach: usize) -> Vec<Site> {
        let first = self.gaps.partition_point(|gap| gap.end <= wanted.start);
        let end = self.gaps.partition_point(|gap| gap.start < wanted.end);
        Site::group(&self.gaps[first..end.max(first)], reach)
    }

    fn neighbourhood(&self, site: &Site, context: usize, order: usize) -> Neighbourhood {
        Neighbourhood::new(self.signal, self.gaps, site, context, order)
    }

    /// Estimates all `sites` from the present signal, and then stores the results.
    fn sweep(
        &mut self,
        sites: &[Site],
        progress: Progress<'_>,
        estimate: impl Fn(&Self, &Site) -> Result<Vec<f32>> + Sync,
    ) -> Result<()> {
        let steps = progress.steps(sites.len());
        let estimate = |site| {
            let samples = estimate(self, site)?;
            steps.advance(1).map(|()| samples)
        };
        let estimates = parallel::try_map(sites.iter(), estimate)?;
        for (site, samples) in sites.iter().zip(estimates) {
            self.store(site, &samples);
        }
        Ok(())
    }

    /// Copies a site's gaps from `samples`, turned down if a model has run away.
    fn store(&mut self, site: &Site, samples: &[f32]) {
        let margin = samples_in(0.05, self.rate).max(site.longest_gap);
        let around = site.span.start.saturating_sub(margin)..self.signal.len().min(site.span.end + margin);
        let missing = spans::mask(self.gaps, around.clone());
        let known = self.signal[around].iter().zip(missing).filter(|&(_, missing)| !missing);
        let limit = (HEADROOM * peak(known.map(|(sample, _)| sample))).min(f32::MAX);
        for gap in spans::within(self.gaps, site.span.clone()) {
            let fill = &samples[gap.clone()];
            if fill.iter().all(|sample| sample.is_finite()) {
                let highest = peak(fill);
                let gain = if highest > limit { limit / highest } else { 1.0 };
                let target = &mut self.signal[site.span.start + gap.start..];
                target.iter_mut().zip(fill).for_each(|(target, sample)| *target = gain * sample);
            }
        }
    }
}

fn peak<'a>(samples: impl IntoIterator<Item = &'a f32>) -> f32 {
    samples.into_iter().fold(0.0, |peak, sample| peak.max(sample.abs()))
}
