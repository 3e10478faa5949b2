//! Spectrograms of any length of audio.
//!
//! Each column of pixels averages a bounded number of frames, evenly spread over its stretch of time,
//! so the cost follows the size of the picture and not the length of the recording.

use std::f32::consts::LOG10_2;
use std::ops::Range;

use embedded_graphics::text::Alignment;
use ndarray::{Array2, s};
use rayon::prelude::*;
use wavemend_engine::Progress;
use wavemend_engine::transform::{Framing, Stft, Window};

use super::axis::{Axis, ROOM_BELOW};
use super::canvas::{Area, Canvas, Colour, GRID, INK, LETTER_WIDTH, PANEL, mix, palette};
use super::lines::interpolate;
use super::waveform::{part, peaks};
use crate::media::{MediaError, Spool};

/// The most transforms for one column, shared among the channels.
const FRAMES_PER_COLUMN: usize = 8;
/// The window when there is room for it: long enough to resolve harmonics.
const WINDOW_SECONDS: f64 = 0.04;
const WINDOWS: Range<usize> = 64..8192;
/// The levels between the darkest colour and the brightest.
pub(super) const RANGE_DB: f32 = 100.0;
/// The brightest level of a tile: fixed, so that neighbouring tiles match.
const TILE_CEILING_DB: f32 = -10.0;
const MAX_SIDE: usize = 4096;

const LEFT: i32 = 108;
const RIGHT: i32 = 84;
const GAP: i32 = 10;
const LANE_HEIGHT: i32 = 16;
const WAVEFORM_HEIGHT: i32 = 101;
const WAVEFORM: Colour = [0x9A, 0xA7, 0xC0];

/// Spans of one kind, such as clicks.
pub(crate) struct Marks {
    /// For what lies under the whole sound: its figures, which are written on its lane. It leaves the waveform alone.
    pub(crate) figures: Option<String>,
    /// Up to 13 letters fit.
    pub(crate) label: &'static str,
    /// In samples from the start of the recording, in any order.
    pub(crate) spans: Vec<Range<usize>>,
}

/// What to draw. Channels are averaged by power.
pub(crate) struct Spectrogram<'a> {
    pub(crate) samples: &'a Spool,
    pub(crate) rate: u32,
    /// Not empty, and inside the recording.
    pub(crate) range: Range<usize>,
    /// In a figure each kind has a lane, and a colour that follows from its place in this list.
    pub(crate) marks: &'a [Marks],
    /// Of the spectrogram itself, without what surrounds it. Each is kept between 1 and 4096.
    pub(crate) width: usize,
    pub(crate) height: usize,
}

impl<'a> Spectrogram<'a> {
    /// The whole of a recording, at a size that suits a screen.
    pub(crate) fn new(samples: &'a Spool, rate: u32) -> Self {
        Self { samples, rate, range: 0..samples.length(), marks: &[], width: 1200, height: 400 }
    }

