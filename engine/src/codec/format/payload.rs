//! Reading a payload as far as it is needed, so that memory does not grow with a stream's length.

use std::collections::VecDeque;

use ndarray::{Array2, ArrayView2};

use super::entropy::Reader;
use super::levels::{LevelCoder, code_tables};
use super::samples::{Quantised, SampleCoder};
use super::stream::{Stream, malformed};
use crate::Result;

pub(crate) struct Payload<'a> {
    /// Tracks × bands.
    pub(crate) emphasis: Array2<u8>,
    /// For each track, the samples that are held, by position.
    pub(crate) samples: Vec<Vec<Quantised>>,
    stream: &'a Stream,
    reader: Reader,
    level_coder: LevelCoder,
    sample_coder: SampleCoder,
    next_group: usize,
    /// The levels that are held, from segment `first_segment` on.
    levels: VecDeque<Array2<u8>>,
    first_segment: usize,
}

impl<'a> Payload<'a> {
    pub(crate) fn new(stream: &'a Stream) -> Result<Self> {
        let (tracks, mut reader) = (stream.layout.tracks(), Reader::new(&stream.payload));
        let mut usual = Array2::zeros((tracks, stream.grid.bands().len()));
        let mut emphasis = usual.clone();
        if stream.predicted {
            code_tables(&mut reader, &mut usual, &mut emphasis)?;
        }
        Ok(Self {
            emphasis,
            samples: vec![Vec::new(); tracks],
            stream,
            reader,
            level_coder: LevelCoder::new(usual.view()),
            sample_coder: SampleCoder::new(tracks),
            next_group: 0,
            levels: VecDeque::new(),
            first_segment: 0,
        })
    }

    /// Holds the samples from `start` to `end`, and the levels of the frames that touch them. Neither may fall.
    pub(crate) fn advance(&mut self, start: usize, end: usize) -> Result<()> {
        let grid = self.stream.grid;
        let segment_of = |frame: usize| (frame / grid.segment_frames).min(grid.segments() - 1);
        while self.first_segment + self.levels.len() <= segment_of(end.div_ceil(grid.hop)) {
            for _ in grid.segments_of(self.next_group) {
                let mut levels = Array2::zeros(self.emphasis.dim());
                if self.stream.predicted {
                    self.level_coder.code_segment(&mut self.reader, levels.view_mut());
                }
                self.levels.push_back(levels);
            }
            let take = |track: usize, sample| self.samples[track].push(sample);
            self.sample_coder.code_group(&mut self.reader, self.stream, self.next_group, None, take)?;
            if self.reader.failed {
                return Err(malformed("payload"));
            }
            self.next_group += 1;
        }
        let first = segment_of(start / grid.hop);
        self.levels.drain(..first - self.first_segment);
        self.first_segment = first;
        self.samples.iter_mut().for_each(|track| track.retain(|sample| sample.position >= start));
        Ok(())
    }

    /// The levels, tracks × bands, of the held segment nearest to `segment`. All are 0 in a plain stream.
    pub(crate) fn levels(&self, segment: usize) -> ArrayView2<'_, u8> {
        self.levels[segment.saturating_sub(self.first_segment).min(self.levels.len() - 1)].view()
    }
}
