//! What Symphonia does not notice in AAC: that it is HE-AAC, of which it would decode only the lower half.

/// The id of a fill element, and of the end of a frame.
const FILL: usize = 0b110;
const END: usize = 0b111;
/// What a fill element may hold: padding, or the upper half of the spectrum.
const PADDING: [usize; 2] = [0, 1];
const REPLICATION: [usize; 2] = [13, 14];
const MAX_FILL_BYTES: usize = 269;

/// Whether the `config` of a stream ends in the sync word, the object type and the flag that declare HE-AAC.
pub(super) fn declares_replication(config: &[u8]) -> bool {
    bits(config, 16, 17) == Some(0x2B7 << 6 | 5 << 1 | 1)
}

/// Whether a `frame` seems to end in the data of HE-AAC. It is read from the back, which spares decoding it,
/// and about one in fifty others looks the same by chance.
pub(super) fn ends_in_replication(frame: &[u8]) -> bool {
    let Some(last) = frame.iter().rposition(|&byte| byte != 0) else { return false };
    let end = (8 * (last + 1) - frame[last].trailing_zeros() as usize).checked_sub(3);
    let mut end = end.filter(|&end| bits(frame, end, 3) == Some(END));
    while let Some(place) = end {
        if fill_before(frame, place, REPLICATION).is_some() {
            return true;
        }
        end = fill_before(frame, place, PADDING);
    }
    false
}

/// The start of a fill element of one of the `kinds` that ends at the bit `end`.
fn fill_before(frame: &[u8], end: usize, kinds: [usize; 2]) -> Option<usize> {
    (1..=MAX_FILL_BYTES).rev().find_map(|bytes| {
        let (width, head) =
            if bytes < 15 { (7, FILL << 4 | bytes) } else { (15, (FILL << 4 | 15) << 8 | (bytes - 14)) };
        let start = end.checked_sub(8 * bytes + width)?;
        (bits(frame, start, width)? == head && kinds.contains(&bits(frame, start + width, 4)?))
            .then_some(start)
    })
}

fn bits(bytes: &[u8], start: usize, count: usize) -> Option<usize> {
    (start..start + count)
        .try_fold(0, |value, bit| Some(value << 1 | usize::from(bytes.get(bit / 8)? >> (7 - bit % 8) & 1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packed(digits: &str) -> Vec<u8> {
        let digits = digits.replace(' ', "");
        let byte =
            |bits: &[u8]| u8::from_str_radix(&format!("{:0<8}", str::from_utf8(bits).unwrap()), 2).unwrap();
        digits.as_bytes().chunks(8).map(byte).collect()
    }

    #[test]
    fn replication_is_found_before_the_end_and_before_padding() {
        let audio = "00100001 01";
        let data = "110 0010 1101 0000 10100101";
        let padding = "110 0001 0000 0000";
        assert!(ends_in_replication(&packed(&format!("{audio}{data}111"))));
        assert!(ends_in_replication(&packed(&format!("{audio}{data}{padding}111"))));
        assert!(!ends_in_replication(&packed(&format!("{audio}{padding}111"))));
        assert!(
            declares_replication(b"\x13\x10\x56\xE5\x98") && !declares_replication(b"\x13\x10\x56\xE5\x00")
        );
    }
}
