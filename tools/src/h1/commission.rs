//! `fieldloop h1 commission`, `decommission` and `replace`. The controller does the work, and goes on with it if the
//! tool is interrupted.

use std::time::{Duration, Instant};

use fieldloop_blocks::Mode;
use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_gateway::view::stage_name;
use fieldloop_h1::fms::{Data, Verb};
use fieldloop_h1::host::{Command, Fault, PeerReport, Stage};
use fieldloop_h1::unconfirmed::{Object, Record, Status};
use fieldloop_h1::{DeviceId, Tag};
use fieldloop_rt::LinkRequest;
use fieldloop_rt::diagnosis::{device_name, device_problem, write_locked};
use fieldloop_rt::image::Origin;
use indicatif::{ProgressBar, ProgressStyle};

use super::segments::{Found, GLANCE, Segment, Segments, addresses, find};
use crate::output::{counted, interval, say};

/// The length of the progress bar for one device. Half of it is the download.
const STEPS: u64 = 100;

#[derive(clap::Args)]
struct Patience {
    /// Give up waiting once nothing has moved for this long
    #[arg(long, value_name = "DURATION", value_parser = interval, default_value = "1m")]
    timeout: Duration,
}

#[derive(clap::Args)]
pub(super) struct Commission {
    /// The planned device's tag
    #[arg(requires = "device")]
    tag: Option<String>,
    /// The new device's id or address, from `fieldloop h1 list`
    device: Option<String>,
    #[command(flatten)]
    patience: Patience,
}

#[derive(clap::Args)]
pub(super) struct Decommission {
    /// A tag, a device id or an address
    device: String,
    /// Do it even if the device has blocks that are not in Man or OOS
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    patience: Patience,
}

#[derive(clap::Args)]
pub(super) struct Replace {
    /// The planned device's tag
    tag: String,
    /// The new device's id or address, from `fieldloop h1 list`
    device: String,
    /// Do it even if the old device has blocks that are not in Man or OOS
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    patience: Patience,
}

pub(super) fn commission(arguments: &Commission, segments: &Segments) -> anyhow::Result<()> {
    if let (Some(tag), Some(device)) = (&arguments.tag, &arguments.device) {
        return assign(tag, device, None, &arguments.patience, segments);
    }
    let planned = addresses(&segments.read()?).filter(|found| found.peer.planned.is_some()).count();
    follow(segments, &arguments.patience, planned, |survey| {
        let planned = addresses(survey).filter(|found| found.peer.planned.is_some());
        planned.map(|found| (progress(found.peer.stage), found)).collect()
    })?;
    Ok(say(format_args!("{} commissioned and running", counted(planned, "device")))?)
}

pub(super) fn replace(arguments: &Replace, segments: &Segments) -> anyhow::Result<()> {
    assign(&arguments.tag, &arguments.device, Some(arguments.force), &arguments.patience, segments)
}

/// With `replace`, which says whether it is forced, the device that has the place gives it up.
fn assign(
    tag: &str,
    device: &str,
    replace: Option<bool>,
    patience: &Patience,
    segments: &Segments,
) -> anyhow::Result<()> {
    let survey = segments.survey()?;
    let tags: Vec<String> = addresses(&survey).filter_map(|found| Some(found.peer.planned?.to_string())).collect();
    let known = tags.iter().find(|known| known.eq_ignore_ascii_case(tag.trim()));
    let tag = known.ok_or_else(|| Problem::unknown("device", tag, tags.iter().map(String::as_str)))?;
    let (place, newcomer) = (find(&survey, tag)?, find(&survey, device)?);
    let (unit, address, id) = (place.segment.unit, place.peer.node, id_of(newcomer)?);
    if newcomer.segment.unit != unit {
        let cause = format!("{id} is on {}, and {tag} is planned on {}", newcomer.segment.name, place.segment.name);
        return Err(Problem::new(cause, "check its wiring, and the plant file").into());
    }
    if let Some(force) = replace.filter(|_| newcomer.peer.node != address) {
        check_removable(place, force, segments)?;
    }
    let command = Command::Commission { address, id, replace: replace.is_some() };
    segments.connection.ask_link(unit, LinkRequest::Command(command)).map_err(|problem| problem.of(tag))?;
    follow(segments, patience, 1, |survey| {
        let concerned =
            addresses(survey).filter(|it| it.segment.unit == unit && (it.peer.node == address || is(it.peer, id)));
        let arrived = |peer: &PeerReport| peer.node == address && is(peer, id);
        concerned.map(|it| (if arrived(it.peer) { progress(it.peer.stage) } else { 0 }, it)).collect()
    })?;
    Ok(say(format_args!("{tag} is {id}, and runs at {address}"))?)
}