    /// A PNG of the waveform, the marks and the spectrogram, with axes and a key to the colours.
    /// The waveform takes one reading of the range.
    pub(crate) fn figure(&self, progress: Progress<'_>) -> Result<Vec<u8>, MediaError> {
        let (width, height) = self.size();
        let waveform = Area { left: LEFT, top: 2 * GAP, width, height: WAVEFORM_HEIGHT };
        let lanes =
            Area { top: waveform.bottom() + GAP, height: self.marks.len() as i32 * LANE_HEIGHT, ..waveform };
        let plot = Area { top: lanes.bottom() + lanes.height.min(GAP - 2), height, ..waveform };
        let mut canvas = Canvas::new(plot.right() + RIGHT, plot.bottom() + ROOM_BELOW);

        let marked: Vec<_> = self.marks.iter().map(|marks| self.marked_columns(marks)).collect();
        let (drawn, levels) = rayon::join(
            || self.draw_waveform(&mut canvas, waveform, &marked, progress.part(0.0, 0.4)),
            || self.levels(progress),
        );
        let levels = drawn.and(levels)?;
        for (index, (marks, columns)) in self.marks.iter().zip(&marked).enumerate() {
            let lane = Area { top: lanes.top + index as i32 * LANE_HEIGHT, height: LANE_HEIGHT - 2, ..lanes };
            canvas.fill(lane, PANEL);
            draw_lane(&mut canvas, lane, columns, palette(index));
            canvas.text(marks.label, (LEFT - 8, lane.middle()), Alignment::Right, palette(index));
            if let Some(figures) = &marks.figures {
                canvas.fill(Area { width: (figures.len() as i32 + 2) * LETTER_WIDTH, ..lane }, PANEL);
                canvas.text(figures, (LEFT + LETTER_WIDTH, lane.middle()), Alignment::Left, palette(index));
            }
        }

        let loudest = levels.iter().copied().fold(-RANGE_DB, f32::max);
        let ceiling = (loudest / 10.0).ceil() * 10.0;
        draw_levels(&mut canvas, plot, &levels, ceiling);
        draw_key(&mut canvas, plot, ceiling, "dBFS");
        Axis::frequency(self.rate).draw_left(&mut canvas, plot);
        canvas.text("Hz", (LETTER_WIDTH, plot.middle()), Alignment::Left, INK);
        let seconds = |sample: usize| sample as f64 / f64::from(self.rate);
        Axis::time(seconds(self.range.start), seconds(self.range.end)).draw_below(&mut canvas, plot);
        Ok(canvas.into_png())
    }

    /// A PNG of the spectrogram alone.
    pub(crate) fn tile(&self, progress: Progress<'_>) -> Result<Vec<u8>, MediaError> {
        let (width, height) = self.size();
        let mut canvas = Canvas::new(width, height);
        let plot = Area { left: 0, top: 0, width, height };
        draw_levels(&mut canvas, plot, &self.levels(progress)?, TILE_CEILING_DB);
        Ok(canvas.into_png())
    }

    fn size(&self) -> (i32, i32) {
        (self.width.clamp(1, MAX_SIDE) as i32, self.height.clamp(1, MAX_SIDE) as i32)
    }

    /// The level of each pixel in dB, where a sine at full scale has 0: columns × rows, lowest row first.
    fn levels(&self, progress: Progress<'_>) -> Result<Array2<f32>, MediaError> {
        let columns = self.size().0 as usize;
        let rows = self.size().1 as usize;
        // A close view gets a shorter window, or everything in it would be smeared.
        let wanted = ((f64::from(self.rate) * WINDOW_SECONDS) as usize).min(self.range.len() / 32);
        let size = wanted.clamp(WINDOWS.start, WINDOWS.end).next_power_of_two();
        // Without overlap the transform's own window is flat, so frames are tapered before they reach it.
        let stft = Stft::new(Framing::new(Window::Hann, size, size));
        let taper = Framing::new(Window::Hann, size, size / 4);
        let full_scale = (taper.window().iter().sum::<f32>() / 2.0).powi(2) / size as f32;
        let axis = Axis::frequency(self.rate);
        let edges: Vec<_> =
            (0..=rows).map(|row| axis.index_at(row as f64 / rows as f64, stft.bins())).collect();

        let mut levels = Array2::zeros((columns, rows));
        let steps = progress.steps(columns);
        levels.outer_iter_mut().into_par_iter().enumerate().try_for_each(|(column, mut levels)| {
            let power = self.mean_power(&stft, taper.window(), part(&self.range, column, columns))?;
            for (level, edges) in levels.iter_mut().zip(edges.windows(2)) {
                let power = highest_between(&power, edges[0], edges[1]) / full_scale;
                *level = 10.0 * LOG10_2 * power.max(f32::MIN_POSITIVE).log2();
            }
            Ok::<_, MediaError>(steps.advance(1)?)
        })?;
        Ok(levels)
    }

