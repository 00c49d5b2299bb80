//! The lock-free port between the workers and the drivers of other systems.
//!
//! Each point has a reading, which its driver writes, and a drive, which its output block writes. Both carry the time
//! at which they expire, so whichever side falls silent, the other needs no word from it. A point that a hot swap does
//! not alter keeps its port.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fieldloop_blocks::{Signal, Status, Wire};
use fieldloop_schedules::io::Peer;
use fieldloop_schedules::plan::Lead;

use crate::clock::nanos;
use crate::image::Seqlock;

/// What stands in place of an expiry before there is anything to expire, and once an output has been given up.
const NEVER: u64 = 0;
const ABANDONED: u64 = 1;

#[derive(Debug, Default)]
struct PointPort {
    counter: AtomicU64,
    /// Each buffer has the value, the status and the expiry.
    readings: [[AtomicU64; 3]; 2],
    /// Until when a first reading is not overdue. The first worker to miss it sets that.
    awaited_until: AtomicU64,
    /// The value and the fault value. Either is whole by itself.
    drive: [AtomicU64; 2],
    driven_until: AtomicU64,
}

impl PointPort {
    fn seqlock(&self) -> Seqlock<'_, AtomicU64> {
        Seqlock { counter: &self.counter, buffers: [&self.readings[0], &self.readings[1]] }
    }

    /// With its expiry. `None` if the driver has delivered twice during the copy.
    fn reading(&self) -> Option<(Signal, u64)> {
        let words = self.seqlock().try_read(|buffer| [0, 1, 2].map(|word| buffer[word].load(Ordering::Relaxed)));
        words.map(|[value, status, until]| (Signal::new(f64::from_bits(value), Status(status as u8)), until))
    }
}

/// A driver's side of the port to one peer.
#[derive(Debug)]
pub struct PeerPort {
    plan: Peer,
    points: Vec<Arc<PointPort>>,
}

impl PeerPort {
    /// One for each of these peers. They share with the `earlier` ports all that is the same.
    pub(crate) fn all(peers: &[Peer], earlier: &[Arc<Self>]) -> Vec<Arc<Self>> {
        let port = |plan: &Peer| {
            let is_same =
                |it: &&Arc<Self>| it.plan.name.eq_ignore_ascii_case(&plan.name) && it.plan.protocol == plan.protocol;
            let earlier = earlier.iter().find(is_same);
            earlier.filter(|it| it.plan == *plan).cloned().unwrap_or_else(|| Arc::new(Self::new(plan, earlier)))
        };
        peers.iter().map(port).collect()
    }

    fn new(plan: &Peer, earlier: Option<&Arc<Self>>) -> Self {
        let known = earlier.into_iter().flat_map(|it| it.plan.points.iter().zip(&it.points));
        let known: HashMap<_, _> = known.map(|(point, port)| (&point.name, (point, port))).collect();
        let ports = plan.points.iter().map(|point| match known.get(&point.name) {
            Some(&(before, port)) if before == point => Arc::clone(port),
            _ => Arc::default(),
        });
        Self { points: ports.collect(), plan: plan.clone() }
    }

    /// The peer.
    pub fn plan(&self) -> &Peer {
        &self.plan
    }

    /// Gives the blocks what the point at this position reads at `now`. Under a Bad status it keeps its last value.
    /// Only one thread may deliver.
    pub fn deliver(&self, point: usize, reading: Signal, now: Duration) {
        let Some(port) = self.points.get(point) else { return };
        let is_number = reading.value.abs() <= f32::MAX.into();
        let status = if is_number || reading.status.is_bad() { reading.status } else { Status::BAD };
        let value = port.reading().filter(|_| status.is_bad()).map_or(reading.value, |(last, _)| last.value);
        let words = [value.to_bits(), status.0.into(), nanos(now + self.plan.stale)];
        port.seqlock()
            .write(|buffer| buffer.iter().zip(words).for_each(|(word, it)| word.store(it, Ordering::Relaxed)));
    }

