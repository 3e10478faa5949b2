//! Collecting a separation's outputs, block by block.

use ndarray::{ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;
use wavemend_engine::blocks::{Blocks, Joiner};

use super::{Result, Work};
use crate::media::{Recording, Spool};

/// Which outputs there are beside the sources as they were heard.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::tasks) enum Extras {
    None,
    Residual,
    DryAndResidual,
}

pub(in crate::tasks) struct SourceOutputs {
    extras: Extras,
    streams: Vec<(String, Spool, Joiner)>,
}

impl SourceOutputs {
    /// The sources are named `family.NAME`.
    pub(in crate::tasks) fn new(
        family: &str,
        names: &[String],
        extras: Extras,
        blocks: Blocks,
        channels: usize,
        work: &Work<'_>,
    ) -> Result<Self> {
        let mut wanted: Vec<_> = names.iter().map(|name| (format!("{family}.{name}"), channels)).collect();
        if extras == Extras::DryAndResidual {
            wanted.extend(names.iter().map(|name| (format!("dry.{name}"), 1)));
        }
        if extras != Extras::None {
            wanted.push(("residual".to_owned(), channels));
        }
        let stream = |(name, channels)| Ok((name, work.spool(channels)?, blocks.joiner()));
        Ok(Self { extras, streams: wanted.into_iter().map(stream).collect::<Result<_>>()? })
    }

    /// Takes the next block: the recording, its sources' images, and their dry signals if there are any.
    pub(in crate::tasks) fn push(
        &mut self,
        heard: ArrayView2<'_, f32>,
        images: ArrayView3<'_, f32>,
        dry: Option<ArrayView2<'_, f32>>,
    ) -> Result<()> {
        let residual = (self.extras != Extras::None).then(|| wavemend_engine::rooms::residual(heard, images));
        let mut results: Vec<_> = images.outer_iter().collect();
        results.extend(dry.iter().flat_map(|dry| dry.axis_chunks_iter(Axis(0), 1)));
        results.extend(residual.iter().map(|residual| residual.view()));
        let streams = results.into_par_iter().zip(&mut self.streams);
        streams.try_for_each(|(result, (_, spool, joiner))| Ok(spool.append(joiner.push(result).view())?))
    }

    pub(in crate::tasks) fn deliver(self, recording: &Recording, work: &mut Work<'_>) {
        for (name, spool, _) in self.streams {
            work.deliver_audio(name, spool, recording.info.rate, &recording.metadata);
        }
    }
}
