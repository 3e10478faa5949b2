//! Scales, and round numbers to label them with.

use embedded_graphics::text::Alignment;

use super::canvas::{Area, Canvas, INK, LETTER_WIDTH, LINE_HEIGHT};

/// The room that ticks and a title take below a plot.
pub(super) const ROOM_BELOW: i32 = 44;
const TICK: i32 = 4;
/// The frequency at which the mel scale turns from linear to logarithmic.
const MEL_CORNER_HZ: f64 = 700.0;

/// A range of values, and how it is spread over pixels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    title: &'static str,
    from: f64,
    to: f64,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Plain,
    Count,
    Seconds,
    Mel,
}

impl Axis {
    pub(crate) fn time(from_seconds: f64, to_seconds: f64) -> Self {
        let title = match to_seconds {
            3600.0.. => "time (h:mm:ss)",
            60.0.. => "time (m:ss)",
            _ => "time (s)",
        };
        Self { title, kind: Kind::Seconds, ..Self::plain(from_seconds, to_seconds) }
    }

    /// From 0 Hz to half of `rate`, on the mel scale.
    pub(crate) fn frequency(rate: u32) -> Self {
        Self { title: "frequency (Hz)", kind: Kind::Mel, ..Self::plain(0.0, f64::from(rate) / 2.0) }
    }

    /// Whole numbers, such as iterations.
    pub(crate) fn count(title: &'static str, first: usize, last: usize) -> Self {
        Self { title, kind: Kind::Count, ..Self::plain(first as f64, last as f64) }
    }

    pub(super) fn plain(from: f64, to: f64) -> Self {
        // A range too narrow to tell its ends apart is widened.
        let to = if to - from > 1e-12 * from.abs() { to } else { from + from.abs().max(1.0) };
        Self { title: "", from, to, kind: Kind::Plain }
    }

    /// How far along the axis `value` lies, from 0 to 1.
    pub(super) fn share_of(&self, value: f64) -> f64 {
        match self.kind {
            Kind::Mel => (value / MEL_CORNER_HZ).ln_1p() / (self.to / MEL_CORNER_HZ).ln_1p(),
            _ => (value - self.from) / (self.to - self.from),
        }
    }

    /// Where the place at `share` of the axis falls among `count` values that are evenly spread over it.
    pub(super) fn index_at(&self, share: f64, count: usize) -> f64 {
        let linear = match self.kind {
            Kind::Mel => (share * (self.to / MEL_CORNER_HZ).ln_1p()).exp_m1() * MEL_CORNER_HZ / self.to,
            _ => share,
        };
        linear.clamp(0.0, 1.0) * (count - 1) as f64
    }

    /// Round values at least `spacing` of `pixels` apart: the share of each, and its label.
    pub(super) fn ticks(&self, pixels: i32, spacing: i32) -> Vec<(f64, String)> {
        let least_share = f64::from(spacing) / f64::from(pixels);
        if self.kind == Kind::Mel {
            return self.frequency_ticks(least_share);
        }
        let step = self.round_step(least_share * (self.to - self.from));
        let multiples = (self.from / step - 1e-9).ceil() as i64..=(self.to / step + 1e-9).floor() as i64;
        multiples
            .map(|multiple| multiple as f64 * step)
            .map(|value| (self.share_of(value), self.label(value, step)))
            .collect()
    }

    /// The roundest frequencies are placed first, and others where room is left.
    fn frequency_ticks(&self, least_share: f64) -> Vec<(f64, String)> {
        let mut ticks = vec![(0.0, "0".to_owned())];
        for leading in [1, 5, 2, 3] {
            for hertz in [1_000, 10_000, 100_000, 100].map(|decade| leading * decade) {
                let share = self.share_of(hertz.into());
                if share <= 1.0 && ticks.iter().all(|(other, _)| (share - other).abs() >= least_share) {
                    ticks.push((
                        share,
                        if hertz < 1000 { hertz.to_string() } else { format!("{}k", hertz / 1000) },
                    ));
                }
            }
        }
        ticks
    }

    fn round_step(&self, least: f64) -> f64 {
        const CLOCK_STEPS: [f64; 11] =
            [10.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 900.0, 1800.0, 3600.0, 7200.0];
        let least = if self.kind == Kind::Count { least.max(1.0) } else { least };
        if self.kind == Kind::Seconds && least > 5.0 {
            return CLOCK_STEPS
                .into_iter()
                .find(|&step| step >= least)
                .unwrap_or((least / 3600.0).ceil() * 3600.0);
        }
        let decade = 10f64.powf(least.log10().floor());
        [1.0, 2.0, 5.0]
            .map(|leading| leading * decade)
            .into_iter()
            .find(|&step| step >= least)
            .unwrap_or(10.0 * decade)
    }

