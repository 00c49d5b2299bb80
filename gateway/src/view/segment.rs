//! A segment's live list and load.

use std::time::Duration;

use fieldloop_h1::host::{PeerReport, Stage};
use fieldloop_h1::{Rejection, Tag};
use fieldloop_rt::diagnosis::device_problem;
use fieldloop_rt::image::{Image, LinkEntry, LinkState};
use serde::Serialize;

/// One H1 segment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Segment {
    /// Its name.
    pub name: String,
    /// The address of its link active scheduler, if that is known.
    pub(crate) las: Option<u8>,
    /// The share of the time since the start that frames were on the wire.
    pub load: f64,
    /// That time.
    pub(crate) busy_ns: u64,
    /// Frames with a wrong FCS.
    pub damaged_frames: u64,
    /// Every address that is planned or answers, in order.
    pub devices: Vec<Station>,
}

/// One address of a segment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Station {
    /// The segment's name.
    pub segment: String,
    /// The node address.
    pub address: u8,
    /// The tag that the plant has for the address.
    pub planned: Option<String>,
    /// The tag that the device there has.
    pub tag: Option<String>,
    /// Its id.
    pub id: Option<String>,
    /// Whether it is a basic device or a link master.
    pub class: Option<&'static str>,
    /// Where the host is with it.
    pub state: &'static str,
    /// Whether it is the link active scheduler.
    pub las: bool,
    /// What is wrong with it, and the remedy.
    pub trouble: Option<String>,
}

impl Segment {
    /// The segments of an image.
    pub(crate) fn all(image: &Image) -> Vec<Self> {
        let segments = image.units().iter().enumerate().filter_map(|(position, unit)| {
            let (entry, state) = unit.link.as_ref().zip(image.link_state(position))?;
            let mut devices: Vec<_> =
                state.nodes.iter().map(|(peer, _)| Station::of(&unit.name, entry, &state, peer)).collect();
            devices.sort_by_key(|station| station.address);
            Some(Self {
                name: unit.name.clone(),
                las: state.scheduler.map(|node| node.0),
                load: Self::load(&state),
                busy_ns: state.frames.busy.as_nanos() as u64,
                damaged_frames: state.frames.damaged.count,
                devices,
            })
        });
        segments.collect()
    }

    /// The share of the time since the start that frames were on this link.
    pub fn load(state: &LinkState) -> f64 {
        state.frames.busy.div_duration_f64(state.at.max(Duration::from_millis(1)))
    }
}

impl Station {
    /// One `peer` in the `state` of the segment with this name.
    pub fn of(segment: &str, entry: &LinkEntry, state: &LinkState, peer: &PeerReport) -> Self {
        Self {
            segment: segment.to_owned(),
            address: peer.node.0,
            planned: peer.planned.map(|tag| tag.to_string()),
            tag: peer.occupant().filter(|it| it.tag != Tag::BLANK).map(|it| it.tag.to_string()),
            id: peer.occupant().map(|it| it.id.to_string()),
            class: peer.occupant().and(peer.class).map(|class| class.name()),
            state: stage_name(peer.stage),
            las: state.scheduler == Some(peer.node),
            trouble: device_problem(peer, &entry.settings).map(|problem| problem.to_string()),
        }
    }
}

/// One word for a stage.
pub fn stage_name(stage: Stage) -> &'static str {
    match stage {
        Stage::Absent => "absent",
        Stage::Rejected(Rejection::TooSlow(_)) => "too_slow",
        Stage::Rejected(Rejection::NoRoom) => "no_room",
        Stage::Identifying => "identifying",
        Stage::Unassigned => "unassigned",
        Stage::Visitor => "visitor",
        Stage::Conflict => "conflict",
        Stage::Assigning => "assigning",
        Stage::Checking => "checking",
        Stage::Downloading { .. } => "downloading",
        Stage::Running => "running",
        Stage::Decommissioning => "decommissioning",
        _ => "failed",
    }
}
