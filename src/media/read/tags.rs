//! Tags, pictures and chapters as Symphonia reads them: ID3, APE, Vorbis comments, and those of MP4 and Matroska.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};

use flac_codec::metadata::{VorbisComment, read_block};
use lofty::config::{ParseOptions, ParsingMode, WriteOptions};
use lofty::file::AudioFile;
use lofty::id3::v2::{Frame, Id3v2Tag};
use lofty::mpeg::MpegFile;
use lofty::tag::{ItemKey, TagExt, TagType};
use symphonia::core::formats::Attachment;
use symphonia::core::io::MediaSourceStream;
use symphonia::core::meta::{
    ChapterGroup, ChapterGroupItem, MetadataReader, MetadataRevision, MetadataSideData, RawValue,
    StandardTag, StandardVisualKey, Tag, Visual,
};
use symphonia::default::meta::Id3v2Reader;

use crate::media::Metadata;
use crate::media::header::Reader;
use crate::media::metadata::{Chapter, ID3_HEADER_BYTES, Picture};

/// More tags than are kept, so that the loss is noticed.
const MAX_READ_TAGS: usize = 1200;
const MAX_ID3_BYTES: u64 = 64 << 20;
/// What finding the chapters of an MP4 file may read. A false index can point at the same bytes without end.
const MAX_CHAPTER_BYTES: u64 = 64 << 20;

/// Takes what an embedded ID3v2 tag holds. A broken tag is no reason to refuse the audio.
pub(super) fn add_id3(bytes: Vec<u8>, metadata: &mut Metadata) {
    if bytes.is_empty() {
        return;
    }
    let stream = MediaSourceStream::new(Box::new(Cursor::new(bytes.clone())), Default::default());
    let Ok(read) = Id3v2Reader::try_new(stream, Default::default()).and_then(|mut reader| reader.read_all())
    else {
        return metadata.leave_behind("a damaged ID3 tag");
    };
    add(&read.revision, 0, metadata);
    add_binary_frames(bytes, metadata);
    for data in &read.side_data {
        if let MetadataSideData::Chapters(chapters) = data {
            add_chapters(chapters, metadata);
        }
    }
}

/// Takes the frames that are neither text, pictures nor chapters from the ID3 tag at the start of `file`, if there is one.
pub(super) fn add_leading_frames(file: &mut Reader<File>, metadata: &mut Metadata) -> io::Result<()> {
    if let [b'I', b'D', b'3', _, _, _, size @ ..] = file.bytes(0, ID3_HEADER_BYTES as u64)?.as_slice() {
        let size = size.iter().fold(0, |sum, &byte| sum << 7 | u64::from(byte & 0x7F));
        add_binary_frames(file.bytes(0, (ID3_HEADER_BYTES as u64 + size).min(MAX_ID3_BYTES))?, metadata);
    }
    Ok(())
}

fn add_binary_frames(mut tag: Vec<u8>, metadata: &mut Metadata) {
    /// They point at bytes of the old coding.
    const INDICES: [&str; 3] = ["MLLT", "ASPI", "SEEK"];
    // lofty reads a tag only as part of a file, and looks at the end of that for others.
    tag.resize(tag.len() + 256, 0);
    let options =
        ParseOptions::new().read_properties(false).read_cover_art(false).parsing_mode(ParsingMode::Relaxed);
    let Some(tag) =
        MpegFile::read_from(&mut Cursor::new(tag), options).ok().and_then(|mut file| file.remove_id3v2())
    else {
        return;
    };
    let is_binary = |frame: &Frame<'_>| {
        matches!(
            frame,
            Frame::Binary(_)
                | Frame::Private(_)
                | Frame::UniqueFileIdentifier(_)
                | Frame::RelativeVolumeAdjustment(_)
                | Frame::EventTimingCodes(_)
        )
    };
    for frame in tag.into_iter().filter(|frame| is_binary(frame) && !INDICES.contains(&frame.id_str())) {
        let id = frame.id_str().to_owned();
        let mut alone = Id3v2Tag::new();
        let mut bytes = Vec::new();
        alone.insert(frame);
        if alone.dump_to(&mut bytes, WriteOptions::new().preferred_padding(0)).is_ok()
            && bytes.len() > ID3_HEADER_BYTES
        {
            metadata.add_frame(&id, &bytes[ID3_HEADER_BYTES..]);
        }
    }
}