    fn mean_power(&self, stft: &Stft, taper: &[f32], stretch: Range<usize>) -> Result<Vec<f32>, MediaError> {
        let size = taper.len();
        let channels = self.samples.channels();
        let count = stretch.len().div_ceil(size / 2).min(FRAMES_PER_COLUMN.div_ceil(channels));
        // The frames are laid end to end, which is how a transform without overlap cuts them again.
        let mut frames = Array2::zeros((channels, count * size));
        for frame in 0..count {
            let centre = stretch.start + stretch.len() * (2 * frame + 1) / (2 * count);
            let inside = centre.saturating_sub(size / 2)..(centre + size / 2).min(self.samples.length());
            let offset = frame * size + size / 2 - (centre - inside.start);
            frames.slice_mut(s![.., offset..offset + inside.len()]).assign(&self.samples.read(inside)?);
        }
        let frames = frames.as_slice_mut().expect("a new array is contiguous");
        for frame in frames.chunks_mut(size) {
            frame.iter_mut().zip(taper).for_each(|(sample, weight)| *sample *= weight);
        }
        let spectra = stft.analyze(frames);
        let (mut power, weight) = (vec![0.0; stft.bins()], 1.0 / spectra.nrows() as f32);
        for spectrum in spectra.as_slice().expect("a new array is contiguous").chunks(stft.bins()) {
            power.iter_mut().zip(spectrum).for_each(|(power, bin)| *power += weight * bin.norm_sqr());
        }
        Ok(power)
    }

    fn marked_columns(&self, marks: &Marks) -> Vec<bool> {
        let (range, mut marked) = (&self.range, vec![false; self.size().0 as usize]);
        let place = |sample: usize| {
            (sample.clamp(range.start, range.end) - range.start) as u64 * self.size().0 as u64
        };
        for span in marks.spans.iter().filter(|span| span.start < range.end && span.end > range.start) {
            let first = place(span.start) / range.len() as u64;
            let end = place(span.end).div_ceil(range.len() as u64);
            marked[first as usize..end.max(first) as usize].fill(true);
        }
        marked
    }

    fn draw_waveform(
        &self,
        canvas: &mut Canvas,
        area: Area,
        marked: &[Vec<bool>],
        progress: Progress<'_>,
    ) -> Result<(), MediaError> {
        let peaks = peaks(self.samples, self.range.clone(), area.width as usize, progress)?;
        let highest =
            peaks.iter().flatten().flatten().fold(0.0, |highest: f32, peak| highest.max(peak.abs()));
        let extent = if highest > 0.0 { 1.08 * f64::from(highest) } else { 1.0 };
        let axis = Axis::plain(-extent, extent);
        canvas.fill(area, PANEL);
        canvas.fill(area.between(0.5, 0.5), GRID);
        let outline = |column: usize| {
            peaks.iter().fold([f32::MAX, f32::MIN], |[low, high], peaks| {
                [low.min(peaks[column][0]), high.max(peaks[column][1])]
            })
        };
        for column in 0..area.width as usize {
            let [low, high] = outline(column);
            let [last_low, last_high] = outline(column.saturating_sub(1));
            // Each stroke reaches the one before it, so that a close view is an unbroken line.
            let [low, high] = [low.min(last_high), high.max(last_low)].map(|peak| axis.share_of(peak.into()));
            // The later kinds are the rarer ones, which the first would hide.
            let colour = marked
                .iter()
                .zip(self.marks)
                .rposition(|(marked, marks)| marked[column] && marks.figures.is_none())
                .map(palette);
            if let Some(colour) = colour {
                canvas.fill(area.column(column as i32), mix(PANEL, colour, 0.2));
            }
            canvas.fill(area.column(column as i32).between(low, high), colour.unwrap_or(WAVEFORM));
        }
        axis.draw_left(canvas, area);
        Ok(())
    }
}