    /// What that point is to be set to at `now`: what its block drives, or its fault value once the block's task has
    /// failed or stopped. `None` until the block has driven anything.
    pub fn drive(&self, point: usize, now: Duration) -> Option<f64> {
        let port = self.points.get(point)?;
        // Acquire: pairs with the release in `Outlet::send`, after which both values are there.
        let until = Some(port.driven_until.load(Ordering::Acquire)).filter(|&until| until != NEVER)?;
        let is_lost = until == ABANDONED || nanos(now) > until;
        Some(f64::from_bits(port.drive[usize::from(is_lost)].load(Ordering::Relaxed)))
    }
}

/// Where a unit takes a point's reading.
struct Inlet {
    event: usize,
    wire: Wire,
    /// How long a first reading may take.
    patience: Duration,
    port: Arc<PointPort>,
}

impl Inlet {
    fn receive(&self, now: Duration, wire: &mut Signal) {
        match self.port.reading() {
            None => {}
            Some((_, NEVER)) => {
                // Relaxed: the word guards no data.
                let (until, order) = (nanos(now + self.patience), Ordering::Relaxed);
                let until = self.port.awaited_until.compare_exchange(NEVER, until, order, order).err().unwrap_or(until);
                wire.status = if nanos(now) > until { Status::NO_COMM_NO_VALUE } else { Status::AWAITED };
            }
            Some((reading, until)) if nanos(now) > until => {
                *wire = Signal::new(reading.value, Status::NO_COMM_LAST_VALUE)
            }
            Some((reading, _)) => *wire = reading,
        }
    }
}

/// Where a unit drives a point.
struct Outlet {
    event: usize,
    wire: Wire,
    period: Duration,
    lasts: Duration,
    port: Arc<PointPort>,
}

impl Outlet {
    fn send(&self, until: u64, wires: &[Signal]) {
        let Some([value, fault_value]) = wires.get(self.wire.index()..).and_then(<[Signal]>::first_chunk) else {
            return;
        };
        if !value.status.is_bad() {
            self.port.drive[0].store(value.value.to_bits(), Ordering::Relaxed);
            self.port.drive[1].store(fault_value.value.to_bits(), Ordering::Relaxed);
            // Release: pairs with the acquire in `PeerPort::drive`.
            self.port.driven_until.store(until, Ordering::Release);
        }
    }
}

/// One unit's ends of all its leads.
#[derive(Default)]
pub(crate) struct Leads {
    inlets: Vec<Inlet>,
    outlets: Vec<Outlet>,
}

impl Leads {
    pub(crate) fn add(&mut self, lead: &Lead, peers: &[Arc<PeerPort>]) {
        let (peer, event, wire) = (&peers[lead.point.peer], lead.terminal.event, lead.wire);
        let port = Arc::clone(&peer.points[lead.point.point]);
        match lead.drives_for {
            None => self.inlets.push(Inlet { event, wire, patience: 2 * peer.plan.stale, port }),
            Some(lasts) => self.outlets.push(Outlet { event, wire, period: lead.terminal.rhythm.period, lasts, port }),
        }
    }

    #[inline]
    pub(crate) fn receive(&self, event: usize, now: Duration, wires: &mut [Signal]) {
        for inlet in self.inlets.iter().filter(|inlet| inlet.event == event) {
            wires.get_mut(inlet.wire.index()).into_iter().for_each(|wire| inlet.receive(now, wire));
        }
    }

    #[inline]
    pub(crate) fn send(&self, event: usize, at: Duration, wires: &[Signal]) {
        for outlet in self.outlets.iter().filter(|outlet| outlet.event == event) {
            outlet.send(nanos(at + outlet.lasts), wires);
        }
    }

    /// Sends every output to its fault value.
    pub(crate) fn abandon(&self, wires: &[Signal]) {
        self.outlets.iter().for_each(|outlet| outlet.send(ABANDONED, wires));
    }

    /// Makes what was driven before a hot swap last until the unit has had a whole period of its new plan.
    pub(crate) fn begin_at(&self, at: Duration) {
        for Outlet { period, lasts, port, .. } in &self.outlets {
            let extended = |until| (until > ABANDONED).then(|| nanos(at + *period + *lasts));
            // Relaxed: an update continues the release sequence of the store before it.
            _ = port.driven_until.fetch_update(Ordering::Relaxed, Ordering::Relaxed, extended);
        }
    }
}
