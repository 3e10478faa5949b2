//! Files as they arrive, and as they come back. Asked to repair no gaps, `inpaint` only reads and writes.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::support::{Audio, Finished, Server, chord, snr};

/// Each file that `tests/fixtures/formats/make.sh` makes: its rate, its channels and the least SNR in dB,
/// which is a little below what its encoder achieved.
const FIXTURES: [(&str, u32, usize, f64); 21] = [
    ("a-law.w64", 8000, 1, 30.0),
    ("mu-law.au", 8000, 1, 30.0),
    ("adpcm-ima.wav", 8000, 2, 20.0),
    ("adpcm-ms.wav", 8000, 2, 20.0),
    ("ima4.aifc", 8000, 2, 20.0),
    ("pcm.aiff", 8000, 1, 80.0),
    ("pcm.caf", 8000, 1, 80.0),
    ("pcm.mov", 8000, 1, 80.0),
    ("alac.caf", 8000, 1, 80.0),
    ("alac.m4a", 8000, 1, 80.0),
    ("flac.flac", 8000, 2, 80.0),
    ("flac.oga", 8000, 1, 80.0),
    ("mp3.mp3", 16_000, 2, 20.0),
    ("aac.m4a", 16_000, 2, 17.0),
    ("video.mp4", 16_000, 1, 17.0),
    ("vorbis.ogg", 16_000, 2, 20.0),
    ("vorbis-3.ogg", 44_100, 3, 20.0),
    ("vorbis-6.ogg", 44_100, 6, 20.0),
    ("opus.opus", 48_000, 2, 20.0),
    ("opus.webm", 48_000, 1, 20.0),
    ("opus-6.opus", 48_000, 6, 12.0),
];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/formats/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn rising_tone(rate: u32, channel: usize) -> Vec<f32> {
    let times = (0..rate * 3 / 10).map(|n| f64::from(n) / f64::from(rate));
    times
        .map(|t| (0.4 * (TAU * ((200.0 + 100.0 * channel as f64) * t + 800.0 * t * t)).sin()) as f32)
        .collect()
}

