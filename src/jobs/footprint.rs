//! The disk space that a job needs, estimated from the shapes of its inputs.

use std::collections::HashSet;

use serde_json::Value;

use crate::store::FileRecord;
use crate::tasks::TaskKind;

/// A decoded sample.
const SAMPLE_BYTES: u64 = 4;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Footprint {
    /// While it runs: its inputs as they are and decoded, and its outputs as samples, as checkpoints and as files.
    pub(super) scratch: u64,
    /// Once it has succeeded. FLAC counts as if it did not compress.
    pub(super) outputs: u64,
}

impl Footprint {
    /// `config` has its defaults filled in.
    pub(super) fn of(task: &TaskKind, config: &Value, inputs: &[(&str, &FileRecord)]) -> Self {
        let shapes =
            || inputs.iter().filter_map(|(name, file)| Some((*name, file, *file.audio.as_ref().ok()?)));
        let decoded: u64 = shapes().map(|(.., audio)| SAMPLE_BYTES * audio.samples() as u64).sum();
        let copies: u64 = inputs.iter().map(|(_, file)| file.bytes).sum();
        let main = shapes().max_by_key(|&(name, _, audio)| (name == "audio", audio.samples()));
        let (Some((_, file, audio)), Some(product)) =
            (main, task.outputs.iter().find(|product| product.is_audio()))
        else {
            return Self { scratch: copies + decoded, outputs: 0 };
        };

        let output = &config["output"];
        let samples =
            audio.samples() as f64 * output["rate"].as_f64().map_or(1.0, |rate| rate / f64::from(audio.rate));
        let file_bytes = match (output["format"].as_str(), output["sample_format"].as_str()) {
            (Some("source"), _) => file.bytes as f64,
            (Some("mp3" | "m4a" | "opus"), _) => {
                125.0 * output["bitrate_kbps"].as_f64().unwrap_or(320.0) * audio.seconds()
            }
            (_, Some("s16")) => 2.0 * samples,
            (_, Some("s24")) => 3.0 * samples,
            _ => SAMPLE_BYTES as f64 * samples,
        };
        let count = if product.is_family() { members(config, inputs) } else { 1 } as f64;
        let working = count * (2.0 * SAMPLE_BYTES as f64 * samples + file_bytes);
        Self {
            scratch: (copies + decoded).saturating_add(working as u64),
            outputs: (count * file_bytes) as u64,
        }
    }
}

/// How many outputs a family such as `source.NAME` will have, as far as the request shows.
fn members(config: &Value, inputs: &[(&str, &FileRecord)]) -> usize {
    let of_inputs = inputs.iter().filter_map(|(name, _)| Some(name.split_once('.')?.1));
    let of_config = config["activity"].as_object().into_iter().flatten().map(|(name, _)| name.as_str());
    let named = of_inputs.chain(of_config).collect::<HashSet<_>>().len();
    let counted =
        config["sources"].as_u64().or(config["params"]["components"].as_u64().filter(|_| named == 0));
    named.max(counted.unwrap_or(0) as usize).max(2)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::media::AudioInfo;

    #[test]
    fn outputs_count_by_their_number_and_format() {
        let audio = Ok(AudioInfo { rate: 1000, channels: 2, length: 500 });
        let file =
            FileRecord { audio, ..FileRecord::of_blob(String::new(), String::new(), 7, String::new()) };
        let footprint = |task, config, names: &[&str]| {
            let inputs: Vec<_> = names.iter().map(|&name| (name, &file)).collect();
            let Footprint { scratch, outputs } =
                Footprint::of(crate::tasks::find(task).unwrap(), &config, &inputs);
            (scratch, outputs)
        };
        assert_eq!(footprint("analyze", json!({}), &["audio"]), (4007, 0));
        assert_eq!(footprint("declip", json!({}), &["audio"]), (16_007, 4000));
        assert_eq!(
            footprint("declip", json!({"output": {"sample_format": "s16", "rate": 2000}}), &["audio"]).1,
            4000
        );
        assert_eq!(footprint("separate", json!({"sources": 5}), &["audio"]).1, 20_000);
        assert_eq!(
            footprint("separate", json!({}), &["audio", "example.a", "model.a", "example.b", "model.c"]).1,
            12_000
        );
    }
}
