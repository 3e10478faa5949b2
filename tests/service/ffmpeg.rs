//! Files that FFmpeg makes, reads or writes. These tests need it on the PATH, and run with `--ignored`.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Audio, Finished, Server, eventually, snr, wavemend};

/// A rising tone of three seconds, in which any shift shows.
const TONE: &str = "-f lavfi -i aevalsrc=0.4*sin(2*PI*(200*t+100*t*t)):s=48000:d=3";
const PICTURE: &str = "-f lavfi -i testsrc=s=64x64:r=10:d=3";

fn tone(rate: u32, seconds: std::ops::Range<f64>) -> Vec<f32> {
    let times = ((seconds.start * f64::from(rate)) as usize..(seconds.end * f64::from(rate)) as usize)
        .map(|n| n as f64 / f64::from(rate));
    times.map(|t| (0.4 * (std::f64::consts::TAU * (200.0 * t + 100.0 * t * t)).sin()) as f32).collect()
}

/// How near a channel is to the tone over `seconds` of that, if it begins `late`.
fn match_with_tone(audio: &Audio, seconds: std::ops::Range<f64>, late: f64) -> f64 {
    let (expected, rate) = (tone(audio.rate, seconds.clone()), f64::from(audio.rate));
    let start = (seconds.start * rate) as usize + (late * rate).round() as usize;
    snr(&expected, &audio.channels[0][start..][..expected.len()])
}

struct Studio(TempDir);

impl Studio {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Returns what it printed on both streams.
    #[track_caller]
    fn run(&self, program: &str, line: &str) -> (Vec<u8>, String) {
        let output =
            Command::new(program).args(line.split_whitespace()).current_dir(&self.0).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{line}: {log}");
        (output.stdout, log)
    }

    /// The last word of `line` names the file.
    #[track_caller]
    fn make(&self, line: &str) -> Vec<u8> {
        self.run("ffmpeg", &format!("-y {line}"));
        std::fs::read(self.0.path().join(line.split_whitespace().last().unwrap())).unwrap()
    }

    fn save(&self, name: &str, content: &[u8]) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    fn describe(&self, file: &[u8]) -> Value {
        self.save("described", file);
        serde_json::from_slice(
            &self.run("ffprobe", "-of json -show_format -show_streams -show_chapters described").0,
        )
        .unwrap()
    }

    /// FFmpeg's reading, on the file's timeline.
    fn hear(&self, file: &[u8], track: usize) -> Audio {
        self.save("heard", file);
        Audio::from_wav(&self.make(&format!("-i heard -map 0:a:{track} -af aresample=first_pts=0:min_comp=0.001:min_hard_comp=0.001 -c:a pcm_f32le heard.wav")))
    }
}

fn server_with(flags: &[&str]) -> Server {
    Server::configured(flags, &[("PATH", &std::env::var("PATH").unwrap())])
}

#[track_caller]
fn export(server: &Server, file: &[u8], config: Value) -> Finished {
    server.run("export", &[("audio", file)], config)
}

