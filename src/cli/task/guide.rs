//! What the command line knows of each task beyond its schema. A task that is not listed still works.

#[derive(Default)]
pub(super) struct Guide {
    /// The name and usual extension of the only output. Without one, the outputs go to a folder.
    pub(super) sole_output: Option<(&'static str, &'static str)>,
    /// The report is printed, and the output is written only if asked for.
    pub(super) is_about_the_report: bool,
    pub(super) examples: &'static [&'static str],
}

pub(super) fn of(task: &str) -> Guide {
    let folder = |examples| Guide { examples, ..Guide::default() };
    let file = |name, extension, examples| Guide { sole_output: Some((name, extension)), ..folder(examples) };
    let repair = |examples| file("restored", "wav", examples);
    match task {
        "declip" => repair(&[
            "declip take.wav -o fixed.wav",
            "declip takes/ -o fixed/ --quality best --format flac",
            "declip take.mp3 --server http://localhost:8080",
            "declip - < take.wav > fixed.wav",
        ]),
        "inpaint" => repair(&[
            "inpaint call.wav -o fixed.wav",
            "inpaint take.wav --gaps 1.20-1.24,3:05.1-3:05.15",
            "inpaint take.wav --labels gaps.txt --method ar",
        ]),
        "declick" => repair(&["declick record.flac -o fixed.flac"]),
        "restore" => repair(&["restore tape.wav -o fixed.wav", "restore archive/ -o restored/ --json"]),
        "analyze" => Guide {
            is_about_the_report: true,
            ..file("spectrogram", "png", &["analyze tape.wav", "analyze tape.wav -o damage.png"])
        },
        "separate" => folder(&[
            "separate song.wav --example voice=solo.wav --example band=intro.wav -o stems/",
            "separate talk.wav --activity anna=0-12,40-55 --activity ben=10-42",
            "separate two-microphones.wav --sources 2",
        ]),
        "learn" => {
            file("model", "wmm", &["learn hum.wav -o hum.wmm", "separate take.wav --model hum=hum.wmm"])
        }
        "decompose" => folder(&["decompose piano.wav --param components=6 -o parts/"]),
        "encode" => {
            file("stream", "wms", &["encode bass.wav drums.wav voice.wav --kbps-per-source 4 -o song.wms"])
        }
        "decode" => folder(&["decode mix.wav --stream song.wms -o stems/"]),
        _ => Guide::default(),
    }
}
