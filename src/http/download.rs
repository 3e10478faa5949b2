//! Sending a stored file: ranges, validators, and its name in a header.

use std::ops::Range;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_range_header::RangeUnsatisfiableError;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use utoipa::{IntoParams, IntoResponses};

use super::Api;
use super::access::text;
use super::files::Binary;
use super::problem::{Kind, Problem};
use crate::store::{self, FileRecord, StoreError};

/// The request headers that a download honours.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "only describes the API")]
pub(super) struct Conditions {
    /// One range of bytes.
    #[param(rename = "Range", example = "bytes=0-1023")]
    range: Option<String>,
    /// The `ETag` that the range belongs to.
    #[param(rename = "If-Range")]
    if_range: Option<String>,
    #[param(rename = "If-None-Match")]
    if_none_match: Option<String>,
}

#[derive(IntoResponses)]
#[expect(dead_code, reason = "only describes the API")]
pub(super) enum Answers {
    /// The file, under its own media type. Its `ETag` is its SHA-256.
    #[response(status = 200, content_type = "*/*")]
    Whole(Binary),
    /// The range that was asked for.
    #[response(status = 206, content_type = "*/*")]
    Part(Binary),
    /// The client has it already.
    #[response(status = 304)]
    Unchanged,
}

pub(super) async fn respond(api: &Api, file: &FileRecord, request: &HeaderMap) -> Result<Response, Problem> {
    let etag = format!("\"{}\"", file.sha256);
    let validators = [(header::ETAG, etag.clone()), (header::CACHE_CONTROL, "private, no-cache".to_owned())];
    let is_current = |tag: &str| tag.trim() == "*" || tag.trim().trim_start_matches("W/") == etag;
    if text(request, header::IF_NONE_MATCH).is_some_and(|tags| tags.split(',').any(is_current)) {
        return Ok((StatusCode::NOT_MODIFIED, validators).into_response());
    }
    let asked = text(request, header::RANGE)
        .filter(|_| text(request, header::IF_RANGE).is_none_or(|tag| tag == etag));
    let range = asked.map_or(Ok(None), |asked| byte_range(asked, file.bytes))?;
    let content = api.jobs.blobs.content(file, range.clone()).await;
    let body = Body::from_stream(unless_removed(api, file, content).await?);
    let headers = [
        (header::CONTENT_TYPE, file.media_type.clone()),
        (
            header::CONTENT_LENGTH,
            range.as_ref().map_or(file.bytes, |range| range.end - range.start).to_string(),
        ),
        (header::CONTENT_DISPOSITION, attachment(&file.name)),
        (header::ACCEPT_RANGES, "bytes".to_owned()),
    ];
    Ok(match range {
        None => (validators, headers, body).into_response(),
        Some(Range { start, end }) => {
            let place = [(header::CONTENT_RANGE, format!("bytes {start}-{}/{}", end - 1, file.bytes))];
            (StatusCode::PARTIAL_CONTENT, validators, headers, place, body).into_response()
        }
    })
}

/// A blob that is missing because its file has just been removed is not lost.
pub(super) async fn unless_removed<T>(
    api: &Api,
    file: &FileRecord,
    read: store::Result<T>,
) -> Result<T, Problem> {
    match read {
        Err(StoreError::Lost(_)) if api.jobs.database.has_forgotten(file).await? => {
            Err(Problem::no_such("file", &file.id))
        }
        read => Ok(read?),
    }
}

/// `None` means the whole file: RFC 9110 lets a server ignore a malformed header, or several ranges.
fn byte_range(asked: &str, size: u64) -> Result<Option<Range<u64>>, Problem> {
    let Ok(parsed) = http_range_header::parse_range_header(asked) else { return Ok(None) };
    let validated: Result<_, RangeUnsatisfiableError> = parsed.validate(size);
    match validated.as_deref() {
        Ok([range]) => Ok(Some(*range.start()..range.end() + 1)),
        Ok(_) => Ok(None),
        Err(_) if parsed.len() > 1 => Ok(None),
        Err(_) => Err(Problem::new(Kind::RangeNotSatisfiable, format!("the file has {size} bytes"))
            .with_header(header::CONTENT_RANGE, format!("bytes */{size}"))),
    }
}

/// A `Content-Disposition` as RFC 6266 has it: the name in full, and in plain ASCII for old clients.
pub(super) fn attachment(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
    let plain: String = name
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() || " .-_()".contains(c) { c } else { '_' })
        .collect();
    format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{}", utf8_percent_encode(name, ESCAPED))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_clamped_ignored_or_refused() {
        let range = |asked| byte_range(asked, 100).ok();
        assert_eq!(range("bytes=4-11"), Some(Some(4..12)));
        assert_eq!(range("bytes=90-500"), Some(Some(90..100)));
        assert_eq!(range("bytes=-10"), Some(Some(90..100)));
        assert_eq!(range("bytes=-500"), Some(Some(0..100)));
        assert_eq!(range("bytes=0-1,5-6"), Some(None));
        assert_eq!(range("lines=1-2"), Some(None));
        assert_eq!(range("bytes=100-"), None);
    }

    #[test]
    fn a_name_cannot_break_out_of_its_header() {
        assert_eq!(
            attachment("é\";\r\n.wav"),
            "attachment; filename=\"_____.wav\"; filename*=UTF-8''%C3%A9%22%3B%0D%0A.wav"
        );
    }
}
