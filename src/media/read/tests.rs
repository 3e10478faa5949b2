use std::io::Write;
use std::ops::ControlFlow;

use tempfile::NamedTempFile;
use wavemend_engine::Random;
use wavemend_engine::internal::signal;

use super::*;

const LIMITS: DecodeLimits = DecodeLimits { seconds: 60, channels: 8 };
const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/formats");

fn saved(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn read(bytes: &[u8]) -> Result<Recording, MediaError> {
    let file = saved(bytes);
    decode(
        file.path(),
        &probe(file.path(), None, LIMITS, Progress::ignored())?,
        &std::env::temp_dir(),
        Progress::ignored(),
    )
}

fn refusal(bytes: &[u8]) -> MediaError {
    read(bytes).map(|recording| recording.info).unwrap_err()
}

fn samples(recording: &Recording) -> Vec<f32> {
    recording.samples.read_all().unwrap().into_iter().collect()
}

impl Recording {
    fn damage(&self) -> Option<String> {
        let damage = self.remarks.iter().filter(|remark| remark.code() == "damaged-file");
        damage.map(Remark::to_string).reduce(|all, more| all + "; " + &more)
    }
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FIXTURES}/{name}")).unwrap()
}

fn chunk(id: &[u8; 4], size: u32, body: &[u8]) -> Vec<u8> {
    [id, &size.to_le_bytes(), body].concat()
}

fn format(tag: u16, channels: u16, rate: u32, bits: u16) -> Vec<u8> {
    let block = channels.wrapping_mul(bits / 8);
    let words = [tag, channels, rate as u16, (rate >> 16) as u16, 0, 0, block, bits];
    chunk(b"fmt ", 16, words.map(u16::to_le_bytes).as_flattened())
}

fn wav(chunks: &[&[u8]]) -> Vec<u8> {
    [b"RIFF\0\0\0\0WAVE".as_slice(), &chunks.concat()].concat()
}

/// Four mono samples of 16 bits, and what they mean.
const CODES: [u8; 8] = [0, 0x40, 0, 0x80, 1, 0, 0, 0xE0];
const VALUES: [f32; 4] = [0.5, -1.0, 1.0 / 32768.0, -0.25];

#[test]
fn untidy_wav_files_give_the_same_samples() {
    let pcm = format(1, 1, 8000, 16);
    let data = chunk(b"data", 8, &CODES);
    let sizes = chunk(b"ds64", 28, &[[0u64, 8, 4].map(u64::to_le_bytes).as_flattened(), &[0; 4]].concat());
    let mut files = vec![
        wav(&[&data, &pcm]),
        wav(&[&chunk(b"JUNK", 3, b"abc\0"), &pcm, &data, &chunk(b"LIST", 4, b"INFO")]),
        wav(&[&chunk(b"JUNK", 3, b"abc"), &pcm, &data]),
        wav(&[&pcm, &data, b"TAG and other rubbish"]),
        [b"RF64\xFF\xFF\xFF\xFFWAVE".as_slice(), &sizes, &pcm, &chunk(b"data", u32::MAX, &CODES), b"LIST\0\0\0\0"].concat(),
        b"RIFX\0\0\0\0WAVEfmt \0\0\0\x10\0\x01\0\x01\0\0\x1F\x40\0\0\0\0\0\x02\0\x10data\0\0\0\x08\x40\0\x80\0\0\x01\xE0\0".to_vec(),
    ];
    let written_to_pipes = [0, u32::MAX, 0x7FFF_FFFF, 0x7FFF_F000, 0x8000_0000];
    files.extend(written_to_pipes.map(|size| wav(&[&pcm, &chunk(b"data", size, &CODES)])));
    for (index, file) in files.iter().enumerate() {
        let recording = read(file).unwrap();
        assert_eq!((samples(&recording), recording.damage()), (VALUES.to_vec(), None), "file {index}");
    }
}

#[test]
fn a_wav_file_whose_header_is_wrong_says_so() {
    let pcm = format(1, 1, 8000, 16);
    let cut = read(&wav(&[&pcm, &chunk(b"data", 16_000, &CODES[..7])])).unwrap();
    assert_eq!(samples(&cut), VALUES[..3]);
    assert!(cut.damage().unwrap().contains("of the 1.000 seconds"));

    let unclosed = read(&wav(&[&pcm, &chunk(b"data", 8, &CODES.repeat(1001))])).unwrap();
    assert!(unclosed.damage().unwrap().starts_with("8000 bytes follow"));
}

