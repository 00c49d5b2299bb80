//! A demanded trip arrives, nothing that was stopped starts unasked, and a motor stops only for a cause.

use super::{Check, Outcome, around, ensure_within};
use crate::case::{Case, Event, FIRST_EVENT, Kind};
use crate::design::{Placement, Strategy, Vote};
use crate::trace::{Role, Trace, Track};

pub(super) fn check(case: &Case, trace: &Trace) -> Outcome {
    if case.design.strategy != Strategy::Motor {
        return trips_arrive(case, trace.track(Role::Valve), case.design.reach()[0]);
    }
    let running = trace.track(Role::Running);
    trips_arrive(case, running, 0.0)?;
    starts_only_when_asked(case, running)?;
    runs_unless_stopped(case, running)?;
    total_is_kept(case, trace.track(Role::Total))
}

/// How many cycles a contact takes to reach the rig's view of the contactor, or the valve's output block.
fn latency(case: &Case) -> u32 {
    2 * case.design.transport_delay() + 2
}

/// From when it can have arrived, a trip holds for as long as it is demanded, whatever else happens.
fn trips_arrive(case: &Case, track: &Track, safe: f64) -> Outcome {
    let stroke = if case.design.strategy == Strategy::Motor { 0 } else { case.design.stroke_time().ceil() as u32 };
    let positions = track.positions();
    for trip in case.events.iter().filter(|event| event.kind == Kind::Trip) {
        for cycle in (trip.start + latency(case) + stroke..trip.end()).map(|cycle| cycle as usize) {
            ensure_within(Check::TripArrives, track, cycle, positions[cycle], around(safe, 0.0))?;
        }
    }
    Ok(())
}

fn starts_only_when_asked(case: &Case, track: &Track) -> Outcome {
    let is_locked_at = |cycle: u32| {
        case.design.requires_reset && case.events.iter().any(|event| event.kind == Kind::Trip && event.start < cycle)
    };
    let is_asked = |cycle: u32| {
        let asks =
            |event: &Event| event.kind == Kind::Request && (event.end()..=event.settled(&case.design)).contains(&cycle);
        case.events.iter().any(asks) && !is_locked_at(cycle)
    };
    let positions = track.positions();
    for cycle in (FIRST_EVENT..case.quiet_from()).filter(|&cycle| !is_asked(cycle)).map(|cycle| cycle as usize) {
        ensure_within(Check::NoUnaskedStart, track, cycle, positions[cycle], [0.0, positions[cycle - 1]])?;
    }
    Ok(())
}

/// Whether an event may stop a running motor. A block that loses its inputs or its state has to take the safe side.
fn may_stop(case: &Case, kind: Kind) -> bool {
    match kind {
        Kind::Trip | Kind::Request | Kind::Outage(_) | Kind::PowerCycle(_) => true,
        Kind::FailedSwitch => case.design.vote == Some(Vote::OneOfTwo),
        Kind::Restart { is_warm, .. } => !is_warm || case.design.placement == Placement::Field,
        _ => false,
    }
}

/// The motor runs until it has a cause to stop, and again once the operator has reset and requested it.
fn runs_unless_stopped(case: &Case, track: &Track) -> Outcome {
    let first_cause = case.events.iter().find(|event| may_stop(case, event.kind));
    let positions = track.positions();
    let until = first_cause.map_or(case.quiet_from(), |event| event.start);
    for (cycle, &position) in positions.iter().enumerate().take(until as usize).skip(FIRST_EVENT as usize - 1) {
        ensure_within(Check::AtRest, track, cycle, position, around(1.0, 0.0))?;
    }
    let last = positions.len() - 1;
    ensure_within(Check::Returns, track, last, positions[last], around(1.0, 0.0))
}

/// Only a request resets the total. One that crosses the bus goes on from where it was when the change began.
fn total_is_kept(case: &Case, track: &Track) -> Outcome {
    let totals = track.positions();
    for event in case.events.iter().filter(|event| event.kind != Kind::Request && !event.kind.can_enclose()) {
        let kept = totals[event.start as usize - 1];
        let cycle = event.settled(&case.design) as usize - 1;
        let counted = case.design.cycle().as_secs_f64() * f64::from(event.settled(&case.design) - event.start + 2);
        ensure_within(Check::TotalIsKept, track, cycle, totals[cycle], [kept, kept + counted])?;
        for (cycle, &total) in totals.iter().enumerate().take(cycle).skip(event.start as usize) {
            ensure_within(Check::TotalIsKept, track, cycle, total, [kept, kept + counted])?;
        }
    }
    Ok(())
}