fn convert(server: &Server, file: &[u8], output: Value) -> Finished {
    server.run("inpaint", &[("audio", file)], json!({"gaps": [], "output": output}))
}

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [id, &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

fn contains(file: &[u8], part: &[u8]) -> bool {
    file.windows(part.len()).any(|window| window == part)
}

#[test]
fn every_format_comes_back_aligned_whole_and_in_channel_order() {
    const LOW_FREQUENCY_CHANNEL: usize = 3;
    let server = Server::start();
    for (name, rate, channels, least_snr) in FIXTURES {
        let done = convert(&server, &fixture(name), json!({}));
        let audio = done.audio("restored");
        assert_eq!(
            (audio.rate, audio.channels.len(), &done.job["warnings"]),
            (rate, channels, &json!([])),
            "{name}"
        );
        // Encoders cut the tone out of the low-frequency channel.
        for channel in (0..channels).filter(|&channel| channel != LOW_FREQUENCY_CHANNEL) {
            let (expected, mut decoded) = (rising_tone(rate, channel), audio.channels[channel].as_slice());
            // FFmpeg counts the padding of the last ADPCM block as audio.
            if name.contains("adpcm") || name.contains("ima4") {
                decoded = &decoded[..expected.len()];
            }
            assert_eq!(decoded.len(), expected.len(), "{name}");
            let measured = snr(&expected, decoded);
            assert!(measured > least_snr, "{name}, channel {channel}: {measured:.1} dB");
        }
    }
}

#[test]
fn title_and_artist_are_carried_over() {
    let server = Server::start();
    for name in [
        "adpcm-ms.wav",
        "pcm.aiff",
        "mu-law.au",
        "pcm.caf",
        "flac.flac",
        "mp3.mp3",
        "aac.m4a",
        "vorbis.ogg",
        "opus.opus",
        "opus.webm",
        "alac.caf",
        "pcm.mov",
    ] {
        let file = &convert(&server, &fixture(name), json!({})).outputs["restored"];
        assert!(contains(file, &chunk(b"INAM", b"Rising tone\0")), "{name}");
        assert!(contains(file, &chunk(b"IART", "Générateur\0".as_bytes())), "{name}");
    }
}

#[test]
fn a_broadcast_file_keeps_its_samples_time_and_layout_through_flac() {
    const TIME_REFERENCE: std::ops::Range<usize> = 338..346;
    let mut broadcast = vec![0; 602];
    broadcast[..7].copy_from_slice(b"Scene 4");
    broadcast[TIME_REFERENCE].copy_from_slice(&5_184_000_000u64.to_le_bytes());
    // Four channels of 24 bits at 96 kHz: left, right, centre and back centre.
    let fields = [0xFFFE, 4, 0x7700, 1, 0x9400, 0x11, 12, 24, 22, 24, 0x107, 0, 1].map(u16::to_le_bytes);
    let format = [fields.as_flattened(), b"\0\0\0\0\x10\0\x80\0\0\xAA\0\x38\x9B\x71"].concat();
    let samples: Vec<u8> = (0..12_000u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
    let wav = |chunks: &[Vec<u8>]| chunk(b"RIFF", &[b"WAVE".to_vec(), chunks.concat()].concat());
    let [format, broadcast, data] =
        [chunk(b"fmt ", &format), chunk(b"bext", &broadcast), chunk(b"data", &samples)];

    let (server, s24) = (Server::start(), json!({"sample_format": "s24"}));
    let original = wav(&[format.clone(), broadcast.clone(), data.clone()]);
    let flac = convert(&server, &original, json!({"format": "flac"}));
    assert_eq!(flac.job["outputs"]["restored"]["media_type"], "audio/flac");
    assert!(contains(&flac.outputs["restored"], b"TIME_REFERENCE=5184000000"));
    // Only the history differs.
    let is_kept =
        |file: &[u8]| contains(file, &format) && contains(file, &broadcast[8..]) && file.ends_with(&data);
    assert!(is_kept(&convert(&server, &flac.outputs["restored"], s24.clone()).outputs["restored"]));

    let notes = chunk(b"iXML", b"<BWFXML/>");
    let copy =
        &convert(&server, &wav(&[format.clone(), broadcast.clone(), notes.clone(), data.clone()]), s24)
            .outputs["restored"];
    assert!(is_kept(copy) && contains(copy, &notes));
}

#[test]
fn a_broadcast_file_keeps_its_chunks_and_states_its_new_loudness_and_times() {
    let plain = Audio::mono(16_000, chord(16_000, 4.0, &[440.0])).wav();
    let mut broadcast = vec![0; 602];
    (broadcast[346], broadcast[339]) = (2, 1);
    let cue = [1u32, 7, 16_000, 0x6174_6164, 0, 0, 16_000].map(u32::to_le_bytes);
    let labels = chunk(b"LIST", &[b"adtl".as_slice(), &chunk(b"labl", b"\x07\0\0\0Verse\0")].concat());
    let kept = [
        chunk(b"axml", b"<adm/>"),
        chunk(b"_PMX", b"<xmp/>"),
        chunk(b"LIST", &[b"INFO".as_slice(), &chunk(b"IARL", b"Vault\0")].concat()),
    ];
    let extra =
        [chunk(b"bext", &broadcast), chunk(b"cue ", cue.as_flattened()), labels, kept.concat()].concat();
    let (server, original) = (Server::start(), chunk(b"RIFF", &[&plain[8..], &extra].concat()));

    let done = convert(&server, &original, json!({"loudness_lufs": -23, "rate": 48_000}));
    let file = &done.outputs["restored"];
    assert!(kept.iter().all(|chunk| contains(file, chunk)) && done.job["warnings"] == json!([]));
    let body = |id: &[u8]| &file[file.windows(4).position(|bytes| bytes == id).unwrap() + 8..];
    let field = |at: usize| f64::from(i16::from_le_bytes([body(b"bext")[at], body(b"bext")[at + 1]])) / 100.0;
    assert!(
        (field(412) + 23.0).abs() < 0.05
            && (field(416) - done.job["report"]["output_true_peak_dbtp"].as_f64().unwrap()).abs() < 0.01
    );
    assert_eq!((body(b"bext")[339], &body(b"cue ")[24..28]), (3, 48_000u32.to_le_bytes().as_slice()));

    let flac = convert(&server, &original, json!({"format": "flac"}));
    assert!(
        contains(&flac.outputs["restored"], b"CHAPTER001=00:00:01.000")
            && contains(&flac.outputs["restored"], b"CHAPTER001NAME=Verse")
    );
    assert_eq!(
        flac.job["warnings"][0]["detail"],
        "not carried over into FLAC: the `_PMX` chunk, the `axml` chunk"
    );
}

#[test]
fn a_binary_tag_goes_from_id3_to_id3_and_is_missed_elsewhere() {
    let (server, frame) = (Server::start(), b"PRIV\0\0\0\x08\0\0cues\0\x01\x02\x03");
    let plain = fixture("mp3.mp3");
    let first_frame = plain.windows(2).position(|bytes| bytes[0] == 0xFF && bytes[1] >= 0xE0).unwrap();
    let file = [b"ID3\x04\0\0\0\0\0\x12".as_slice(), frame, &plain[first_frame..]].concat();
    let wav = convert(&server, &file, json!({}));
    assert!(contains(&wav.outputs["restored"], frame) && wav.job["warnings"] == json!([]));
    assert_eq!(
        convert(&server, &file, json!({"format": "flac"})).job["warnings"][0]["detail"],
        "not carried over into FLAC: PRIV"
    );
}

#[test]
fn channels_take_their_roles_from_the_layout_and_none_where_there_is_none() {
    let caf_chunk = |id: &[u8], body: &[u8]| [id, &(body.len() as u64).to_be_bytes(), body].concat();
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let description = [8000f64.to_be_bytes().as_slice(), b"lpcm", &words(&[0, 6, 1, 6, 8])].concat();
    // MPEG_5_1_C is left, centre, right, the surround pair and the bass.
    let caf = |tag: u32| {
        let chunks = [
            (b"desc", description.clone()),
            (b"chan", words(&[tag << 16 | 6, 0, 0])),
            (b"data", vec![0, 0, 0, 0, 1, 3, 2, 5, 6, 4]),
        ];
        [b"caff\0\x01\0\0".to_vec(), chunks.map(|(id, body)| caf_chunk(id, &body)).concat()].concat()
    };
    let server = Server::start();
    let ordered = convert(&server, &caf(123), json!({})).audio("restored");
    assert_eq!(ordered.map(|sample| 128.0 * sample).channels.concat(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let discrete = convert(&server, &caf(147), json!({"format": "flac"}));
    assert!(
        contains(&discrete.outputs["restored"], b"CHANNEL_MASK=0x0000")
            && discrete.job["warnings"] == json!([])
    );
}

#[test]
fn an_excerpt_is_exported() {
    let (server, whole) = (Server::start(), Audio::mono(8000, chord(8000, 0.5, &[220.0])));
    let done =
        server.run("export", &[("audio", &whole.wav())], json!({"excerpt": {"start": 0.1, "end": 0.2}}));
    assert_eq!(done.audio("exported").channels[0], whole.channels[0][800..1600]);
}

#[test]
fn a_peak_above_full_scale_is_kept_in_floats_and_turned_down_in_integers() {
    let (server, loud) = (Server::start(), Audio::mono(8000, vec![0.5, -2.0, 1.0, 0.0]));
    let floats = convert(&server, &loud.wav(), json!({}));
    assert!(floats.audio("restored") == loud && floats.has_warning("peak-above-full-scale"));

    let integers = convert(&server, &loud.wav(), json!({"sample_format": "s16"}));
    assert!((integers.job["report"]["output_gain_db"].as_f64().unwrap() + 6.02).abs() < 0.01);
    assert!(snr(&[0.25, -1.0, 0.5, 0.0], &integers.audio("restored").channels[0]) > 80.0);
}

#[test]
fn a_truncated_file_gives_what_is_there_with_a_warning() {
    let (server, whole) = (Server::start(), Audio::mono(8000, chord(8000, 0.5, &[220.0])));
    let file = whole.wav();
    let done = convert(&server, &file[..file.len() - 4001], json!({}));
    assert!(done.has_warning("damaged-file"));
    assert_eq!(done.audio("restored").channels[0], whole.channels[0][..2999]);
}

#[test]
fn what_cannot_be_read_or_written_is_refused_at_submission() {
    let server = Server::with(&["--max-duration", "1s", "--max-channels", "4"]);
    let long = Audio::mono(8000, vec![0.0; 8001]).wav();
    for (file, config, pointer, cause) in [
        (fixture("ac-3.mka"), json!({}), "/inputs/audio", "AC-3 is not supported"),
        (fixture("ac-3.mka"), json!({}), "/inputs/audio", "FFmpeg may read it"),
        (fixture("pcm.caf"), json!({"output": {"format": "mp3"}}), "/config/output/format", "needs FFmpeg"),
        (fixture("pcm.caf"), json!({"output": {"dither": true}}), "/config/output/dither", "only integers"),
        (
            fixture("pcm.caf"),
            json!({"output": {"loudness_lufs": 3}}),
            "/config/output/loudness_lufs",
            "between",
        ),
        (fixture("pcm.caf"), json!({"track": 2}), "/config/track", "the file has 1"),
        (fixture("make.sh"), json!({}), "/inputs/audio", "not audio"),
        (fixture("opus-6.opus"), json!({}), "/inputs/audio", "6 channels, and the limit is 4"),
        (long[..100].to_vec(), json!({}), "/inputs/audio", "over the limit of 1 seconds"),
        (
            fixture("pcm.caf"),
            json!({"output": {"format": "flac", "sample_format": "f32"}}),
            "/config/output/sample_format",
            "FLAC cannot hold",
        ),
    ] {
        let refusal = server.refusal("inpaint", &[("audio", &file)], config);
        assert!(refusal.pointer == pointer && refusal.detail.contains(cause), "{refusal:?}");
    }
}

#[test]
fn a_label_file_repairs_what_the_same_gaps_do() {
    let (server, audio) = (Server::start(), Audio::mono(8000, chord(8000, 0.5, &[220.0])).wav());
    let gaps = json!({"gaps": [{"start": 0.1, "end": 0.105}, {"start": 0.3, "end": 0.302}]});
    let expected = server.run("inpaint", &[("audio", &audio)], gaps).audio("restored");
    assert_ne!(expected, Audio::from_wav(&audio));
    for labels in [
        "0.100000\t0.105000\tthump\n0.300000\t0.302000\t\n",
        "\u{FEFF}Start;End\r\n0,1;0,105\r\n0:00:00,3;0:00:00,302\r\n",
    ] {
        let done = server.run("inpaint", &[("audio", &audio), ("labels", labels.as_bytes())], json!({}));
        assert!(done.audio("restored") == expected, "{labels}");
    }
    let refusal =
        server.refusal("inpaint", &[("audio", &audio), ("labels", b"0.1,0.2\n0.4,9.0\n")], json!({}));
    assert!(refusal.pointer == "/inputs/labels" && refusal.detail.contains("line 2"), "{refusal:?}");
}
