use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use wavemend_engine::{Observer, Random};

use super::*;
use crate::work::{Environment, Input, Inputs, Monitor};

fn sources_in(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources_in(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn no_task_imports_another_and_nothing_below_imports_a_task() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for path in
        ["tasks", "repairs", "methods", "work"].iter().flat_map(|folder| sources_in(&root.join(folder)))
    {
        let (text, relative) = (std::fs::read_to_string(&path).unwrap(), path.strip_prefix(&root).unwrap());
        for task in TASKS.iter().map(|task| task.name) {
            let in_tasks = relative.starts_with("tasks");
            let mut paths = vec![format!("tasks::{task}")];
            paths.extend(
                in_tasks
                    .then(|| [format!("super::{task}"), format!("super::{{{task}")])
                    .into_iter()
                    .flatten(),
            );
            let is_own = relative.starts_with(format!("tasks/{task}"));
            assert!(is_own || !paths.iter().any(|path| text.contains(path)), "{relative:?} uses `{task}`");
        }
    }
}

struct Unwatched;

impl Observer for Unwatched {
    fn observe(&self, _: f64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl Monitor for Unwatched {
    fn enter(&self, _: &'static str) {}
}

/// Stereo noise over tones, clipped, with a dropout and a click each second.
fn write_damaged(path: &Path, seconds: f64, seed: u64) {
    let format = hound::WavSpec {
        channels: 2,
        sample_rate: 16_000,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let (mut writer, mut random) = (hound::WavWriter::create(path, format).unwrap(), Random::new(seed));
    for n in 0..(32_000.0 * seconds) as u64 {
        let tone = (0.02 * (seed + 1 + n % 2) as f64 * (n / 2) as f64).sin() * (n as f64 * 3e-4).sin();
        let sample =
            (0.6 * tone + 0.003 * random.normal()).clamp(-0.55, 0.55) + 0.3 * f64::from(n % 32_000 == 900);
        writer.write_sample(if (9000..9600).contains(&(n % 32_000)) { 0.0 } else { sample as f32 }).unwrap();
    }
}

#[test]
fn every_memory_estimate_covers_what_the_job_allocates() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    [("long", 14.0), ("short", 2.0), ("other", 2.0), ("room", 0.1)]
        .iter()
        .zip(0..)
        .for_each(|((name, seconds), seed)| write_damaged(&file(name), *seconds, seed));
    let (long, short) = (&[("audio", "long")][..], &[("audio", "short")][..]);
    let examples = &[("audio", "long"), ("example.a", "short"), ("example.b", "other")][..];
    let filters = &[("audio", "long"), ("filter.a", "room"), ("filter.b", "room")][..];
    let named = |method: &str| json!({"method": method, "params": {"iterations": 2}});
    let with = |mut config: Value, name: &str, value: Value| {
        *config.pointer_mut("/params").unwrap().as_object_mut().unwrap().entry(name).or_insert(Value::Null) =
            value;
        config
    };
    let mut cases = vec![
        ("declip", long, json!({})),
        ("declip", short, named("ntf")),
        ("declick", long, json!({})),
        ("restore", long, json!({"quality": "fast"})),
        ("denoise", long, json!({})),
        ("denoise", &[("audio", "long"), ("noise", "long")], json!({"quality": "best"})),
        ("dehum", long, json!({})),
        ("analyze", long, json!({})),
        ("learn", long, json!({"quality": "fast"})),
        ("inpaint", long, json!({})),
        ("separate", long, json!({})),
        ("separate", long, json!({"sources": 2, "quality": "fast"})),
        ("separate", long, json!({"sources": 3, "quality": "fast"})),
        ("separate", long, named("ilrma")),
        ("separate", short, with(with(named("ilrma"), "window", json!(65_536)), "components", json!(256))),
        ("separate", examples, json!({"quality": "fast"})),
        ("separate", filters, json!({"quality": "fast"})),
        ("separate", filters, named("convolutive")),
        ("separate", filters, with(named("convolutive"), "transform", json!("mdct"))),
        ("separate", filters, named("hr-nmf")),
        ("encode", &[("source.a", "short"), ("source.b", "other")], json!({})),
        ("decode", &[("audio", "mixture"), ("stream", "stream")], json!({"quality": "fast"})),
    ];
    cases.extend(["ar", "ntf", "hr-nmf"].map(|method| ("inpaint", long, named(method))));
    cases.extend(
        ["nmf", "ntf", "tsf", "complex-nmf", "source-filter"]
            .map(|method| ("separate", examples, named(method))),
    );
    cases.extend(
        ["nmf", "tsf", "complex-nmf", "source-filter", "hr-nmf"]
            .map(|method| ("decompose", long, named(method))),
    );

    let read = |name: &str| hound::WavReader::open(file(name)).unwrap();
    let mut mixture = hound::WavWriter::create(file("mixture"), read("short").spec()).unwrap();
    let pairs = read("short").into_samples::<f32>().zip(read("other").into_samples::<f32>());
    pairs.for_each(|(a, b)| mixture.write_sample(a.unwrap() + b.unwrap()).unwrap());
    drop(mixture);

    let mut misses = Vec::new();
    for (task, files, config) in cases {
        let input = |&(name, stored): &(&str, &str)| Input::local(name.to_owned(), &file(stored)).unwrap();
        let (kind, mut inputs) = (find(task).unwrap(), Inputs::new(files.iter().map(input), folder.path()));
        // Allocations are counted by thread.
        let [estimated, measured] = compute_pool(1).unwrap().install(|| {
            let plan = kind.plan(&config, &mut inputs, Environment { memory_limit: u64::MAX }).unwrap();
            let measured = allocation_counter::measure(|| {
                let outputs = kind.run(&plan.config, &mut inputs, &Unwatched).unwrap().outputs;
                std::fs::copy(&outputs[0].path, file(&outputs[0].name)).unwrap();
            });
            [plan.cost.memory_bytes, measured.bytes_max as f64]
        });
        // The decoder reckons with the densest stream that the header allows.
        let slack = if task == "decode" { 500e6 } else { 40e6 };
        if !(measured..3.0 * measured + slack).contains(&estimated) {
            misses.push(format!("{task} {config}: {estimated:.0} bytes estimated, {measured} measured"));
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}