/// Takes one set of tags: those of the file and of the track `track_id`.
pub(super) fn add(revision: &MetadataRevision, track_id: u64, metadata: &mut Metadata) {
    let kind = match revision.info.short_name {
        "id3v2" => Some(TagType::Id3v2),
        "isomp4" => Some(TagType::Mp4Ilst),
        "apev1" | "apev2" => Some(TagType::Ape),
        "flac" | "vorbis" => Some(TagType::VorbisComments),
        _ => None,
    };
    let own =
        revision.per_track.iter().filter(|track| track.track_id == track_id).map(|track| &track.metadata);
    for part in own.chain([&revision.media]) {
        let mut tags = Vec::new();
        for tag in part.tags.iter().take(MAX_READ_TAGS) {
            let (name, values) = entry(tag, kind);
            if values.is_empty() {
                metadata.leave_behind(&name);
            }
            tags.extend(values.into_iter().map(|value| (name.clone(), value)));
        }
        tags.truncate(MAX_READ_TAGS);
        metadata.prefer(&tags);
        part.visuals.iter().for_each(|visual| metadata.add_picture(picture(visual)));
    }
}

/// A tag's name as a Vorbis comment, or else its own, and its values. It has none if they are not text.
fn entry(tag: &Tag, kind: Option<TagType>) -> (String, Vec<String>) {
    use StandardTag::*;
    let values = match &tag.raw.value {
        RawValue::Binary(_) => Vec::new(),
        RawValue::StringList(values) => values.to_vec(),
        RawValue::Boolean(value) => vec![u8::from(*value).to_string()],
        RawValue::Flag => vec!["1".to_owned()],
        other => vec![other.to_string()],
    };
    let mut fields = tag.raw.sub_fields.iter().flatten();
    let label =
        fields.find(|field| field.field.ends_with("DESCRIPTION")).map(|field| field.value.to_string());
    let label =
        label.filter(|label| !label.is_empty() && matches!(tag.raw.key.as_str(), "TXXX" | "WXXX" | "COMM"));
    let key = label.as_deref().unwrap_or(&tag.raw.key);
    // Numbers are packed in pairs, and genres may be codes.
    let one = |name: &str, value: &dyn ToString| (name.to_owned(), vec![value.to_string()]);
    let name = match &tag.std {
        _ if kind == Some(TagType::VorbisComments) => key.to_uppercase(),
        Some(TrackNumber(number)) => return one("TRACKNUMBER", number),
        Some(TrackTotal(number)) => return one("TRACKTOTAL", number),
        Some(DiscNumber(number)) => return one("DISCNUMBER", number),
        Some(DiscTotal(number)) => return one("DISCTOTAL", number),
        Some(Genre(genre)) if values.len() < 2 => return one("GENRE", genre),
        Some(RecordingYear(_) | ReleaseYear(_)) => "DATE".to_owned(),
        Some(Lyrics(_)) => "LYRICS".to_owned(),
        Some(Encoder(_) | EncoderSettings(_)) => "ENCODER".to_owned(),
        _ => {
            let known = |key: &str| ItemKey::from_key(kind?, key)?.map_key(TagType::VorbisComments);
            // Matroska and MP4 put a scope before a name: `ALBUM@ARTIST`, `com.apple.iTunes:MOOD`.
            let own = match kind {
                Some(TagType::Mp4Ilst) => key.rsplit(':').next().unwrap_or(key).to_owned(),
                Some(_) => key.to_owned(),
                None => key.rsplit('@').next().unwrap_or(key).to_uppercase(),
            };
            known(key).or_else(|| known(&format!("----:{key}"))).map_or(own, str::to_owned)
        }
    };
    (name, values)
}

