//! Stands in for the drivers of other systems, in virtual time. No protocol is spoken, and nothing is rounded.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::{Signal, Wire};
use fieldloop_rt::PeerPort;
use fieldloop_schedules::io::PointId;
use fieldloop_schedules::plan::{ProcessPlan, Rhythm};

/// A point reads its process if it measures one, else what was last written to it, else a Good zero. Another
/// controller is not simulated, so a link to one stays without a value. Times are the host's.
#[derive(Default)]
pub(crate) struct Peers {
    /// Each with the time of its next round.
    ports: Vec<(Arc<PeerPort>, Duration)>,
    sensors: HashMap<PointId, Wire>,
    actuators: HashMap<PointId, Wire>,
    /// The names of those that are cut off, in upper case.
    disconnected: HashSet<String>,
}

impl Peers {
    /// Turns to the peers of a plan that starts at `now`.
    pub(crate) fn adopt(&mut self, ports: &[Arc<PeerPort>], process: Option<&ProcessPlan>, now: Duration) {
        let first_round =
            |port: &Arc<PeerPort>| Rhythm { period: port.plan().period, offset: Duration::ZERO }.next_from(now);
        self.ports = ports.iter().map(|port| (Arc::clone(port), first_round(port))).collect();
        self.sensors = process.iter().flat_map(|process| process.sensors.iter().copied()).collect();
        self.actuators = process.iter().flat_map(|process| process.actuators.iter().copied()).collect();
    }

    pub(crate) fn set_connected(&mut self, name: &str, connected: bool) {
        let name = name.to_ascii_uppercase();
        _ = if connected { self.disconnected.remove(&name) } else { self.disconnected.insert(name) };
    }

    pub(crate) fn next_round(&self) -> Duration {
        self.ports.iter().map(|(_, due)| *due).min().unwrap_or(Duration::MAX)
    }

    /// Makes the rounds that are due by `until`, at the time `now`.
    pub(crate) fn advance(&mut self, now: Duration, until: Duration, present: &[Signal], wires: &mut [Signal]) {
        for (peer, (port, due)) in self.ports.iter_mut().enumerate().filter(|(_, (_, due))| *due <= until) {
            *due += port.plan().period;
            if self.disconnected.contains(&port.plan().name.to_ascii_uppercase()) {
                continue;
            }
            for (point, _) in port.plan().points.iter().enumerate().filter(|(_, point)| !point.is_link) {
                let (id, drive) = (PointId { peer, point }, port.drive(point, now).map(Signal::good));
                self.actuators.get(&id).zip(drive).into_iter().for_each(|(wire, drive)| wires[wire.index()] = drive);
                let measured = self.sensors.get(&id).map(|wire| present[wire.index()]);
                port.deliver(point, measured.or(drive).unwrap_or(Signal::good(0.0)), now);
            }
        }
    }
}
