//! A peer's points as its driver sees them: raw values, and what has become of each write.

use std::collections::HashMap;
use std::sync::Arc;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Limits, Signal, Status};
use fieldloop_rt::{Clock, Monotonic, PeerPort};
use fieldloop_schedules::io::Peer;

/// What has become of the last write of a point.
#[derive(Clone, Copy, PartialEq)]
enum Written {
    Unknown,
    Confirmed(f64),
    Refused,
}

/// What a driver reads from and reports to. Points are named by their positions in the peer.
pub struct Points {
    pub(super) port: Arc<PeerPort>,
    clock: Monotonic,
    written: Vec<Written>,
    /// The first thing that has gone wrong since this was last taken.
    pub(super) trouble: Option<Problem>,
    /// For the journal.
    pub(super) notes: Vec<String>,
    /// The unit code that each HART variable has, by polling address. It outlasts connections and hot swaps.
    pub(super) unit_codes: HashMap<(u8, usize), u8>,
}

impl Points {
    pub(super) fn new(port: Arc<PeerPort>, clock: Monotonic) -> Self {
        Self {
            written: vec![Written::Unknown; port.plan().points.len()],
            port,
            clock,
            trouble: None,
            notes: Vec::new(),
            unit_codes: HashMap::new(),
        }
    }

    /// The peer.
    pub fn peer(&self) -> &Peer {
        self.port.plan()
    }

    /// The same, to hold while the points are being changed.
    pub fn port(&self) -> Arc<PeerPort> {
        Arc::clone(&self.port)
    }

    fn wanted(&self, position: usize) -> Option<f64> {
        Some(self.peer().points[position].scaling.raw(self.port.drive(position, self.clock.now())?))
    }

    fn is_confirmed(&self, position: usize) -> bool {
        self.wanted(position).is_none_or(|raw| self.written[position] == Written::Confirmed(raw))
    }

    /// The points that are to be written now, each with its raw value.
    pub fn due(&self) -> Vec<(usize, f64)> {
        let Peer { points, always_writes, .. } = self.peer();
        // Nothing but its writes shows that a point which is not read is still there.
        let is_due =
            |&at: &usize| points[at].driven && (*always_writes || !points[at].is_read || !self.is_confirmed(at));
        (0..points.len()).filter(is_due).filter_map(|position| Some((position, self.wanted(position)?))).collect()
    }

    /// The peer has taken the write of this raw value.
    pub fn confirm(&mut self, position: usize, raw: f64) {
        self.written[position] = Written::Confirmed(raw);
        if !self.peer().points[position].is_read {
            self.deliver(position, Signal::good(raw));
        }
    }

    /// The peer has refused a write. The point is Bad, whatever it reads, until one is confirmed.
    pub fn refuse(&mut self, position: usize, problem: Problem) {
        self.written[position] = Written::Refused;
        self.fail(position, Status::DEVICE_FAILURE, problem);
    }

    /// What a point has read.
    pub fn deliver(&mut self, position: usize, raw: Signal) {
        let scaling = self.peer().points[position].scaling;
        let status = match raw.status.limits() {
            _ if self.written[position] == Written::Refused => Status::DEVICE_FAILURE,
            Limits::Low if scaling.value(1.0) < scaling.value(0.0) => raw.status.with_limits(Limits::High),
            Limits::High if scaling.value(1.0) < scaling.value(0.0) => raw.status.with_limits(Limits::Low),
            _ => raw.status,
        };
        self.port.deliver(position, Signal::new(scaling.value(raw.value), status), self.clock.now());
    }

    /// The peer has answered, and has no value for this point.
    pub fn fail(&mut self, position: usize, status: Status, problem: Problem) {
        // An output that takes its writes has lost only its readback, and its block must go on driving it.
        let takes_writes = matches!(self.written[position], Written::Confirmed(_));
        let status = if takes_writes && status.is(Status::DEVICE_FAILURE) { Status::SENSOR_FAILURE } else { status };
        self.deliver(position, Signal::new(0.0, status));
        self.complain_of(position, problem);
    }

    /// Something is wrong with this point. If nothing is delivered, it goes stale.
    pub fn complain_of(&mut self, position: usize, problem: Problem) {
        self.complain(problem.of(&self.peer().points[position].name));
    }

    /// Something is wrong that does not end the connection. Say it in every round for as long as it lasts.
    pub fn complain(&mut self, problem: Problem) {
        self.trouble.get_or_insert(problem);
    }

    /// A line for the journal.
    pub fn note(&mut self, line: String) {
        self.notes.push(line);
    }

    /// The device of these points may have restarted, so its outputs are due again.
    pub(super) fn forget_writes(&mut self, positions: impl Iterator<Item = usize>) {
        for position in positions {
            if let written @ Written::Confirmed(_) = &mut self.written[position] {
                *written = Written::Unknown;
            }
        }
    }

    /// An output that is not known to stand where it should.
    pub(super) fn unconfirmed(&self) -> Option<usize> {
        (0..self.written.len()).find(|&position| !self.is_confirmed(position))
    }
}
