//! The first guess: an NMF of band powers in which each row holds a frame with its neighbours, so that a
//! component is a short gesture rather than a steady spectrum.

use ndarray::{Array1, Array2, Array3, Axis, concatenate, s};

use crate::compute::row;
use crate::factor::Nmf;
use crate::separate::activity::frames_of;
use crate::separate::dictionary::{Dictionary, Spectra, by_usage, factorize, scattered};
use crate::separate::spectrogram::{TINY, raised};
use crate::{Progress, Random, Result};

/// The NMF is of band powers to this power, which is also how its masks are formed.
const COMPRESSION: f32 = 0.75;
/// Components and iterations for a source that has been heard alone.
const KNOWN: (usize, usize) = (24, 30);
/// The same for one that has not. With more of either, it takes over the sources that have.
const UNKNOWN: (usize, usize) = (4, 10);

/// Band powers of an example, frames × bands, and what brings them to the recording's unit.
pub(super) type Example = (Array2<f32>, f32);

pub(super) struct Gestures {
    layout: Layout,
    dictionary: Dictionary,
}

/// How band powers become rows of the NMF.
struct Layout {
    /// The frames in a row, counted from its own.
    context: &'static [isize],
    /// What each band is multiplied by, so that weak bands count for more.
    emphasis: Array1<f32>,
}

impl Gestures {
    /// Learns each source from its `examples`, or else from where `gates` leave it alone in `powers`, or else
    /// from what the others leave over.
    pub(super) fn learn(
        powers: &Array2<f32>,
        gates: &Array2<bool>,
        examples: &[Vec<Example>],
        context: &'static [isize],
        random: &mut Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let usual = mean_row(&raised(powers.clone(), COMPRESSION));
        let layout = Layout { context, emphasis: (&usual / usual.mean().unwrap_or(1.0) + 1e-3).powf(-0.3) };
        let (data, whole) = (layout.rows(powers), mean_row(powers) + TINY);

        let (mut known, mut left_over) = (Vec::new(), whole.clone());
        for (source, examples) in examples.iter().enumerate() {
            let [solo, _] = frames_of(source, gates);
            let (alone, power) = match examples.first() {
                Some((example, scale)) => {
                    let rows: Vec<_> = examples.iter().map(|(example, _)| layout.rows(example)).collect();
                    let views: Vec<_> = rows.iter().map(|rows| rows.view()).collect();
                    (
                        concatenate(Axis(0), &views).expect("the bands are the same"),
                        mean_row(example) * *scale,
                    )
                }
                None if !solo.is_empty() => {
                    (data.select(Axis(0), &solo), mean_row(&powers.select(Axis(0), &solo)))
                }
                None => {
                    known.push(None);
                    continue;
                }
            };
            let progress = progress.nth(source, gates.ncols());
            known.push(Some(Spectra::Known(by_usage(&factorize(
                alone.view(),
                KNOWN.0,
                nmf(),
                random,
                progress,
            )?))));
            left_over -= &power;
        }

        // An unknown source starts in the bands whose power the known ones do not account for.
        let unexplained = (left_over / whole).mapv(|share| share.max(0.1).powf(COMPRESSION));
        let unexplained: Array1<f32> = unexplained.iter().cycle().take(data.ncols()).copied().collect();
        let mut seed = || Spectra::Seeded(scattered(data.view(), UNKNOWN.0, random) * &unexplained);
        let mut dictionary = Dictionary::new(
            &known.into_iter().map(|known| known.unwrap_or_else(&mut seed)).collect::<Vec<_>>(),
        );
        dictionary.complete(data.view(), gates, (nmf().0, UNKNOWN.1), progress.part(1.0, 1.0))?;
        Ok(Self { layout, dictionary })
    }

    /// Each source's share of `powers`, which are frames × bands: frames × (sources · bands).
    pub(super) fn shares(
        &self,
        powers: &Array2<f32>,
        gates: &Array2<bool>,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let (frames, bands) = powers.dim();
        let factors = self.dictionary.explain(self.layout.rows(powers).view(), gates, nmf(), progress)?;
        let mut shares = Array3::zeros((frames, gates.ncols(), bands));
        for (source, group) in self.dictionary.groups.iter().enumerate() {
            // A frame is modelled once for each place that it has in a row.
            let model = factors.model_of(group.clone());
            for frame in (0..frames).filter(|&frame| gates[[frame, source]]) {
                let mut share = shares.slice_mut(s![frame, source, ..]);
                share.fill(TINY);
                for (place, offset) in self.layout.context.iter().enumerate() {
                    if let Some(centre) = frame.checked_add_signed(-offset).filter(|&centre| centre < frames)
                    {
                        share += &model.slice(s![centre, place * bands..(place + 1) * bands]);
                    }
                }
            }
        }
        shares /= &(shares.sum_axis(Axis(1)) + f32::MIN_POSITIVE).insert_axis(Axis(1));
        Ok(shares.into_shape_with_order((frames, gates.ncols() * bands)).expect("contiguous"))
    }
}

impl Layout {
    fn rows(&self, powers: &Array2<f32>) -> Array2<f32> {
        let (data, (frames, bands)) = (raised(powers.clone(), COMPRESSION) * &self.emphasis, powers.dim());
        let neighbour =
            |frame: usize, offset: isize| row(&data, frame.saturating_add_signed(offset).min(frames - 1));
        let pieces: Vec<_> = (0..frames)
            .flat_map(|frame| self.context.iter().map(move |&offset| neighbour(frame, offset)))
            .collect();
        Array2::from_shape_vec((frames, self.context.len() * bands), pieces.concat())
            .expect("each frame has a row")
    }
}

fn nmf() -> (Nmf, usize) {
    (Nmf::new(0.5), KNOWN.1)
}

fn mean_row(values: &Array2<f32>) -> Array1<f32> {
    values.mean_axis(Axis(0)).expect("there is a frame")
}
