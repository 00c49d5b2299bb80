//! A simulated field device. All that it knows of the plan has been downloaded to it, now or before the start.

mod application;
mod hardware;
mod reports;
mod server;

use std::time::Duration;

use application::Application;
use fieldloop_blocks::{Block, Restart, Signal};
use fieldloop_h1::device::{Domains, Kernel};
use fieldloop_h1::fms::reason;
use fieldloop_h1::unconfirmed::connection::Connect;
use fieldloop_h1::unconfirmed::domain::{Backup, Domain, Handover, TimedStart, checksum};
use fieldloop_h1::unconfirmed::{self, MANAGERS, Object, Record, manager, sm};
use fieldloop_h1::{Class, DeviceId, Frame, Identity, Link, LinkClock, LinkSettings, Node, Packet, Station, Tag};
use fieldloop_schedules::plan::StationPlan;
use hardware::Hardware;
use reports::Reports;
use server::Connection;

/// How long a device is deaf and idle after a power cycle.
const BOOT_TIME: Duration = Duration::from_secs(2);
/// How many messages can wait for the token.
const QUEUE: usize = 8;
/// After a download, how much longer a new link may take to bring its first value: its publisher may be waiting to be
/// commissioned.
const COMMISSIONING_GRACE: Duration = Duration::from_secs(120);
/// A smaller step of the link time moves the schedule along. After a larger one the device finds its place anew.
const LARGEST_CORRECTION: Duration = Duration::from_millis(20);

/// How a simulated device comes onto the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Newcomer {
    /// Its tag and id.
    pub identity: Identity,
    /// Its address; without one it takes a default address.
    pub node: Option<Node>,
    /// Whether it holds the planned configuration, and is on line without being probed.
    pub commissioned: bool,
}

impl Newcomer {
    /// A device with no tag, address or configuration.
    pub(crate) fn factory_new(id: DeviceId) -> Self {
        Self { identity: Identity { tag: Tag::BLANK, id }, node: None, commissioned: false }
    }

    /// The device that the plan simulates.
    pub(crate) fn planned(plan: &StationPlan) -> Self {
        let made_up = |serial: &str| DeviceId::new(&format!("0000000001SIM-{serial}"));
        let made_up = made_up(&plan.tag).or_else(|| made_up(&format!("{:08X}", checksum(plan.tag.as_bytes()))));
        let id = plan.setup.simulated.id.or(plan.setup.id).or(made_up).unwrap_or(DeviceId(Tag::BLANK.0));
        if plan.setup.simulated.factory_new {
            return Self::factory_new(id);
        }
        let identity = Identity { tag: Tag::new(&plan.tag).unwrap_or(Tag::BLANK), id };
        Self { identity, node: Some(plan.node), commissioned: true }
    }
}

pub(crate) struct Device {
    /// The tag of the planned device in whose place it is mounted.
    pub(crate) place: String,
    /// Whether its spur is.
    pub(crate) connected: bool,
    hardware: Hardware,
    link: Link,
    station: Station,
    kernel: Kernel,
    connection: Option<Connection>,
    domains: Domains,
    application: Application,
    reports: Reports,
    /// The backup schedule that it was last started with.
    backup: Option<Backup>,
    starts: u32,
    /// The simulation's time at which the device's own clock reads zero. All times below are on that clock.
    booted_at: Duration,
    polled: Duration,
    /// The link time that the schedule follows; `None` while the blocks do not execute.
    clock: Option<LinkClock>,
    grace: Duration,
    /// The block that has taken its inputs, and when its outputs appear.
    executing: Option<(usize, Duration)>,
    /// When its blocks or its report next need attention.
    due: Duration,
    /// What has been asked for, and is done once the answer is out.
    restart: Option<Restart>,
    /// The version under which it will start what its domains hold, and the link time for that.
    timed_start: Option<(u32, Duration)>,
}

