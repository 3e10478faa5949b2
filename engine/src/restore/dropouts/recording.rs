//! The dropouts and dips of a whole recording.

use std::ops::Range;

use super::loss::{self, Loss};
use super::{Comb, Kind, block, context, periodic};
use crate::blocks::{Block, Blocks, Pass, Store};
use crate::compute::row_mut;
use crate::restore::event::{self, Event, Thresholds};
use crate::restore::judge::Prevalence;
use crate::restore::profile::Profile;
use crate::restore::{Gaps, Places};
use crate::signal::samples_in;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape, parallel};

/// The samples that a recording has lost, wholly or in part.
pub struct Dropouts {
    shape: Shape,
    /// Those that are at least suspected, in order of channel and then of time. Periodic zeros are one for each stretch.
    events: Vec<Event>,
    combs: Vec<(usize, Comb)>,
}

/// What the blocks have shown so far.
struct Survey {
    /// Those that may come to be suspected.
    candidates: Vec<Event>,
    gaps: Prevalence,
    dips: Prevalence,
    combs: Vec<(usize, Comb)>,
}

/// What starts in the body of one block. Spans count from the start of the recording.
struct Findings {
    candidates: Vec<Event>,
    combs: Vec<(usize, Comb)>,
}

impl Dropouts {
    /// What [`Dropouts::find`] takes.
    pub fn cost(shape: Shape) -> Cost {
        Cost::new(1.2e-8 * shape.samples() as f64, blocks(shape).working_memory())
    }

    /// None at all.
    pub fn none(shape: Shape) -> Self {
        Self { shape, events: Vec::new(), combs: Vec::new() }
    }

    /// Finds those that are not mostly among the `invalid` samples, and adds these.
    pub fn find(
        store: &dyn Store,
        profile: &Profile,
        invalid: &ChannelSpans,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = profile.shape();
        let mut survey = Survey {
            candidates: Vec::new(),
            gaps: Prevalence::new(shape),
            dips: Prevalence::new(shape),
            combs: Vec::new(),
        };
        let examine = |block: &mut Block<'_>| Ok(Findings::of(block, profile, invalid));
        Pass::new(blocks(shape), progress).each(store, examine, |findings| survey.add(findings))?;
        let mut events = survey.events();
        let certain =
            |channel, span, kind| Event { channel, span, kind: event::Kind::Dropout(kind), confidence: 1.0 };
        for (channel, invalid) in invalid.iter().enumerate() {
            events.extend(invalid.iter().map(|span| certain(channel, span.clone(), Kind::Invalid)));
            let combs = survey.combs.iter().filter(|(own, _)| *own == channel);
            let combed = spans::merge(combs.map(|(_, comb)| comb.span.clone()), 0);
            events.extend(combed.into_iter().map(|span| certain(channel, span, Kind::Periodic)));
        }
        events.sort_by_key(|event| (event.channel, event.span.start));
        Ok(Self { shape, events, combs: survey.combs })
    }

    /// The events that are sure enough to be repaired.
    pub fn sure(&self) -> impl Iterator<Item = &Event> {
        self.events.iter().filter(|event| Thresholds::DEFAULT.acts_on(event.confidence))
    }

    /// Where those are.
    pub fn places(&self) -> Places {
        Places::of_events(self.sure(), self.shape)
    }

    /// What may be dropouts or dips too.
    pub fn suspected(&self) -> Places {
        let suspected = self.events.iter().filter(|event| Thresholds::DEFAULT.suspects(event.confidence));
        Places::of_events(suspected, self.shape)
    }

    /// The gaps of over `longest` samples. Nothing can be predicted there, and nothing is invented unasked.
    pub fn too_long(&self, longest: usize) -> Places {
        Places::of_events(self.sure().filter(|event| is_too_long(event, longest)), self.shape)
    }

    /// Adds what is to be repaired to `gaps`: all but the gaps of over `longest` samples.
    pub fn add_to(&self, gaps: &mut Gaps, longest: usize) {
        let mut lost = vec![Vec::new(); self.shape.channels];
        let mut dips = lost.clone();
        for event in self.sure().filter(|event| !is_too_long(event, longest)) {
            match event.kind {
                event::Kind::Dip => dips[event.channel].push(event.span.clone()),
                event::Kind::Dropout(Kind::Periodic) => {}
                _ => lost[event.channel].push(event.span.clone()),
            }
        }
        gaps.add(&lost);
        gaps.add_dips(&dips);
        gaps.combs.extend(self.combs.iter().cloned());
    }

    /// The number of samples that are lost or have dipped.
    pub fn lost(&self) -> f64 {
        let combed: f64 = self.combs.iter().map(|(_, comb)| comb.span.len() as f64 * comb.lost_share()).sum();
        let whole = self.sure().filter(|event| event.kind != event::Kind::Dropout(Kind::Periodic));
        combed + whole.map(|event| event.span.len()).sum::<usize>() as f64
    }
}

