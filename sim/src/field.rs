//! Everything outside the host, on one clock.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::swap::{Call, Relay, Surroundings};
use fieldloop_rt::{Clock, Controller, Exchange, Monotonic, Port};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::Outline;
use fieldloop_schedules::plan::{ProcessPlan, SegmentPlan};

use crate::bus::Bus;
use crate::peers::Peers;
use crate::port::{self, WireEnd};
use crate::process::Process;

/// How often the field catches up with real time. A frame is known from its start, so the host does not notice.
const TICK: Duration = Duration::from_micros(500);

/// The simulated segments and the simulated process.
pub struct Field {
    pub(crate) buses: Vec<Bus>,
    process: Process,
    /// `None` where real drivers serve the host.
    pub(crate) peers: Option<Peers>,
    now: Duration,
    /// When the host's clock read zero.
    epoch: Duration,
    changes: (mpsc::Sender<Message>, mpsc::Receiver<Message>),
    /// The hot swap that it waits for.
    change: Option<Box<Change>>,
}

/// What the field needs to follow a hot swap.
struct Change {
    segments: Vec<SegmentPlan>,
    process: Option<ProcessPlan>,
    /// The wires of the simulated segments that it adds, by position.
    wires: Vec<(usize, WireEnd)>,
    relay: Relay,
}

enum Message {
    Start(Monotonic),
    Change(Box<Change>),
    Stop,
}

/// Opens a segment's interface, unless it is to be simulated.
type Opener = fn(&SegmentPlan) -> Result<Option<Box<dyn Port>>, Problem>;

/// How a hot swap reaches the field, on whichever thread that is.
pub struct FieldHandle {
    changes: mpsc::Sender<Message>,
    open: Opener,
    epoch: Duration,
}

impl Surroundings for FieldHandle {
    fn prepare(&self, plan: &Plan, added: &[usize], relay: Relay) -> Result<Vec<Box<dyn Port>>, Problem> {
        let mut wires = Vec::new();
        let ports = added.iter().map(|&segment| {
            Ok((self.open)(&plan.segments[segment])?.unwrap_or_else(|| {
                let (port, wire) = port::pair(self.epoch);
                wires.push((segment, wire));
                port
            }))
        });
        let ports = ports.collect::<Result<_, Problem>>()?;
        let (segments, process) = (plan.segments.clone(), plan.process.clone());
        _ = self.changes.send(Message::Change(Box::new(Change { segments, process, wires, relay })));
        Ok(ports)
    }
}

impl Field {
    /// Simulates every segment and peer of a plan and its process, and builds the controller that is attached to them.
    pub fn with_controller(plan: &Plan) -> Result<(Self, Controller), Problem> {
        let (mut field, _) = Self::without_controller(plan);
        let (controller, _) = field.attach_controller(plan, Outline::of(plan), 1)?;
        Ok((field, controller))
    }

    /// The same with no controller, and a port on each segment.
    pub(crate) fn without_controller(plan: &Plan) -> (Self, Vec<Box<dyn Port>>) {
        let (ports, ends): (Vec<_>, Vec<_>) = plan.segments.iter().map(|_| port::pair(Duration::ZERO)).unzip();
        let buses =
            plan.segments.iter().zip(ends).map(|(segment, end)| Bus::new(segment, end, Duration::ZERO)).collect();
        let (process, zero) = (Process::new(plan.process.as_ref(), Exchange::default()), Duration::ZERO);
        (Self { buses, process, peers: None, now: zero, epoch: zero, changes: mpsc::channel(), change: None }, ports)
    }

    /// The same for those segments for which `hardware` has no port. The ports are for all segments.
    pub fn beside(plan: &Plan, hardware: Vec<Option<Box<dyn Port>>>) -> (Self, Vec<Box<dyn Port>>) {
        let (mut field, simulated) = Self::without_controller(plan);
        let mut real = hardware.iter().map(Option::is_some);
        field.buses.retain(|_| real.next() != Some(true));
        (field, hardware.into_iter().zip(simulated).map(|(real, simulated)| real.unwrap_or(simulated)).collect())
    }

