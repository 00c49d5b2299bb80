//! The files of the page, which are built into the binary.

use axum::http::{Method, Uri, header};
use axum::response::IntoResponse;
use fieldloop_blocks::text::{Problem, excerpt};

use super::refusal::{Answer, Refusal, SEE_REFERENCE};

macro_rules! files {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_str!(concat!("../../page/", $path)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "index.html",
    "icon.svg",
    "style.css",
    "main.js",
    "alarms.js",
    "api.js",
    "blocks.js",
    "chart.js",
    "diagram.js",
    "dom.js",
    "events.js",
    "faceplate.js",
    "format.js",
    "layout.js",
    "marks.js",
    "operate.js",
    "plant.js",
    "segments.js",
    "sequences.js",
    "timing.js",
    "trends.js",
    "vendor/uplot/LICENSE",
    "vendor/uplot/uPlot.iife.min.js",
    "vendor/uplot/uPlot.min.css",
];

pub(super) async fn file(method: Method, uri: Uri) -> Answer {
    let path = Some(uri.path().trim_start_matches('/')).filter(|path| !path.is_empty()).unwrap_or("index.html");
    let found = FILES.iter().find(|(known, _)| *known == path && matches!(method, Method::GET | Method::HEAD));
    let missing = || Problem::new(format!("there is nothing at {}", excerpt(uri.path())), SEE_REFERENCE);
    let (_, contents) = found.ok_or_else(missing).map_err(Refusal::unknown)?;
    let media_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    Ok(([(header::CONTENT_TYPE, media_type)], *contents).into_response())
}
