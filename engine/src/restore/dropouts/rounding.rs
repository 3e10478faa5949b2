//! Stillness that comes from rounding, and is no dropout.
//!
//! Dithered silence, and quiet or slow sound at a low resolution, often stay on one value for a while.

use std::ops::Range;

/// The samples on each side of a span that show how lively the sound is.
pub(super) const SIDE: usize = 48;
/// Sound that moves by fewer steps of its resolution than these may stand still by chance: briefly, and for any time.
pub(super) const BRIEFLY_STILL: f32 = 8.0;
const LONG_STILL: f32 = 3.0;
/// A run that is likelier than this at any one sample would turn up every few minutes.
const CHANCE: f32 = 1e-7;

/// How the sound moves on both sides of a span.
pub(super) struct Sides<'a> {
    pub(super) before: &'a [f32],
    pub(super) after: &'a [f32],
}

impl<'a> Sides<'a> {
    /// `span` must lie [`SIDE`] samples or more from the ends of `signal`.
    pub(super) fn of(signal: &'a [f32], span: &Range<usize>) -> Self {
        Self { before: &signal[span.start - SIDE..span.start], after: &signal[span.end..][..SIDE] }
    }

    /// From each sample to the next.
    pub(super) fn steps(&self) -> impl Iterator<Item = f32> {
        steps(self.before).chain(steps(self.after))
    }

    /// The smallest step.
    pub(super) fn resolution(&self) -> f32 {
        self.steps().filter(|&step| step > 0.0).fold(f32::INFINITY, f32::min)
    }

    /// Whether samples repeat so often here that a run of `length` equal ones is no surprise.
    pub(super) fn explain_run(&self, length: usize) -> bool {
        let before = repeats(self.before);
        let after = repeats(self.after);
        let share = (before + after) as f32 / (2 * SIDE) as f32;
        before.max(after) > SIDE / 3 || share.powf(length as f32 - 1.0) > CHANCE
    }
}

/// Whether the sound only creeps from one rounded value to the next, all through a `valley` and beside it.
pub(super) fn explains_valley(signal: &[f32], valley: &Range<usize>, is_brief: bool) -> bool {
    let sides = Sides::of(signal, valley);
    let largest = steps(&signal[valley.start - SIDE..valley.end + SIDE]).fold(0.0, f32::max);
    let limit = if is_brief { BRIEFLY_STILL } else { LONG_STILL };
    sides.steps().any(|step| step == 0.0) && largest < limit * sides.resolution()
}

fn steps(samples: &[f32]) -> impl Iterator<Item = f32> {
    samples.array_windows().map(|[early, late]| (late - early).abs())
}

fn repeats(samples: &[f32]) -> usize {
    steps(samples).filter(|&step| step == 0.0).count()
}
