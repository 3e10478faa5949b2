use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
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
        let text = std::fs::read_to_string(&path).unwrap();
        let relative = path.strip_prefix(&root).unwrap();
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

#[test]
fn the_manual_lists_every_warning_and_no_other() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let is_code =
        |text: &&str| text.contains('-') && text.chars().all(|c| c.is_ascii_lowercase() || c == '-');
    let mut given = BTreeSet::from(["no-KIND", "suspected-KIND", "untreated-KIND"].map(String::from));
    for path in
        sources_in(&root.join("src")).iter().filter(|path| path.extension().unwrap_or_default() == "rs")
    {
        let text: String = std::fs::read_to_string(path).unwrap().split_whitespace().collect();
        let mut openings = vec!["warn(\"", "Warning::new(\"", "fault(\""];
        openings.extend(path.ends_with("remark.rs").then_some("=>\""));
        for opening in openings {
            let literals = text.split(opening).skip(1).map(|rest| rest.split('"').next().unwrap());
            given.extend(literals.filter(is_code).map(String::from));
        }
    }
    given.retain(|code| crate::repairs::REPAIRS.iter().all(|kind| *code != format!("no-{}", kind.damage)));
    let manual = std::fs::read_to_string(root.join("docs/warnings.md")).unwrap();
    let first_cells = manual.lines().filter_map(|line| line.strip_prefix("| ")?.split('|').next());
    let codes =
        first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).filter(|&code| code != "code");
    assert_eq!(given, codes.map(String::from).collect());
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
    let mut writer = hound::WavWriter::create(path, format).unwrap();
    let mut random = Random::new(seed);
    for n in 0..(32_000.0 * seconds) as u64 {
        let tone = (0.02 * (seed + 1 + n % 2) as f64 * (n / 2) as f64).sin() * (n as f64 * 3e-4).sin();
        let sample =
            (0.6 * tone + 0.003 * random.normal()).clamp(-0.55, 0.55) + 0.3 * f64::from(n % 32_000 == 900);
        writer.write_sample(if (9000..9600).contains(&(n % 32_000)) { 0.0 } else { sample as f32 }).unwrap();
    }
}

/// One of two talkers who take turns of two seconds, with the other 12 dB down.
fn write_microphone(path: &Path, format: hound::WavSpec, talker: u32) {
    let mut writer = hound::WavWriter::create(path, format).unwrap();
    let mut voice = Random::new(0);
    let mut hiss = Random::new(u64::from(talker) + 1);
    for n in 0..14 * format.sample_rate {
        let gain = if n / (2 * format.sample_rate) % 2 == talker { 0.1 } else { 0.025 };
        let sample = gain * (f64::from(n) * 1e-3).sin().powi(2) * voice.normal() + 1e-4 * hiss.normal();
        (0..format.channels).for_each(|_| writer.write_sample(sample as f32).unwrap());
    }
}

/// The WAV file `plain` with a comment of so many `bytes`.
fn write_tagged(path: &Path, plain: &Path, bytes: usize) {
    let chunk = |id: &[u8], body: &[u8]| [id, &(body.len() as u32).to_le_bytes(), body].concat();
    let list = chunk(b"LIST", &[b"INFO".as_slice(), &chunk(b"ICMT", &vec![b'x'; bytes])].concat());
    std::fs::write(path, chunk(b"RIFF", &[&std::fs::read(plain).unwrap()[8..], &list].concat())).unwrap();
}

