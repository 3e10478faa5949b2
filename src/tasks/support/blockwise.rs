//! Working through a recording in blocks, so that its length costs no memory.

use ndarray::Array2;
use wavemend_engine::blocks::Blocks;

use super::Result;
use crate::media::{AudioInfo, Spool};

const BLOCK_SECONDS: usize = 20;
/// The most samples in a block's body, over all channels.
const BLOCK_SAMPLES: usize = 1 << 22;

/// Blocks with `margin` samples of context, small enough for any number of channels.
pub(in crate::tasks) fn blocks(audio: AudioInfo, margin: usize) -> Blocks {
    Blocks::new(
        audio.length,
        (BLOCK_SECONDS * audio.rate as usize).min(BLOCK_SAMPLES / audio.channels),
        margin,
    )
}

/// The bytes that one of [`blocks`] takes.
pub(in crate::tasks) fn block_bytes(audio: AudioInfo, margin: usize) -> f64 {
    let blocks = blocks(audio, margin);
    (blocks.extent(blocks.count() / 2).len() * audio.channels * size_of::<f32>()) as f64
}

/// Replaces `samples` with what `repair` makes of each block, cross-faded where blocks overlap.
/// `repair` gets a block's index and its whole extent, as it was before any repair.
pub(in crate::tasks) fn rewrite_blocks(
    samples: &mut Spool,
    blocks: Blocks,
    mut repair: impl FnMut(usize, Array2<f32>) -> Result<Array2<f32>>,
) -> Result<()> {
    let (mut joiner, mut written) = (blocks.joiner(), 0);
    let mut finished = Array2::zeros((samples.channels(), 0));
    for index in 0..blocks.count() {
        // The last result overlaps this block, so it is written only once this block has been read.
        let block = samples.read(blocks.extent(index))?;
        samples.write(written, finished.view())?;
        written += finished.ncols();
        finished = joiner.push(repair(index, block)?.view());
    }
    Ok(samples.write(written, finished.view())?)
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;

    #[test]
    fn no_block_sees_the_repair_of_another() {
        let original = Array2::from_shape_fn((2, 1000), |(channel, n)| (1000 * channel + n) as f32);
        let mut samples = Spool::new(&std::env::temp_dir(), 2).unwrap();
        samples.append(original.view()).unwrap();
        let blocks = Blocks::new(1000, 300, 40);
        let double = |index: usize, block: Array2<f32>| {
            assert_eq!(block, original.slice(s![.., blocks.extent(index)]));
            Ok(block * 2.0)
        };
        rewrite_blocks(&mut samples, blocks, double).unwrap();
        assert_eq!(samples.read_all().unwrap(), original * 2.0);
    }
}
