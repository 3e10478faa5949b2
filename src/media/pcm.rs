//! Between interleaved bytes and one `f32` plane a channel. Full scale is a power of two in both
//! directions, so integers of up to 24 bits make the round trip exactly.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

/// How one sample is stored. Integers narrower than their bytes fill the high bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    U8,
    S8,
    S16(ByteOrder),
    S24(ByteOrder),
    S32(ByteOrder),
    S64(ByteOrder),
    F32(ByteOrder),
    F64(ByteOrder),
    ALaw,
    MuLaw,
}

impl Encoding {
    pub(super) fn signed(bytes: usize, order: ByteOrder) -> Option<Self> {
        [Self::S8, Self::S16(order), Self::S24(order), Self::S32(order), Self::S64(order)]
            .into_iter()
            .find(|encoding| encoding.bytes() == bytes)
    }

    pub(super) fn float(bytes: usize, order: ByteOrder) -> Option<Self> {
        [Self::F32(order), Self::F64(order)].into_iter().find(|encoding| encoding.bytes() == bytes)
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::S8 | Self::ALaw | Self::MuLaw => 1,
            Self::S16(_) => 2,
            Self::S24(_) => 3,
            Self::S32(_) | Self::F32(_) => 4,
            Self::S64(_) | Self::F64(_) => 8,
        }
    }

    /// As FFmpeg calls it.
    pub(super) fn name(self) -> String {
        let (kind, order) = match self {
            Self::U8 => return "pcm_u8".into(),
            Self::S8 => return "pcm_s8".into(),
            Self::ALaw => return "pcm_alaw".into(),
            Self::MuLaw => return "pcm_mulaw".into(),
            Self::S16(order) | Self::S24(order) | Self::S32(order) | Self::S64(order) => ('s', order),
            Self::F32(order) | Self::F64(order) => ('f', order),
        };
        format!("pcm_{kind}{}{}", 8 * self.bytes(), if order == ByteOrder::Big { "be" } else { "le" })
    }

    /// The depth of the samples that it stands for.
    pub(super) fn bits(self) -> u32 {
        if matches!(self, Self::ALaw | Self::MuLaw) { 16 } else { 8 * self.bytes() as u32 }
    }

    /// Replaces the content of `planes` with the frames in `bytes`, which it may reorder.
    pub(super) fn unpack(self, bytes: &mut [u8], planes: &mut [Vec<f32>]) {
        const STEP_8: f32 = 1.0 / full_scale(8);
        const STEP_16: f32 = 1.0 / full_scale(16);
        const STEP_32: f32 = 1.0 / full_scale(32);
        const STEP_64: f32 = 1.0 / full_scale(64);
        match self {
            Self::U8 => split(bytes, ByteOrder::Little, planes, |[code]| (f32::from(code) - 128.0) * STEP_8),
            Self::S8 => split(bytes, ByteOrder::Little, planes, |[code]| f32::from(code as i8) * STEP_8),
            Self::S16(order) => {
                split(bytes, order, planes, |code| f32::from(i16::from_le_bytes(code)) * STEP_16)
            }
            Self::S24(order) => split(bytes, order, planes, |[low, middle, high]| {
                i32::from_le_bytes([0, low, middle, high]) as f32 * STEP_32
            }),
            Self::S32(order) => split(bytes, order, planes, |code| i32::from_le_bytes(code) as f32 * STEP_32),
            Self::S64(order) => split(bytes, order, planes, |code| i64::from_le_bytes(code) as f32 * STEP_64),
            Self::F32(order) => split(bytes, order, planes, f32::from_le_bytes),
            Self::F64(order) => split(bytes, order, planes, |code| f64::from_le_bytes(code) as f32),
            Self::ALaw => split(bytes, ByteOrder::Little, planes, |[code]| f32::from(a_law(code)) * STEP_16),
            Self::MuLaw => {
                split(bytes, ByteOrder::Little, planes, |[code]| f32::from(mu_law(code)) * STEP_16)
            }
        }
    }
}

/// The magnitude of the most negative integer of `bits` bits.
pub(super) const fn full_scale(bits: u32) -> f32 {
    (1u64 << (bits - 1)) as f32
}

