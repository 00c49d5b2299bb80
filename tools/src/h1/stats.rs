//! `fieldloop h1 stats`.

use fieldloop_gateway::view::{self, stage_name};
use fieldloop_h1::{Node, Tally};
use fieldloop_rt::diagnosis::device_name;
use serde::Serialize;

use super::segments::{Segment, Segments};
use crate::output::{measured, say, say_json};
use crate::table::Table;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// How often something has happened, and how long ago it last did.
#[derive(Clone, Copy, Serialize)]
struct Count {
    count: u64,
    last_s_ago: Option<f64>,
}

impl std::fmt::Display for Count {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}", self.count)?;
        self.last_s_ago.map_or(Ok(()), |ago| write!(out, " ({ago:.0}s ago)"))
    }
}

#[derive(Serialize)]
struct SegmentStats<'a> {
    name: &'a str,
    las: Option<u8>,
    frames: u64,
    /// The part of the time that frames were on the wire.
    load: f64,
    token_rotation_us: u128,
    damaged_frames: Count,
    unknown_frames: Count,
    takeovers: Count,
    rival_frames: Count,
    skipped_slots: u64,
    devices: Vec<DeviceStats>,
    publications: Vec<PublicationStats<'a>>,
}

#[derive(Serialize)]
struct DeviceStats {
    address: u8,
    name: String,
    state: &'static str,
    tokens: u64,
    unanswered_tokens: Count,
    damaged_answers: Count,
    departures: Count,
    restarts: Count,
    downloads: Count,
    retries: u64,
    alerts: u64,
    trends: u64,
    reports: u64,
}

#[derive(Serialize)]
struct PublicationStats<'a> {
    source: &'a str,
    publisher: String,
    compels: u64,
    unanswered: Count,
}

fn stats<'a>(Segment { name, entry, state, .. }: &Segment<'a>) -> SegmentStats<'a> {
    let count = |Tally { count, last }| Count {
        count,
        last_s_ago: (count > 0).then(|| state.at.saturating_sub(last).as_secs_f64()),
    };
    let devices = state.nodes.iter().map(|(peer, traffic)| DeviceStats {
        address: peer.node.0,
        name: device_name(peer),
        state: stage_name(peer.stage),
        tokens: peer.counters.tokens,
        unanswered_tokens: count(peer.counters.unanswered_tokens),
        damaged_answers: count(peer.counters.damaged_answers),
        departures: count(peer.counters.departures),
        restarts: count(peer.restarts),
        downloads: count(peer.downloads),
        retries: peer.retries + traffic.retries,
        alerts: traffic.alerts.count,
        trends: traffic.trends.count,
        reports: traffic.reports.count,
    });
    let publications =
        entry.publications.iter().zip(&state.slots).map(|((publisher, source), slot)| PublicationStats {
            source,
            publisher: publisher.to_string(),
            compels: slot.compels,
            unanswered: count(slot.unanswered),
        });
    SegmentStats {
        name,
        las: state.scheduler.map(|node| node.0),
        frames: state.frames.frames,
        load: view::Segment::load(state),
        token_rotation_us: state.counters.rotation_time.as_micros(),
        damaged_frames: count(state.frames.damaged),
        unknown_frames: count(state.frames.unknown),
        takeovers: count(state.counters.takeovers),
        rival_frames: count(state.counters.rival_frames),
        skipped_slots: state.counters.skipped_slots,
        devices: devices.collect(),
        publications: publications.collect(),
    }
}

pub(super) fn execute(arguments: &Arguments, segments: &Segments) -> anyhow::Result<()> {
    let segments = segments.survey()?;
    let all: Vec<_> = segments.iter().map(stats).collect();
    if arguments.json {
        return say_json(&serde_json::json!({ "segments": all }));
    }
    Ok(say(all.iter().map(describe).collect::<Vec<_>>().join("\n\n"))?)
}

fn describe(it: &SegmentStats<'_>) -> String {
    let las = match it.las.map(Node) {
        Some(Node::HOST) => "the host".to_owned(),
        other => other.map_or("not known".to_owned(), |node| node.to_string()),
    };
    let head = format!(
        "{}: the LAS is {las}; {} frames took {:.0}% of the time; the token goes round in {}\n\
        damaged frames {}, unknown frames {}, takeovers {}, frames of a rival LAS {}, skipped slots {}",
        it.name,
        it.frames,
        100.0 * it.load,
        measured(1000 * it.token_rotation_us as u64),
        it.damaged_frames,
        it.unknown_frames,
        it.takeovers,
        it.rival_frames,
        it.skipped_slots
    );
    let mut devices = Table::headed(&[
        "ADDRESS",
        "DEVICE",
        "STATE",
        "TOKENS",
        "UNANSWERED",
        "DAMAGED",
        "DEPARTURES",
        "RESTARTS",
        "DOWNLOADS",
        "RETRIES",
        "ALERTS",
        "TRENDS",
        "REPORTS",
    ]);
    for it in &it.devices {
        let names = [Node(it.address).to_string(), it.name.clone(), it.state.to_owned(), it.tokens.to_string()];
        let counts = [it.unanswered_tokens, it.damaged_answers, it.departures, it.restarts, it.downloads]
            .map(|it| it.to_string());
        devices.row(
            names
                .into_iter()
                .chain(counts)
                .chain([it.retries, it.alerts, it.trends, it.reports].map(|it| it.to_string())),
        );
    }
    let mut publications = Table::headed(&["PUBLISHER", "OUTPUT", "COMPELS", "UNANSWERED"]);
    for it in &it.publications {
        publications.row([
            it.publisher.clone(),
            it.source.to_owned(),
            it.compels.to_string(),
            it.unanswered.to_string(),
        ]);
    }
    format!("{head}\n\n{devices}\n\n{publications}")
}
