//! The paths that write. Each answers once the controller has taken the write or refused it.

use std::time::Duration;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::Connection;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::access::Operator;
use super::read::{Seen, read_values};
use super::refusal::{Answer, Refusal};
use crate::Lookout;
use crate::view::AlarmRow;

type Body<T> = Result<Json<T>, JsonRejection>;

/// Does `work` on a connection and a thread of its own, since a device can take seconds to answer.
async fn on_behalf<T: Serialize + Send + 'static>(
    lookout: Lookout,
    Operator(name): Operator,
    work: impl FnOnce(&mut Connection) -> Answer<T> + Send + 'static,
) -> Answer {
    let done = tokio::task::spawn_blocking(move || {
        let mut connection = Connection::open(lookout.home()).map_err(Refusal::unavailable)?;
        connection.act_for(&name);
        work(&mut connection)
    });
    let lost = |_| Refusal::unwritten(Problem::new("the write may or may not have been taken", "read the value"));
    Ok(Json(done.await.map_err(lost)??).into_response())
}

pub(super) async fn operator(Extension(Operator(name)): Extension<Operator>) -> Json<Value> {
    Json(json!({ "name": name }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Set {
    name: String,
    value: Value,
    status: Option<String>,
}

/// It takes [`Seen`], so that no write is left waiting at a controller that does not answer.
pub(super) async fn set(
    State(lookout): State<Lookout>,
    Extension(by): Extension<Operator>,
    _: Seen,
    body: Body<Set>,
) -> Answer {
    let Json(Set { name, value, status }) = body?;
    let value = match value {
        Value::String(text) => text,
        Value::Number(number) => number.to_string(),
        _ => {
            return Err(Refusal::mistaken(Problem::new("the value is of the wrong kind", "give a number or a string")));
        }
    };
    on_behalf(lookout, by, move |connection| {
        let mut target = connection.image().resolve(&name).map_err(Refusal::unknown)?;
        let taken = connection.set(&target.text, &value, status.as_deref()).map_err(Refusal::unwritten)?;
        // A bare MODE_BLK is written as its target and would be read as its actual mode.
        if target.selector.parameter.name == "MODE_BLK" && target.selector.member.is_none() {
            target.text += ".TARGET";
        }
        // The write stands, whatever becomes of reading it back.
        let read = connection.follow().ok().and_then(|_| read_values(connection.image(), &[&target.text]).ok()?.pop());
        let mut answer = read.map_or(json!({ "name": target.text, "text": value, "unit": "" }), |read| json!(read));
        answer["not_stored"] = json!(taken.not_stored.map(|problem| problem.to_string()));
        Ok(answer)
    })
    .await
}

/// All names are resolved before any is acted on, so that a mistake changes nothing.
fn find(connection: &Connection, names: &[String]) -> Answer<Vec<String>> {
    let found: Result<Vec<_>, _> = names.iter().map(|name| connection.image().find_alarms(name)).collect();
    Ok(found.map_err(Refusal::unknown)?.concat())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Acknowledge {
    alarms: Vec<String>,
}

pub(super) async fn acknowledge(
    State(lookout): State<Lookout>,
    Extension(by): Extension<Operator>,
    _: Seen,
    body: Body<Acknowledge>,
) -> Answer {
    let Json(Acknowledge { alarms }) = body?;
    on_behalf(lookout, by, move |connection| {
        let named = find(connection, &alarms)?;
        let listed = connection.image().alarms().map_err(Refusal::unavailable)?.alarms;
        let (mut taken, mut refused) = (Vec::new(), Vec::new());
        for listed in listed.into_iter().filter(|it| !it.alarm.acknowledged && named.contains(&it.name)) {
            let (name, value) = AlarmRow::acknowledgement(&listed.name);
            match connection.set(&name, value, None) {
                Ok(_) => taken.push(listed.name),
                Err(problem) => refused.push(problem),
            }
        }
        match refused.first() {
            Some(first) => {
                let count = format!("{} of {} were not acknowledged", refused.len(), refused.len() + taken.len());
                Err(Refusal::unwritten(first.clone().of(count)))
            }
            None => Ok(json!({ "acknowledged": taken })),
        }
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shelve {
    alarms: Vec<String>,
    for_s: u32,
}

pub(super) async fn shelve(
    State(lookout): State<Lookout>,
    Extension(by): Extension<Operator>,
    _: Seen,
    body: Body<Shelve>,
) -> Answer {
    let Json(Shelve { alarms, for_s }) = body?;
    on_behalf(lookout, by, move |connection| {
        let (named, duration) = (find(connection, &alarms)?, Duration::from_secs(for_s.into()));
        named.iter().try_for_each(|alarm| connection.shelve(alarm, duration)).map_err(Refusal::unwritten)?;
        Ok(json!({ "alarms": named }))
    })
    .await
}