    /// Connects the process to the memory channels of a controller that has not started.
    pub fn connect(&mut self, controller: &mut Controller) {
        self.process.attach(std::mem::take(&mut controller.process_exchange), self.epoch);
    }

    /// Gives the simulated devices' blocks the state that they have in this plan.
    pub fn recall(&mut self, plan: &Plan) {
        for segment in &plan.segments {
            for bus in self.buses.iter_mut().filter(|bus| bus.plan.name == segment.name) {
                bus.with_plan(segment, |device, planned| {
                    planned.into_iter().for_each(|planned| device.recall(planned))
                });
            }
        }
    }

    /// The way for hot swaps to reach it.
    pub fn handle(&self, open: Opener) -> FieldHandle {
        FieldHandle { changes: self.changes.0.clone(), open, epoch: self.epoch }
    }

    /// Takes note of a hot swap that is being prepared.
    pub(crate) fn listen(&mut self) {
        while let Ok(Message::Change(change)) = self.changes.1.try_recv() {
            self.expect(change);
        }
    }

    fn expect(&mut self, change: Box<Change>) {
        // A field that lags behind may not have reached the swap before.
        self.advance(self.change_due().filter(|&due| due < Duration::MAX).unwrap_or(self.now));
        for plan in &change.segments {
            for bus in self.buses.iter_mut().filter(|bus| bus.plan.name.eq_ignore_ascii_case(&plan.name)) {
                bus.with_plan(plan, |device, planned| planned.into_iter().for_each(|planned| device.extend(planned)));
            }
        }
        self.change = Some(change);
    }

    fn change_due(&self) -> Option<Duration> {
        self.change
            .as_ref()
            .map(|change| if let Call::At(at) = change.relay.call() { at + self.epoch } else { Duration::MAX })
    }

    fn follow(&mut self, Change { segments, process, wires, relay }: Change) {
        let Call::At(at) = relay.call() else { return };
        self.peers.iter_mut().for_each(|peers| peers.adopt(relay.peers(), process.as_ref(), at));
        self.process.follow(process, relay, at);
        let position = |bus: &Bus| segments.iter().position(|plan| plan.name.eq_ignore_ascii_case(&bus.plan.name));
        // A segment that has been removed stays until the host has put its outputs in their fault state.
        self.buses.retain(|bus| !bus.host.is_abandoned());
        for bus in &mut self.buses {
            match position(bus) {
                Some(segment) => bus.follow(&segments[segment], self.now),
                None => bus.with_plan(&bus.plan.clone(), |device, _| device.rewire(None)),
            }
        }
        self.buses.extend(wires.into_iter().map(|(segment, wire)| Bus::new(&segments[segment], wire, self.now)));
        self.buses.sort_by_key(|bus| position(bus).unwrap_or(usize::MAX));
    }

    /// Builds a controller in the place of any earlier one. Returns it with the time at which its clock reads zero.
    pub(crate) fn attach_controller(
        &mut self,
        plan: &Plan,
        outline: Outline,
        generation: u64,
    ) -> Result<(Controller, Duration), Problem> {
        let epoch = Some(self.process.next_step).filter(|&step| step < Duration::MAX).unwrap_or(self.now);
        self.buses.truncate(plan.segments.len());
        (self.epoch, self.change) = (epoch, None);
        let (ports, ends): (Vec<_>, Vec<_>) = self.buses.iter().map(|_| port::pair(epoch)).unzip();
        let mut controller = Controller::resume(plan, outline, generation, ports)?;
        self.buses.iter_mut().zip(ends).for_each(|(bus, end)| bus.host = end);
        self.connect(&mut controller);
        self.peers.get_or_insert_default().adopt(controller.desk.peers(), plan.process.as_ref(), Duration::ZERO);
        Ok((controller, epoch))
    }