#[test]
fn so_does_one_that_holds_mp3() {
    let mp3 = fixture("mp3.mp3");
    let damage = |claimed: usize, rest: &[u8]| {
        let file = wav(&[&format(0x55, 2, 8000, 0), &chunk(b"data", claimed as u32, &mp3), rest]);
        read(&file).unwrap().damage()
    };
    assert_eq!(damage(mp3.len(), &[]), None);
    assert!(damage(2 * mp3.len(), &[]).unwrap().contains("cut short"));
    assert!(damage(mp3.len(), &[0xFF; 8000]).unwrap().starts_with("8000 bytes follow"));
}

#[test]
fn a_riff_file_is_short_of_its_size_only_if_its_writer_knew_that() {
    let unmet = |size: u32| {
        let file = std::io::Cursor::new(chunk(b"RIFF", size, &[0; 1000]));
        header::unmet_riff_size(&mut Reader::new(file).unwrap()).unwrap()
    };
    assert_eq!(
        [2000, 1000, 1008, 0, 0x8000_0023, u32::MAX].map(unmet),
        [Some(2008), None, None, None, None, None]
    );
}

#[test]
fn a_size_that_wrapped_at_4_gib_is_completed_from_the_file() {
    let header = wav(&[&format(1, 8, 768_000, 32), &chunk(b"data", 64, &[])]);
    let file = saved(&header);
    file.as_file().set_len(header.len() as u64 + (1 << 32) + 64).unwrap();
    assert_eq!(
        probe(file.path(), None, DecodeLimits { seconds: 600, ..LIMITS }, Progress::ignored())
            .unwrap()
            .info
            .length,
        (1 << 27) + 2
    );
}

#[test]
fn unusable_floats_are_silenced_and_listed() {
    let values = [0.5, f32::NAN, f32::INFINITY, 3.0, -1e30, 40_000.0];
    let data = chunk(b"data", 24, values.map(f32::to_le_bytes).as_flattened());
    let recording = read(&wav(&[&format(3, 1, 8000, 32), &data])).unwrap();
    assert_eq!(samples(&recording), [0.5, 0.0, 0.0, 3.0, 0.0, 40_000.0]);
    assert_eq!(recording.invalid, [[1..3, 4..5]]);
}

