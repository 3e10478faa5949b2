//! Turning a task's results into files.

use std::io::Write;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;
use tempfile::{NamedTempFile, TempPath};
use utoipa::ToSchema;
use wavemend_engine::Progress;

use super::{Input, Inputs, Product, Result, TaskError, Warning};
use crate::media::{self, AudioInfo, Format, Metadata, OutputConfig, Spool};

/// The share of the writing that goes to finding the peak.
const MEASURING_SHARE: f64 = 0.3;

/// A finished output, in a scratch file that is removed when this is dropped.
pub(crate) struct Output {
    pub(crate) name: String,
    pub(crate) extension: &'static str,
    pub(crate) media_type: &'static str,
    pub(crate) audio: Option<AudioInfo>,
    pub(crate) path: TempPath,
}

/// What the report of every job with audio outputs says about their level.
#[derive(Serialize, ToSchema)]
pub(crate) struct LevelReport {
    /// The highest sample of the audio outputs, before any gain. Null for silence.
    peak_dbfs: Option<f64>,
    /// The one gain given to all audio outputs so that they fit an integer format; otherwise 0.
    output_gain_db: f64,
}

/// The outputs of a running task.
#[derive(Default)]
pub(super) struct Delivery {
    audio: Vec<(String, Spool, u32, Metadata)>,
    files: Vec<Output>,
}

/// Fills in the defaults of `output`, and refuses a format that cannot hold the results of `inputs`.
pub(crate) fn plan(output: &mut OutputConfig, inputs: &Inputs) -> Result<()> {
    let format = format_of(*output)?;
    output.sample_format = Some(format.samples());
    match inputs.get("audio").map(Input::audio).transpose()? {
        Some(audio) => check_shape(format, audio.channels, audio.rate),
        None => Ok(()),
    }
}

fn format_of(output: OutputConfig) -> Result<Format> {
    Format::new(output).ok_or_else(|| {
        TaskError::invalid(
            "/config/output/sample_format",
            "FLAC cannot hold `f32`: use `s24` or `s16`, or the format `wav`",
        )
    })
}

fn check_shape(format: Format, channels: usize, rate: u32) -> Result<()> {
    let (most, found) = if channels > format.max_channels() {
        (format!("{} channels", format.max_channels()), channels.to_string())
    } else if rate > format.max_rate() {
        (format!("{} Hz", format.max_rate()), rate.to_string())
    } else {
        return Ok(());
    };
    let detail = format!(
        "`{}` holds at most {most}, and the audio has {found}: use another format",
        format.extension()
    );
    Err(TaskError::invalid("/config/output/format", detail))
}

impl Delivery {
    pub(super) fn add_audio(&mut self, name: String, samples: Spool, rate: u32, metadata: Metadata) {
        self.audio.push((name, samples, rate, metadata));
    }

    pub(super) fn add_file(&mut self, product: Product, content: &[u8], scratch: &Path) -> Result<()> {
        let (name, Product { extension, media_type, .. }) = (product.name.to_owned(), product);
        let mut file = NamedTempFile::new_in(scratch)?;
        file.write_all(content)?;
        self.files.push(Output { name, extension, media_type, audio: None, path: file.into_temp_path() });
        Ok(())
    }

    /// Writes the audio outputs. The report is `None` if there are none.
    pub(super) fn finish(
        self,
        output: OutputConfig,
        scratch: &Path,
        warnings: &mut Vec<Warning>,
        progress: Progress<'_>,
    ) -> Result<(Vec<Output>, Option<LevelReport>)> {
        if self.audio.is_empty() {
            return Ok((self.files, None));
        }
        let (format, count) = (format_of(output)?, self.audio.len());
        let peak = self.peak(progress.part(0.0, MEASURING_SHARE))?;
        let gain = format.gain_for(peak);
        let level = LevelReport {
            peak_dbfs: (peak > 0.0).then(|| 20.0 * f64::from(peak).log10()),
            output_gain_db: 20.0 * gain.log10(),
        };
        warnings.extend(level.warning());

        let write = |(index, (name, samples, rate, metadata)): (usize, (String, Spool, u32, Metadata))| {
            check_shape(format, samples.channels(), rate)?;
            let (mut file, path) = NamedTempFile::new_in(scratch)?.into_parts();
            let progress = progress.part(MEASURING_SHARE, 1.0).nth(index, count);
            let info = media::write(&mut file, format, (&samples, rate, &metadata), gain, progress)
                .map_err(of_output)?;
            let (extension, media_type) = (format.extension(), format.media_type());
            Ok(Output { name, extension, media_type, audio: Some(info), path })
        };
        let mut outputs: Vec<_> = self.audio.into_par_iter().enumerate().map(write).collect::<Result<_>>()?;
        outputs.extend(self.files);
        Ok((outputs, Some(level)))
    }

    /// The highest sample of all audio outputs, which must be finite.
    fn peak(&self, progress: Progress<'_>) -> Result<f32> {
        let mut highest = 0.0;
        let outputs = self.audio.par_iter().enumerate();
        let peaks: Vec<_> = outputs
            .map(|(index, (_, samples, ..))| media::peak(samples, progress.nth(index, self.audio.len())))
            .collect();
        for (peak, (name, ..)) in peaks.into_iter().zip(&self.audio) {
            let peak = peak.map_err(of_output)?;
            if !peak.is_finite() {
                let detail = format!(
                    "the method diverged on this input and left NaN or infinity in the output `{name}`; try another method or other params"
                );
                return Err(TaskError::invalid("/config", detail));
            }
            highest = peak.max(highest);
        }
        Ok(highest)
    }
}

