//! Core Audio's channel layouts, which CAF, AIFF and QuickTime share. They may list the loudspeakers in any order.

use super::Fields;
use crate::media::pcm::ByteOrder;

const LEFT: u8 = 1;
const RIGHT: u8 = 2;
const CENTRE: u8 = 3;
const BASS: u8 = 4;
const LEFT_SURROUND: u8 = 5;
const RIGHT_SURROUND: u8 = 6;
const LEFT_INNER: u8 = 7;
const RIGHT_INNER: u8 = 8;
const BACK: u8 = 9;
const LEFT_SIDE: u8 = 10;
const RIGHT_SIDE: u8 = 11;
/// Up to here, a label is one more than the loudspeaker's bit in a WAV mask.
const LAST_IN_WAV: u8 = 18;
const LEFT_REAR: u8 = 33;
const RIGHT_REAR: u8 = 34;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::media) struct Layout {
    /// As in WAV; 0 if that has no names for them.
    pub(in crate::media) mask: u32,
    /// For each channel in the order of WAV, its place in the file. Empty if they are the same.
    pub(in crate::media) sources: Vec<usize>,
}

impl Layout {
    pub(in crate::media) fn of_core_audio(body: &[u8]) -> Self {
        let mut fields = Fields::new(body, ByteOrder::Big);
        let (Ok(tag), Ok(()), Ok(bitmap)) = (fields.number(2), fields.skip(2), fields.number(4)) else {
            return Self::default();
        };
        let described = body.get(12..).unwrap_or_default().chunks_exact(20).take(32);
        match tag {
            0 => Self::of(
                &described.map(|entry| if entry[..3] == [0; 3] { entry[3] } else { 0 }).collect::<Vec<_>>(),
            ),
            1 => Self { mask: bitmap as u32, sources: Vec::new() },
            _ => Self::of(&labels_of(tag)),
        }
    }

    fn of(labels: &[u8]) -> Self {
        // WAV calls the surround pair "back", unless there is another behind it.
        let has_rear = labels.contains(&LEFT_REAR);
        let bit = |&label: &u8| match label {
            LEFT_SURROUND if has_rear => Some(LEFT_SIDE - 1),
            RIGHT_SURROUND if has_rear => Some(RIGHT_SIDE - 1),
            LEFT_REAR => Some(LEFT_SURROUND - 1),
            RIGHT_REAR => Some(RIGHT_SURROUND - 1),
            LEFT..=LAST_IN_WAV => Some(label - 1),
            _ => None,
        };
        let bits: Vec<u8> = labels.iter().filter_map(bit).collect();
        let mask = bits.iter().fold(0u32, |mask, bit| mask | 1 << bit);
        if mask.count_ones() as usize != labels.len() {
            return Self::default();
        }
        let mut sources: Vec<usize> = (0..bits.len()).collect();
        sources.sort_by_key(|&source| bits[source]);
        Self { mask, sources }
    }
}

/// The loudspeakers of a numbered layout of `CoreAudioBaseTypes.h`.
fn labels_of(tag: u64) -> Vec<u8> {
    const FRONT: &[u8] = &[LEFT, RIGHT];
    const SURROUND: &[u8] = &[LEFT_SURROUND, RIGHT_SURROUND];
    const INNER: &[u8] = &[LEFT_INNER, RIGHT_INNER];
    const REAR: &[u8] = &[LEFT_REAR, RIGHT_REAR];
    const ACROSS: &[u8] = &[LEFT, CENTRE, RIGHT];
    let groups: &[&[u8]] = match tag {
        108 | 132 => &[FRONT, SURROUND],
        109 | 118 => &[FRONT, SURROUND, &[CENTRE]],
        110 | 139 => &[FRONT, SURROUND, &[CENTRE, BACK]],
        113 => &[FRONT, &[CENTRE]],
        114 => &[&[CENTRE], FRONT],
        115 => &[FRONT, &[CENTRE, BACK]],
        116 => &[&[CENTRE], FRONT, &[BACK]],
        117 => &[FRONT, &[CENTRE], SURROUND],
        119 => &[ACROSS, SURROUND],
        120 => &[&[CENTRE], FRONT, SURROUND],
        121 => &[FRONT, &[CENTRE, BASS], SURROUND],
        122 => &[FRONT, SURROUND, &[CENTRE, BASS]],
        123 => &[ACROSS, SURROUND, &[BASS]],
        124 => &[&[CENTRE], FRONT, SURROUND, &[BASS]],
        125 => &[FRONT, &[CENTRE, BASS], SURROUND, &[BACK]],
        126 => &[FRONT, &[CENTRE, BASS], SURROUND, INNER],
        127 => &[&[CENTRE], INNER, FRONT, SURROUND, &[BASS]],
        128 => &[FRONT, &[CENTRE, BASS], SURROUND, REAR],
        129 => &[FRONT, SURROUND, &[CENTRE, BASS], INNER],
        131 => &[FRONT, &[BACK]],
        133 => &[FRONT, &[BASS]],
        134 => &[FRONT, &[BASS, BACK]],
        135 => &[FRONT, &[BASS], SURROUND],
        136 => &[FRONT, &[CENTRE, BASS]],
        137 => &[FRONT, &[CENTRE, BASS, BACK]],
        138 => &[FRONT, SURROUND, &[BASS]],
        140 => &[FRONT, SURROUND, &[CENTRE], REAR],
        141 => &[&[CENTRE], FRONT, SURROUND, &[BACK]],
        142 => &[&[CENTRE], FRONT, SURROUND, &[BACK, BASS]],
        143 => &[&[CENTRE], FRONT, SURROUND, REAR],
        _ => &[],
    };
    groups.concat()
}