fn picture(visual: &Visual) -> Picture {
    use StandardVisualKey::*;
    #[rustfmt::skip]
    const ROLES: [StandardVisualKey; 21] = [
        Other, FileIcon, OtherIcon, FrontCover, BackCover, Leaflet, Media, LeadArtistPerformerSoloist, ArtistPerformer,
        Conductor, BandOrchestra, Composer, Lyricist, RecordingLocation, RecordingSession, Performance, ScreenCapture,
        Other, Illustration, BandArtistLogo, PublisherStudioLogo,
    ];
    let description = |tag: &Tag| match &tag.std {
        Some(StandardTag::Description(text)) => Some(text.to_string()),
        _ => None,
    };
    let role = ROLES.iter().position(|&role| Some(role) == visual.usage);
    Picture {
        role: role.map_or(Picture::FRONT_COVER, |role| role as u8),
        media_type: visual.media_type.clone().unwrap_or_default(),
        description: visual.tags.iter().find_map(description).unwrap_or_default(),
        data: visual.data.clone().into(),
    }
}

/// Matroska keeps covers among its attachments.
pub(super) fn add_attachment(attachment: &Attachment, metadata: &mut Metadata) {
    if let Attachment::File(file) = attachment
        && let Some(media_type) = file.media_type.clone().filter(|kind| kind.starts_with("image/"))
    {
        let role = Picture::FRONT_COVER;
        let data = file.data.clone().into();
        metadata.add_picture(Picture { role, media_type, description: String::new(), data });
    }
}

pub(super) fn add_chapters(group: &ChapterGroup, metadata: &mut Metadata) {
    for item in &group.items {
        let chapter = match item {
            ChapterGroupItem::Group(inner) => {
                add_chapters(inner, metadata);
                continue;
            }
            ChapterGroupItem::Chapter(chapter) => chapter,
        };
        let text = |is_wanted: fn(&Tag) -> bool| {
            chapter.tags.iter().find(|tag| is_wanted(tag)).map(|tag| tag.raw.value.to_string())
        };
        metadata.add_chapter(Chapter {
            start: chapter.start_time.as_secs_f64(),
            end: chapter.end_time.map(|end| end.as_secs_f64()),
            title: text(|tag| matches!(tag.std, Some(StandardTag::ChapterTitle(_)))).unwrap_or_default(),
            link: text(|tag| tag.raw.key == "WXXX" || tag.raw.key.ends_with("URL")),
            picture: chapter.visuals.first().map(picture),
        });
    }
}

/// Symphonia drops the chapters among a FLAC file's comments: `CHAPTER001=00:01:02.500`, `CHAPTER001NAME=…`.
pub(super) fn add_flac_chapters(file: File, metadata: &mut Metadata) {
    let Ok(Some(comments)) = read_block::<_, VorbisComment>(BufReader::new(file)) else { return };
    let fields: BTreeMap<_, _> = comments
        .fields
        .iter()
        .filter_map(|field| field.split_once('='))
        .map(|(name, value)| (name.to_uppercase(), value))
        .collect();
    for (name, clock) in &fields {
        let is_start = name.strip_prefix("CHAPTER").is_some_and(|number| number.parse::<u32>().is_ok());
        let start = clock.split(':').try_fold(0.0, |sum, part| Some(60.0 * sum + part.parse::<f64>().ok()?));
        let text = |suffix: &str| fields.get(&format!("{name}{suffix}")).map(|text| text.to_string());
        if let Some(start) = start.filter(|start| is_start && (0.0..1e9).contains(start)) {
            metadata.add_chapter(Chapter {
                start,
                title: text("NAME").unwrap_or_default(),
                link: text("URL"),
                ..Chapter::default()
            });
        }
    }
}

/// Symphonia reads neither of the two forms that chapters take in MP4.
pub(super) fn add_mp4_chapters(file: File, metadata: &mut Metadata) {
    let config = mp4ameta::ReadConfig {
        read_chapter_list: true,
        read_chapter_track: true,
        ..mp4ameta::ReadConfig::NONE
    };
    let mut file = Rationed(BufReader::new(file).take(MAX_CHAPTER_BYTES));
    for chapter in mp4ameta::Tag::read_with(&mut file, &config).iter().flat_map(|tag| tag.chapters()) {
        metadata.add_chapter(Chapter {
            start: chapter.start.as_secs_f64(),
            title: chapter.title.clone(),
            ..Chapter::default()
        });
    }
}

/// A file that ends when so many bytes have been read, wherever they lie.
struct Rationed(io::Take<BufReader<File>>);

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Seek for Rationed {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.set_limit(self.0.limit().saturating_sub(1024));
        self.0.get_mut().seek(to)
    }
}