/// Samples that were NaN have to be replaced by something, and periodic zeros have known samples between them.
fn is_too_long(event: &Event, longest: usize) -> bool {
    let is_gap = matches!(event.kind, event::Kind::Dropout(Kind::Silence | Kind::Held | Kind::Blurred));
    is_gap && event.span.len() > longest
}

impl Findings {
    fn of(block: &Block<'_>, profile: &Profile, invalid: &ChannelSpans) -> Self {
        let rate = profile.shape().rate;
        let mut found = Self { candidates: Vec::new(), combs: Vec::new() };
        let find_combs = |channel: usize| periodic::find(block.channel(channel));
        let (candidates, combs) = parallel::join(
            || block::examine(&block.samples, &profile.bands(block.body.clone()), rate),
            || parallel::map(0..block.samples.nrows(), find_combs),
        );
        for candidate in candidates.into_iter().filter(|own| block.inner().contains(&own.span.start)) {
            let Event { channel, span, .. } = candidate;
            let is_combed =
                combs[channel].iter().any(|comb| comb.span.start < span.end && span.start < comb.span.end);
            let span = spans::shifted(span, block.extent.start);
            let is_invalid =
                spans::within(&invalid[channel], span.clone()).any(|run| run.len() >= span.len() / 2);
            if !is_combed && !is_invalid {
                found.candidates.push(Event { span, ..candidate });
            }
        }
        for (channel, combs) in combs.into_iter().enumerate() {
            let own = combs.iter().filter_map(|comb| comb.cut(block.inner(), block.extent.start));
            found.combs.extend(own.map(|comb| (channel, comb)));
        }
        found
    }
}

impl Survey {
    fn add(&mut self, findings: Findings) {
        for candidate in findings.candidates {
            let prevalence = if candidate.kind == event::Kind::Dip { &mut self.dips } else { &mut self.gaps };
            prevalence.count(candidate.confidence);
            if candidate.confidence >= Thresholds::DEFAULT.suspect {
                self.candidates.push(candidate);
            }
        }
        self.combs.extend(findings.combs);
    }

    /// The candidates that are still suspected once it is known how rare their kind is.
    fn events(&self) -> Vec<Event> {
        let gap_prior = self.gaps.prior();
        let dip_prior = self.dips.prior();
        let weighed = |own: &Event| {
            own.clone().weighed(if own.kind == event::Kind::Dip { dip_prior } else { gap_prior })
        };
        self.candidates
            .iter()
            .map(weighed)
            .filter(|event| event.confidence >= Thresholds::DEFAULT.suspect)
            .collect()
    }
}

/// Those of the `marked` spans in which the sound survives.
pub fn survivors(
    store: &dyn Store,
    marked: &ChannelSpans,
    rate: u32,
    progress: Progress<'_>,
) -> Result<ChannelSpans> {
    let mut found = vec![Vec::new(); marked.len()];
    for (channel, spans) in marked.iter().enumerate() {
        for span in spans.iter().filter(|span| Loss::can_span(span.len(), rate)) {
            progress.check()?;
            let (window, inner) = with_context(span, store.length(), rate);
            if block::survives(&store.read(window)?, channel, inner, rate) {
                found[channel].push(span.clone());
            }
        }
    }
    Ok(found)
}

/// Brings back the level and the treble of those `dips` that lie wholly in `block`. No other sample changes.
pub(crate) fn raise(block: &mut Block<'_>, dips: &ChannelSpans, rate: u32) -> Result<()> {
    let Range { start, end } = block.extent;
    for (channel, spans) in dips.iter().enumerate() {
        for span in spans.iter().filter(|span| start <= span.start && span.end <= end) {
            block.progress.check()?;
            let (window, inner) = with_context(&(span.start - start..span.end - start), end - start, rate);
            let signal = &mut row_mut(&mut block.samples, channel)[window];
            if let Some(loss) = Loss::of(signal, inner, rate) {
                loss.undo(signal);
            }
        }
    }
    Ok(())
}

/// The margin with which two blocks see the same of any of `dips` that lies in their cross-fade.
pub(crate) fn margin_for(dips: &ChannelSpans, rate: u32) -> usize {
    let longest = dips.iter().flatten().map(Range::len).max();
    longest.map_or(0, |longest| 2 * (longest + samples_in(loss::CONTEXT_SECONDS, rate)))
}

/// The samples to read for the loss in `span`, and the span among them.
fn with_context(span: &Range<usize>, length: usize, rate: u32) -> (Range<usize>, Range<usize>) {
    let context = samples_in(loss::CONTEXT_SECONDS, rate);
    let start = span.start.saturating_sub(context);
    (start..length.min(span.end + context), span.start - start..span.end - start)
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, context(shape.rate));
    blocks.taking(4.0 * blocks.bytes(shape.channels))
}
