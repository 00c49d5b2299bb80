//! One simulated segment: the wire and the devices on it.

use std::time::Duration;

use fieldloop_blocks::Signal;
use fieldloop_h1::{Frame, Node, Packet, Tag};
use fieldloop_rt::Reception;
use fieldloop_schedules::plan::{SegmentPlan, StationPlan};

use crate::device::{Device, Newcomer};
use crate::faults::{Fate, Faults, Noise};
use crate::port::WireEnd;

/// A frame on the wire.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transmission {
    /// Who sent it.
    pub sender: Node,
    /// When it started.
    pub start: Duration,
    /// When it ended.
    pub end: Duration,
    /// Its octets.
    pub packet: Packet,
    /// Whether another frame was on the wire at the same time.
    pub collided: bool,
    /// The position of the device that sent it, if the host did not.
    device: Option<usize>,
}

pub(crate) struct Bus {
    pub(crate) plan: SegmentPlan,
    pub(crate) host: WireEnd,
    /// Those that were planned at first, in their order, then any that have been added.
    devices: Vec<Device>,
    /// By device: when it next has anything to do.
    due: Vec<Duration>,
    on_wire: Vec<Transmission>,
    pub(crate) faults: Faults,
    /// Answers that are late: when each starts, and from which device.
    delayed: Vec<(Duration, usize, Packet)>,
    /// The devices that babble, each with when it next does.
    babblers: Vec<(Duration, usize)>,
    /// The earliest event of the wire or a device, kept so that a large plant need not look at every device.
    next_own_event: Duration,
    pub(crate) capture: Option<Vec<Transmission>>,
}

impl Bus {
    pub(crate) fn new(plan: &SegmentPlan, host: WireEnd, now: Duration) -> Self {
        let mut bus = Self {
            plan: plan.clone(),
            host,
            devices: Vec::new(),
            due: Vec::new(),
            on_wire: Vec::new(),
            faults: Faults::new(Noise::default(), 0),
            delayed: Vec::new(),
            babblers: Vec::new(),
            next_own_event: Duration::MAX,
            capture: None,
        };
        let planned = plan.devices.iter().map(Newcomer::planned).enumerate();
        let spares = plan.devices.iter().enumerate();
        let spares = spares.filter_map(|(place, it)| Some((place, Newcomer::factory_new(it.setup.simulated.spare?))));
        planned.chain(spares).for_each(|(place, newcomer)| _ = bus.plug_in(place, newcomer, now));
        bus
    }

    /// Mounts a device in the place of the planned one at this position, beside it, and returns its own position.
    pub(crate) fn plug_in(&mut self, place: usize, newcomer: Newcomer, now: Duration) -> usize {
        self.devices.push(Device::new(&self.plan.devices[place], self.plan.settings, newcomer, now));
        self.due.push(Duration::MAX);
        self.change(self.devices.len() - 1, |_| {});
        self.devices.len() - 1
    }

    /// The position of the device that was first mounted in the place with this tag.
    pub(crate) fn planned(&self, tag: &str) -> Option<usize> {
        self.devices.iter().position(|device| device.place.eq_ignore_ascii_case(tag))
    }

    /// Does something to each device, given what a plan has in its place.
    pub(crate) fn with_plan(&mut self, plan: &SegmentPlan, change: impl Fn(&mut Device, Option<&StationPlan>)) {
        for position in 0..self.devices.len() {
            let planned = plan.devices.iter().find(|it| it.tag.eq_ignore_ascii_case(&self.devices[position].place));
            self.change(position, |device| change(device, planned));
        }
    }

    /// Mounts the devices that a changed plan adds, and takes down those that it removes.
    pub(crate) fn follow(&mut self, plan: &SegmentPlan, now: Duration) {
        self.with_plan(plan, |device, planned| {
            device.rewire(planned);
            device.place = planned.map_or_else(String::new, |planned| planned.tag.clone());
            device.connected &= planned.is_some();
        });
        self.plan = plan.clone();
        for (place, device) in plan.devices.iter().enumerate() {
            if self.planned(&device.tag).is_none() {
                self.plug_in(place, Newcomer::planned(device), now);
            }
        }
    }

    pub(crate) fn devices(&self) -> &[Device] {
        &self.devices
    }

    /// The position of the device that has this planned tag now, or else of the one that was planned to.
    pub(crate) fn holder(&self, tag: &str) -> Option<usize> {
        let (mut mounted, wanted) =
            ((0..self.devices.len()).filter(|&it| self.devices[it].place == tag), Tag::new(tag)?);
        let holders = mounted.clone().filter(|&position| self.devices[position].identity().tag.matches(&wanted));
        holders.min_by_key(|&position| !self.devices[position].connected).or_else(|| mounted.next())
    }

