//! Adaptive binary range coding, in integers alone, so that a stream reads the same everywhere.
//!
//! Each piece of syntax is written once, against [`Coder`]: it passes the value that it has, and goes on
//! with the value that it gets back. A writer returns what it was given, and a reader ignores it.

use std::borrow::Borrow;
use std::num::NonZeroU32;

use constriction::UnwrapInfallible;
use constriction::stream::model::{DecoderModel, EncoderModel, EntropyModel};
use constriction::stream::queue::{DefaultRangeDecoder, DefaultRangeEncoder};
use constriction::stream::{Decode, Encode};

const PRECISION: usize = 16;
const ONE: u32 = 1 << PRECISION;
/// A context follows about this many of its latest bits.
const MEMORY: u32 = 128;
/// The most that ending the code adds to its information.
pub(crate) const CLOSING_BYTES: usize = 8;

/// The chance, out of [`ONE`], that a bit is clear.
#[derive(Clone, Copy)]
pub(crate) struct Chance(u32);

/// A chance that learns from the bits coded with it.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    clear: u32,
    divisor: u32,
}

impl Default for Context {
    fn default() -> Self {
        Self { clear: ONE / 2, divisor: 3 }
    }
}

impl Context {
    fn learn(&mut self, bit: bool) {
        if bit {
            self.clear -= self.clear / self.divisor;
        } else {
            self.clear += (ONE - self.clear) / self.divisor;
        }
        self.divisor = (self.divisor + 1).min(MEMORY);
    }
}

/// The contexts of a signed number that is mostly small.
#[derive(Clone, Copy, Default)]
pub(crate) struct Number {
    sign: Context,
    exceeds: [Context; 6],
}

pub(crate) trait Coder {
    fn code(&mut self, chance: Chance, bit: bool) -> bool;

    fn bit(&mut self, context: &mut Context, bit: bool) -> bool {
        let bit = self.code(Chance(context.clear), bit);
        context.learn(bit);
        bit
    }

    /// The lowest `count` bits of `value`, highest first, at even chances.
    fn plain(&mut self, count: u32, value: u32) -> u32 {
        (0..count)
            .rev()
            .fold(0, |got, bit| got << 1 | u32::from(self.code(Chance(ONE / 2), value >> bit & 1 == 1)))
    }

    /// Unary as far as there are contexts, then Exp-Golomb. The result is below 2²⁶.
    fn magnitude(&mut self, exceeds: &mut [Context], value: u32) -> u32 {
        for (bound, context) in (0..).zip(&mut *exceeds) {
            if !self.bit(context, value > bound) {
                return bound;
            }
        }
        let rest = value.saturating_sub(exceeds.len() as u32) + 1;
        let mut width = 0;
        while width < 24 && self.plain(1, u32::from(rest.ilog2() > width)) == 1 {
            width += 1;
        }
        exceeds.len() as u32 + (1 << width | self.plain(width, rest)) - 1
    }

    fn number(&mut self, contexts: &mut Number, value: i32) -> i32 {
        let magnitude = self.magnitude(&mut contexts.exceeds, value.unsigned_abs()) as i32;
        if magnitude > 0 && self.bit(&mut contexts.sign, value < 0) { -magnitude } else { magnitude }
    }
}

#[derive(Default)]
pub(crate) struct Writer {
    encoder: DefaultRangeEncoder,
    pub(crate) meter: Meter,
}

impl Writer {
    pub(crate) fn finish(self) -> Vec<u8> {
        self.encoder.into_compressed().unwrap_infallible().into_iter().flat_map(u32::to_be_bytes).collect()
    }
}

impl Coder for Writer {
    fn code(&mut self, chance: Chance, bit: bool) -> bool {
        self.encoder.encode_symbol(bit, chance).expect("no chance is ever zero");
        self.meter.code(chance, bit)
    }
}

