//! The tasks from a shell, in process and against a server.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::support::{Audio, Server, chord, eventually, long_take, noise, short_take, wavemend};

/// A working folder with `take.wav` in it, and a separate one for scratch files.
struct Shell {
    folder: TempDir,
    scratch: TempDir,
}

impl Shell {
    fn new() -> Self {
        let shell = Self { folder: tempfile::tempdir().unwrap(), scratch: tempfile::tempdir().unwrap() };
        shell.write("take.wav", &short_take(220.0));
        shell
    }

    fn write(&self, name: &str, content: &[u8]) {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = wavemend();
        command.current_dir(&self.folder).env("TMPDIR", self.scratch.path()).args(line.split_whitespace());
        command
    }

    #[track_caller]
    fn expect(&self, line: &str, code: i32) -> Output {
        let output = self.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(code), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output
    }

    #[track_caller]
    fn refused(&self, line: &str, code: i32, cause: &str) {
        let message = String::from_utf8(self.expect(line, code).stderr).unwrap();
        assert!(message.contains(cause), "{line}: {message}");
    }
}

fn names(folder: impl AsRef<Path>) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn a_file_a_pipe_and_a_server_give_the_same_bytes() {
    let (shell, server) = (Shell::new(), Server::start());
    let client = server.client_with_key(&[]);
    let expected = client.run("declip", &[("audio", &shell.read("take.wav"))], json!({"quality": "fast"}));
    let remote = format!("declip take.wav --quality fast -o remote.wav --server {}", server.url);
    shell.refused(&remote, 1, "--key");
    shell.expect(&format!("{remote} --key {}", client.key.as_ref().unwrap()), 0);
    shell.expect("declip take.wav --quality fast", 0);
    let stdin = File::open(shell.folder.path().join("take.wav")).unwrap();
    let piped =
        shell.command(r#"declip - --config {"quality":"fast"}"#).stdin(stdin).output().unwrap().stdout;

    for result in [shell.read("remote.wav"), shell.read("take.restored.wav"), piped] {
        assert!(result == expected.outputs["restored"]);
    }
    assert_eq!(server.files_in("blobs").len(), 2, "the command leaves nothing on the server");
    assert!(names(&shell.scratch).is_empty());
}

#[test]
fn a_folder_goes_on_after_one_file_fails() {
    let shell = Shell::new();
    shell.write("in/a.wav", b"not audio");
    shell.write("in/day two/b.1.WAV", &short_take(330.0));
    shell.write("in/notes.txt", b"passed over");
    let output = shell.expect("declip in -o out --format flac --json", 1);
    let lines: Vec<Value> = String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(lines.iter().map(|line| &line["status"]).collect::<Vec<_>>(), ["failed", "succeeded"]);
    assert_eq!(lines[1]["outputs"]["restored"], "out/day two/b.1.restored.flac");
    assert_eq!(lines[1]["report"]["clipping"]["found"], true);
    assert!(shell.read("out/day two/b.1.restored.flac").starts_with(b"fLaC"));
}

#[test]
fn a_batch_can_be_run_again_and_its_lines_say_what_made_each_file() {
    let shell = Shell::new();
    (0..5).for_each(|index| shell.write(&format!("in/{index}.wav"), &short_take(200.0 + f64::from(index))));
    shell.write("keep.txt", b"0\t0.25\n");
    let run = |flags: &str| {
        let output = shell.expect(&format!("declip in -o out --skip-existing --json {flags}"), 0);
        let lines = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
        (Vec::from_iter(lines.map(Result::unwrap)), String::from_utf8(output.stderr).unwrap())
    };
    let (first, _) = run("");
    let sha256 = |name: &str| hex::encode(Sha256::digest(shell.read(name)));
    assert_eq!(
        first[3]["sha256"],
        json!({"inputs": {"audio": sha256("in/3.wav")}, "outputs": {"restored": sha256("out/3.restored.wav")}})
    );
    assert_eq!(first[3]["version"], env!("CARGO_PKG_VERSION"));

    fs::remove_file(shell.folder.path().join("out/3.restored.wav")).unwrap();
    let (second, summary) = run("--protect keep.txt --markers csv");
    assert_eq!(
        Vec::from_iter(second.iter().map(|line| &line["status"])),
        ["skipped", "skipped", "skipped", "succeeded", "skipped"]
    );
    assert!(summary.ends_with("1 done (1 with warnings), 4 skipped, 0 failed\n"), "{summary}");
    assert_eq!(shell.read("out/3.restored.markers.csv"), b"start,end,label,channel,confidence\n");
}

#[test]
fn a_folder_is_surveyed_as_a_table_or_for_a_spreadsheet() {
    let (shell, sound) = (Shell::new(), noise(16_000, 0.1, 1));
    let channels = vec![sound.clone(), sound.iter().map(|sample| -sample).collect(), vec![0.0; 16_000]];
    shell.write("=1+1,\"é\".wav", &Audio { rate: 8000, channels }.wav());
    shell.write("broken.wav", b"not audio");
    shell.expect("analyze =1+1,\"é\".wav broken.wav take.wav --csv report.csv", 1);
    let report = String::from_utf8(shell.read("report.csv")).unwrap();
    let rows: Vec<_> = report.split("\r\n").collect();
    // Scripts may count on the places of these. A new stage's columns follow them.
    let heading = "\u{FEFF}file,status,format,codec,seconds,rate_hz,bits,channels,loudness_lufs,true_peak_dbtp,\
        noise_dbfs,snr_db,hum_hz,hum_dbfs,clipping,clipped_share,clicks,click_count,dropouts,dropout_count,\
        dead_channels,inverted_channels,bandwidth_hz,dc_offset,warnings,error,version,verdict,reasons,\
        decay_seconds,clarity_db";
    assert!(rows[0].starts_with(heading) && rows.len() == 5, "{report}");
    assert!(rows[1].starts_with(r#""'=1+1,""é"".wav",succeeded,wav,pcm_f32le,2.000,8000,32,3,"#), "{report}");
    assert!(
        rows[1].contains(",3,2,4000,") && rows[2].contains("not audio") && rows[3].contains(",heavy,"),
        "{report}"
    );

    let table = String::from_utf8(shell.expect("analyze .", 1).stdout).unwrap();
    assert!(
        table.starts_with("FILE")
            && table.lines().any(|line| line.starts_with("./take.wav") && line.contains("heavy")),
        "{table}"
    );
    shell.expect("analyze take.wav --fail-on-damage", 3);
    shell.expect("analyze =1+1,\"é\".wav --fail-on-damage", 0);
}

#[test]
fn a_batch_repairs_the_damaged_copies_the_rest_and_says_which() {
    let shell = Shell::new();
    let clean = crate::background::wav(&crate::verdicts::music());
    shell.write("in/clean.wav", &clean);
    shell.write("in/clipped.wav", &short_take(220.0));
    shell.write("in/silent.wav", &Audio::mono(8000, vec![0.0; 8000]).wav());
    let account = |line: &str| String::from_utf8(shell.expect(line, 0).stderr).unwrap();
    let told = account("restore in -o out --format source");
    for words in [
        "out/clean.restored.wav (copied; clean)",
        "out/clipped.restored.wav (repaired by declip",
        "out/silent.restored.wav (copied; empty)",
        "3 done (1 repaired, 2 copied, ",
    ] {
        assert!(told.contains(words), "{told}");
    }
    assert!(shell.read("out/clean.restored.wav") == clean);
    let told = account("restore in -o left --skip declip");
    assert!(
        told.contains("(unchanged; still damaged: clipping") && told.contains("1 still damaged"),
        "{told}"
    );

    assert!(account("analyze in --csv report.csv").contains("3 done (1 damaged, 1 empty, 1 clean)"));
    let report = String::from_utf8(shell.read("report.csv")).unwrap();
    assert!(report.contains(",verdict,reasons,") && report.contains(",empty,silence,"), "{report}");
    let table = String::from_utf8(shell.expect("analyze in", 0).stdout).unwrap();
    assert!(table.contains("\nin/clipped.wav  damaged  wav"), "{table}");
}

#[test]
fn nothing_is_overwritten_by_accident() {
    let shell = Shell::new();
    let take = shell.read("take.wav");
    shell.write("old.wav", b"precious");
    shell.write("other/take.wav", &take);
    fs::hard_link(shell.folder.path().join("take.wav"), shell.folder.path().join("link.wav")).unwrap();
    shell.refused("declip take.wav -o old.wav", 1, "--force");
    shell.refused("declip take.wav -o take.wav --force", 1, "is an input");
    shell.refused("declip take.wav -o link.wav --force", 1, "is an input");
    shell.refused("declip take.wav other/take.wav -o out --force", 1, "just written");
    assert!(shell.read("old.wav") == b"precious" && shell.read("take.wav") == take);
    shell.expect("declip take.wav -o old.wav --force", 0);
    assert!(shell.read("old.wav").starts_with(b"RIFF"));
}

#[test]
fn an_input_is_not_overwritten_under_any_name() {
    let shell = Shell::new();
    let take = shell.read("take.wav");
    let open = || File::options().read(true).append(true).open(shell.folder.path().join("take.wav")).unwrap();
    shell.write("other.wav", &take);
    shell.write("options", b"{}");
    shell.refused("restore take.wav -o new/../take.wav -f", 1, "is an input");
    shell.refused("restore take.wav -o options --config options -f", 1, "is an input");
    shell.refused("analyze -f --csv take.wav other.wav", 2, "names the recording");
    shell.refused("analyze -f -o take.wav other.wav", 2, "names the recording");
    assert_eq!(
        shell.command("restore - -o take.wav -f").stdin(open()).output().unwrap().status.code(),
        Some(1)
    );
    assert_eq!(
        shell.command("restore take.wav -o -").stdout(open()).output().unwrap().status.code(),
        Some(1)
    );
    assert!(shell.read("take.wav") == take && shell.read("options") == b"{}");
    assert_eq!(names(&shell.folder), ["options", "other.wav", "take.wav"]);
}

#[test]
fn a_survey_passes_over_only_real_results_and_counts_them() {
    let shell = Shell::new();
    for name in
        ["Tapes.export/a.wav", "Old.separate/b.wav", "take.separate/source.a.wav", "take.restored.wav"]
    {
        shell.write(name, &shell.read("take.wav"));
    }
    let output = shell.expect("analyze . --csv -", 0);
    let rows = String::from_utf8(output.stdout).unwrap();
    let files: Vec<_> = rows.lines().skip(1).map(|row| row.split(',').next().unwrap()).collect();
    assert_eq!(files, ["./Old.separate/b.wav", "./Tapes.export/a.wav", "./take.wav"]);
    assert!(String::from_utf8(output.stderr).unwrap().contains("passed over 2 files or folders"));
    assert!(!shell.folder.path().join("-").exists());
}

#[test]
fn a_batch_goes_on_after_a_hangup_or_a_kill_and_leaves_nothing() {
    let shell = Shell::new();
    shell.write("long.wav", &long_take(60));
    for (signal, is_tidy) in [("HUP", true), ("KILL", false)] {
        // The tests themselves may have been started to ignore hangups.
        let declip = shell.command("declip long.wav --quality best");
        let mut command = Command::new("env");
        command.arg("--default-signal=HUP").arg(declip.get_program()).args(declip.get_args());
        let mut child =
            command.env("TMPDIR", shell.scratch.path()).current_dir(&shell.folder).spawn().unwrap();
        let is_locked =
            |name: &String| shell.scratch.path().join(name).join("wavemend-scratch.lock").exists();
        eventually("the command is under way", || names(&shell.scratch).iter().any(is_locked).then_some(()));
        Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
        child.wait().unwrap();
        assert_eq!(names(&shell.scratch).is_empty(), is_tidy, "{signal}");
    }

    let decompose = "decompose take.wav --param components=3 --param iterations=2 -o parts --skip-existing";
    shell.expect(decompose, 0);
    assert!(names(&shell.scratch).is_empty());
    let parts = shell.folder.path().join("parts");
    let whole = names(&parts);
    // As a command leaves them that is killed before it has renamed any of its copies, or after the first.
    for renamed in [0, 1] {
        for (index, name) in whole.iter().enumerate().skip(renamed) {
            fs::rename(parts.join(name), parts.join(format!(".wavemend-{index}"))).unwrap();
        }
        shell.expect(decompose, 0);
        assert_eq!(names(&parts), whole);
    }
}

#[test]
fn mistakes_are_named_and_have_their_own_exit_status() {
    let shell = Shell::new();
    shell.refused("declip take.wav --quality superb", 2, "balanced");
    shell.refused("declip take.wav -o fixed.mp3", 1, "needs FFmpeg");
    shell.refused("declip take.wav -o fixed.mkv", 2, "only from one of that kind");
    shell.refused("declip take.wav -o fixed.wav --format flac", 2, "named .wav");
    shell.refused("inpaint take.wav --gaps 1", 2, "START-END");
    shell.refused("declip take.wav --level positive=-1", 1, "levels.positive");
    shell.refused("declip missing.wav", 1, "missing.wav");
    shell.refused("separate take.wav -o stems.wav", 1, "must be a folder");
    assert_eq!(names(&shell.folder), ["take.wav"]);
}

#[test]
fn flags_reach_every_kind_of_task() {
    let shell = Shell::new();
    let (low, high) = (chord(8000, 1.0, &[130.0]), chord(8000, 1.0, &[590.0]));
    shell.write("mix.wav", &Audio::mono(8000, low.iter().zip(&high).map(|(a, b)| a + b).collect()).wav());
    shell.write("low.wav", &Audio::mono(8000, low).wav());
    shell.write("high.wav", &Audio::mono(8000, high).wav());
    let json = |line: &str| serde_json::from_slice::<Value>(&shell.expect(line, 0).stdout).unwrap();

    assert_eq!(
        json("inpaint low.wav --gaps 0.1-0.11,0:00.5-0:00.51 --json")["config"]["gaps"][1],
        json!({"start": 0.5, "end": 0.51})
    );
    assert_eq!(json("analyze take.wav")["clipping"]["found"], true);
    shell.expect("learn low.wav -o low.wmm --param components=2", 0);
    shell.expect("separate mix.wav --model low=low.wmm --example high=high.wav", 0);
    shell.expect("encode low.wav high.wav --kbps-per-source 4 -o song.wms", 0);
    shell.expect("decode mix.wav --stream song.wms -o stems", 0);
    for folder in ["mix.separate", "stems"] {
        assert_eq!(names(shell.folder.path().join(folder)), ["source.high.wav", "source.low.wav"]);
    }
}

#[test]
fn many_outputs_need_one_open_file_each() {
    let shell = Shell::new();
    shell.write("note.wav", &Audio::mono(8000, chord(8000, 0.5, &[130.0])).wav());
    let decompose = shell.command("decompose note.wav --param components=60 --param iterations=2 -o parts");
    let output = Command::new("/bin/sh")
        .args(["-c", "ulimit -n 110 && exec \"$0\" \"$@\" --threads 2"])
        .arg(decompose.get_program())
        .args(decompose.get_args())
        .env_clear()
        .current_dir(&shell.folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(names(shell.folder.path().join("parts")).len() > 60);
}

#[test]
fn an_interrupt_leaves_no_file_and_no_job() {
    let (shell, server) = (Shell::new(), Server::start());
    shell.write("take.wav", &long_take(60));
    let jobs = || server.get("/v1/jobs").json()["jobs"].clone();
    let interrupt = |flags: &str, under_way: &dyn Fn() -> bool| {
        let mut child = shell.command(&format!("declip take.wav --quality best {flags}")).spawn().unwrap();
        eventually("the command is under way", || under_way().then_some(()));
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert!(names(&shell.folder) == ["take.wav"] && names(&shell.scratch).is_empty());
    };
    interrupt("", &|| !names(&shell.scratch).is_empty());
    interrupt(&format!("--server {}", server.url), &|| {
        jobs()[0]["progress"]["fraction"].as_f64() > Some(0.0)
    });
    assert!(jobs() == json!([]) && server.files_in("blobs").is_empty());
}

#[test]
fn help_has_examples_and_shells_have_completions() {
    let shell = Shell::new();
    let printed = |line| String::from_utf8(shell.expect(line, 0).stdout).unwrap();
    assert!(printed("separate --help").contains("wavemend separate song.wav --example"));
    assert!(printed("completions bash").contains("--kbps-per-source"));
}

#[test]
fn the_curl_example_repairs_a_file() {
    run_example("sh", "declip.sh");
}

#[test]
#[ignore = "needs Python"]
fn the_python_example_repairs_a_file() {
    run_example("python3", "declip.py");
}

fn run_example(interpreter: &str, script: &str) {
    let (shell, server) = (Shell::new(), Server::start());
    let client = server.client_with_key(&[]);
    let mut example = Command::new(interpreter);
    example
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(script))
        .current_dir(&shell.folder);
    example
        .env("WAVEMEND_SERVER", &server.url)
        .env("WAVEMEND_KEY", client.key.as_ref().unwrap())
        .env("no_proxy", "*");
    assert!(example.args(["take.wav", "fixed.wav"]).status().unwrap().success());
    assert!(
        shell.read("fixed.wav")
            == client.run("declip", &[("audio", &shell.read("take.wav"))], json!({})).outputs["restored"]
    );
}
