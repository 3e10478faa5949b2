//! Reaching a loudness under a true-peak limit.
//!
//! All outputs get the same gain at every moment, so stems still add up. A codec moves both the loudness and the
//! peaks, so what was written is decoded and measured, and written again if it missed.

use std::ops::Range;

use ndarray::{Axis, aview1, s};
use wavemend_engine::Progress;
use wavemend_engine::internal::limiter;

use super::{LevelReport, Writer, Written, of_output};
use crate::media::{self, Loudness, Sound, Spool, batches};
use crate::work::{Product, Result, Warning};

const BATCH: usize = 1 << 17;
/// What the batches take.
pub(super) const BYTES: f64 = 20e6;
/// The most times that the outputs are written, and that a gain is tried for each.
const ROUNDS: usize = 5;
const TRIALS: usize = 8;
/// The misses of the loudness, in LU, at which the gain is settled, the file is coded again, and the user is warned.
const SETTLED_LU: f64 = 0.03;
const RECODED_LU: f64 = 0.2;
const WARNED_LU: f64 = 0.5;
/// A loudness that is this much too low is held back by the limiter, and coding again does not help.
const OUT_OF_REACH_LU: f64 = 3.0;
/// How far under the limit the limiter aims at first.
const LOSSLESS_MARGIN_DB: f64 = 0.02;
const LOSSY_MARGIN_DB: f64 = 0.3;
/// The most gain that may go to making up for the limiter, in dB.
const MOST_MAKE_UP: f64 = 12.0;
/// Limiting is heavy if it takes this many dB off a peak, or this many LU off the loudness.
const HEAVY_REDUCTION_DB: f64 = 12.0;
const HEAVY_LOSS_LU: f64 = 2.5;

fn decibels(amplitude: f32) -> f64 {
    20.0 * f64::from(amplitude).log10()
}

fn amplitude(decibels: f64) -> f32 {
    10f64.powf(decibels / 20.0) as f32
}

/// The outputs as a whole.
struct Programme<'a> {
    writer: &'a Writer<'a>,
    /// The sum of stems.
    mix: Option<Spool>,
    /// The true peak at each sample, and the highest.
    peaks: Spool,
    peak: f32,
}

/// A gain, and what the limiter does after it.
struct Setting {
    gain_db: f64,
    curve: Option<Spool>,
    reduction_db: f64,
}

pub(super) fn master(
    writer: &Writer<'_>,
    limit: f64,
    warnings: &mut Vec<Warning>,
    progress: Progress<'_>,
) -> Result<(Vec<Written>, LevelReport)> {
    let quietly = progress.part(0.0, 0.0);
    let target = writer.format.config.loudness_lufs;
    let programme = Programme::new(writer, progress.part(0.0, 0.15))?;
    let natural = programme.loudness(programme.sound(), quietly)?;
    let is_lossy = !writer.format.is_lossless();
    let mut aim = target;
    let mut ceiling = limit - if is_lossy { LOSSY_MARGIN_DB } else { LOSSLESS_MARGIN_DB };
    let mut round = 1;
    let mut done = 0.15;
    loop {
        let setting = programme.settle(aim.zip(natural), ceiling, quietly)?;
        let rest = progress.part(done, 1.0);
        let written =
            writer.write(amplitude(setting.gain_db), setting.curve.as_ref(), rest.part(0.0, 0.5))?;
        let (loudness, peak) = programme.hear(&written, &setting, rest.part(0.5, 0.65))?;
        let miss = target.zip(loudness).map_or(0.0, |(target, loudness)| target - loudness);
        let excess = peak - limit;
        let can_do_better = excess > 0.0 || (is_lossy && miss.abs() > RECODED_LU && miss < OUT_OF_REACH_LU);
        if can_do_better && round < ROUNDS {
            // The limiter may have had nothing to do so far.
            let highest = ceiling.min(decibels(programme.peak) + setting.gain_db + miss);
            ceiling = if excess > 0.0 { highest - 1.2 * excess - 0.05 * round as f64 } else { ceiling };
            (aim, round, done) = (aim.map(|aim| aim + miss), round + 1, done + 0.65 * (1.0 - done));
            continue;
        }
        let mut warn = |code: &str, detail: String| warnings.push(Warning { code: code.into(), detail });
        match loudness {
            None if target.is_some() => warn(
                "loudness-missed",
                "the sound is silent or under 0.4 seconds long, so it has no loudness to set".into(),
            ),
            Some(loudness) if miss.abs() > WARNED_LU => warn(
                "loudness-missed",
                format!(
                    "the loudness is {loudness:.1} LUFS: the target cannot be reached under the true-peak limit"
                ),
            ),
            _ => {}
        }
        let loss =
            natural.zip(loudness).map_or(0.0, |(natural, loudness)| natural + setting.gain_db - loudness);
        let is_heavy =
            setting.reduction_db > HEAVY_REDUCTION_DB || (setting.curve.is_some() && loss > HEAVY_LOSS_LU);
        if target.is_some() && is_heavy {
            warn(
                "heavy-limiting",
                format!(
                    "to reach the loudness, the limiter takes up to {:.0} dB off the loudest sounds; if the talkers' \
                     levels differ, even them out with `level`, as a task or in `include`, and otherwise lower \
                     `loudness_lufs`",
                    setting.reduction_db
                ),
            );
        }
        if excess > 0.0 {
            warn(
                "true-peak-missed",
                format!("the codec raises the true peak to {peak:.1} dBTP; try a higher `bitrate_kbps`"),
            );
        }
        let level = LevelReport {
            output_gain_db: setting.gain_db,
            output_loudness_lufs: loudness,
            output_true_peak_dbtp: peak.is_finite().then_some(peak),
            limiter_reduction_db: Some(setting.reduction_db),
            ..LevelReport::default()
        };
        return Ok((written, level));
    }
}

