//! Tags as Symphonia reads them: ID3, APE, Vorbis comments, and those of MP4 and Matroska.

use std::io::Cursor;

use symphonia::core::io::MediaSourceStream;
use symphonia::core::meta::{MetadataReader, StandardTag, Tag};
use symphonia::default::meta::Id3v2Reader;

use crate::media::Metadata;

/// Takes what an embedded ID3v2 tag holds. A broken tag is no reason to refuse the audio.
pub(super) fn add_id3(bytes: Vec<u8>, metadata: &mut Metadata) {
    if bytes.is_empty() {
        return;
    }
    let stream = MediaSourceStream::new(Box::new(Cursor::new(bytes)), Default::default());
    if let Ok(read) =
        Id3v2Reader::try_new(stream, Default::default()).and_then(|mut reader| reader.read_all())
    {
        read.revision.media.tags.iter().for_each(|tag| add(tag, metadata));
    }
}

pub(super) fn add(tag: &Tag, metadata: &mut Metadata) {
    use StandardTag::*;
    let (name, value) = match &tag.std {
        Some(TrackTitle(text) | MovieTitle(text)) => ("TITLE", text.to_string()),
        Some(Artist(text)) => ("ARTIST", text.to_string()),
        Some(Album(text)) => ("ALBUM", text.to_string()),
        Some(TrackNumber(number)) => ("TRACKNUMBER", number.to_string()),
        Some(RecordingDate(text) | ReleaseDate(text)) => ("DATE", text.to_string()),
        Some(RecordingYear(year) | ReleaseYear(year)) => ("DATE", year.to_string()),
        Some(Genre(text)) => ("GENRE", text.to_string()),
        Some(Comment(text) | Description(text)) => ("COMMENT", text.to_string()),
        Some(Copyright(text)) => ("COPYRIGHT", text.to_string()),
        Some(Composer(text)) => ("COMPOSER", text.to_string()),
        Some(Lyricist(text)) => ("LYRICIST", text.to_string()),
        Some(Engineer(text)) => ("ENGINEER", text.to_string()),
        Some(Keywords(text)) => ("KEYWORDS", text.to_string()),
        Some(Subject(text)) => ("SUBJECT", text.to_string()),
        Some(Language(text)) => ("LANGUAGE", text.to_string()),
        // Matroska puts what a tag applies to before its name: `ALBUM@ARTIST`.
        _ => (tag.raw.key.rsplit('@').next().unwrap_or_default(), tag.raw.value.to_string()),
    };
    metadata.add(name, &value);
}