#[test]
fn a_plan_counts_what_is_written_and_prices_the_output() {
    let folder = tempfile::tempdir().unwrap();
    let [plain, tagged] = ["plain", "tagged"].map(|name| folder.path().join(name));
    write_damaged(&plain, 0.5, 1);
    write_tagged(&tagged, &plain, 400_000);
    let inputs = |path: &Path| Inputs::new([Input::local("audio".into(), path).unwrap()], folder.path());
    let plan = |task, path: &Path, config: &Value| {
        find(task).unwrap().plan(config, &mut inputs(path), Environment { memory_limit: u64::MAX }).unwrap()
    };
    let scratch = |steps: &[&str]| plan("restore", &plain, &json!({"include": steps})).scratch_bytes;
    assert!(scratch(&["dehum", "dereverb"]) > scratch(&["dehum"]));
    for (task, path, config) in [
        ("export", &plain, json!({})),
        ("export", &plain, json!({"output": {"sample_format": "s16", "rate": 48_000, "channels": "mono"}})),
        ("export", &plain, json!({"output": {"format": "source", "rate": 48_000}})),
        ("decompose", &tagged, json!({"params": {"iterations": 2, "components": 5}})),
    ] {
        let plan = plan(task, path, &config);
        let outputs = find(task)
            .unwrap()
            .run(&plan.config, plan.cost.core_seconds, &mut inputs(path), &Unwatched)
            .unwrap()
            .outputs;
        let audio = outputs.iter().filter(|output| output.audio.is_some());
        let written: u64 = audio.map(|output| output.path.metadata().unwrap().len()).sum();
        let ratio = plan.output_bytes as f64 / written as f64;
        assert!((0.99..2.0).contains(&ratio) && plan.scratch_bytes > written, "{config}: {ratio}");
    }
    let scratch_for = |output: Value| plan("export", &plain, &json!({"output": output})).scratch_bytes;
    assert!(scratch_for(json!({"loudness_lufs": -16})) > scratch_for(json!({})));
    let seconds = |rate: u32| plan("export", &plain, &json!({"output": {"rate": rate}})).cost.core_seconds;
    assert!(seconds(768_000) > 24.0 * seconds(24_000));
}

