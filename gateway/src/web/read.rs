//! The paths that read.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use fieldloop_blocks::text::Problem;
use fieldloop_rt::Clock;
use fieldloop_rt::image::Image;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::refusal::{Answer, Refusal};
use crate::view::{self, Diagram, Faceplate, Reading, Sequence};
use crate::{Lookout, Sight};

const MOST_ROWS: usize = 1000;
const MOST_VALUES: usize = 1000;
const MOST_TRACES: usize = 16;

/// The lookout's latest sight. Without one a request fails, so that no client takes frozen values for live ones.
pub(super) struct Seen(pub(super) Arc<Sight>);

impl FromRequestParts<Lookout> for Seen {
    type Rejection = Refusal;

    async fn from_request_parts(_: &mut Parts, lookout: &Lookout) -> Answer<Self> {
        lookout.sight().map(Self).map_err(Refusal::unavailable)
    }
}

type Asked<T> = Result<Query<T>, QueryRejection>;
type Tag = Result<Path<String>, PathRejection>;

fn answer(body: impl Serialize) -> Answer {
    Ok(Json(body).into_response())
}

pub(super) async fn status(State(lookout): State<Lookout>, Seen(sight): Seen) -> Answer {
    let (survey, alarms) = (&sight.survey, &sight.survey.alarms);
    answer(json!({
        "controller": lookout.home().name(),
        "generation": sight.image().generation(),
        "time": lookout.time(),
        "uptime_s": sight.now().as_secs_f64(),
        "blocks": survey.blocks.iter().filter(|block| !block.part_of_device).count(),
        "abnormal_blocks": survey.find("", true).count(),
        "alarms": alarms.shown().count(),
        "unacknowledged_alarms": alarms.shown().filter(|alarm| !alarm.acknowledged).count(),
        "first_alarm": alarms.shown().next(),
        "prompts": survey.sequences.iter().flat_map(Sequence::prompts).count(),
        "troubles": survey.troubles(),
    }))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Listing {
    search: String,
    abnormal: bool,
    offset: usize,
    limit: Option<usize>,
}

pub(super) async fn blocks(Seen(sight): Seen, query: Asked<Listing>) -> Answer {
    let Query(Listing { search, abnormal, offset, limit }) = query?;
    let found: Vec<_> = sight.survey.find(&search, abnormal).collect();
    let page: Vec<_> = found.iter().skip(offset).take(limit.unwrap_or(100).min(MOST_ROWS)).collect();
    answer(json!({ "total": found.len(), "blocks": page }))
}

pub(super) async fn block(Seen(sight): Seen, tag: Tag) -> Answer {
    let block = sight.image().find(&tag?).map_err(Refusal::unknown)?;
    answer(Faceplate::of(sight.image(), block, &sight.survey, sight.now()).map_err(Refusal::unavailable)?)
}

pub(super) async fn diagram(Seen(sight): Seen, tag: Tag) -> Answer {
    let block = sight.image().find(&tag?).map_err(Refusal::unknown)?;
    let diagram = Diagram::around(sight.image(), sight.neighbours(), block, &sight.survey, sight.now());
    answer(diagram.map_err(Refusal::unavailable)?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Names {
    names: String,
    since: Option<f64>,
}

impl Names {
    fn split(&self, most: usize) -> Answer<Vec<&str>> {
        let too_many = || Problem::new("there are too many names", format!("ask for up to {most} at a time"));
        Some(self.names.split(',').collect::<Vec<_>>())
            .filter(|it| it.len() <= most)
            .ok_or_else(too_many)
            .map_err(Refusal::mistaken)
    }
}

/// One value by its full name.
#[derive(Serialize)]
pub(super) struct Named {
    name: String,
    #[serde(flatten)]
    reading: Reading,
    doubt: Option<String>,
}

/// Values of one task are from one cycle.
pub(super) fn read_values(image: &Image, names: &[&str]) -> Answer<Vec<Named>> {
    let names: Vec<_> =
        names.iter().map(|name| image.resolve(name)).collect::<Result<_, _>>().map_err(Refusal::unknown)?;
    let blocks: Vec<_> = names.iter().map(|name| name.block).collect();
    let (observations, now) = (image.observe_all(&blocks).map_err(Refusal::unavailable)?, image.clock().now());
    let named = names.into_iter().zip(observations).map(|(name, seen)| Named {
        reading: Reading::of(name.selector, &seen),
        doubt: view::doubt_of(image, &name, seen.origin, now).map(|problem| problem.cause),
        name: name.text,
    });
    Ok(named.collect())
}

pub(super) async fn values(Seen(sight): Seen, query: Asked<Names>) -> Answer {
    answer(json!({ "values": read_values(sight.image(), &query?.split(MOST_VALUES)?)? }))
}

pub(super) async fn trend(State(lookout): State<Lookout>, Seen(sight): Seen, query: Asked<Names>) -> Answer {
    let Query(query) = query?;
    let traces = lookout.history().traces(sight.image(), &query.split(MOST_TRACES)?, query.since.unwrap_or(0.0));
    answer(traces.map_err(Refusal::unknown)?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Limit {
    limit: Option<usize>,
}

pub(super) async fn alarms(Seen(sight): Seen, query: Asked<Limit>) -> Answer {
    let (list, limit) = (&sight.survey.alarms, query?.limit.unwrap_or(usize::MAX));
    let first = list.alarms.get(..limit).unwrap_or(&list.alarms);
    answer(json!({ "total": list.alarms.len(), "alarms": first, "shelves": list.shelves, "unheard": list.unheard }))
}

/// Those that ask come first only when not all fit, so that they do not move under an operator's hand.
pub(super) async fn sequences(Seen(sight): Seen, query: Asked<Limit>) -> Answer {
    let (mut listed, limit) = (Vec::from_iter(&sight.survey.sequences), query?.limit.unwrap_or(usize::MAX));
    if listed.len() > limit {
        listed.sort_by_key(|sequence| sequence.prompts().next().is_none());
        listed.truncate(limit);
    }
    answer(json!({ "total": sight.survey.sequences.len(), "sequences": listed }))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Extract {
    after: u64,
    search: String,
    limit: Option<usize>,
}

pub(super) async fn events(Seen(sight): Seen, query: Asked<Extract>) -> Answer {
    let Query(Extract { after, search, limit }) = query?;
    let search = search.to_lowercase();
    let found = sight.events.iter().take_while(|event| event.number > after).filter(|event| {
        search.split_whitespace().all(|word| format!("{} {event}", event.kind.name()).to_lowercase().contains(word))
    });
    answer(json!({ "events": found.take(limit.unwrap_or(usize::MAX)).collect::<Vec<_>>() }))
}

pub(super) async fn timing(Seen(sight): Seen) -> Response {
    Json(json!({ "tasks": sight.survey.timings })).into_response()
}

pub(super) async fn segments(Seen(sight): Seen) -> Response {
    Json(json!({ "segments": sight.survey.segments })).into_response()
}

pub(super) async fn schedule(Seen(sight): Seen) -> Response {
    Json(sight.image().timetable()).into_response()
}
