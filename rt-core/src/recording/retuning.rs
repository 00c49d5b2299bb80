//! Replaying with other settings. The measurements stay as they were recorded, so no loop through the process closes.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Selector, Signal, Status};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::{Change, Outline, Preview, Verb};
use fieldloop_schedules::plan::{self, Action, Lane, Terminal};

use super::replay::Unit;

/// A unit's position, and for an interface module one of its steps.
type Execution = (usize, Option<usize>);

/// A route between two of the host's blocks. What it carried in the run is not what it would have carried.
struct Route {
    from: Execution,
    to: Execution,
    /// From the sender's start until its values are visible.
    delay: Duration,
    lanes: Vec<Lane>,
    deliveries: VecDeque<(Duration, Vec<Signal>)>,
}

pub(super) struct Retuning {
    /// By tag in upper case: the block as the other file has it, and what it takes from there.
    pins: HashMap<String, (Block, Vec<Selector>)>,
    routes: Vec<Route>,
}

/// The execution at this end of a route and how long that takes, if it is one.
fn execution(plan: &Plan, terminal: Terminal) -> Option<(Execution, Duration)> {
    let unit = plan.position_of(terminal.unit);
    match terminal.unit {
        plan::Unit::Task(_) => Some(((unit, None), terminal.rhythm.period)),
        plan::Unit::Segment(segment) => {
            let event = plan.segments[segment].module.events[terminal.event];
            if let Action::Execute(step) = event.action {
                Some(((unit, Some(step)), event.end - event.start))
            } else {
                None
            }
        }
        _ => None,
    }
}

impl Retuning {
    /// `other` may differ from the `recorded` plan in the values of the host's blocks, and in nothing else.
    pub(super) fn new(recorded: &Outline, other: &Plan, running: &Plan) -> Result<Self, Problem> {
        let outline = Outline::of(other);
        let change = Change::between(recorded, &outline, other);
        let preview = Preview::new((recorded, &outline, other), &change, &|_| None, false);
        let remedy = "a replay can try other values for the host's blocks; try anything else with `fieldloop sim`";
        if let Some(item) = preview.items.iter().find(|item| !matches!(item.verb, Verb::Retuned | Verb::CouldMove)) {
            return Err(Problem::new(
                format!("in {}, {} is {}", other.source.name(), item.subject, item.verb.name()),
                remedy,
            ));
        }
        let mut pins = HashMap::new();
        for (id, step) in other.steps() {
            let fate = &change.units[id.unit].fates[id.position];
            if fate.rebuilt {
                return Err(Problem::new(format!("{} has another program or model", step.tag), remedy));
            }
            pins.extend(
                (!fate.revisions.is_empty())
                    .then(|| (step.tag.to_ascii_uppercase(), (step.block.clone(), fate.revisions.clone()))),
            );
        }
        let mut retuning = Self { pins, routes: Vec::new() };
        retuning.follow(running);
        Ok(retuning)
    }

    /// Takes the routes of the plan that runs from now on.
    pub(super) fn follow(&mut self, plan: &Plan) {
        let routes = plan.routes.iter().filter_map(|route| {
            let ((from, delay), (to, _)) = (execution(plan, route.from)?, execution(plan, route.to)?);
            Some(Route { from, to, delay, lanes: route.lanes.clone(), deliveries: VecDeque::new() })
        });
        self.routes = routes.collect();
    }

    pub(super) fn pins(&self, tag: &str) -> bool {
        self.pins.contains_key(&tag.to_ascii_uppercase())
    }

    /// Whether the other file decides this parameter, so that recorded writes to it do not count.
    pub(super) fn holds(&self, tag: &str, index: u8) -> bool {
        let pin = self.pins.get(&tag.to_ascii_uppercase());
        pin.is_some_and(|(_, parts)| parts.iter().any(|part| part.parameter.index == index))
    }

    /// Gives a block its other values, if it has any.
    pub(super) fn pin(&self, tag: &str, block: Option<&mut Block>) {
        let (Some((file, parts)), Some(block)) = (self.pins.get(&tag.to_ascii_uppercase()), block) else { return };
        if block.block_type() == file.block_type() {
            let differing: Vec<_> = parts.iter().copied().filter(|part| part.differs(block, file)).collect();
            block.retune(file, &differing);
        }
    }

    pub(super) fn send(&mut self, execution: Execution, at: Duration, unit: &Unit) {
        for route in self.routes.iter_mut().filter(|route| route.from == execution) {
            route
                .deliveries
                .push_back((at + route.delay, route.lanes.iter().map(|lane| unit.executor.wire(lane.from)).collect()));
        }
    }

    /// A sender that was lost in the run is lost in the replay too.
    pub(super) fn receive(&mut self, execution: Execution, at: Duration, unit: &mut Unit) {
        for route in self.routes.iter_mut().filter(|route| route.to == execution) {
            while route.deliveries.get(1).is_some_and(|(visible_at, _)| *visible_at <= at) {
                route.deliveries.pop_front();
            }
            let Some((_, signals)) = route.deliveries.front().filter(|(visible_at, _)| *visible_at <= at) else {
                continue;
            };
            for (lane, &signal) in route.lanes.iter().zip(signals) {
                let recorded = unit.recorded[lane.to.index()];
                unit.executor
                    .set_wire(lane.to, if recorded.status.is(Status::NO_COMM_LAST_VALUE) { recorded } else { signal });
            }
        }
    }
}