fn new_link(hardware: &Hardware, identity: Identity, starts: u32, settings: LinkSettings) -> Link {
    Link::device(settings, hardware.needs, u64::from(checksum(&identity.id.0)) << 32 | u64::from(starts))
}

impl Device {
    /// A device with the hardware of a planned one, powered up at `now`.
    pub(crate) fn new(plan: &StationPlan, settings: LinkSettings, newcomer: Newcomer, now: Duration) -> Self {
        let (hardware, Newcomer { identity, node, commissioned }) = (Hardware::new(plan), newcomer);
        let mut device = Self {
            place: plan.tag.clone(),
            connected: true,
            link: new_link(&hardware, identity, 0, if commissioned { settings } else { LinkSettings::default() }),
            hardware,
            station: Station::new(plan.node, QUEUE),
            kernel: Kernel::new(identity),
            connection: None,
            domains: Domains::default(),
            application: Application::default(),
            reports: Reports::default(),
            backup: None,
            starts: 0,
            booted_at: now,
            polled: Duration::ZERO,
            clock: None,
            grace: Duration::ZERO,
            executing: None,
            due: Duration::MAX,
            restart: None,
            timed_start: None,
        };
        device.link.move_to(node, &mut device.station);
        if commissioned {
            device.domains = Domains::holding(&plan.setup.download);
            if device.start_application(plan.setup.download.version()).is_err() {
                device.erase();
            }
            device.grace = Duration::ZERO;
            if device.hardware.needs.are_met_by(&settings) {
                device.link.assume_online();
            }
        }
        device
    }

    pub(crate) fn node(&self) -> Node {
        self.station.node()
    }

    pub(crate) fn identity(&self) -> Identity {
        self.kernel.identity()
    }

    pub(crate) fn is_las(&self) -> bool {
        self.link.is_las()
    }

    /// The block that the host's image has under this name.
    pub(crate) fn block(&self, name: &str) -> Option<&Block> {
        let Some((_, own)) = name.split_once('/') else { return self.application.function_tagged(name) };
        let mut tags = (Object::RESOURCE..u8::MAX).map_while(|number| Some((number, self.application.tag(number)?)));
        self.application.block(tags.find(|(_, tag)| tag == own)?.0)
    }

    /// Makes a channel's input blocks, or its output block, read `reading`; `None` ends that.
    pub(crate) fn override_reading(&mut self, channel: u16, readback: bool, reading: Option<Signal>) {
        self.hardware.override_reading(channel, readback, reading);
    }

    pub(crate) fn power_cycle(&mut self, now: Duration) {
        self.starts += 1;
        self.link = new_link(&self.hardware, self.identity(), self.starts, LinkSettings::default());
        self.link.load_schedule(self.backup.clone());
        self.station = Station::new(self.node(), QUEUE);
        self.station.configure(&self.application.links.publications, &self.application.links.subscriptions);
        self.application.restart();
        (self.kernel, self.reports) = (Kernel::new(self.identity()), Reports::default());
        (self.connection, self.restart, self.executing, self.clock, self.timed_start) = (None, None, None, None, None);
        (self.booted_at, self.polled, self.due, self.grace) =
            (now + BOOT_TIME, Duration::ZERO, Duration::MAX, Duration::ZERO);
    }

    /// What the domains hold. An error is the reason for refusing to run it.
    fn downloaded(&self) -> Result<(Application, Option<Backup>), u8> {
        let backup = match self.domains.get(Domain::Schedule) {
            [] => None,
            _ if self.hardware.class == Class::Basic => return Err(reason::NOT_A_LINK_MASTER),
            octets => Some(Backup::parse(octets).ok_or(reason::BAD_CONFIGURATION)?),
        };
        let application = self.application.successor(&self.domains, &self.hardware).ok_or(reason::BAD_CONFIGURATION)?;
        Ok((application, backup))
    }

    /// Runs what the domains hold, or goes on as before.
    fn start_application(&mut self, version: u32) -> Result<(), u8> {
        let (application, backup) = self.downloaded()?;
        self.install(application, backup);
        (self.domains.version, self.grace) = (Some(version), COMMISSIONING_GRACE);
        Ok(())
    }