impl<'a> Programme<'a> {
    fn new(writer: &'a Writer<'a>, progress: Progress<'_>) -> Result<Self> {
        let parts: Vec<_> = writer.parts.iter().map(|part| &part.samples).collect();
        let mix = mix(writer, &parts, progress.part(0.0, 0.2))?;
        let mut peaks = Spool::new(writer.scratch, 1)?;
        let mut peak = 0.0f32;
        let sounds: Vec<_> = parts.iter().copied().chain(&mix).map(Sound::plain).collect();
        let length = parts.iter().map(|part| part.length()).max().unwrap_or(0);
        for Range { start, end } in batches(0..length, BATCH) {
            progress.part(0.2, 1.0).report(start as f64 / length as f64)?;
            let middle = end.min(start + BATCH / 2);
            let (early, late) = rayon::join(
                || media::true_peaks(&sounds, start..middle, 0.0),
                || media::true_peaks(&sounds, middle..end, 0.0),
            );
            let batch = [early.map_err(of_output)?, late.map_err(of_output)?].concat();
            peak = batch.iter().copied().fold(peak, f32::max);
            peaks.append(aview1(&batch).insert_axis(Axis(0)))?;
        }
        Ok(Self { writer, mix, peaks, peak })
    }

    fn sound(&self) -> Sound<'_> {
        Sound::plain(self.mix.as_ref().unwrap_or(&self.writer.parts[0].samples))
    }

    fn loudness(&self, sound: Sound<'_>, progress: Progress<'_>) -> Result<Option<f64>> {
        let first = &self.writer.parts[0];
        Ok(Loudness::of(sound, first.rate, &first.metadata, progress).map_err(of_output)?.integrated)
    }

    /// The setting that takes the programme from its natural loudness to the one aimed at, under `ceiling`.
    fn settle(&self, levels: Option<(f64, f64)>, ceiling: f64, progress: Progress<'_>) -> Result<Setting> {
        let Some((aim, natural)) = levels else { return self.limited(0.0, ceiling, progress) };
        let mut setting = self.limited(aim - natural, ceiling, progress)?;
        let mut last = None;
        for _ in 1..TRIALS {
            let Some(loudness) = self.loudness(setting.applied_to(self.sound()), progress)? else { break };
            // The harder the limiter works, the less a gain adds.
            let slope = last.map_or(1.0, |(gain, earlier): (f64, f64)| {
                ((loudness - earlier) / (setting.gain_db - gain)).clamp(0.2, 1.0)
            });
            let gain_db = (setting.gain_db + (aim - loudness) / slope).min(aim - natural + MOST_MAKE_UP);
            if (gain_db - setting.gain_db).abs() * slope < SETTLED_LU {
                break;
            }
            (last, setting) = (Some((setting.gain_db, loudness)), self.limited(gain_db, ceiling, progress)?);
        }
        Ok(setting)
    }

    fn limited(&self, gain_db: f64, ceiling: f64, progress: Progress<'_>) -> Result<Setting> {
        let highest = amplitude(ceiling - gain_db);
        let rate = self.writer.parts[0].rate;
        let length = self.peaks.length();
        if self.peak <= highest {
            return Ok(Setting { gain_db, curve: None, reduction_db: 0.0 });
        }
        let mut curve = Spool::new(self.writer.scratch, 1)?;
        let context = limiter::context(rate);
        for Range { start, end } in batches(0..length, BATCH) {
            progress.check()?;
            let first = start.saturating_sub(context);
            let peaks = self.peaks.read(first..length.min(end + context))?;
            let gains = limiter::gains(peaks.as_slice().expect("rows are contiguous"), highest, rate);
            curve.append(aview1(&gains[start - first..end - first]).insert_axis(Axis(0)))?;
        }
        Ok(Setting { gain_db, curve: Some(curve), reduction_db: decibels(self.peak / highest) })
    }

    /// The loudness and the true peak of what was `written`.
    fn hear(
        &self,
        written: &[Written],
        setting: &Setting,
        progress: Progress<'_>,
    ) -> Result<(Option<f64>, f64)> {
        let writer = self.writer;
        let quietly = progress.part(0.0, 0.0);
        let decode = |(index, Written { output, .. }): (usize, &Written)| {
            let probe = output.audio.as_ref().expect("it is audio");
            Ok(media::decode(&output.path, probe, writer.scratch, progress.nth(index, written.len()))
                .map_err(of_output)?
                .samples)
        };
        let decoded: Vec<_> = written
            .iter()
            .enumerate()
            .filter(|_| !writer.format.is_lossless())
            .map(decode)
            .collect::<Result<_>>()?;
        let decoded_mix = mix(writer, &decoded.iter().collect::<Vec<_>>(), quietly)?;
        let (whole, each): (_, Vec<_>) = match decoded.first() {
            Some(first) => (
                Sound::plain(decoded_mix.as_ref().unwrap_or(first)),
                decoded.iter().map(Sound::plain).collect(),
            ),
            None => (
                setting.applied_to(self.sound()),
                writer.parts.iter().map(|part| setting.applied_to(Sound::plain(&part.samples))).collect(),
            ),
        };
        let peak = each
            .iter()
            .try_fold(0.0, |highest, sound| sound.true_peak(quietly).map(|peak| peak.max(highest)));
        Ok((self.loudness(whole, quietly)?, decibels(peak.map_err(of_output)?)))
    }
}