#[test]
fn refusals_name_their_cause() {
    let with = |format: Vec<u8>| wav(&[&format, &chunk(b"data", 64, &[0; 64])]);
    let mut random = Random::new(1);
    for (file, cause) in [
        (Vec::new(), "is empty"),
        ((0..50_000).map(|_| random.bits() as u8).collect(), "not audio"),
        (wav(&[&format(1, 1, 8000, 16)]), "no `data` chunk"),
        (wav(&[&format(1, 1, 8000, 16), &chunk(b"data", 0, &[]), &chunk(b"LIST", 4, b"INFO")]), "no samples"),
        (with(format(1, 0, 8000, 16)), "no channels"),
        (with(format(1, 9, 8000, 16)), "9 channels, and the limit is 8"),
        (with(format(1, 1, 0, 16)), "the sample rate is 0 Hz"),
        (with(format(1, 1, u32::MAX, 16)), "the sample rate is 4294967295 Hz"),
        (with(format(1, 1, 8000, 40)), "PCM of 40 bits"),
        (with(format(0x31, 1, 8000, 0)), "GSM 6.10"),
        (
            wav(&[&format(1, 1, 8000, 16), &chunk(b"data", 1 << 30, &CODES)]),
            "lasts 67108 seconds, over the limit",
        ),
        (b"#!AMR\n\x3C".to_vec(), "AMR is not supported"),
        (fixture("ac-3.mka"), "AC-3 is not supported"),
        (fixture("alac.m4a")[..1000].to_vec(), "no index"),
    ] {
        let refusal = refusal(&file).to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_small_file_that_expands_past_the_limit_is_refused() {
    use flac_codec::encode::{FlacSampleWriter, Options};
    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = FlacSampleWriter::new(&mut file, Options::fast(), 1000, 16, 1, None).unwrap();
    encoder.write(&vec![0; 62_000]).unwrap();
    encoder.finalize().unwrap();
    let mut file = file.into_inner();
    assert!(refusal(&file).to_string().contains("by its header"));
    // A count of zero samples means that the length is not known.
    file[22..26].fill(0);
    assert!(refusal(&file).to_string().contains("is longer than the limit of 60 seconds"));
}

#[test]
fn a_truncated_file_gives_its_beginning_and_says_so() {
    for name in
        ["flac.flac", "mp3.mp3", "aac.m4a", "opus.webm", "adpcm-ima.wav", "pcm.caf", "mu-law.au", "a-law.w64"]
    {
        let file = fixture(name);
        let whole = read(&file).unwrap();
        let part = read(&file[..file.len() * 3 / 4]).unwrap();
        assert!(
            part.info.length < whole.info.length
                && part.damage().is_some_and(|damage| damage.contains("cut short")),
            "{name}"
        );
        assert_eq!(
            part.samples.read_all().unwrap(),
            whole.samples.read(0..part.info.length).unwrap(),
            "{name}"
        );
    }
}

#[test]
fn what_follows_a_destroyed_cluster_stays_in_place() {
    let mut file = fixture("clusters.mka");
    let whole = read(&file).unwrap();
    assert_eq!(whole.damage(), None);
    let starts = Vec::from_iter(memchr::memmem::find_iter(&file, &header::matroska::CLUSTER_ID));
    file[starts[1]..starts[5]].fill(0);
    let damaged = read(&file).unwrap();
    let length = whole.info.length;
    assert_eq!(damaged.info, whole.info);
    assert_eq!(samples(&damaged)[length * 3 / 4..], samples(&whole)[length * 3 / 4..]);
    assert!(damaged.damage().is_some());
}

#[test]
fn what_follows_a_damaged_frame_stays_in_place() {
    let mut file = fixture("flac.flac");
    let whole = read(&file).unwrap();
    let middle = file.len() / 2;
    file[middle] ^= 0xFF;
    let damaged = read(&file).unwrap();
    assert_eq!(damaged.info, whole.info);
    assert_eq!(damaged.samples.read(1800..2400).unwrap(), whole.samples.read(1800..2400).unwrap());
    assert_eq!(damaged.damage().unwrap(), "0.032 seconds could not be decoded, and are silent");
}

#[test]
fn chained_streams_are_read_whole_in_the_shape_of_the_first() {
    let stereo = fixture("opus.opus");
    let surround = fixture("opus-6.opus");
    let once = read(&stereo).unwrap();
    let twice = read(&stereo.repeat(2)).unwrap();
    assert_eq!(
        twice.samples.read(once.info.length..twice.info.length).unwrap(),
        once.samples.read_all().unwrap()
    );

    let mixed = read(&[stereo, surround].concat()).unwrap();
    assert_eq!((mixed.info, mixed.remarks), (twice.info, vec![Remark::ChangeOfShape]));
}

#[test]
fn decoding_can_be_stopped() {
    let file = saved(&fixture("mp3.mp3"));
    let info = probe(file.path(), None, LIMITS, Progress::ignored()).unwrap();
    let stop = |_: f64| ControlFlow::Break(());
    let outcome = decode(file.path(), &info, &std::env::temp_dir(), Progress::new(&stop));
    assert!(matches!(outcome, Err(MediaError::Engine(wavemend_engine::Error::Stopped))));
}

#[test]
fn a_mutated_file_is_refused_or_decodes_to_what_was_probed() {
    let mut paths: Vec<_> = std::fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let mut random = Random::new(3);
    for path in paths {
        let original = std::fs::read(&path).unwrap();
        for round in 0..20 {
            let mut bytes = original.clone();
            for _ in 0..=random.below(3) {
                let reach = [64, 600, bytes.len()][random.below(3)];
                bytes[random.below(reach)] = [0, 0x7F, 0xFF, random.bits() as u8][random.below(4)];
            }
            let file = saved(&bytes);
            match probe(file.path(), None, DecodeLimits { seconds: 3, ..LIMITS }, Progress::ignored()) {
                Ok(info) => match decode(file.path(), &info, &std::env::temp_dir(), Progress::ignored()) {
                    Ok(recording) => {
                        let samples = recording.samples.read_all().unwrap();
                        assert_eq!(
                            samples.dim(),
                            (info.info.channels, info.info.length),
                            "{path:?}, round {round}"
                        );
                        assert!(signal::peak(samples.as_slice().unwrap()).is_finite());
                    }
                    Err(error) => assert!(matches!(error, MediaError::Malformed(_)), "{path:?}: {error}"),
                },
                Err(error) => {
                    assert!(!matches!(error, MediaError::Io(_)), "{path:?}, round {round}: {error}")
                }
            }
        }
    }
}