    fn label(&self, value: f64, step: f64) -> String {
        let decimals_for = |step: f64| (-step.log10() - 1e-9).ceil().max(0.0) as usize;
        let decimals = decimals_for(step);
        let largest = self.from.abs().max(self.to.abs());
        if self.kind == Kind::Seconds && self.to >= 60.0 {
            let minutes = ((value + step / 2.0).min(value + 1e-7) / 60.0).floor() as u64;
            let seconds = (value - 60.0 * minutes as f64).abs();
            let width = if decimals == 0 { 2 } else { decimals + 3 };
            return match self.to {
                3600.0.. => format!("{}:{:02}:{seconds:0width$.decimals$}", minutes / 60, minutes % 60),
                _ => format!("{minutes}:{seconds:0width$.decimals$}"),
            };
        }
        if self.kind == Kind::Plain && value != 0.0 && !(1e-3..1e6).contains(&largest) {
            let digits = decimals_for(step / 10f64.powf(value.abs().log10().floor()));
            return format!("{value:.digits$e}");
        }
        format!("{value:.decimals$}")
    }

    /// The ticks of a horizontal axis as wide as `area`: the column of each, and its label.
    pub(super) fn columns(&self, area: Area) -> Vec<(i32, String)> {
        let column = |share: f64| area.left + (share * f64::from(area.width - 1)).round() as i32;
        let widest =
            self.ticks(area.width, 8 * LETTER_WIDTH).iter().map(|(_, label)| label.len()).max().unwrap_or(0);
        let ticks = self.ticks(area.width, (widest as i32 + 3) * LETTER_WIDTH);
        ticks.into_iter().map(|(share, label)| (column(share), label)).collect()
    }

    pub(super) fn draw_below(&self, canvas: &mut Canvas, area: Area) {
        for (x, label) in self.columns(area) {
            canvas.fill(Area { left: x, top: area.bottom(), width: 1, height: TICK }, INK);
            canvas.text(&label, (x, area.bottom() + LINE_HEIGHT), Alignment::Center, INK);
        }
        canvas.text(
            self.title,
            (area.left + area.width / 2, area.bottom() + 5 * LINE_HEIGHT / 2),
            Alignment::Center,
            INK,
        );
    }

    pub(super) fn draw_left(&self, canvas: &mut Canvas, area: Area) {
        for (share, label) in self.ticks(area.height, (area.height / 3).clamp(LINE_HEIGHT, 3 * LINE_HEIGHT)) {
            let y = area.row_at(share);
            canvas.fill(Area { left: area.left - TICK, top: y, width: TICK, height: 1 }, INK);
            // Labels stay within the plot's height, so that those of stacked plots never meet.
            let y = y.min(area.bottom() - LINE_HEIGHT / 2).max(area.top + LINE_HEIGHT / 2 - 2);
            canvas.text(&label, (area.left - 2 * TICK, y), Alignment::Right, INK);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> Vec<String> {
        axis.ticks(400, 100).into_iter().map(|(_, label)| label).collect()
    }

    #[test]
    fn ticks_are_round_and_as_precise_as_their_step() {
        assert_eq!(labels(Axis::time(0.0, 0.7)), ["0.0", "0.2", "0.4", "0.6"]);
        assert_eq!(labels(Axis::time(59.9, 60.1)), ["0:59.9", "1:00.0", "1:00.1"]);
        assert_eq!(labels(Axis::time(0.0, 7000.0)), ["0:00:00", "0:30:00", "1:00:00", "1:30:00"]);
        assert_eq!(labels(Axis::count("iteration", 1, 2)), ["1", "2"]);
        assert_eq!(labels(Axis::plain(0.0, 1.6e7)), ["0", "5e6", "1.0e7", "1.5e7"]);
        assert_eq!(labels(Axis::frequency(48_000)), ["0", "10k", "2k"]);
    }

    #[test]
    fn frequencies_and_bins_agree() {
        let axis = Axis::frequency(16_000);
        assert!((axis.index_at(axis.share_of(1000.0), 513) - 64.0).abs() < 1e-9);
    }
}