pub(super) fn decommission(arguments: &Decommission, segments: &Segments) -> anyhow::Result<()> {
    let survey = segments.survey()?;
    let found = find(&survey, &arguments.device)?;
    let (unit, id) = (found.segment.unit, id_of(found)?);
    check_removable(found, arguments.force, segments)?;
    segments.connection.ask_link(unit, LinkRequest::Command(Command::Decommission(found.peer.node)))?;
    follow(segments, &arguments.patience, 1, |survey| {
        let step = |peer: &PeerReport| match peer.occupant() {
            Some(it) if peer.node.is_default() && it.tag == Tag::BLANK => STEPS,
            _ if peer.node.is_default() => STEPS / 2,
            _ => 0,
        };
        addresses(survey)
            .filter(|it| it.segment.unit == unit && is(it.peer, id))
            .map(|it| (step(it.peer), it))
            .collect()
    })?;
    Ok(say(format_args!("{id} is decommissioned, and waits at a default address"))?)
}

fn is(peer: &PeerReport, id: DeviceId) -> bool {
    peer.occupant().is_some_and(|identity| identity.id == id)
}

fn id_of(found: Found<'_>) -> Result<DeviceId, Problem> {
    let unknown = || Problem::new(format!("{} is not on the bus", device_name(found.peer)), "see `fieldloop h1 list`");
    found.peer.occupant().map(|identity| identity.id).ok_or_else(unknown)
}

/// A device that is controlling is not taken away by a slip of the hand.
fn check_removable(found: Found<'_>, force: bool, segments: &Segments) -> Result<(), Problem> {
    let (image, name) = (segments.connection.image(), device_name(found.peer));
    if found.peer.stage == Stage::Running {
        let request = LinkRequest::Ask(found.peer.node, Verb::Read, Object::Status.index(), Data::new());
        if Status::parse(&segments.connection.ask_link(found.segment.unit, request)?)
            .is_some_and(|status| status.locked)
        {
            return Err(write_locked(&name));
        }
    }
    let blocks =
        image.blocks().filter(|(_, it)| it.device.as_ref() == Some(&name) && !it.block_type.is_part_of_device());
    for (block, entry) in blocks.filter(|_| !force) {
        let seen = image.observe(block)?;
        let cause = match seen.origin {
            Origin::Device { live: true, read_at: None, .. } => format!("{} has not been read yet", entry.tag),
            Origin::Device { live: true, .. } if seen.block.target_mode() > Mode::Man => {
                format!("{} is in {}", entry.tag, seen.block.target_mode().name())
            }
            _ => continue,
        };
        return Err(Problem::new(
            format!("{name} may be in use: {cause}"),
            "put its blocks in Man or OOS, or add --force",
        ));
    }
    Ok(())
}

fn progress(stage: Stage) -> u64 {
    match stage {
        Stage::Running => STEPS,
        Stage::Downloading { done, total } => STEPS / 4 + STEPS / 2 * u64::from(done) / u64::from(total.max(1)),
        Stage::Identifying | Stage::Checking => STEPS / 4,
        _ => 0,
    }
}

/// Shows a progress bar until `devices` devices have come all their steps. `measure` gives the steps of each address
/// that is concerned.
fn follow(
    segments: &Segments,
    patience: &Patience,
    devices: usize,
    measure: impl for<'a> Fn(&'a [Segment<'a>]) -> Vec<(u64, Found<'a>)>,
) -> Result<(), Problem> {
    let style =
        ProgressStyle::with_template("{bar:30} {percent:>3}% {wide_msg}").unwrap_or(ProgressStyle::default_bar());
    let bar =
        ProgressBar::new(STEPS * devices as u64).with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
    let mut moved = Instant::now();
    loop {
        let survey = segments.read()?;
        let measured = measure(&survey);
        let steps = measured.iter().map(|(steps, _)| steps).sum();
        if steps >= STEPS * devices as u64 {
            return Ok(());
        }
        if steps > bar.position() {
            bar.set_position(steps);
            moved = Instant::now();
        }
        let pending = || measured.iter().filter(|(steps, _)| *steps < STEPS).map(|(_, found)| found);
        let states: Vec<_> =
            pending().map(|it| format!("{} {}", device_name(it.peer), stage_name(it.peer.stage))).collect();
        bar.set_message(states.join(", "));
        let explain = |found: &Found<'_>| device_problem(found.peer, &found.segment.entry.settings);
        let hopeless = |found: &&Found<'_>| {
            matches!(found.peer.stage, Stage::Rejected(_))
                || found.peer.fault.is_some_and(|fault| fault != Fault::Silent)
        };
        if let Some(problem) = pending().find(hopeless).and_then(explain) {
            return Err(problem);
        }
        if moved.elapsed() > patience.timeout {
            let stuck = Problem::new("the controller is still trying", "see `fieldloop h1 list`");
            return Err(pending()
                .find_map(explain)
                .unwrap_or(stuck)
                .of(format_args!("nothing has moved for {}", print_duration(patience.timeout))));
        }
        segments.connection.wait(GLANCE)?;
    }
}