/// The highest of `values` between two fractional indices, with straight lines between them.
pub(super) fn highest_between(values: &[f32], from: f64, to: f64) -> f32 {
    let inside = values.get(from.ceil() as usize..=to as usize).unwrap_or_default();
    inside.iter().copied().fold(interpolate(values, (from + to) / 2.0), f32::max)
}

fn colour_map() -> [Colour; 256] {
    std::array::from_fn(|index| colorous::MAGMA.eval_rational(index, 256).into_array())
}

pub(super) fn draw_levels(canvas: &mut Canvas, plot: Area, levels: &Array2<f32>, ceiling: f32) {
    let colours = colour_map();
    for (x, column) in (plot.left..).zip(levels.rows()) {
        for (y, level) in (plot.top..plot.bottom()).rev().zip(column) {
            canvas.set(x, y, colours[usize::from((256.0 * (1.0 + (level - ceiling) / RANGE_DB)) as u8)]);
        }
    }
}

pub(super) fn draw_key(canvas: &mut Canvas, plot: Area, ceiling: f32, unit: &str) {
    let key = Area { left: plot.right() + RIGHT - 30, width: 12, ..plot };
    let colours = colour_map();
    for (row, y) in (key.top..key.bottom()).rev().enumerate() {
        canvas.fill(Area { top: y, height: 1, ..key }, colours[row * 256 / key.height as usize]);
    }
    Axis::plain((ceiling - RANGE_DB).into(), ceiling.into()).draw_left(canvas, key);
    canvas.text(unit, (key.right(), key.top - GAP - 2), Alignment::Right, INK);
}

fn draw_lane(canvas: &mut Canvas, lane: Area, marked: &[bool], colour: Colour) {
    for (column, _) in (0..).zip(marked).filter(|(_, marked)| **marked) {
        canvas.fill(lane.column(column), colour);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spool(length: usize, sample: impl Fn(usize) -> f32) -> Spool {
        let mut spool = Spool::new(&std::env::temp_dir(), 2).unwrap();
        spool.append(Array2::from_shape_fn((2, length), |(_, n)| sample(n)).view()).unwrap();
        spool
    }

    #[test]
    fn a_tone_shows_at_its_time_frequency_and_level() {
        let tone = |n: usize| {
            if n < 16_000 { 0.0 } else { 0.1 * (std::f32::consts::TAU * (n % 16) as f32 / 16.0).sin() }
        };
        let samples = spool(32_000, tone);
        let picture = Spectrogram { width: 8, height: 100, ..Spectrogram::new(&samples, 16_000) };
        let levels = picture.levels(Progress::ignored()).unwrap();
        let row = (Axis::frequency(16_000).share_of(1000.0) * 100.0) as usize;
        assert!((levels[[6, row]] + 20.0).abs() < 0.1, "{}", levels[[6, row]]);
        assert!(levels[[6, row + 20]] < -70.0 && levels[[2, row]] < -200.0);
    }

    #[test]
    fn marks_cover_their_columns_however_short() {
        let samples = spool(1000, |_| 0.0);
        let marks = Marks { figures: None, label: "clicks", spans: vec![0..150, 300..301, 550..2000] };
        let picture = Spectrogram { range: 100..600, width: 5, ..Spectrogram::new(&samples, 8000) };
        assert_eq!(picture.marked_columns(&marks), [true, false, true, false, true]);
    }

    #[test]
    fn one_silent_sample_makes_pictures() {
        let samples = spool(1, |_| 0.0);
        let picture = Spectrogram { width: 30, height: 20, ..Spectrogram::new(&samples, 8000) };
        let size =
            |png: Vec<u8>| png::Decoder::new(std::io::Cursor::new(png)).read_info().unwrap().info().size();
        assert_eq!(size(picture.tile(Progress::ignored()).unwrap()), (30, 20));
        assert_eq!(size(picture.figure(Progress::ignored()).unwrap()).0, (30 + LEFT + RIGHT) as u32);
    }
}
