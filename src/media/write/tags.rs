//! Tags, pictures and chapters in the forms of ID3, MP4 and Ogg. What one of them cannot hold is left out, which
//! shows when the file is read back.

use lofty::TextEncoding;
use lofty::config::WriteOptions;
use lofty::id3::v2::{
    ChapterFrame, ChapterTableOfContentsFrame, CtocFlags, ExtendedUrlFrame, Frame, FrameId, FrameList,
    Id3v2Tag, TextInformationFrame,
};
use lofty::mp4::{Atom, AtomData, AtomIdent, Ilst};
use lofty::picture::{MimeType, PictureInformation, PictureType};
use lofty::tag::{ItemKey, ItemValue, Tag, TagExt, TagItem, TagType};

use crate::media::Metadata;
use crate::media::metadata::{Chapter, ID3_HEADER_BYTES, Picture};

/// A table of contents counts its entries in one byte.
const MAX_LISTED_CHAPTERS: usize = 255;

/// An ID3v2.4 tag, for audio of so many `seconds`.
pub(super) fn id3(
    metadata: &Metadata,
    texts: &[(String, String)],
    chapters: &[Chapter],
    seconds: f64,
) -> Vec<u8> {
    let pictures = &metadata.pictures;
    let (known, others) = sorted_out(texts, pictures, TagType::Id3v2);
    // The conversion gives its frames in an order that changes from run to run.
    let mut frames = Vec::from_iter(Id3v2Tag::from(known));
    let mut tag = Id3v2Tag::new();
    frames.sort_by_cached_key(|frame| match frame {
        Frame::Picture(frame) => (
            "APIC".to_owned(),
            format!("{:03}", pictures.iter().take_while(|own| *own.data != *frame.picture.data()).count()),
        ),
        other => (other.id_str().to_owned(), format!("{other:?}")),
    });
    frames.into_iter().for_each(|frame| drop(tag.insert(frame)));
    for (name, value) in others {
        tag.insert_user_text(name, value);
    }
    let mut ids = Vec::new();
    for (index, (chapter, end)) in chapters.iter().zip(ends(chapters, seconds)).enumerate() {
        let mut frames = FrameList::new();
        frames.insert(Frame::Text(TextInformationFrame::new(
            FrameId::Valid("TIT2".into()),
            TextEncoding::UTF8,
            chapter.title.clone(),
        )));
        if let Some(link) = &chapter.link {
            frames.insert(Frame::UserUrl(ExtendedUrlFrame::new(
                TextEncoding::UTF8,
                "chapter url",
                link.clone(),
            )));
        }
        chapter.picture.iter().for_each(|picture| drop(frames.insert_picture(converted(picture))));
        let id = format!("ch{index}");
        let [start, end] = [chapter.start, end].map(|time| (1e3 * time).round() as u32);
        tag.insert(Frame::Chapter(ChapterFrame::new(id.clone(), start..end, u32::MAX..u32::MAX, frames)));
        ids.push(id.into());
    }
    if !ids.is_empty() {
        ids.truncate(MAX_LISTED_CHAPTERS);
        let flags = CtocFlags { top_level: true, ordered: true };
        tag.insert(Frame::TableOfContents(ChapterTableOfContentsFrame::new(
            "toc",
            flags,
            ids,
            FrameList::new(),
        )));
    }
    let own = dumped(&tag);
    let frames = metadata.frames.iter().flat_map(|(_, frame)| frame.iter());
    let body: Vec<u8> = own.iter().skip(ID3_HEADER_BYTES).chain(frames).copied().collect();
    let size = [21, 14, 7, 0].map(|shift| (body.len() >> shift) as u8 & 0x7F);
    if body.is_empty() { body } else { [b"ID3\x04\0\0".as_slice(), &size, &body].concat() }
}