fn split<const BYTES: usize>(
    bytes: &mut [u8],
    order: ByteOrder,
    planes: &mut [Vec<f32>],
    from_little_endian: impl Fn([u8; BYTES]) -> f32,
) {
    let codes = bytes.as_chunks_mut::<BYTES>().0;
    if order == ByteOrder::Big {
        codes.iter_mut().for_each(|code| code.reverse());
    }
    planes.iter_mut().for_each(Vec::clear);
    // A stride that is known when compiling lets the usual layouts be vectorised.
    match planes {
        [mono] => mono.extend(codes.iter().map(|&code| from_little_endian(code))),
        [left, right] => {
            let frames = codes.as_chunks::<2>().0;
            left.extend(frames.iter().map(|frame| from_little_endian(frame[0])));
            right.extend(frames.iter().map(|frame| from_little_endian(frame[1])));
        }
        _ => {
            let frames = codes.chunks_exact(planes.len());
            for (channel, plane) in planes.iter_mut().enumerate() {
                plane.extend(frames.clone().map(|frame| from_little_endian(frame[channel])));
            }
        }
    }
}

/// Replaces the content of `frames` with the samples of `planes`, interleaved and encoded.
pub(super) fn interleave<T: Copy + Default>(
    planes: &[&[f32]],
    frames: &mut Vec<T>,
    mut encode: impl FnMut(f32) -> T,
) {
    frames.resize(planes.len() * planes[0].len(), T::default());
    match *planes {
        [mono] => frames.iter_mut().zip(mono).for_each(|(code, &sample)| *code = encode(sample)),
        [left, right] => {
            for (frame, (&left, &right)) in frames.as_chunks_mut().0.iter_mut().zip(left.iter().zip(right)) {
                *frame = [encode(left), encode(right)];
            }
        }
        _ => {
            for (channel, &plane) in planes.iter().enumerate() {
                for (frame, &sample) in frames.chunks_exact_mut(planes.len()).zip(plane) {
                    frame[channel] = encode(sample);
                }
            }
        }
    }
}

/// Rounds a sample, plus so many steps of dither, to the nearest integer of `bits` bits.
pub(super) fn quantiser(bits: u32) -> impl Fn(f32, f64) -> i32 {
    // Adding 1.5 × 2^52 leaves the rounded integer in the low bits; `round` would be a library call.
    const SHIFT: f64 = (3u64 << 51) as f64;
    let limit = f64::from(full_scale(bits));
    move |sample, dither| {
        ((f64::from(sample) * limit + dither).max(-limit).min(limit - 1.0) + SHIFT).to_bits() as i32
    }
}

/// ITU-T G.711: a sign, three bits of exponent and four of mantissa, with every other bit inverted.
fn a_law(code: u8) -> i16 {
    let code = i16::from(code ^ 0x55);
    let exponent = code >> 4 & 7;
    let mantissa = (code & 15) * 16 + 8;
    let magnitude = if exponent == 0 { mantissa } else { (mantissa + 256) << (exponent - 1) };
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}

/// ITU-T G.711: the same fields, all inverted, on a magnitude that is biased by 132.
fn mu_law(code: u8) -> i16 {
    let code = i16::from(!code);
    let magnitude = (((code & 15) * 8 + 132) << (code >> 4 & 7)) - 132;
    if code & 0x80 == 0 { magnitude } else { -magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_make_the_round_trip_in_any_number_of_channels() {
        let codes: Vec<i32> =
            (0..6000).map(|n| n * 2796 - (1 << 23)).chain([0, 1, -1, 77, -77, (1 << 23) - 1]).collect();
        for channels in [1, 2, 3] {
            let mut bytes: Vec<u8> = codes.iter().flat_map(|code| code.to_be_bytes()[1..].to_vec()).collect();
            let (mut planes, mut again) = (vec![Vec::new(); channels], Vec::new());
            Encoding::S24(ByteOrder::Big).unpack(&mut bytes, &mut planes);
            interleave(&planes.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut again, |sample| {
                quantiser(24)(sample, 0.0)
            });
            assert_eq!(again, codes);
        }
    }

    #[test]
    fn quantising_rounds_to_nearest_and_never_wraps() {
        let samples = [0.4 / 32768.0, 0.6 / 32768.0, -0.6 / 32768.0, 1.0, -1.0, 3.0, -3.0];
        assert_eq!(
            samples.map(|sample| quantiser(16)(sample, 0.0)),
            [0, 1, -1, 32767, -32768, 32767, -32768]
        );
    }

    #[test]
    fn companded_codes_span_the_ranges_of_g711() {
        assert_eq!([0xD5, 0x55, 0xAA, 0x2A].map(a_law), [8, -8, 32256, -32256]);
        assert_eq!([0xFF, 0xFE, 0x80, 0x00].map(mu_law), [0, 8, 32124, -32124]);
    }
}