impl LevelReport {
    fn warning(&self) -> Option<Warning> {
        let peak = self.peak_dbfs.filter(|&peak| peak > 0.0)?;
        let consequence = if self.output_gain_db == 0.0 {
            "float WAV keeps it, but it will clip when played or saved as integers: turn it down first, or ask for `s24` or `s16`".into()
        } else {
            format!("every output is turned down by {:.2} dB to fit the integer format", -self.output_gain_db)
        };
        let detail = format!("the peak is {peak:.2} dB above full scale; {consequence}");
        Some(Warning { code: "peak-above-full-scale".into(), detail })
    }
}

fn of_output(error: media::MediaError) -> TaskError {
    TaskError::of_media("/config/output", error)
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};
    use wavemend_engine::Random;

    use super::*;
    use crate::media::{Container, DecodeLimits, SampleFormat};

    const INTEGER_FORMATS: [(Container, SampleFormat, i32); 4] = [
        (Container::Wav, SampleFormat::S16, 16),
        (Container::Wav, SampleFormat::S24, 24),
        (Container::Flac, SampleFormat::S16, 16),
        (Container::Flac, SampleFormat::S24, 24),
    ];

    /// The outputs as they read back, the gain in dB and the warnings.
    fn deliver(
        audio: &[Array2<f32>],
        rate: u32,
        format: Container,
        samples: SampleFormat,
    ) -> Result<(Vec<Array2<f32>>, f64, Vec<Warning>)> {
        let (mut delivery, mut warnings, scratch) = (Delivery::default(), Vec::new(), std::env::temp_dir());
        for samples in audio {
            let mut spool = Spool::new(&scratch, samples.nrows())?;
            spool.append(samples.view())?;
            delivery.add_audio("restored".into(), spool, rate, Metadata::default());
        }
        let config = OutputConfig { format, sample_format: Some(samples) };
        let (outputs, level) = delivery.finish(config, &scratch, &mut warnings, Progress::ignored())?;
        let read = |output: &Output| {
            let info = media::probe(&output.path, DecodeLimits { seconds: 60, channels: 32 }).unwrap();
            assert_eq!(Some(info), output.audio);
            media::decode(&output.path, info, &scratch, Progress::ignored())
                .unwrap()
                .samples
                .read_all()
                .unwrap()
        };
        Ok((outputs.iter().map(read).collect(), level.unwrap().output_gain_db, warnings))
    }

    #[test]
    fn integers_come_back_bit_for_bit_in_any_shape() {
        let mut random = Random::new(5);
        for (format, samples, bits) in INTEGER_FORMATS {
            for (channels, length, rate) in
                [(1, 1, 8000), (2, 5, 44_100), (3, 17, 384_000), (8, 301, 12_345), (2, 4097, 96_000)]
            {
                let scale = 2f32.powi(bits - 1);
                let mut audio = Array2::from_shape_simple_fn((channels, length), || {
                    random.below(1 << bits) as f32 / scale - 1.0
                });
                audio[[0, 0]] = -1.0;
                let delivered = deliver(std::slice::from_ref(&audio), rate, format, samples).unwrap();
                assert_eq!(delivered, (vec![audio], 0.0, vec![]), "{format:?}, {channels} x {length}");
            }
        }
    }

    #[test]
    fn loud_outputs_share_one_gain_in_integers_and_none_in_floats() {
        let audio = [array![[2.0, -1.0, 0.5]], array![[0.5, 0.25, -0.5]]];
        for (format, samples, _) in INTEGER_FORMATS {
            let (outputs, gain_db, warnings) = deliver(&audio, 8000, format, samples).unwrap();
            assert!((gain_db + 6.0206).abs() < 1e-3 && warnings[0].code == "peak-above-full-scale");
            let gain = 10f64.powf(gain_db / 20.0) as f32;
            let mut pairs = outputs.iter().flatten().zip(audio.iter().flatten());
            assert!(pairs.all(|(written, sample)| (written - gain * sample).abs() < 1.6e-5));
        }
        let (outputs, gain_db, warnings) = deliver(&audio, 8000, Container::Wav, SampleFormat::F32).unwrap();
        assert_eq!((outputs, gain_db, warnings.len()), (audio.to_vec(), 0.0, 1));
    }

    #[test]
    fn what_cannot_be_written_is_an_error() {
        let error = |audio: Array2<f32>, format, samples| {
            deliver(&[audio], 8000, format, samples).unwrap_err().to_string()
        };
        assert!(
            error(array![[0.0, f32::NAN]], Container::Wav, SampleFormat::S16)
                .contains("NaN or infinity in the output `restored`")
        );
        assert!(error(array![[0.0]], Container::Flac, SampleFormat::F32).contains("FLAC cannot hold"));
        assert!(
            error(Array2::zeros((9, 1)), Container::Flac, SampleFormat::S16).contains("at most 8 channels")
        );
    }
}