    /// Ends the drivers with their host. One that has `stopped` in order has them write its outputs once more.
    pub(crate) fn end_drivers(&mut self, stopped: bool) {
        let Some(peers) = &mut self.peers else { return };
        if stopped {
            peers.advance(
                self.now.saturating_sub(self.epoch),
                Duration::MAX,
                &self.process.present,
                &mut self.process.wires,
            );
        }
        peers.adopt(&[], None, Duration::ZERO);
    }

    pub(crate) fn next_event(&self) -> Duration {
        let round = self.peers.as_ref().map(|peers| peers.next_round().saturating_add(self.epoch));
        self.buses
            .iter()
            .map(Bus::next_event)
            .chain(self.change_due())
            .chain(round)
            .fold(self.process.next_step, Duration::min)
    }

    /// Does all that is due up to and including `until`.
    pub(crate) fn advance(&mut self, until: Duration) {
        while let Some(next) = Some(self.next_event()).filter(|&next| next <= until) {
            // A frame from a host on another thread can be stamped just before the time that has been reached.
            self.now = self.now.max(next);
            if self.change_due().is_some_and(|due| due <= self.now) {
                self.change.take().into_iter().for_each(|change| self.follow(*change));
            }
            if self.process.next_step <= self.now {
                self.process.advance();
            }
            if let Some((peers, now)) = self.peers.as_mut().zip(self.now.checked_sub(self.epoch)) {
                peers.advance(now, now, &self.process.present, &mut self.process.wires);
            }
            for bus in self.buses.iter_mut().filter(|bus| bus.next_event() <= self.now) {
                bus.advance(self.now, &self.process.present, &mut self.process.wires);
            }
        }
        self.now = self.now.max(until);
        self.buses.iter().for_each(|bus| bus.host.settle(self.now));
    }

    /// Moves the field to an ordinary thread, where it waits for [`FieldThread::start`].
    pub fn spawn(mut self) -> Result<FieldThread, Problem> {
        let messages = self.changes.0.clone();
        let handle = thread::Builder::new().name("simulation".to_owned()).spawn(move || {
            if let Ok(Message::Start(clock)) = self.changes.1.recv() {
                self.follow_real_time(clock);
            }
        });
        let handle = handle.map_err(|error| {
            Problem::new(format!("cannot start the simulation: {error}"), "raise the limit on threads")
        })?;
        Ok(FieldThread { messages, handle: Some(handle) })
    }

    fn follow_real_time(&mut self, clock: Monotonic) {
        clock.sleep_until(Duration::ZERO);
        loop {
            self.change.take_if(|change| change.relay.call() == Call::Off);
            let is_empty = self.buses.is_empty() && self.process.next_step == Duration::MAX;
            let may_fill =
                self.change.as_ref().is_some_and(|change| change.process.is_some() || !change.wires.is_empty());
            match self.changes.1.recv_timeout(if is_empty && !may_fill { Duration::MAX } else { Duration::ZERO }) {
                Ok(Message::Change(change)) => self.expect(change),
                Err(RecvTimeoutError::Timeout) => {}
                _ => return,
            }
            // In bounded strides, so that a process too heavy for real time can still be stopped.
            let now = if is_empty { clock.now() } else { clock.now().min(self.now + 100 * TICK) };
            self.advance(now);
            clock.sleep_until(now + TICK);
        }
    }
}

/// A field that follows real time, until this is dropped.
pub struct FieldThread {
    messages: mpsc::Sender<Message>,
    handle: Option<JoinHandle<()>>,
}

impl FieldThread {
    /// Starts it on the controller's clock.
    pub fn start(&self, clock: Monotonic) {
        _ = self.messages.send(Message::Start(clock));
    }
}

impl Drop for FieldThread {
    fn drop(&mut self) {
        _ = self.messages.send(Message::Stop);
        _ = self.handle.take().map(JoinHandle::join);
    }
}