    fn downloaded_with_handover(&self) -> Result<(Application, Option<Backup>), u8> {
        let ((mut application, backup), handover) =
            (self.downloaded()?, Handover::parse(self.domains.get(Domain::Handover)));
        handover.and_then(|handover| application.take_handover(&handover)).ok_or(reason::BAD_CONFIGURATION)?;
        Ok((application, backup))
    }

    fn plan_start(&mut self, TimedStart { version, at }: TimedStart) -> Result<(), u8> {
        self.downloaded_with_handover()?;
        self.timed_start = at.map(|at| (version, at));
        self.reckon_due();
        Ok(())
    }

    /// Goes over to what the domains hold at the link time `at`, between two executions.
    fn change_over(&mut self, version: u32, at: Duration, now: Duration) {
        let Ok((mut application, backup)) = self.downloaded_with_handover() else { return };
        application.relieve(&self.application, &mut self.station, now);
        application.rota.seek(at);
        // What waits for the token has the old indexes.
        self.station.drop_messages();
        self.adopt(application, backup);
        self.domains.version = Some(version);
    }

    /// Lets the device have the block types of this plan too.
    pub(crate) fn extend(&mut self, plan: &StationPlan) {
        self.hardware.extend(plan);
    }

    /// Connects its channels to the process as this plan has it, or to nothing.
    pub(crate) fn rewire(&mut self, plan: Option<&StationPlan>) {
        self.hardware.rewire(plan);
    }

    /// Gives its blocks the state that they have in this plan, as if its memory had kept that.
    pub(crate) fn recall(&mut self, plan: &StationPlan) {
        for (number, block) in self.application.blocks_mut() {
            plan.program.steps.get(usize::from(number)).into_iter().for_each(|step| block.clone_from(&step.block));
        }
    }

    fn erase(&mut self) {
        self.domains = Domains::default();
        self.install(Application::default(), None);
    }

    fn install(&mut self, application: Application, backup: Option<Backup>) {
        self.station.configure(&application.links.publications, &application.links.subscriptions);
        self.adopt(application, backup);
        (self.clock, self.executing, self.due, self.timed_start) = (None, None, Duration::MAX, None);
    }

    fn adopt(&mut self, application: Application, backup: Option<Backup>) {
        if backup != self.backup {
            self.link.load_schedule(backup.clone());
        }
        (self.application, self.backup, self.reports) = (application, backup, Reports::default());
    }

    fn application_time(&self, now: Duration) -> Duration {
        self.kernel.application_time(self.clock.unwrap_or_default().link_time(now))
    }

    pub(crate) fn next_event(&self) -> Duration {
        self.booted_at.saturating_add(self.due.min(self.link.poll_at(self.polled, &self.station)))
    }

    /// Takes another node's frame, or a damaged one.
    pub(crate) fn hear(&mut self, frame: Option<&Frame<'_>>, start: Duration, end: Duration) {
        if !self.connected || end <= self.booted_at {
            return;
        }
        let frame = frame.filter(|_| start >= self.booted_at);
        let (start, end, own) = (start.saturating_sub(self.booted_at), end - self.booted_at, self.node());
        self.link.hear(frame, start, end, &mut self.station);
        match frame.filter(|_| self.link.is_online()) {
            Some(&Frame::Publication { source, payload, .. }) => {
                _ = self.station.hear_publication(source, payload, end)
            }
            Some(&Frame::PassToken { node, .. }) if node == own => self.take_token(end),
            Some(&Frame::Data { destination, source: Some(client), payload, .. }) => {
                if destination == unconfirmed::server(own) {
                    self.serve(client, payload);
                } else if (destination == manager(own) || destination == MANAGERS)
                    && let Some(request) = sm::Pdu::parse(payload)
                {
                    self.kernel.hear(client, &request, &mut self.station);
                }
            }
            Some(&Frame::EstablishConnection { parameters, .. }) => {
                let connect = Connect::parse(parameters).filter(|it| it.called == unconfirmed::server(own));
                connect.into_iter().for_each(|connect| self.accept(connect));
            }
            _ => {}
        }
        self.follow_clock(end);
    }

