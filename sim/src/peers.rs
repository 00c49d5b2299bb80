//! Stands in for the drivers of other systems, in virtual time. No protocol is spoken, and nothing is rounded.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::{Signal, Wire};
use fieldloop_rt::PeerPort;
use fieldloop_schedules::io::PointId;
use fieldloop_schedules::plan::{ProcessPlan, Rhythm};

/// A point reads its process if it measures one, else what any host has last written to it, else where the process has
/// its actuator, else a Good zero. One with `readback = false` reads nothing until it is written. Another
/// controller is not simulated, so a link to one stays without a value. Times are the host's.
#[derive(Default)]
pub(crate) struct Peers {
    /// Each with the time of its next round.
    ports: Vec<(Arc<PeerPort>, Duration)>,
    /// By position in `ports` and point: what was last written.
    written: Vec<Vec<Option<Signal>>>,
    /// The same under earlier plans, by the point's name in upper case.
    left: HashMap<String, Signal>,
    sensors: HashMap<PointId, Wire>,
    actuators: HashMap<PointId, Wire>,
    /// The names of those that are cut off, in upper case.
    disconnected: HashSet<String>,
}

impl Peers {
    /// Turns to the peers of a plan that starts at `now`.
    pub(crate) fn adopt(&mut self, ports: &[Arc<PeerPort>], process: Option<&ProcessPlan>, now: Duration) {
        let name = |port: &PeerPort, point: usize| {
            format!("{}.{}", port.plan().name, port.plan().points[point].name).to_ascii_uppercase()
        };
        for ((port, _), written) in self.ports.iter().zip(&self.written) {
            self.left
                .extend(written.iter().enumerate().filter_map(|(point, &it)| it.map(|it| (name(port, point), it))));
        }
        let left_in = |port: &Arc<PeerPort>| {
            (0..port.plan().points.len()).map(|point| self.left.get(&name(port, point)).copied()).collect()
        };
        self.written = ports.iter().map(left_in).collect();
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
            for (point, planned) in port.plan().points.iter().enumerate().filter(|(_, point)| !point.is_link) {
                let (id, drive) = (PointId { peer, point }, port.drive(point, now).map(Signal::good));
                let (written, actuator) = (&mut self.written[peer][point], self.actuators.get(&id));
                *written = drive.or(*written);
                if let Some((wire, drive)) = actuator.zip(drive) {
                    wires[wire.index()] = drive;
                }
                if planned.is_read || drive.is_some() {
                    let measured = self.sensors.get(&id).map(|wire| present[wire.index()]);
                    let position = written.or(actuator.map(|wire| wires[wire.index()]));
                    port.deliver(point, measured.or(position).unwrap_or(Signal::good(0.0)), now);
                }
            }
        }
    }
}
