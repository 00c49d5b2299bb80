//! What is wrong with an H1 device, in words for an engineer.

use fieldloop_blocks::Refusal;
use fieldloop_blocks::text::Problem;
use fieldloop_h1::fms::reason;
use fieldloop_h1::host::{Fault, PeerReport, Stage};
use fieldloop_h1::{LinkSettings, Needs, Node, Rejection, Tag};

/// What to call the device at an address: the planned tag, or else its id, or else the address.
pub fn device_name(peer: &PeerReport) -> String {
    let id = peer.identity.map(|identity| identity.id.to_string());
    peer.planned.map(|tag| tag.to_string()).or(id).unwrap_or_else(|| format!("the device at {}", peer.node))
}

/// What an engineer has to do about the device at an address, if anything.
pub fn device_problem(peer: &PeerReport, settings: &LinkSettings) -> Option<Problem> {
    let (name, node) = (device_name(peer), peer.node);
    let id = peer.identity.map(|identity| identity.id.to_string()).unwrap_or_default();
    Some(match (peer.stage, peer.fault) {
        (Stage::Absent, _) => Problem::new(
            format!("{name} is not on the bus"),
            "check its power and wiring; if it is new, find it with `fieldloop h1 list` and commission it",
        ),
        (Stage::Rejected(Rejection::TooSlow(needs)), _) => too_slow(&name, needs, settings),
        (Stage::Rejected(Rejection::NoRoom), _) => Problem::new(
            format!("{name} is kept off the live list, which has places for {} devices", Node::MOST_DEVICES),
            "move it to another segment",
        ),
        (_, Some(Fault::Refused(reason::LOCKED))) => write_locked(&name),
        (_, Some(fault)) => explain(fault).of(&name),
        (Stage::Conflict, _) => {
            let tag = peer.identity.map_or(Tag::BLANK, |identity| identity.tag);
            let remedy = format!(
                "`fieldloop h1 commission {name} {id}` if it is the one, or `fieldloop h1 decommission {node}`"
            );
            Problem::new(
                format!("{node} is the address of {name}, and the device there is {id} with the tag {tag}"),
                remedy,
            )
        }
        (Stage::Unassigned, _) => Problem::new(
            format!("{id} is at {node}, and is not known to be in the plant"),
            format!("`fieldloop h1 commission TAG {id}`, or give a device this `id` in the plant file"),
        ),
        _ => return None,
    })
}

/// Why the device with this tag refuses a change.
pub fn write_locked(device: &str) -> Problem {
    Problem::new(format!("{device} is write-locked"), format!("set {device}/RB.WRITE_LOCK unlocked"))
}

fn too_slow(name: &str, needs: Needs, settings: &LinkSettings) -> Problem {
    let window = u32::from(settings.slot_time) * u32::from(settings.max_response_delay);
    let cause = format!(
        "{name} needs slower link settings: {} octet times to answer and {} between frames, where the link gives {window} and {}",
        needs.response_window, needs.min_inter_pdu_delay, settings.min_inter_pdu_delay
    );
    let (delay, gap) = (settings.max_response_delay, needs.min_inter_pdu_delay.max(settings.min_inter_pdu_delay));
    let slot_time = needs.response_window.max(gap.into()).div_ceil(delay.max(1).into()).max(settings.slot_time);
    let remedy = format!(
        "give the segment slot_time = {slot_time}, max_response_delay = {delay} and min_inter_pdu_delay = {gap}"
    );
    Problem::new(cause, remedy)
}

pub(crate) fn explain(fault: Fault) -> Problem {
    let capture = "see what it sends with `fieldloop h1 monitor`; docs/h1.md lists the messages that are our own";
    match fault {
        Fault::Silent => Problem::new("it takes the token, and answers no request", capture),
        Fault::ReadBackDiffers => Problem::new("what was read back differs from what was downloaded", "replace it"),
        Fault::DuplicateTag(other) => Problem::new(
            format!("the device at {other} has the same tag"),
            "decommission the wrong one by its id or address",
        ),
        Fault::Refused(reason::LOCKED) => write_locked("the device"),
        Fault::Refused(reason::NOT_A_LINK_MASTER) => {
            Problem::new("it is a basic device, and cannot hold a schedule", "remove its class from the plant file")
        }
        Fault::Refused(reason::BAD_CONFIGURATION | reason::NO_ROOM) => {
            Problem::new("it cannot run its configuration", "check its block types and `limits` against its manual")
        }
        Fault::Refused(code) => {
            let reason = Refusal::from_code(code).map_or(format!("code {code:#04X}"), |refusal| refusal.to_string());
            Problem::new(format!("it refused a request: {reason}"), capture)
        }
        _ => Problem::new("its answer makes no sense", capture),
    }
}
