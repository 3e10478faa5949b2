//! The kinds of file, told apart by their first bytes.

/// How much of a file [`Container::of`] needs.
pub(super) const SIGNATURE_BYTES: u64 = 1024;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Container {
    pub(crate) name: &'static str,
    /// The usual one first, which also stands for the container in the database.
    pub(crate) extensions: &'static [&'static str],
    pub(crate) media_type: &'static str,
    /// FFmpeg's names for reading and for writing it. No other demuxer ever sees a user's file.
    pub(super) demuxer: &'static str,
    pub(super) muxer: Option<&'static str>,
    /// Whether any file of this kind is read without FFmpeg.
    pub(super) is_built_in: bool,
    /// Any one of these sets of marks, each at its place, shows it.
    signatures: &'static [&'static [(usize, &'static [u8])]],
}

const fn kind(
    name: &'static str,
    extensions: &'static [&'static str],
    media_type: &'static str,
    demuxer: &'static str,
    signatures: &'static [&'static [(usize, &'static [u8])]],
) -> Container {
    Container { name, extensions, media_type, demuxer, muxer: Some(demuxer), is_built_in: false, signatures }
}

const BINARY: &str = "application/octet-stream";

/// The first that fits counts.
#[rustfmt::skip]
static CONTAINERS: &[Container] = &[
    kind("WAV", &["wav", "wave", "bwf", "rf64"], "audio/wav", "wav", &[&[(8, b"WAVE")]]).built_in(),
    kind("Wave64", &["w64"], "audio/x-w64", "w64", &[&[(0, b"riff"), (24, b"wave")]]).built_in(),
    kind("AIFF", &["aiff", "aif", "aifc"], "audio/aiff", "aiff", &[&[(0, b"FORM"), (8, b"AIF")]]).built_in(),
    kind("AU", &["au", "snd"], "audio/basic", "au", &[&[(0, b".snd")], &[(0, b"dns.")]]).built_in(),
    kind("CAF", &["caf"], "audio/x-caf", "caf", &[&[(0, b"caff")]]).built_in(),
    kind("FLAC", &["flac"], "audio/flac", "flac", &[&[(0, b"fLaC")]]).built_in(),
    kind("MP3", &["mp3"], "audio/mpeg", "mp3", &[]).built_in(),
    kind("MP2", &["mp2"], "audio/mpeg", "mp3", &[]).built_in().written(Some("mp2")),
    kind("AAC", &["aac"], "audio/aac", "aac", &[]).built_in().written(Some("adts")),
    kind("Opus", &["opus", "ogg", "oga"], "audio/ogg", "ogg", &[&[(0, b"OggS"), (28, b"OpusHead")]]).built_in(),
    kind("Ogg", &["ogg", "oga", "ogv", "spx"], "audio/ogg", "ogg", &[&[(0, b"OggS")]]).built_in(),
    kind("M4A", &["m4a", "m4b", "mp4"], "audio/mp4", "mov", &[&[(4, b"ftypM4A")], &[(4, b"ftypM4B")]]).built_in().written(Some("ipod")),
    kind("3GP", &["3gp", "3g2", "3ga", "mp4", "m4a"], "video/3gpp", "mov", &[&[(4, b"ftyp3g")]]).built_in().written(Some("3gp")),
    kind("QuickTime", &["mov"], "video/quicktime", "mov", &[&[(4, b"ftypqt")], &[(4, b"moov")], &[(4, b"mdat")], &[(4, b"wide")]]).built_in(),
    kind("MP4", &["mp4", "m4v", "m4a", "m4b"], "video/mp4", "mov", &[&[(4, b"ftyp")], &[(4, b"free")]]).built_in().written(Some("mp4")),
    kind("Matroska", &["mkv", "mka"], "video/matroska", "matroska", &[&[(0, b"\x1A\x45\xDF\xA3")]]).built_in(),
    kind("WebM", &["webm", "weba"], "video/webm", "matroska", &[]).built_in().written(Some("webm")),
    kind("Windows Media (WMA, WMV)", &["wma", "wmv", "asf"], "video/x-ms-asf", "asf", &[&[(0, b"\x30\x26\xB2\x75\x8E\x66\xCF\x11")]]),
    kind("AVI", &["avi"], "video/x-msvideo", "avi", &[&[(8, b"AVI ")]]),
    kind("Flash video (FLV)", &["flv"], "video/x-flv", "flv", &[&[(0, b"FLV\x01")]]),
    kind("an MPEG program stream", &["mpg", "mpeg", "vob"], "video/mpeg", "mpeg", &[&[(0, b"\0\0\x01\xBA")]]).written(Some("vob")),
    // Packets of 188 bytes begin with `G`. Cameras put four bytes of time before each.
    kind("an MPEG transport stream", &["ts", "mts", "m2ts"], "video/mp2t", "mpegts", &[
        &[(0, b"G"), (188, b"G"), (376, b"G"), (564, b"G")],
        &[(4, b"G"), (196, b"G"), (388, b"G"), (580, b"G")],
    ]),
    kind("DV", &["dv"], "video/dv", "dv", &[&[(0, b"\x1F\x07\x00")]]).written(None),
    kind("MXF", &["mxf"], "application/mxf", "mxf", &[&[(0, b"\x06\x0E\x2B\x34")]]),
    kind("RealMedia", &["rm", "ra"], BINARY, "rm", &[&[(0, b".RMF")], &[(0, b".ra\xFD")]]).written(None),
    kind("AMR", &["amr", "awb"], "audio/amr", "amr", &[&[(0, b"#!AMR")]]),
    kind("AC-3", &["ac3", "eac3", "ec3"], "audio/ac3", "ac3", &[&[(0, b"\x0B\x77")]]),
    kind("DTS", &["dts"], "audio/vnd.dts", "dts", &[&[(0, b"\x7F\xFE\x80\x01")]]).written(None),
    kind("WavPack", &["wv"], "audio/x-wavpack", "wv", &[&[(0, b"wvpk")]]),
    kind("Monkey's Audio", &["ape"], BINARY, "ape", &[&[(0, b"MAC ")]]).written(None),
    kind("True Audio", &["tta"], "audio/x-tta", "tta", &[&[(0, b"TTA1")]]),
    kind("Musepack", &["mpc"], BINARY, "mpc8", &[&[(0, b"MPCK")]]).written(None),
    kind("Musepack", &["mpp", "mpc"], BINARY, "mpc", &[&[(0, b"MP+")]]).written(None),
    kind("DSD", &["dsf"], BINARY, "dsf", &[&[(0, b"DSD ")]]).written(None),
    kind("DSD", &["dff"], BINARY, "iff", &[&[(0, b"FRM8")]]).written(None),
    kind("NIST SPHERE", &["sph"], BINARY, "nistsphere", &[&[(0, b"NIST_1A")]]).written(None),
    kind("Creative VOC", &["voc"], BINARY, "voc", &[&[(0, b"Creative Voice")]]),
    kind("GSM", &["gsm"], "audio/x-gsm", "gsm", &[]),
];

impl Container {
    const fn built_in(self) -> Self {
        Self { is_built_in: true, ..self }
    }

    const fn written(self, muxer: Option<&'static str>) -> Self {
        Self { muxer, ..self }
    }

    /// The kind of a file that begins with `start`. MP3 and AAC have no signature, and are not told here.
    pub(super) fn of(start: &[u8]) -> Option<&'static Self> {
        let has = |&(at, mark): &(usize, &[u8])| start.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let found = CONTAINERS.iter().find(|kind| kind.signatures.iter().any(|marks| marks.iter().all(has)));
        match found.map(Self::extension) {
            Some("mkv") if start.windows(4).take(64).any(|word| word == b"webm") => Self::named("webm"),
            // Each frame of 33 bytes begins with the same half byte.
            None if start.len() > 10 * 33 && start.iter().step_by(33).all(|byte| byte >> 4 == 0xD) => {
                Self::named("gsm")
            }
            _ => found,
        }
    }

    /// By its usual extension.
    pub(crate) fn named(extension: &str) -> Option<&'static Self> {
        CONTAINERS.iter().find(|kind| kind.extension() == extension)
    }

    pub(crate) fn extension(&self) -> &'static str {
        self.extensions[0]
    }

    /// Whether files of any kind are named so, in either case.
    pub(crate) fn is_extension(extension: &str) -> bool {
        CONTAINERS.iter().flat_map(|kind| kind.extensions).any(|known| extension.eq_ignore_ascii_case(known))
    }
}