    fn take_token(&mut self, now: Duration) {
        self.application.execute_resource(self.application_time(now));
        if self.node().is_permanent() {
            self.reports.feed(now, &mut self.application, &mut self.station);
        }
    }

    #[inline]
    fn follow_clock(&mut self, now: Duration) {
        let Some(clock) = self.link.clock().filter(|&clock| self.clock != Some(clock)) else { return };
        let before = self.clock.replace(clock);
        if before.is_none() {
            self.station.start_listening(now + self.grace);
        }
        if before.is_none_or(|before| before.link_time(now).abs_diff(clock.link_time(now)) > LARGEST_CORRECTION) {
            self.application.rota.seek(clock.link_time(now));
        }
        self.reckon_due();
    }

    fn reckon_due(&mut self) {
        let starts = [self.application.rota.peek().map(|(start, _)| start), self.timed_start.map(|(_, at)| at)];
        let next_start = || Some(self.clock?.local_time(starts.into_iter().flatten().min()?));
        self.due = self.executing.map(|(_, end)| end).or_else(next_start).unwrap_or(Duration::MAX);
    }

    /// Does all that is due, and returns the frame that the device starts to send. The wire has been silent, or all on
    /// it has been heard, up to `heard_until`.
    pub(crate) fn advance(
        &mut self,
        (now, heard_until): (Duration, Duration),
        measured: &[Signal],
        driven: &mut [Signal],
    ) -> Option<Packet> {
        let heard_until = if self.connected { heard_until } else { now }.saturating_sub(self.booted_at);
        let local = now.checked_sub(self.booted_at)?;
        while self.due <= local {
            self.execute(local, measured, driven);
            self.reckon_due();
        }
        let packet = self.link.poll(local, heard_until, &mut self.station);
        self.polled = local;
        // The LAS passes itself no token. Its own turn comes after its probe.
        if self.link.is_las() && matches!(packet.as_deref().map(Frame::parse), Some(Ok(Frame::ProbeNode { .. }))) {
            self.take_token(local);
        }
        self.kernel.advance(&mut self.link, &mut self.station);
        self.follow_clock(local);
        match self.restart.take_if(|_| self.station.queued() == 0) {
            None => {}
            Some(Restart::Resource) => self.application.restart(),
            Some(Restart::Processor) => self.power_cycle(now),
            Some(Restart::Defaults) => {
                self.erase();
                self.connection = None;
            }
        }
        packet.filter(|_| self.connected)
    }

    /// Ends the block that is executing, or starts the next entry of the schedule.
    fn execute(&mut self, now: Duration, measured: &[Signal], driven: &mut [Signal]) {
        let time = self.application_time(now);
        if let Some((block, _)) = self.executing.take() {
            self.application.finish(block, &mut self.station, &mut self.hardware, driven);
            return self.reports.sample(block, time, &self.application);
        }
        let link_time = self.clock.unwrap_or_default().link_time(now);
        if let Some((version, at)) = self.timed_start.take_if(|(_, at)| *at <= link_time) {
            return self.change_over(version, at, now);
        }
        // A block that takes longer than its period skips the starts that it misses.
        if self.application.rota.skip_overdue(link_time) > 0 {
            return;
        }
        let entry = self.application.rota.peek().and_then(|(_, position)| self.application.entry(position));
        self.application.rota.advance();
        match entry {
            Some(entry) => {
                let length = self.application.start(entry, (now, time), &self.station, &mut self.hardware, measured);
                self.executing = Some((entry.0, now + length));
            }
            None => _ = self.reports.make_scheduled_report(&self.application),
        }
    }
}
