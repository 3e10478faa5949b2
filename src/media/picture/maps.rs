//! Arrays over time and frequency, side by side on one scale of colours.

use embedded_graphics::text::Alignment;
use ndarray::Array2;

use super::axis::{Axis, ROOM_BELOW};
use super::canvas::{Area, Canvas, INK, LETTER_WIDTH};
use super::spectrogram::{RANGE_DB, draw_key, draw_levels, highest_between};
use crate::media::AudioInfo;

/// In pixels. More frames than this cannot be shown.
pub(crate) const MAP_WIDTH: usize = 480;
const HEIGHT: usize = 320;
const LEFT: i32 = 76;
const RIGHT: i32 = 84;
const TOP: i32 = 32;
const SIDE_BY_SIDE: usize = 2;

pub(crate) struct Map {
    pub(crate) title: String,
    /// Frames × bins, evenly spread over the recording and up to half its rate. At least one of each.
    pub(crate) values: Array2<f32>,
}

/// A PNG of `maps` of `audio`, which hold magnitudes to the power `exponent`, in dB below their highest.
pub(crate) fn maps(maps: &[Map], exponent: f32, audio: AudioInfo) -> Vec<u8> {
    let peak =
        maps.iter().flat_map(|map| &map.values).fold(f32::MIN_POSITIVE, |peak, &value| peak.max(value));
    let across = LEFT + MAP_WIDTH as i32;
    let down = TOP + HEIGHT as i32 + ROOM_BELOW;
    let [columns, rows] =
        [maps.len().min(SIDE_BY_SIDE), maps.len().div_ceil(SIDE_BY_SIDE)].map(|count| count.max(1) as i32);
    let mut canvas = Canvas::new(columns * across + RIGHT, rows * down);
    let frequency = Axis::frequency(audio.rate);
    let area = |column: i32, row: i32| Area {
        left: column * across + LEFT,
        top: row * down + TOP,
        width: MAP_WIDTH as i32,
        height: HEIGHT as i32,
    };
    for (index, map) in (0..).zip(maps) {
        let plot = area(index % columns, index / columns);
        let decibels = |value: f32| (20.0 / exponent * (value / peak).log10()).max(-RANGE_DB);
        draw_levels(&mut canvas, plot, &pixels(&map.values, frequency).mapv(decibels), 0.0);
        canvas.text(&map.title, (plot.left, plot.top - TOP / 2), Alignment::Left, INK);
        frequency.draw_left(&mut canvas, plot);
        Axis::time(0.0, audio.seconds()).draw_below(&mut canvas, plot);
    }
    canvas.text("Hz", (LETTER_WIDTH, area(0, 0).middle()), Alignment::Left, INK);
    draw_key(&mut canvas, area(columns - 1, 0), 0.0, "dB");
    canvas.into_png()
}

/// Columns × rows, lowest row first.
fn pixels(values: &Array2<f32>, frequency: Axis) -> Array2<f32> {
    let edges: Vec<_> =
        (0..=HEIGHT).map(|row| frequency.index_at(row as f64 / HEIGHT as f64, values.ncols())).collect();
    let mut pixels = Array2::zeros((MAP_WIDTH, HEIGHT));
    for (column, mut pixels) in pixels.outer_iter_mut().enumerate() {
        let frame = values.row(column * values.nrows() / MAP_WIDTH).to_vec();
        for (pixel, edges) in pixels.iter_mut().zip(edges.windows(2)) {
            *pixel = highest_between(&frame, edges[0], edges[1]);
        }
    }
    pixels
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_shows_at_its_time_and_frequency() {
        let values = Array2::from_shape_fn((4, 801), |place| f32::from(place == (3, 100)));
        let frequency = Axis::frequency(16_000);
        let row = |axis: Axis| (axis.share_of(1000.0) * HEIGHT as f64) as usize;
        let pixels = pixels(&values, frequency);
        assert_eq!(
            [pixels[[400, row(frequency)]], pixels[[300, row(frequency)]], pixels[[400, 5]]],
            [1.0, 0.0, 0.0]
        );
    }
}
