//! Pixels, text and the PNG file.

use std::convert::Infallible;

use embedded_graphics::mono_font::MonoTextStyle;
use embedded_graphics::mono_font::iso_8859_1::FONT_7X13;
use embedded_graphics::pixelcolor::Rgb888;
use embedded_graphics::prelude::*;
use embedded_graphics::text::{Alignment, Baseline, Text, TextStyleBuilder};

pub(super) type Colour = [u8; 3];

pub(super) const BACKGROUND: Colour = [0x14, 0x16, 0x1C];
pub(super) const PANEL: Colour = [0x1F, 0x22, 0x2B];
pub(super) const GRID: Colour = [0x34, 0x39, 0x46];
pub(super) const INK: Colour = [0xC9, 0xCE, 0xD8];
/// From Okabe and Ito's palette, whose colours stay apart under colour blindness.
const PALETTE: [Colour; 6] = [
    [0xE6, 0x9F, 0x00],
    [0x56, 0xB4, 0xE9],
    [0x00, 0x9E, 0x73],
    [0xCC, 0x79, 0xA7],
    [0xF0, 0xE4, 0x42],
    [0xD5, 0x5E, 0x00],
];

pub(super) const LETTER_WIDTH: i32 = FONT_7X13.character_size.width as i32;
pub(super) const LINE_HEIGHT: i32 = FONT_7X13.character_size.height as i32;

pub(super) fn palette(index: usize) -> Colour {
    PALETTE[index % PALETTE.len()]
}

pub(super) fn mix(from: Colour, to: Colour, share: f32) -> Colour {
    [0, 1, 2].map(|part| (f32::from(from[part]) * (1.0 - share) + f32::from(to[part]) * share).round() as u8)
}

/// A rectangle of pixels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Area {
    pub(super) left: i32,
    pub(super) top: i32,
    pub(super) width: i32,
    pub(super) height: i32,
}

impl Area {
    /// The first column past it.
    pub(super) fn right(self) -> i32 {
        self.left + self.width
    }

    /// The first row below it.
    pub(super) fn bottom(self) -> i32 {
        self.top + self.height
    }

    pub(super) fn middle(self) -> i32 {
        self.top + self.height / 2
    }

    /// One of its columns.
    pub(super) fn column(self, index: i32) -> Self {
        Self { left: self.left + index, width: 1, ..self }
    }

    /// The row at `share` of the way up.
    pub(super) fn row_at(self, share: f64) -> i32 {
        self.bottom() - 1 - (share.clamp(0.0, 1.0) * f64::from(self.height - 1)).round() as i32
    }

    /// Its part between two shares of the way up, at least a row.
    pub(super) fn between(self, low: f64, high: f64) -> Self {
        Self { top: self.row_at(high), height: self.row_at(low) - self.row_at(high) + 1, ..self }
    }
}

/// Whatever is drawn outside it is left out.
pub(super) struct Canvas {
    width: i32,
    height: i32,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub(super) fn new(width: i32, height: i32) -> Self {
        Self { width, height, pixels: vec![BACKGROUND; width as usize * height as usize] }
    }

    pub(super) fn set(&mut self, x: i32, y: i32, colour: Colour) {
        if x >= 0 && x < self.width && y >= 0 && y < self.height {
            self.pixels[(y * self.width + x) as usize] = colour;
        }
    }

    pub(super) fn fill(&mut self, area: Area, colour: Colour) {
        let [left, right] = [area.left, area.right()].map(|x| x.clamp(0, self.width));
        for y in area.top.max(0)..area.bottom().min(self.height) {
            self.pixels[(y * self.width + left) as usize..(y * self.width + right.max(left)) as usize]
                .fill(colour);
        }
    }

    /// Writes one line whose middle is at the height `y`. Letters beyond Latin-1 become question marks.
    pub(super) fn text(
        &mut self,
        text: &str,
        (x, y): (i32, i32),
        alignment: Alignment,
        [red, green, blue]: Colour,
    ) {
        let letters = MonoTextStyle::new(&FONT_7X13, Rgb888::new(red, green, blue));
        let placing = TextStyleBuilder::new().alignment(alignment).baseline(Baseline::Middle).build();
        let Ok(_) = Text::with_text_style(text, Point::new(x, y), letters, placing).draw(self);
    }

    pub(super) fn into_png(self) -> Vec<u8> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(self.pixels.as_flattened())?;
            writer.finish()
        });
        written.expect("the picture has pixels, and memory takes every write");
        file
    }
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        Size::new(self.width as u32, self.height as u32)
    }
}

impl DrawTarget for Canvas {
    type Color = Rgb888;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Rgb888>>>(&mut self, pixels: I) -> Result<(), Infallible> {
        for Pixel(point, colour) in pixels {
            self.set(point.x, point.y, [colour.r(), colour.g(), colour.b()]);
        }
        Ok(())
    }
}
