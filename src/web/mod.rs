//! The web page, embedded in the binary. It uses only the public API. See docs/architecture.md.

use std::sync::LazyLock;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use sha2::{Digest, Sha256};

/// Only the page's own files run or load, and no string can be made into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embed {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!($name))),*] };
}

/// (name, content)
const FILES: &[(&str, &str)] = embed![
    "actions/attaching.js",
    "actions/dropping.js",
    "actions/opening.js",
    "actions/running.js",
    "actions/saving.js",
    "api/connection.js",
    "api/files.js",
    "api/jobs.js",
    "api/key.js",
    "api/previews.js",
    "api/request.js",
    "api/tasks.js",
    "deck/deck.js",
    "deck/gestures.js",
    "deck/highlights.js",
    "deck/player.js",
    "deck/ruler.js",
    "deck/spectrogram.js",
    "deck/surface.js",
    "deck/timeline.js",
    "deck/trace.js",
    "deck/viewport.js",
    "deck/waveform.js",
    "dom.js",
    "form/curl.js",
    "form/fields.js",
    "form/mistakes.js",
    "form/panel.js",
    "form/picker.js",
    "form/repair.js",
    "form/sources.js",
    "form/spans.js",
    "form/text.js",
    "format.js",
    "heading.js",
    "icon.svg",
    "icons.js",
    "index.html",
    "job/batch.js",
    "job/comparison.js",
    "job/details.js",
    "job/download.js",
    "job/failure.js",
    "job/history.js",
    "job/listening.js",
    "job/mixer.js",
    "job/outcome.js",
    "job/progress.js",
    "job/review.js",
    "job/summary.js",
    "job/verdict.js",
    "main.js",
    "stage.js",
    "state/address.js",
    "state/batch.js",
    "state/draft.js",
    "state/listing.js",
    "state/lookups.js",
    "state/marks.js",
    "state/naming.js",
    "state/notes.js",
    "state/places.js",
    "state/relevance.js",
    "state/reopening.js",
    "state/resources.js",
    "state/stages.js",
    "state/store.js",
    "state/submission.js",
    "state/typed.js",
    "state/upgrade.js",
    "styles/controls.css",
    "styles/deck.css",
    "styles/form.css",
    "styles/page.css",
    "styles/theme.css",
    "welcome.js",
    "words.js",
];

/// One tag for all files, so that a browser never mixes two versions of the page.
static ETAG: LazyLock<String> = LazyLock::new(|| {
    let digest = FILES.iter().fold(Sha256::new(), |hasher, (_, content)| hasher.chain_update(content));
    format!("\"{}\"", hex::encode(&digest.finalize()[..16]))
});

pub(crate) fn routes<State: Clone + Send + Sync + 'static>() -> Router<State> {
    FILES.iter().fold(Router::new(), |router, &(name, content)| {
        let path = if name == "index.html" { "/".to_owned() } else { format!("/web/{name}") };
        router.route(&path, get(async move |request: HeaderMap| respond(name, content, &request)))
    })
}

fn respond(name: &str, content: &'static str, request: &HeaderMap) -> Response {
    let headers = [
        (header::ETAG, ETAG.as_str()),
        (header::CACHE_CONTROL, "no-cache"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    if request.get(header::IF_NONE_MATCH).is_some_and(|tag| tag == ETAG.as_str()) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, [(header::CONTENT_TYPE, media_type(name))], content).into_response()
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    }
}

#[cfg(test)]
mod tests {
    use std::path::{Path, PathBuf};

    use super::*;

    fn files_in(folder: &Path) -> Vec<PathBuf> {
        let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
    }

    #[test]
    fn every_file_of_the_page_is_embedded() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/web");
        let mut missing = files_in(&folder);
        missing.retain(|path| path.extension().is_some_and(|kind| kind != "rs" && kind != "ts"));
        missing.retain(|path| FILES.iter().all(|(name, _)| folder.join(name) != *path));
        assert!(missing.is_empty(), "add {missing:?} to FILES");
    }
}
