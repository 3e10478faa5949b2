//! Sets of samples, as ranges or as masks.

use std::ops::Range;

/// For each channel, spans as [`merge`] leaves them.
pub type ChannelSpans = Vec<Vec<Range<usize>>>;

/// Adds the spans of each channel of `more`. If it has only one channel, that counts for all.
pub fn add(channels: &mut ChannelSpans, more: &ChannelSpans) {
    for (channel, more) in channels.iter_mut().zip(more.iter().cycle()) {
        *channel = merge(channel.iter().chain(more).cloned(), 0);
    }
}

/// `span`, later by `offset`.
pub fn shifted(span: Range<usize>, offset: usize) -> Range<usize> {
    offset + span.start..offset + span.end
}

/// The runs of `true` in `mask`, in order.
pub fn runs(mask: impl IntoIterator<Item = bool>) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let places = mask.into_iter().enumerate().filter(|&(_, marked)| marked);
    places.for_each(|(place, _)| extend(&mut found, place..place + 1));
    found
}

/// The runs in which `holds` of two signals' samples. Vectors take the stretches in which all or none do.
pub(crate) fn runs_where(
    left: &[f32],
    right: &[f32],
    holds: impl Fn(f32, f32) -> bool + Copy,
) -> Vec<Range<usize>> {
    const STRETCH: usize = 64;
    let mut found = Vec::new();
    for (start, (left, right)) in (0..).step_by(STRETCH).zip(left.chunks(STRETCH).zip(right.chunks(STRETCH)))
    {
        let marks = left.iter().zip(right).map(|(&left, &right)| holds(left, right));
        match marks.clone().map(u32::from).sum::<u32>() as usize {
            0 => {}
            STRETCH => extend(&mut found, start..start + STRETCH),
            _ => {
                let places = (start..).zip(marks).filter(|&(_, marked)| marked);
                places.for_each(|(place, _)| extend(&mut found, place..place + 1));
            }
        }
    }
    found
}

/// The runs of zeros.
pub(crate) fn zeros(signal: &[f32]) -> Vec<Range<usize>> {
    runs_where(signal, signal, |sample, _| sample == 0.0)
}

/// Adds a `span` that lies after all `runs`, and joins it to the last if they touch.
#[inline(always)]
fn extend(runs: &mut Vec<Range<usize>>, span: Range<usize>) {
    match runs.last_mut() {
        Some(last) if last.end == span.start => last.end = span.end,
        _ => runs.push(span),
    }
}

/// Sorts `spans`, drops the empty ones, and joins those that are at most `distance` apart.
pub fn merge(spans: impl IntoIterator<Item = Range<usize>>, distance: usize) -> Vec<Range<usize>> {
    let mut spans: Vec<_> = spans.into_iter().filter(|span| !span.is_empty()).collect();
    spans.sort_unstable_by_key(|span| span.start);
    spans.dedup_by(|next, kept| {
        let joins = next.start <= kept.end.saturating_add(distance);
        if joins {
            kept.end = kept.end.max(next.end);
        }
        joins
    });
    spans
}

/// The parts of `merged` (as [`merge`] leaves them) inside `window`, counted from the window's start.
pub fn within(merged: &[Range<usize>], window: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let Range { start, end } = window;
    merged[merged.partition_point(|span| span.end <= start)..]
        .iter()
        .take_while(move |span| span.start < end)
        .map(move |span| span.start.max(start) - start..span.end.min(end) - start)
}

/// Whether any channel has a span that meets `window`.
pub fn touch(channels: &ChannelSpans, window: Range<usize>) -> bool {
    channels.iter().any(|merged| within(merged, window.clone()).next().is_some())
}

/// The parts of `span` outside the merged `holes`.
pub fn without(span: Range<usize>, holes: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut parts = Vec::new();
    let mut start = span.start;
    for hole in within(holes, span.clone()) {
        parts.push(start..span.start + hole.start);
        start = span.start + hole.end;
    }
    parts.push(start..span.end);
    parts.retain(|part| !part.is_empty());
    parts
}

/// For each sample of `window`, whether one of `merged` (as [`merge`] leaves them) covers it.
pub fn mask(merged: &[Range<usize>], window: Range<usize>) -> Vec<bool> {
    let mut covered = vec![false; window.len()];
    within(merged, window).for_each(|span| covered[span].fill(true));
    covered
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn ranges_and_masks_describe_the_same_samples() {
        let mut random = Random::new(1);
        for _ in 0..200 {
            let spans: Vec<_> =
                (0..6).map(|_| random.below(60)).map(|start| start..start + start % 9).collect();
            let covered = |index: usize| spans.iter().any(|span| span.contains(&index));
            let merged = merge(spans.clone(), 0);
            assert_eq!(runs((0..80).map(covered)), merged);
            for scale in [1, 23] {
                let signal = Vec::from_iter((0..80 * scale).map(|index| f32::from(!covered(index / scale))));
                assert!(
                    zeros(&signal)
                        .into_iter()
                        .eq(merged.iter().map(|span| scale * span.start..scale * span.end))
                );
            }
            let outside = without(20..50, &merged);
            assert_eq!(outside, runs((0..50).map(|index| index >= 20 && !covered(index))));
            assert_eq!(touch(&vec![merged.clone()], 20..50), (20..50).any(covered));
            assert_eq!(mask(&merged, 20..50), (20..50).map(covered).collect::<Vec<_>>());
        }
    }
}
