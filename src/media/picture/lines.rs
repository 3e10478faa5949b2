//! Stacks of line plots, side by side.

use embedded_graphics::text::Alignment;

use super::axis::{Axis, ROOM_BELOW};
use super::canvas::{Area, Canvas, Colour, GRID, INK, LETTER_WIDTH, LINE_HEIGHT, PANEL, mix, palette};

const LEFT: i32 = 64;
const RIGHT: i32 = 24;
const TOP: i32 = 32;
const GAP: i32 = 6;
const PLOT_WIDTH: i32 = 520;
/// The height that the curves of a plot share, unless each would then get less than the least.
const STACK_HEIGHT: i32 = 480;
const LEAST_ROW_HEIGHT: i32 = 52;
const MOST_ROW_HEIGHT: i32 = 240;
const MAX_CURVES: usize = 64;

/// One line, in a panel of its own.
pub(crate) struct Curve {
    pub(crate) label: String,
    /// Evenly spaced from one end of the axis to the other, and any number of them.
    /// Those that are not finite are drawn at the bottom.
    pub(crate) values: Vec<f32>,
}

/// Curves above one another, on the same scales.
pub(crate) struct Plot {
    /// Says what the values are, and their unit.
    pub(crate) title: String,
    pub(crate) axis: Axis,
    /// The first 64 are drawn.
    pub(crate) curves: Vec<Curve>,
}

/// A PNG of `plots` side by side. The curves in one row have one colour.
pub(crate) fn plots(plots: &[Plot]) -> Vec<u8> {
    let rows = plots.iter().map(|plot| plot.curves.len()).max().unwrap_or(0).clamp(1, MAX_CURVES) as i32;
    let stack_height = rows * (STACK_HEIGHT / rows).clamp(LEAST_ROW_HEIGHT, MOST_ROW_HEIGHT);
    let pitch = LEFT + PLOT_WIDTH + RIGHT;
    let mut canvas = Canvas::new(pitch * plots.len().max(1) as i32, TOP + stack_height + ROOM_BELOW - GAP);
    for (index, plot) in (0..).zip(plots) {
        plot.draw(
            &mut canvas,
            Area { left: index * pitch + LEFT, top: TOP, width: PLOT_WIDTH, height: stack_height },
        );
    }
    canvas.into_png()
}

impl Plot {
    fn draw(&self, canvas: &mut Canvas, stack: Area) {
        let curves = &self.curves[..self.curves.len().min(MAX_CURVES)];
        let scale = scale_of(curves);
        let pitch = stack.height / curves.len().max(1) as i32;
        let mut panel = Area { height: pitch - GAP, ..stack };
        for (index, curve) in curves.iter().enumerate() {
            panel.top = stack.top + index as i32 * pitch;
            canvas.fill(panel, PANEL);
            for (x, _) in self.axis.columns(panel) {
                canvas.fill(panel.column(x - panel.left), GRID);
            }
            self.draw_curve(canvas, panel, &curve.values, scale, palette(index));
            scale.draw_left(canvas, panel);
            let width = curve.label.chars().count() as i32 * LETTER_WIDTH;
            if width > 0 {
                let label = Area {
                    left: panel.right() - width - 8,
                    width: width + 8,
                    height: LINE_HEIGHT + 2,
                    ..panel
                };
                canvas.fill(label, PANEL);
                canvas.text(&curve.label, (panel.right() - 4, label.middle()), Alignment::Right, INK);
            }
        }
        self.axis.draw_below(canvas, panel);
        canvas.text(&self.title, (stack.left, TOP / 2), Alignment::Left, INK);
    }

    /// Each column spans every value that falls in it, so that no peak is lost however many there are.
    fn draw_curve(&self, canvas: &mut Canvas, panel: Area, values: &[f32], scale: Axis, colour: Colour) {
        if values.is_empty() {
            return;
        }
        let index_at =
            |column: i32| self.axis.index_at(f64::from(column) / f64::from(panel.width), values.len());
        for column in 0..panel.width {
            let from = index_at(column);
            let to = index_at(column + 1);
            let inside = values.get(from.ceil() as usize..=to as usize).unwrap_or_default().iter().copied();
            let shares = inside
                .chain([from, to].map(|index| interpolate(values, index)))
                .map(|value| if value.is_finite() { scale.share_of(value.into()) } else { 0.0 });
            let (low, high) =
                shares.fold((1.0, 0.0), |(low, high): (f64, f64), share| (low.min(share), high.max(share)));
            canvas.fill(panel.column(column).between(0.0, low), mix(PANEL, colour, 0.22));
            canvas.fill(panel.column(column).between(low, high), colour);
        }
    }
}

fn scale_of(curves: &[Curve]) -> Axis {
    let finite = || curves.iter().flat_map(|curve| &curve.values).copied().filter(|value| value.is_finite());
    let [low, high] =
        [finite().reduce(f32::min), finite().reduce(f32::max)].map(|end| f64::from(end.unwrap_or(0.0)));
    // Values that come near zero are measured from it.
    let low = if low > 0.0 && low < 0.1 * high { 0.0 } else { low };
    Axis::plain(low, high + 0.04 * (high - low))
}

/// The value at a fractional index.
pub(super) fn interpolate(values: &[f32], index: f64) -> f32 {
    let before = values[index as usize];
    let after = values[index.ceil() as usize];
    before + (after - before) * index.fract() as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pixels_in_first_colour(values: Vec<f32>) -> usize {
        let curves = vec![Curve { label: "1".into(), values }];
        let file = plots(&[Plot { title: "cost".into(), axis: Axis::time(0.0, 1.0), curves }]);
        let mut reader = png::Decoder::new(std::io::Cursor::new(file)).read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        reader.next_frame(&mut pixels).unwrap();
        pixels.as_chunks().0.iter().filter(|&&pixel| pixel == palette(0)).count()
    }

    #[test]
    fn one_peak_among_many_values_is_drawn() {
        let mut values = vec![0.0; 50_000];
        assert_eq!(pixels_in_first_colour(values.clone()), PLOT_WIDTH as usize);
        values[12_345] = 1.0;
        assert!(pixels_in_first_colour(values) > PLOT_WIDTH as usize + 200);
    }

    #[test]
    fn degenerate_curves_are_flat_or_absent() {
        assert_eq!(pixels_in_first_colour(vec![]), 0);
        assert_eq!(pixels_in_first_colour(vec![3e30]), PLOT_WIDTH as usize);
        assert_eq!(pixels_in_first_colour(vec![f32::NAN, f32::NEG_INFINITY]), PLOT_WIDTH as usize);
    }
}