pub(crate) struct Reader {
    decoder: DefaultRangeDecoder,
    /// Whether the bytes were no range code. Reading goes on, with clear bits.
    pub(crate) failed: bool,
}

impl Reader {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let words: Vec<u32> = bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word)).collect();
        Self { decoder: DefaultRangeDecoder::from_compressed(words).unwrap_infallible(), failed: false }
    }
}

impl Coder for Reader {
    fn code(&mut self, chance: Chance, _: bool) -> bool {
        let bit = self.decoder.decode_symbol(chance);
        self.failed |= bit.is_err();
        bit.unwrap_or(false)
    }
}

/// Counts what a [`Writer`] would write.
#[derive(Clone, Copy)]
pub(crate) struct Meter {
    whole_bits: f64,
    /// The chance of the bits that `whole_bits` does not count yet.
    chance: f64,
}

impl Default for Meter {
    fn default() -> Self {
        Self { whole_bits: 0.0, chance: 1.0 }
    }
}

impl Meter {
    /// Never less than the range coder needs.
    pub(crate) fn bits(&self) -> f64 {
        self.whole_bits - self.chance.log2()
    }
}

impl Coder for Meter {
    fn code(&mut self, chance: Chance, bit: bool) -> bool {
        // The range is at least 2³² wide, so rounding it to the precision loses at most 2⁻¹⁶ of it.
        const UNIT: f64 = (1.0 - 1.0 / ONE as f64) / ONE as f64;
        self.chance *= f64::from(chance.interval(bit).1.get()) * UNIT;
        if self.chance < 1e-200 {
            *self = Self { whole_bits: self.bits(), chance: 1.0 };
        }
        bit
    }
}

/// A [`Meter`] that leaves contexts as they are, to compare choices.
#[derive(Default)]
pub(crate) struct Quote(pub(crate) Meter);

impl Coder for Quote {
    fn code(&mut self, chance: Chance, bit: bool) -> bool {
        self.0.code(chance, bit)
    }

    fn bit(&mut self, context: &mut Context, bit: bool) -> bool {
        self.code(Chance(context.clear), bit)
    }
}

impl Chance {
    /// (start, width).
    fn interval(self, bit: bool) -> (u32, NonZeroU32) {
        let (start, width) = if bit { (self.0, ONE - self.0) } else { (0, self.0) };
        (start, NonZeroU32::new(width).expect("no chance is ever zero"))
    }
}

impl EntropyModel<PRECISION> for Chance {
    type Symbol = bool;
    type Probability = u32;
}

impl EncoderModel<PRECISION> for Chance {
    fn left_cumulative_and_probability(&self, bit: impl Borrow<bool>) -> Option<(u32, NonZeroU32)> {
        Some(self.interval(*bit.borrow()))
    }
}

impl DecoderModel<PRECISION> for Chance {
    fn quantile_function(&self, quantile: u32) -> (bool, u32, NonZeroU32) {
        let bit = quantile >= self.0;
        let (start, width) = self.interval(bit);
        (bit, start, width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn numbers_come_back_from_no_more_bytes_than_were_metered() {
        let mut random = Random::new(1);
        for case in 0..300 {
            let spread = [0.0, 0.3, 4.0, 3e6][case % 4];
            let numbers: Vec<_> =
                (0..random.below(2000)).map(|_| (spread * random.normal()) as i32).collect();
            let (mut writer, mut contexts) = (Writer::default(), Number::default());
            numbers.iter().for_each(|&number| assert_eq!(writer.number(&mut contexts, number), number));
            let (metered, bytes) = (writer.meter.bits() / 8.0, writer.finish());
            assert!(
                bytes.len() as f64 <= metered + CLOSING_BYTES as f64 && bytes.len() as f64 >= metered - 1.0
            );
            let (mut reader, mut contexts) = (Reader::new(&bytes), Number::default());
            assert!(
                numbers.iter().all(|&number| reader.number(&mut contexts, 0) == number) && !reader.failed
            );
        }
    }
}