/// Of its warnings. FFmpeg's upmix of the tone leaves channels silent, which is beside the point here.
fn codes(done: &Finished) -> Vec<&str> {
    let all =
        done.job["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap());
    all.filter(|&code| code != "dead-channel").collect()
}

#[test]
#[ignore = "needs FFmpeg"]
fn pauses_and_late_starts_become_silence_with_or_without_ffmpeg() {
    let (studio, plain, helped) = (Studio::new(), Server::start(), server_with(&[]));
    let muted = format!("{TONE} -af asetnsamples=3072,aselect=not(between(t\\,1\\,1.9))");
    for (server, options) in [
        (&plain, "-c:a flac -frame_size 1024 a.mka"),
        (&plain, "a.m4a"),
        (&plain, "-movflags empty_moov+delay_moov -frag_duration 200000 a.mp4"),
        (&helped, "-c:a pcm_s16le -ac 4 a.mkv"),
    ] {
        let done = export(server, &studio.make(&format!("{muted} {options}")), json!({}));
        let audio = done.audio("exported");
        assert!(
            codes(&done) == ["silence-added"]
                && audio.channels[0][55_000..85_000].iter().all(|&sample| sample == 0.0),
            "{options}"
        );
        assert!(audio.channels[0].len().abs_diff(144_000) < 1100, "{options}");
    }
    let webm = export(
        &plain,
        &studio.make(&format!("{TONE} -af asetnsamples=960,aselect=not(between(t\\,1\\,1.99)) a.webm")),
        json!({}),
    );
    assert!(match_with_tone(&webm.audio("exported"), 2.1..2.9, 0.0) > 20.0);
    for (server, options) in [
        (&plain, "-c:a alac a.mp4"),
        (&plain, "-c:a flac a.mkv"),
        (&helped, "-c:a pcm_s16le -af pan=4.0|c0=c0 a.mov"),
    ] {
        let done = export(
            server,
            &studio.make(&format!("{PICTURE} -itsoffset 0.5 {TONE} -c:v mpeg4 {options}")),
            json!({}),
        );
        assert!(
            codes(&done) == ["silence-added"]
                && match_with_tone(&done.audio("exported"), 0.1..2.9, 0.5) > 60.0,
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn joined_recordings_are_whole_in_the_first_one_s_shape_without_ffmpeg() {
    let (studio, server) = (Studio::new(), Server::start());
    for options in ["-write_xing 0 -id3v2_version 0 a.mp3", "a.aac", "a.webm", "-live 1 a.webm", "a.ogg"] {
        let parts = ["-ar 24000 -ac 2", "-ar 48000 -ac 1"]
            .map(|shape| studio.make(&format!("{TONE} {shape} {options}")));
        let done = export(&server, &parts.concat(), json!({}));
        let (audio, second) = (done.audio("exported"), done.audio("exported").rate as usize);
        assert!(
            audio.channels.len() == 2
                && (6 * second..6 * second + second / 5).contains(&audio.channels[1].len()),
            "{options}"
        );
        let power =
            audio.channels[1][4 * second..5 * second].iter().map(|sample| sample * sample).sum::<f32>()
                / second as f32;
        assert!(
            (power / 0.08 - 1.0).abs() < 0.15 && codes(&done) == ["format-changes"],
            "{options}: {power} {:?}",
            codes(&done)
        );
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn loud_opus_keeps_its_peaks_and_a_track_can_be_chosen() {
    let (studio, server) = (Studio::new(), Server::start());
    let loud =
        export(&server, &studio.make(&format!("{TONE} -af volume=3 -sample_fmt flt a.opus")), json!({}));
    assert!(loud.job["report"]["peak_dbfs"].as_f64().unwrap() > 1.0);

    let screen = studio.make(&format!(
        "{PICTURE} -f lavfi -i anullsrc=d=3 {TONE} -map 0 -map 1 -map 2 -c:v mpeg4 -c:a flac a.mkv"
    ));
    let stored = server.post("/v1/files", &screen, &[]).accepted();
    assert_eq!((&stored["tracks"], &stored["has_picture"]), (&json!(2), &json!(true)));
    assert_eq!(codes(&export(&server, &screen, json!({}))), ["other-tracks"]);
    let chosen = export(&server, &screen, json!({"track": 2}));
    assert!(codes(&chosen).is_empty() && match_with_tone(&chosen.audio("exported"), 0.0..3.0, 0.0) > 80.0);
}

#[test]
#[ignore = "needs FFmpeg"]
fn rare_codecs_are_read_with_ffmpeg_and_refused_by_its_name_without() {
    let (studio, plain, helped) = (Studio::new(), Server::start(), server_with(&[]));
    assert_eq!(plain.get("/readyz").json()["output_formats"], json!(["wav", "flac", "source"]));
    assert_eq!(helped.get("/readyz").json()["ffmpeg"], true);
    assert!(
        helped.get("/readyz").json()["ffmpeg_confinement"].is_string() && !helped.log().contains("confined")
    );
    let encoders = String::from_utf8(studio.run("ffmpeg", "-encoders").0).unwrap();
    for options in [
        "-ar 8000 -c:a libgsm a.gsm",
        "-ar 16000 -c:a g722 a.wav",
        "a.wma",
        "a.wv",
        "a.ac3",
        "-ac 6 a.m4a",
        "-c:a pcm_s16le a.avi",
        "-c:a mp2 a.ts",
        "-ac 6 -c:a pcm_s24le a.mov",
    ] {
        // Not every build can make the first.
        if options.contains("libgsm") && !encoders.contains("libgsm") {
            continue;
        }
        let file = studio.make(&format!("{TONE} {options}"));
        // The MOV that newer versions write needs no FFmpeg.
        assert!(
            options.ends_with(".mov")
                || plain.refusal("export", &[("audio", &file)], json!({})).detail.contains("FFmpeg"),
            "{options}"
        );
        let (done, name) = (export(&helped, &file, json!({})), options.split(' ').next_back().unwrap());
        // FFmpeg gives the padding of an MP4 file's last frame too.
        let cut = if name == "a.m4a" { "-af atrim=end_sample=144000" } else { "" };
        let expected = Audio::from_wav(&studio.make(&format!("-i {name} {cut} -c:a pcm_f32le expected.wav")));
        assert!(
            done.audio("exported") == expected && codes(&done).is_empty(),
            "{options}: {:?}",
            done.job["warnings"]
        );
    }
    let mut declared = studio.make(&format!("{TONE} -ar 24000 -ac 2 a.m4a"));
    let flag = declared.windows(5).position(|bytes| bytes == b"\x13\x10\x56\xE5\0").unwrap() + 4;
    declared[flag] = 0x98;
    assert_eq!(export(&helped, &declared, json!({})).audio("exported").rate, 48_000);
    assert_eq!(codes(&export(&plain, &declared, json!({}))), ["needs-ffmpeg"]);
}

#[test]
#[ignore = "needs FFmpeg"]
fn lossy_outputs_are_gapless_at_their_loudness_and_keep_tags_cover_and_chapters() {
    let (studio, server) = (Studio::new(), server_with(&[]));
    let title = "-i; $(x) = #1\\";
    studio.make(&format!("{PICTURE} -frames:v 1 cover.png"));
    studio.save("tags", b";FFMETADATA1\nMOOD=calm\nSHELF=a\\\n[CHAPTER]\ntrack=3/12\ntitle=-i\\; $(x) \\= \\#1\\\\ \n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=1700\ntitle=One\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=1700\nEND=3000\ntitle=Two\n");
    let mut file = studio.make(&format!("{TONE} -i cover.png -i tags -map 0 -map 1 -c:v copy -disposition:v attached_pic -map_metadata 2 -b:a 320k a.mp3"));
    // Each format gets the one before it, so all are read as well as written.
    for format in ["m4a", "opus", "flac", "wav", "mp3"] {
        let config = json!({"output": {"format": format}});
        let (done, before) = (export(&server, &file, config.clone()), file);
        file = done.outputs["exported"].clone();
        assert!(
            codes(&done).is_empty() && export(&server, &before, config).outputs["exported"] == file,
            "{format}: {}",
            done.job["warnings"]
        );
        assert_eq!(done.job["outputs"]["exported"]["samples"], 144_000, "{format}");
        assert!(match_with_tone(&studio.hear(&file, 0), 0.1..2.9, 0.0) > 15.0, "{format}");
    }
    let found = studio.describe(&file);
    let tags = &found["format"]["tags"];
    assert_eq!([&tags["title"], &tags["track"], &tags["SHELF"]], [title, "3/12", "a\n[CHAPTER]"], "{tags}");
    assert_eq!(
        [&found["chapters"][1]["start_time"], &found["chapters"][1]["tags"]["title"]],
        ["1.700000", "Two"]
    );
    assert_eq!(found["streams"][1]["codec_name"], "png");

    let peaky = studio.make(
        "-f lavfi -i anoisesrc=d=5:c=pink:a=0.05:seed=1 -af aeval=val(0)*(1+9*lt(mod(t\\,1)\\,0.02)) a.wav",
    );
    for format in ["mp3", "m4a", "opus"] {
        let done = export(&server, &peaky, json!({"output": {"format": format, "loudness_lufs": -14}}));
        studio.save("loud", &done.outputs["exported"]);
        let log = studio.run("ffmpeg", "-i loud -af ebur128=peak=true -f null -").1;
        let figure = |name: &str| {
            log.rsplit_once(name).unwrap().1.split_whitespace().next().unwrap().parse::<f64>().unwrap()
        };
        assert!(
            (figure("I:") + 14.0).abs() <= 0.5
                && figure("Peak:") <= -0.9
                && codes(&done) == ["heavy-limiting"],
            "{format}: {}",
            done.job["report"]
        );
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn source_gives_back_the_same_kind_of_file_with_its_picture_and_other_tracks() {
    let (studio, server) = (Studio::new(), server_with(&[]));
    let streams = |file: &[u8]| {
        Vec::from_iter(
            studio.describe(file)["streams"]
                .as_array()
                .unwrap()
                .iter()
                .map(|stream| stream["codec_name"].clone()),
        )
    };
    // In stereo, the tone is written anew and not copied.
    let source = json!({"output": {"format": "source", "channels": "stereo"}});
    for options in [
        "-c:a pcm_s24le a.wav",
        "-c:a pcm_alaw a.wav",
        "a.aiff",
        "-c:a alac a.m4a",
        "a.ogg",
        "a.wv",
        "a.ac3",
        "a.webm",
        "a.aac",
    ] {
        let file = studio.make(&format!("{TONE} {options}"));
        let done = export(&server, &file, source.clone());
        assert_eq!(streams(&done.outputs["exported"]), streams(&file), "{options}");
        assert_eq!(
            done.job["outputs"]["exported"]["name"].as_str().unwrap().rsplit('.').next(),
            options.rsplit('.').next()
        );
    }
    let digest = |name: &str| {
        studio.run("ffmpeg", &format!("-i {name} -map 0:v -map 0:a:0 -c copy -f streamhash -")).0
    };
    for name in ["film.mp4", "film.mkv", "film.mov"] {
        let film = studio.make(&format!("{PICTURE} -f lavfi -i sine=d=3 -itsoffset 0.25 {TONE} -map 0 -map 1 -map 2 -c:v mpeg4 -c:a:0 aac -c:a:1 alac -metadata title=Film {name}"));
        let fixed = name.replace("film", "fixed");
        let mut command = wavemend();
        command.env("PATH", std::env::var("PATH").unwrap()).current_dir(&studio.0);
        let output = command
            .args(["declip", name, "--track", "2", "--channels", "stereo", "-o", &fixed])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let copy = std::fs::read(studio.0.path().join(&fixed)).unwrap();
        assert!(digest(name) == digest(&fixed) && streams(&copy) == streams(&film), "{name}");
        assert_eq!(studio.describe(&copy)["format"]["tags"]["title"], "Film");
        let start = |file: &[u8], stream: usize| {
            studio.describe(file)["streams"][stream]["start_time"].as_str().unwrap().parse::<f64>().unwrap()
        };
        let late = start(&copy, 0) - start(&copy, 2).min(0.0);
        assert!(match_with_tone(&studio.hear(&copy, 1), 0.1..2.9, 0.25 + late) > 40.0, "{name}");
    }
    let (film, sound) = (
        studio.make(&format!("{PICTURE} {TONE} -c:v mpeg4 a.mp4")),
        studio.make(&format!("{TONE} -ar 44100 a.wav")),
    );
    let back = server.run("export", &[("audio", &sound), ("original", &film)], source);
    assert_eq!(streams(&back.outputs["exported"]), streams(&film));
}

/// Has a file written anew though its sound stays the same, by asking for a coding.
fn rewritten(server: &Server, file: &[u8], is_lossless: bool) -> Finished {
    let output = match is_lossless {
        true => json!({"format": "source", "sample_format": "s16"}),
        false => json!({"format": "source", "bitrate_kbps": 128}),
    };
    export(server, file, json!({"output": output}))
}

#[test]
#[ignore = "needs FFmpeg"]
fn source_keeps_sound_and_picture_in_step_in_every_container() {
    let studio = Studio::new();
    let server = server_with(&[]);
    let picture = "-f lavfi -i testsrc=s=64x64:r=25:d=3";
    let picture_start = |file: &[u8]| {
        let found = studio.describe(file);
        let start =
            |part: &Value| part["start_time"].as_str().map_or(0.0, |time| time.parse::<f64>().unwrap());
        start(&found["streams"][0]) - start(&found["format"]).max(0.0)
    };
    for line in [
        format!("{picture} {TONE} a.wmv"),
        format!("{picture} {TONE} -c:a mp3 a.avi"),
        format!("{picture} {TONE} a.mpg"),
        format!("-itsoffset 0.32 {picture} {TONE} a.ts"),
        format!("{picture} {TONE} -c:v mpeg4 -c:a aac a.mkv"),
        format!("{picture} {TONE} a.mxf"),
        format!("{TONE} -f mxf_opatom a.mxf"),
        format!("{TONE} a.eac3"),
    ] {
        let file = studio.make(&line);
        let copy = &rewritten(&server, &file, line.ends_with("mxf")).outputs["exported"];
        let [before, after] = [&file, copy].map(|file| studio.hear(file, 0).channels.remove(0));
        // Some containers keep time in milliseconds, so the sound may move by one.
        let likeness = (47_940..48_060)
            .map(|start| snr(&before[48_000..72_000], &after[start..][..24_000]))
            .fold(f64::MIN, f64::max);
        let moved = picture_start(copy) - picture_start(&file);
        assert!(
            likeness > 15.0 && moved.abs() < 0.002,
            "{line}: {likeness:.1} dB, and the picture moved by {moved} s"
        );
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_new_level_leaves_no_tag_of_the_old_one() {
    let studio = Studio::new();
    let server = server_with(&[]);
    let tags = "-metadata REPLAYGAIN_TRACK_GAIN=-3dB -metadata:s:a R128_TRACK_GAIN=-512 -metadata title=Kept";
    let told = |done: Finished| studio.describe(&done.outputs["exported"]).to_string();
    for (options, option) in [
        ("-write_id3v2 1 a.aiff", "loudness_lufs"),
        ("-c:a flac a.mkv", "loudness_lufs"),
        ("a.wv", "true_peak_dbtp"),
        ("a.opus", "true_peak_dbtp"),
    ] {
        let file = studio.make(&format!("{TONE} {tags} {options}"));
        let told = told(export(&server, &file, json!({"output": {"format": "source", option: -15}})));
        assert!(told.contains("Kept") && !told.contains("_GAIN"), "{options}: {told}");
    }
    let file = studio.make(&format!("{TONE} {tags} a.flac"));
    let keeps = |format: &str| {
        told(export(&server, &file, json!({"output": {"format": format}}))).contains("REPLAYGAIN")
    };
    assert_eq!(["flac", "opus"].map(keeps), [true, false]);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_phones_video_keeps_its_date_make_and_place_and_gains_its_history() {
    let studio = Studio::new();
    let boxed = |name: &[u8], parts: &[&[u8]]| {
        [&(parts.concat().len() as u32 + 8).to_be_bytes(), name, &parts.concat()].concat()
    };
    // Phones list the names of their notes in a box of the movie itself, and number the values.
    let name = "com.apple.quicktime.make";
    let notes = [
        boxed(b"hdlr", &[&[0; 8], b"mdta", &[0; 14]]),
        boxed(b"keys", &[&1u64.to_be_bytes(), &boxed(b"mdta", &[name.as_bytes()])]),
        boxed(
            b"ilst",
            &[&boxed(&1u32.to_be_bytes(), &[&boxed(b"data", &[&[0, 0, 0, 1, 0, 0, 0, 0], b"Maker"])])],
        ),
    ];
    let tags = "-metadata creation_time=2024-05-06T07:08:09Z -metadata location=+48.8577+002.2950/";
    let plain = studio.make(&format!("{PICTURE} {TONE} -c:v mpeg4 {tags} a.mov"));
    let movie = plain.windows(4).rposition(|name| name == b"moov").unwrap();
    let film =
        [&plain[..movie - 4], &boxed(b"moov", &[&plain[movie + 4..], &boxed(b"meta", &[&notes.concat()])])]
            .concat();

    let done = rewritten(&server_with(&[]), &film, false);
    let copy = &done.outputs["exported"];
    let [before, after] = [&film, copy].map(|file| studio.describe(file)["format"]["tags"].clone());
    for tag in [name, "creation_time", "location"] {
        assert!(before[tag].is_string() && after[tag] == before[tag], "{tag}: {after}");
    }
    assert!(after["encoder"].as_str().unwrap().starts_with("Wavemend") && codes(&done).is_empty(), "{after}");
    let place = |name: &[u8]| copy.windows(4).position(|found| found == name);
    assert!(place(b"moov") < place(b"mdat") && match_with_tone(&studio.hear(copy, 0), 0.1..2.9, 0.0) > 15.0);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_frame_whose_header_is_destroyed_becomes_silence() {
    let studio = Studio::new();
    let server = Server::start();
    for options in ["a.mp3", "-q:a 4 -write_xing 0 a.mp3", "-ar 24000 a.mp3", "-b:a 128k a.mp2", "a.aac"] {
        let mut file = studio.make(&format!("{TONE} {options}"));
        let whole = export(&server, &file, json!({})).audio("exported").channels.remove(0);
        let name = options.split(' ').next_back().unwrap();
        let places =
            studio.run("ffprobe", &format!("-show_entries packet=pos -of default=nw=1:nk=1 {name}")).0;
        let place: usize = String::from_utf8(places).unwrap().lines().nth(40).unwrap().parse().unwrap();
        file[place..place + 4].fill(0);
        let done = export(&server, &file, json!({}));
        let damaged = done.audio("exported").channels.remove(0);
        assert_eq!((codes(&done), damaged.len()), (vec!["damaged-file"], whole.len()), "{options}");
        let end = whole.len() * 3 / 4..;
        assert!(snr(&whole[end.clone()], &damaged[end]) > 20.0, "{options}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_muxer_that_fails_fails_the_job_with_its_cause() {
    let studio = Studio::new();
    let server = server_with(&[]);
    let film = studio.make(&format!("-f lavfi -i testsrc=s=64x64:r=25:d=3 {TONE} a.mxf"));
    // MXF takes no other rate than 48 kHz, which shows only beside the picture.
    let config = json!({"output": {"format": "source", "rate": 32_000}});
    let job = server.ended(&server.submit("export", &[("audio", &film)], config, &[]).accepted());
    assert!(job["attempts"] == 1 && job["error"]["detail"].as_str().unwrap().contains("48khz"), "{job}");
}

#[test]
#[ignore = "needs FFmpeg"]
fn broadcast_history_gives_the_bit_rate_of_each_channel() {
    let studio = Studio::new();
    let file = studio.make(&format!("{TONE} -ac 2 -write_bext 1 -metadata coding_history=A=ANALOGUE a.wav"));
    let done = export(&server_with(&[]), &file, json!({"output": {"format": "mp3", "bitrate_kbps": 192}}));
    assert!(studio.describe(&done.outputs["exported"]).to_string().contains("F=48000,B=96,M=stereo"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_lossy_file_that_needs_nothing_is_not_coded_again() {
    let studio = Studio::new();
    let server = server_with(&[]);
    let source = json!({"output": {"format": "source"}});
    for name in ["a.mp3", "a.m4a"] {
        let file = studio.make(&format!("{TONE} {name}"));
        assert!(
            server.run("restore", &[("audio", &file)], source.clone()).outputs["restored"] == file,
            "{name}"
        );
        let decoded = &server.run("restore", &[("audio", &file)], json!({})).outputs["restored"];
        let back = server.run("export", &[("audio", decoded), ("original", &file)], source.clone());
        assert!(back.outputs["exported"] == file, "{name}");
        for (flags, is_copied) in [("", true), ("--bitrate-kbps 48", false)] {
            studio.run(
                env!("CARGO_BIN_EXE_wavemend"),
                &format!("restore {name} --force -o out.{name} {flags}"),
            );
            assert_eq!(
                std::fs::read(studio.0.path().join(format!("out.{name}"))).unwrap() == file,
                is_copied
            );
        }
    }
    let film = studio.make(&format!("{PICTURE} {TONE} -c:v mpeg4 film.mp4"));
    studio.run(env!("CARGO_BIN_EXE_wavemend"), "restore film.mp4 -o sound.m4a");
    let sound = std::fs::read(studio.0.path().join("sound.m4a")).unwrap();
    assert!(sound != film && studio.describe(&sound)["streams"].as_array().unwrap().len() == 1);
}

#[test]
#[ignore = "needs FFmpeg"]
fn impossible_outputs_and_files_over_a_limit_are_refused_at_submission() {
    let (studio, server) = (Studio::new(), server_with(&["--max-duration", "4s", "--max-channels", "4"]));
    let quad = studio.make(&format!("{TONE} -ac 4 a.wav"));
    for (output, field) in [
        (json!({"format": "mp3"}), "format"),
        (json!({"format": "opus", "rate": 44_100}), "rate"),
        (json!({"format": "m4a", "bitrate_kbps": 7}), "bitrate_kbps"),
        (json!({"format": "m4a", "sample_format": "s16"}), "sample_format"),
        (json!({"bitrate_kbps": 128}), "bitrate_kbps"),
    ] {
        assert_eq!(
            server.refusal("export", &[("audio", &quad)], json!({"output": output})).pointer,
            format!("/config/output/{field}")
        );
    }
    for (options, cause) in
        [("-ac 6 a.ac3", "6 channels"), ("-af apad -t 600 -b:a 32k a.ac3", "longer than the limit")]
    {
        let refusal =
            server.refusal("export", &[("audio", &studio.make(&format!("{TONE} {options}")))], json!({}));
        assert!(refusal.kind == "over-limit" && refusal.detail.contains(cause), "{refusal:?}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_playlist_opens_no_other_file_and_no_address() {
    let (studio, server, listener) =
        (Studio::new(), server_with(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    studio.make(&format!("{TONE} private.ts"));
    for target in [
        studio.0.path().join("private.ts").display().to_string(),
        format!("http://{}/a.ts", listener.local_addr().unwrap()),
    ] {
        let lists = [
            format!(
                "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:3,\n{target}\n#EXT-X-ENDLIST\n"
            ),
            format!("ffconcat version 1.0\nfile '{target}'\n"),
        ];
        for list in lists {
            // With the marks of a transport stream in its padding, the list reaches FFmpeg.
            let mut disguised = format!("{list}#{:1000}", "").into_bytes();
            [4, 196, 388, 580].into_iter().for_each(|place| disguised[place] = b'G');
            for file in [list.as_bytes(), &disguised, &[b"RIFF\0\0\0\0AVI ", list.as_bytes()].concat()] {
                let refusal = server.refusal("export", &[("audio", file)], json!({}));
                assert!(
                    refusal.kind == "unreadable-audio"
                        && !refusal.detail.contains(server.data_dir().to_str().unwrap()),
                    "{refusal:?}"
                );
            }
        }
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpeg_sees_no_variable_and_ends_with_its_job_and_with_the_server() {
    let studio = Studio::new();
    let real = String::from_utf8(studio.run("which", "ffmpeg").0).unwrap();
    let (real, folder) = (real.trim(), studio.0.path().display());
    // It hangs once told to, and says who it is.
    for name in ["ffmpeg", "ffprobe"] {
        let real = std::path::Path::new(real).with_file_name(name).display().to_string();
        let script =
            format!("#!/bin/sh\n[ -e {folder}/hang ] && exec /bin/sleep 600.$$\nexec {real} \"$@\"\n");
        studio.save(name, script.as_bytes());
        std::fs::set_permissions(studio.0.path().join(name), std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut server = Server::configured(&["--ffmpeg", &format!("{folder}/ffmpeg")], &[("SECRET", "x")]);
    let request =
        json!({"task": "export", "inputs": {"audio": server.upload(&studio.make(&format!("{TONE} a.ac3")))}});
    studio.save("hang", b"");
    let hanging = || {
        let own = std::fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path()).filter(|process| {
            let expected = format!("/bin/sleep\x00600.{}\0", process.file_name().unwrap().display());
            std::fs::read(process.join("cmdline")).is_ok_and(|line| line == expected.as_bytes())
        });
        own.last()
    };
    let job = server.submit_json(&request, &[]).accepted();
    let process = eventually("it hangs", hanging);
    assert!(!String::from_utf8_lossy(&std::fs::read(process.join("environ")).unwrap()).contains("SECRET"));
    server.cancel(&job);
    eventually("it ends with its job", || hanging().is_none().then_some(()));
    server.submit_json(&request, &[]).accepted();
    eventually("it hangs again", hanging);
    server.kill();
    eventually("it ends with the server", || hanging().is_none().then_some(()));
}
