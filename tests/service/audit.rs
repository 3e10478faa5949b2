//! Seeing every repair, refusing one, and tracing a result to what made it.

use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, noise};

const RATE: u32 = 8000;

/// Stereo, with a dropout in each second of the left channel and a click in each of the right.
fn damaged() -> Audio {
    let sound: Vec<f32> = chord(RATE, 4.0, &[220.0, 277.0])
        .iter()
        .zip(noise(32_000, 1e-3, 1))
        .map(|(a, b)| 0.3 * a + b)
        .collect();
    let mut channels = vec![sound; 2];
    for second in (0..32_000).step_by(8000) {
        channels[0][second + 2000..second + 2080].fill(0.0);
        channels[1][second + 6000] += 0.9;
    }
    Audio { rate: RATE, channels }
}

fn text(done: &Finished) -> &str {
    str::from_utf8(&done.outputs["markers"]).unwrap()
}

#[test]
fn markers_are_exactly_the_changed_samples_with_their_kind() {
    let (server, audio) = (Server::start(), damaged());
    let done =
        server.run("restore", &[("audio", &audio.wav())], json!({"markers": "csv", "time_unit": "samples"}));
    let (restored, mut marked, mut kinds) =
        (done.audio("restored"), vec![vec![false; 32_000]; 2], Vec::new());
    for line in text(&done).lines().skip(1) {
        let cells: Vec<_> = line.split(',').collect();
        let [start, end, channel] = [0, 1, 3].map(|cell| cells[cell].parse::<usize>().unwrap());
        let has_changed = |place: usize| restored.channels[channel][place] != audio.channels[channel][place];
        assert!(has_changed(start) && has_changed(end - 1), "{line}");
        marked[channel][start..end].fill(true);
        kinds.push((cells[2], channel));
    }
    assert_eq!(kinds, [("dropouts", 0), ("clicks", 1)].repeat(4));
    assert!((0..2).all(|channel| {
        (0..32_000).all(|n| marked[channel][n] || restored.channels[channel][n] == audio.channels[channel][n])
    }));

    let found = server.run("analyze", &[("audio", &audio.wav())], json!({"markers": "audacity"}));
    let local: Vec<_> =
        text(&found).lines().filter(|line| line.ends_with("dropouts") || line.ends_with("clicks")).collect();
    assert_eq!((local.len(), local[0]), (8, "0.250000\t0.260000\tdropouts"));
}

#[test]
fn thousands_of_repairs_are_each_listed() {
    let gaps: Value =
        (0..5000).map(|index| json!({"start": 500 + 20 * index, "end": 501 + 20 * index})).collect();
    let config = json!({"gaps": gaps, "time_unit": "samples", "quality": "fast", "markers": "audacity"});
    let audio = Audio::mono(RATE, noise(101_000, 0.1, 2)).wav();
    assert_eq!(text(&Server::start().run("inpaint", &[("audio", &audio)], config)).lines().count(), 5000);
}

#[test]
fn a_marker_that_is_given_back_refuses_that_repair_and_no_other() {
    let (server, audio) = (Server::start(), damaged());
    let first = server.run("restore", &[("audio", &audio.wav())], json!({"markers": "csv"}));
    let lines: Vec<_> = text(&first).lines().collect();
    let (refused, config) =
        ([lines[0], lines[3]].join("\n"), json!({"markers": "csv", "protect": [{"start": 3.5, "end": 4}]}));
    let second = server.run("restore", &[("audio", &audio.wav()), ("protect", refused.as_bytes())], config);

    let mut expected = first.audio("restored");
    expected.channels[0][10_000..10_080].fill(0.0);
    expected.channels[1][28_000..].copy_from_slice(&audio.channels[1][28_000..]);
    assert!(second.audio("restored") == expected && second.has_warning("repairs-refused"));
    assert_eq!(Vec::from_iter(text(&second).lines()), [&lines[..3], &lines[4..8]].concat());
    let outside = json!({"protect": [{"start": 3, "end": 5}]});
    assert_eq!(server.refusal("declick", &[("audio", &audio.wav())], outside).pointer, "/config/protect/0");
}

#[test]
fn each_output_adds_to_its_history() {
    let (server, plain) = (Server::start(), damaged().wav());
    let holds = |file: &[u8], text: &str| file.windows(text.len()).any(|part| part == text.as_bytes());
    let restore = format!("Wavemend {} restore (inpaint + declick)", env!("CARGO_PKG_VERSION"));
    let once = &server.run("restore", &[("audio", &plain)], json!({})).outputs["restored"];
    let twice =
        &server.run("export", &[("audio", once)], json!({"output": {"format": "flac"}})).outputs["exported"];
    assert!(holds(twice, &format!("PROCESSING={restore}; Wavemend {} export", env!("CARGO_PKG_VERSION"))));
    let inputs = [("audio", twice.as_slice()), ("original", once)];
    let again = &server.run("export", &inputs, json!({"output": {"format": "flac"}})).outputs["exported"];
    let export = format!("Wavemend {} export", env!("CARGO_PKG_VERSION"));
    assert!(holds(again, &format!("PROCESSING={restore}; {export}; {export}")), "with the original's tags");

    let history = [vec![0; 602].as_slice(), b"A=ANALOGUE,T=deck\0"].concat();
    let broadcast = [&plain, b"bext".as_slice(), &(history.len() as u32).to_le_bytes(), &history].concat();
    let done = server.run("restore", &[("audio", &broadcast)], json!({"output": {"sample_format": "s24"}}));
    assert!(holds(
        &done.outputs["restored"],
        &format!("A=ANALOGUE,T=deck\r\nA=PCM,F=8000,W=24,M=stereo,T={restore}\r\n")
    ));
}