impl Setting {
    fn applied_to<'a>(&'a self, sound: Sound<'a>) -> Sound<'a> {
        Sound { gain: amplitude(self.gain_db), curve: self.curve.as_ref(), ..sound }
    }
}

/// The sum of those `samples` of the writer's parts that are heard together, if there are several. Mono goes to all channels.
fn mix(writer: &Writer<'_>, samples: &[&Spool], progress: Progress<'_>) -> Result<Option<Spool>> {
    // A mix comes first, and already is the sum of the parts that follow it.
    if Product::MIXED.covers(&writer.parts[0].name) {
        return Ok(None);
    }
    let heard = samples.iter().zip(writer.parts).filter(|(_, part)| !Product::DRY_SOURCES.covers(&part.name));
    let stems: Vec<&Spool> = heard.map(|(samples, _)| *samples).collect();
    if stems.len() < 2 {
        return Ok(None);
    }
    let [channels, length] =
        [Spool::channels, Spool::length].map(|size| stems.iter().map(|stem| size(stem)).max().unwrap_or(0));
    let mut mix = Spool::new(writer.scratch, channels)?;
    for Range { start, end } in batches(0..length, BATCH / 4) {
        progress.report(start as f64 / length as f64)?;
        let mut sum = ndarray::Array2::zeros((channels, end - start));
        for stem in stems.iter().filter(|stem| start < stem.length()) {
            let batch = stem.read(start..stem.length().min(end))?;
            let rows = if batch.nrows() == 1 { channels } else { batch.nrows() };
            sum.slice_mut(s![..rows, ..batch.ncols()]).scaled_add(1.0, &batch);
        }
        mix.append(sum.view())?;
    }
    Ok(Some(mix))
}