/// The `ilst` box of MP4.
pub(super) fn item_list(metadata: &Metadata) -> Vec<u8> {
    let (known, others) = sorted_out(&metadata.texts(), &metadata.pictures, TagType::Mp4Ilst);
    let mut list = Ilst::from(known);
    for (name, value) in others {
        list.insert(Atom::new(
            AtomIdent::Freeform { mean: "com.apple.iTunes".into(), name: name.into() },
            AtomData::UTF8(value),
        ));
    }
    dumped(&list)
}

/// A picture as the value of a Vorbis comment.
pub(super) fn picture_comment(picture: &Picture) -> String {
    let picture = converted(picture);
    let block = picture.as_flac_bytes(PictureInformation::from_picture(&picture).unwrap_or_default(), true);
    String::from_utf8_lossy(&block).into_owned()
}

/// When each chapter ends.
pub(super) fn ends(chapters: &[Chapter], seconds: f64) -> impl Iterator<Item = f64> {
    let next_starts = chapters.iter().skip(1).map(|next| next.start).chain([seconds]);
    chapters.iter().zip(next_starts).map(|(chapter, next)| chapter.end.unwrap_or(next).max(chapter.start))
}

/// The tags for which `kind` has a place of its own, with the pictures; and the others.
fn sorted_out(
    texts: &[(String, String)],
    pictures: &[Picture],
    kind: TagType,
) -> (Tag, Vec<(String, String)>) {
    let mut known = Tag::new(kind);
    let mut others = Vec::new();
    // Of these, readers take only one value.
    let (single, several): (Vec<_>, Vec<_>) =
        texts.iter().cloned().partition(|(name, _)| matches!(name.as_str(), "ISRC" | "COMMENT" | "LYRICS"));
    for (name, value) in several.into_iter().chain(Metadata::joined(single)) {
        let keys = [TagType::VorbisComments, TagType::Id3v2, TagType::Mp4Ilst].into_iter();
        let key = keys
            .filter_map(|origin| ItemKey::from_key(origin, &name))
            .map(|key| match key {
                ItemKey::Lyrics => ItemKey::UnsyncLyrics,
                ItemKey::Bpm if value.parse::<u16>().is_ok() => ItemKey::IntegerBpm,
                key => key,
            })
            .next();
        // These keep only a value of their own form.
        let fits = |key: &ItemKey| match key {
            ItemKey::Popularimeter => false,
            ItemKey::MusicBrainzRecordingId => kind != TagType::Id3v2,
            _ if key.is_timestamp() => {
                value.parse::<lofty::tag::items::Timestamp>().is_ok_and(|time| time.to_string() == value)
            }
            _ => !key.is_numeric() || value.split('/').all(|number| number.parse::<u16>().is_ok()),
        };
        match key.filter(fits).and_then(|key| Some((key, key.map_key(kind)?))) {
            Some((key @ (ItemKey::TrackNumber | ItemKey::DiscNumber), _)) => {
                let total =
                    if key == ItemKey::TrackNumber { ItemKey::TrackTotal } else { ItemKey::DiscTotal };
                for (key, number) in [key, total].into_iter().zip(value.split('/')) {
                    known.insert_text(key, number.into());
                }
            }
            Some((key, id)) if id.starts_with('W') && id != "WORK" => {
                known.push_unchecked(TagItem::new(key, ItemValue::Locator(value)))
            }
            Some((key, _)) => known.push_unchecked(TagItem::new(key, ItemValue::Text(value))),
            None => others.push((name, value)),
        }
    }
    pictures.iter().for_each(|picture| known.push_picture(converted(picture)));
    (known, Metadata::joined(others))
}

fn converted(picture: &Picture) -> lofty::picture::Picture {
    let builder = lofty::picture::Picture::unchecked(picture.data.to_vec())
        .pic_type(PictureType::from_u8(picture.role));
    builder
        .mime_type(MimeType::from_str(&picture.media_type))
        .description(picture.description.clone())
        .build()
}

fn dumped(tag: &impl TagExt) -> Vec<u8> {
    let mut bytes = Vec::new();
    let options = WriteOptions::new().preferred_padding(0).lossy_text_encoding(true);
    tag.dump_to(&mut bytes, options).map_or_else(|_| Vec::new(), |()| bytes)
}