    /// Does something to a device from outside.
    pub(crate) fn change(&mut self, position: usize, change: impl FnOnce(&mut Device)) {
        change(&mut self.devices[position]);
        self.due[position] = self.devices[position].next_event();
        self.next_own_event = self.next_own_event.min(self.due[position]);
    }

    pub(crate) fn set_babbling(&mut self, position: usize, from: Option<Duration>) {
        self.babblers.retain(|&(_, babbler)| babbler != position);
        self.babblers.extend(from.map(|from| (from, position)));
        self.next_own_event = self.next_own_event.min(from.unwrap_or(Duration::MAX));
    }

    pub(crate) fn next_event(&self) -> Duration {
        self.host.next_from_host().map_or(self.next_own_event, |sent| sent.min(self.next_own_event))
    }

    /// Does all that is due at `now`. The devices' sensors read `measured`, and their actuators write `driven`.
    pub(crate) fn advance(&mut self, now: Duration, measured: &[Signal], driven: &mut [Signal]) {
        while let Some(ended) = self.on_wire.iter().position(|transmission| transmission.end <= now) {
            let transmission = self.on_wire.remove(ended);
            self.deliver(&transmission);
            if let Some(capture) = &mut self.capture {
                capture.push(transmission);
            }
        }
        let heard_until = self.on_wire.iter().map(|transmission| transmission.start).fold(now, Duration::min);
        for position in 0..self.devices.len() {
            if self.due[position] > now {
                continue;
            }
            let device = &mut self.devices[position];
            let (answering, packet) = (!device.is_las(), device.advance((now, heard_until), measured, driven));
            self.due[position] = device.next_event();
            let Some(packet) = packet else { continue };
            match self.faults.delay(self.plan.settings.response_window()).filter(|_| answering && !device.is_las()) {
                Some(delay) => self.delayed.push((now + delay, position, packet)),
                None => self.transmit(Some(position), packet, now),
            }
        }
        self.misbehave(now);
        while let Some(packet) = self.host.take_from_host(now) {
            self.transmit(None, packet, now);
        }
        let faults = self.delayed.iter().map(|late| late.0).chain(self.babblers.iter().map(|babbler| babbler.0));
        let events = self.on_wire.iter().map(|transmission| transmission.end).chain(self.due.iter().copied());
        self.next_own_event = events.chain(faults).min().unwrap_or(Duration::MAX);
    }

    fn deliver(&mut self, transmission: &Transmission) {
        let frame = Frame::parse(&transmission.packet).ok().filter(|_| !transmission.collided);
        for (position, device) in self.devices.iter_mut().enumerate().filter(|(it, _)| Some(*it) != transmission.device)
        {
            let fate = self.faults.fate();
            if fate != Fate::Lost {
                device.hear(frame.as_ref().filter(|_| fate == Fate::Intact), transmission.start, transmission.end);
                self.due[position] = device.next_event();
            }
        }
    }

    fn misbehave(&mut self, now: Duration) {
        while let Some(due) = self.delayed.iter().position(|&(start, ..)| start <= now) {
            let (_, device, packet) = self.delayed.remove(due);
            self.transmit(Some(device), packet, now);
        }
        while let Some(due) = self.babblers.iter().position(|&(start, _)| start <= now) {
            let ((packet, pause), device) = (self.faults.babble(), self.babblers[due].1);
            self.babblers[due].0 = now + self.plan.settings.frame_time(packet.len()) + pause;
            if self.devices[device].connected {
                self.transmit(Some(device), packet, now);
            }
        }
    }

    fn transmit(&mut self, device: Option<usize>, packet: Packet, start: Duration) {
        let (end, collided) = (start + self.plan.settings.frame_time(packet.len()), !self.on_wire.is_empty());
        if collided {
            self.on_wire.iter_mut().for_each(|other| other.collided = true);
            self.host.report_collision(start);
        }
        match device.map(|_| self.faults.fate()) {
            None | Some(Fate::Lost) => {}
            Some(fate) => {
                let mut heard = packet.clone();
                if collided || fate == Fate::Damaged {
                    self.faults.damage(&mut heard);
                }
                self.host.pass_to_host(Reception { start, end, packet: heard });
            }
        }
        let sender = device.map_or(Node::HOST, |device| self.devices[device].node());
        self.on_wire.push(Transmission { sender, start, end, packet, collided, device });
    }
}