#[test]
fn every_memory_estimate_covers_what_the_job_allocates() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    [("long", 14.0), ("short", 2.0), ("other", 2.0), ("room", 0.1)]
        .iter()
        .zip(0..)
        .for_each(|((name, seconds), seed)| write_damaged(&file(name), *seconds, seed));
    let long = &[("audio", "long")][..];
    let short = &[("audio", "short")][..];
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
        // The recording has no noise to be found, and the spans make the work happen anyway.
        ("denoise", long, json!({"noise_spans": [{"start": 0, "end": 1}]})),
        ("denoise", &[("audio", "long"), ("noise", "long")], json!({"quality": "best"})),
        ("dehum", long, json!({})),
        ("dereverb", long, json!({"content": "speech"})),
        ("analyze", long, json!({})),
        ("learn", long, json!({"quality": "fast"})),
        ("inpaint", long, json!({})),
        ("separate", long, json!({})),
        ("separate", long, json!({"split": "voice"})),
        ("separate", long, json!({"sources": 2, "quality": "fast"})),
        ("separate", long, json!({"sources": 3, "quality": "fast"})),
        ("separate", long, named("ilrma")),
        ("separate", short, with(with(named("ilrma"), "window", json!(65_536)), "components", json!(256))),
        ("separate", examples, json!({"quality": "fast"})),
        ("separate", filters, json!({"quality": "fast"})),
        ("separate", filters, named("convolutive")),
        ("separate", filters, with(named("convolutive"), "transform", json!("mdct"))),
        ("separate", filters, named("hr-nmf")),
        ("separate", filters, with(named("hr-nmf"), "components", json!(2))),
        ("separate", &examples[..2], json!({"quality": "fast"})),
        (
            "separate",
            examples,
            json!({"method": "source-filter", "factors": true, "params": {"iterations": 2}}),
        ),
        ("decompose", long, with(named("tsf"), "resolutions", json!([4096, 64]))),
        ("debleed", &[("microphone.a", "host"), ("microphone.b", "guest")], json!({})),
        ("mix", &[("microphone.a", "host"), ("microphone.b", "guest")], json!({"quality": "fast"})),
        ("level", long, json!({"content": "speech"})),
        ("encode", &[("source.a", "short"), ("source.b", "other")], json!({})),
        ("export", &[("audio", "tagged")], json!({})),
        ("export", &[("audio", "tagged")], json!({"output": {"format": "flac"}})),
        ("decompose", &[("audio", "tagged")], json!({"params": {"iterations": 2, "components": 6}})),
        ("export", &[("audio", "room")], json!({"output": {"rate": 768_000}})),
        ("decode", &[("audio", "mixture"), ("stream", "stream")], json!({"quality": "fast"})),
    ];
    cases.extend(["ar", "ntf", "hr-nmf"].map(|method| ("inpaint", long, named(method))));
    cases.extend(
        ["nmf", "ntf", "tsf", "complex-nmf", "source-filter"]
            .map(|method| ("separate", examples, named(method))),
    );
    cases.extend(
        ["nmf", "ntf", "tsf", "complex-nmf", "source-filter", "hr-nmf"]
            .map(|method| ("decompose", long, named(method))),
    );

    let read = |name: &str| hound::WavReader::open(file(name)).unwrap();
    let mut mixture = hound::WavWriter::create(file("mixture"), read("short").spec()).unwrap();
    let pairs = read("short").into_samples::<f32>().zip(read("other").into_samples::<f32>());
    pairs.for_each(|(a, b)| mixture.write_sample(a.unwrap() + b.unwrap()).unwrap());
    drop(mixture);
    write_tagged(&file("tagged"), &file("short"), 3_000_000);
    write_microphone(&file("host"), read("short").spec(), 0);
    write_microphone(&file("guest"), read("short").spec(), 1);

    let mut misses = Vec::new();
    for (task, files, config) in cases {
        let input = |&(name, stored): &(&str, &str)| Input::local(name.to_owned(), &file(stored)).unwrap();
        let kind = find(task).unwrap();
        let mut inputs = Inputs::new(files.iter().map(input), folder.path());
        // Allocations are counted by thread.
        let [estimated, measured] = compute_pool(1).unwrap().install(|| {
            let plan = kind.plan(&config, &mut inputs, Environment { memory_limit: u64::MAX }).unwrap();
            let measured = allocation_counter::measure(|| {
                let outputs =
                    kind.run(&plan.config, plan.cost.core_seconds, &mut inputs, &Unwatched).unwrap().outputs;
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

/// Stops the job whose folder it has once that holds so many checkpoints.
struct Stopping(PathBuf, usize);

/// Each checkpoint in a job's folder, with its inode.
fn checkpoints(folder: &Path) -> BTreeMap<PathBuf, u64> {
    let files = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flat_map(|journal| journal.unwrap().path().read_dir().unwrap());
    let whole = files.flatten().filter(|file| !file.file_name().to_string_lossy().starts_with('.'));
    whole.map(|file| (file.path(), file.metadata().unwrap().ino())).collect()
}

impl Observer for Stopping {
    fn observe(&self, _: f64) -> ControlFlow<()> {
        if self.1 > 0 && checkpoints(&self.0).len() >= self.1 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Monitor for Stopping {
    fn enter(&self, _: &'static str) {}
}

#[test]
fn a_stopped_job_goes_on_from_its_checkpoints_and_gives_the_same_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("take.wav");
    let mut random = wavemend_engine::Random::new(1);
    let spec = hound::WavSpec {
        channels: 1,
        sample_rate: 4000,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut take = hound::WavWriter::create(&path, spec).unwrap();
    for n in 0..200_000 {
        let sample = ((0.3 * f64::from(n)).sin() * (0.001 * f64::from(n)).sin() + 0.05 * random.uniform())
            .clamp(-0.8, 0.8);
        take.write_sample(if n % 30_000 > 29_950 { 0.0 } else { sample as f32 }).unwrap();
    }
    drop(take);
    let run = |task: &str, config: &Value, job: &str, count: usize| {
        let inputs = Inputs::new([Input::local("audio".into(), &path).unwrap()], folder.path());
        let outcome = find(task)
            .unwrap()
            .run(
                config,
                1.0,
                &mut inputs.resumable_in(folder.path().join(job)),
                &Stopping(folder.path().join(job), count),
            )
            .ok()?;
        Some((
            Vec::from_iter(outcome.outputs.iter().map(|output| std::fs::read(&output.path).unwrap())),
            outcome.report,
        ))
    };
    let cases = [
        ("restore", json!({"quality": "fast", "include": ["denoise"], "markers": "csv"})),
        (
            "separate",
            json!({"activity": {"a": [{"start": 0, "end": 30}], "b": [{"start": 20, "end": 50}]}, "method": "nmf", "quality": "fast"}),
        ),
    ];
    for ((task, config), count) in cases.into_iter().zip([7, 1]) {
        assert!(run(task, &config, task, count).is_none(), "{task}");
        let before = checkpoints(&folder.path().join(task));
        let torn = before.keys().nth(1);
        torn.iter().for_each(|path| std::fs::write(path, b"cut by a loss of power").unwrap());
        assert!(
            run(task, &config, task, 0).unwrap() == run(task, &config, &format!("fresh-{task}"), 0).unwrap(),
            "{task}"
        );
        // An entry that was computed again would be a new file.
        let after = checkpoints(&folder.path().join(task));
        assert!(before.iter().all(|(path, inode)| (after[path] == *inode) == (Some(path) != torn)), "{task}");
    }
}
