//! A whole plant in virtual time: the host's own workers and the simulated field, stepped in turn.

mod equipment;
mod host;
mod sensors;

use std::sync::Arc;
use std::time::Duration;

pub use equipment::DeviceHandle;
use fieldloop_blocks::Block;
use fieldloop_blocks::text::Problem;
use fieldloop_mpc::Solvers;
use fieldloop_rt::image::{Image, Name};
use fieldloop_rt::store::StateInMemory;
use fieldloop_rt::swap::{Crew, Progress, Proposal, ReadingOverride, Swap, Verdict};
use fieldloop_rt::{Clock, Desk, LinkRequest, Posting, Services, Ticket, Worker};
use fieldloop_schedules::Plan;
pub use sensors::Sensor;
use sensors::{ChannelUser, HostOverrides, channel_users};

use crate::Field;

/// The virtual clock of a host that was started at `epoch`.
struct HostClock {
    now: Duration,
    epoch: Duration,
}

impl Clock for HostClock {
    fn now(&self) -> Duration {
        self.now
    }

    fn calendar_epoch(&self) -> Duration {
        self.epoch
    }
}

/// A plant on a virtual clock. The same inputs give the same outputs, bit for bit.
pub struct Simulation {
    field: Field,
    workers: Vec<Worker>,
    desk: Desk,
    services: Services,
    now: Duration,
    /// When the host was started.
    epoch: Duration,
    channels: Vec<ChannelUser>,
    overrides: HostOverrides,
    /// The state in which the last host ended.
    retained: Option<StateInMemory>,
    /// What the host runs.
    plan: Plan,
    /// The hot swap that is under way, and when it is next advanced.
    swap: Option<(Swap, Duration)>,
    verdict: Option<Verdict>,
}

/// How often a hot swap is advanced while it waits.
const SWAP_STEP: Duration = Duration::from_millis(1);

/// The workers of a simulation.
struct Virtual<'a> {
    workers: &'a mut Vec<Worker>,
    overrides: &'a HostOverrides,
}

impl Crew for Virtual<'_> {
    fn is_real_time(&self) -> bool {
        false
    }

    fn hire(&mut self, workers: Vec<Worker>, _postings: &[Posting]) -> Result<(), Problem> {
        self.workers.extend(workers);
        Ok(())
    }

    fn overrides(&self, plan: &Plan) -> Vec<ReadingOverride> {
        self.overrides.in_plan(plan)
    }
}

fn services(plan: &Plan) -> Services {
    Services::new(vec![Box::<fieldloop_rt::Courier>::default(), Box::new(Solvers::immediate())], plan)
}

impl Simulation {
    /// A plant at time zero, before anything has executed. Every segment is simulated, whatever its interface.
    pub fn new(plan: &Plan) -> Result<Self, Problem> {
        let (field, controller) = Field::with_controller(plan)?;
        let (workers, desk, channels) = (controller.workers, controller.desk, channel_users(plan, &field));
        let services = services(plan);
        Ok(Self {
            field,
            workers,
            desk,
            services,
            now: Duration::ZERO,
            epoch: Duration::ZERO,
            channels,
            overrides: HostOverrides::default(),
            retained: None,
            plan: plan.clone(),
            swap: None,
            verdict: None,
        })
    }

    /// The plan that the host runs.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The present time.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// The host's image. For a block in a device it has what the host has read over the bus.
    pub fn image(&self) -> &Image {
        self.desk.image()
    }

    /// Does all that is due up to and including `time`.
    pub fn run_through(&mut self, time: Duration) {
        self.run_while(|next| next <= time);
        self.now = self.now.max(time);
    }

    /// Does all that is due before `time`, and moves the clock there.
    pub fn run_to(&mut self, time: Duration) {
        self.run_while(|next| next < time);
        self.now = self.now.max(time);
    }

    /// When anything is next due, on the host or in the field.
    pub(crate) fn next_event(&self) -> Duration {
        let wake = |worker: &Worker| worker.next_wake().saturating_add(self.epoch);
        let next = self.workers.iter().map(wake).fold(self.field.next_event(), Duration::min);
        let next = self.swap.as_ref().map_or(next, |(_, due)| next.min(*due));
        next.min(self.services.due().saturating_add(self.epoch)).max(self.now)
    }

    fn run_while(&mut self, wanted: impl Fn(Duration) -> bool) {
        loop {
            let next = self.next_event();
            if !wanted(next) {
                return;
            }
            self.now = next;
            self.field.advance(next);
            if let Some(now) = next.checked_sub(self.epoch) {
                let clock = HostClock { now, epoch: self.epoch };
                self.workers
                    .iter_mut()
                    .filter(|worker| worker.next_wake() <= now)
                    .for_each(|worker| worker.step(&clock));
                if self.services.due() <= now {
                    self.services.serve(&mut self.desk, now);
                    self.deliver_orders();
                }
                if self.swap.is_some() {
                    self.advance_swap();
                }
            }
        }
    }

    /// Starts a hot swap. One that needs no download and changes no schedule takes effect at once, before whatever
    /// executes at this time.
    pub fn apply(&mut self, proposal: Proposal) -> Result<(), Problem> {
        self.check_host()?;
        if self.swap.is_some() {
            return Err(Problem::new("an earlier change is still being applied", "leave it more time"));
        }
        let surroundings = Arc::new(self.field.handle(|_| Ok(None)));
        let crew = Virtual { workers: &mut self.workers, overrides: &self.overrides };
        self.swap = Some((Swap::begin(proposal, surroundings, &self.desk, &crew), self.now));
        // To offer, and then to give the cue.
        (0..2).for_each(|_| self.advance_swap());
        Ok(())
    }

    /// How the last hot swap has ended, once it has.
    pub fn take_verdict(&mut self) -> Option<Verdict> {
        self.verdict.take()
    }

    /// Calls the hot swap off, as its client's end would.
    pub fn abandon_swap(&mut self) {
        self.swap.iter_mut().for_each(|(swap, _)| swap.abandon());
    }

    fn advance_swap(&mut self) {
        let Some((swap, due)) = &mut self.swap else { return };
        *due = self.now + SWAP_STEP;
        let mut crew = Virtual { workers: &mut self.workers, overrides: &self.overrides };
        let progress = swap.advance(&mut self.desk, &mut crew, self.now.saturating_sub(self.epoch));
        self.field.listen();
        self.deliver_orders();
        self.workers.retain(|worker| !worker.is_redundant());
        match progress {
            Progress::Pending => {}
            Progress::Live(switched) => {
                self.services.adopt(&switched.plan);
                (self.channels, self.plan) = (channel_users(&switched.plan, &self.field), switched.plan);
                self.advance_swap();
            }
            Progress::Ended(verdict) => (self.swap, self.verdict) = (None, Some(*verdict)),
        }
    }

    /// The block that `name` is in. One in a device is observed directly, and not over the bus. Until the device has
    /// it, it is the host's idea of it.
    pub fn observe(&self, name: &Name) -> Result<Block, Problem> {
        let in_device = self.image().entry(name.block).and_then(|entry| {
            let bus =
                self.field.buses.iter().find(|bus| bus.plan.name == self.image().units()[name.block.unit].name)?;
            bus.devices()[bus.holder(entry.device.as_ref()?)?].block(&entry.tag)
        });
        in_device.map_or_else(|| Ok(self.image().observe(name.block)?.block), |block| Ok(block.clone()))
    }

    /// An operator's write. One to a block in a device travels over the bus, so its answer comes later.
    pub fn set(&mut self, name: &Name, value: &str, status: Option<&str>) -> Result<Ticket, Problem> {
        self.check_host()?;
        let ticket = self.desk.set(name, value, status)?;
        self.deliver_orders();
        Ok(ticket)
    }

    /// The next answer to a write.
    pub fn take_answer(&mut self) -> Option<(Ticket, Result<(), Problem>)> {
        self.desk.take_answer()
    }

    /// Makes an engineer's request of the segment at this position, and runs until it is answered.
    pub fn ask_link(&mut self, segment: usize, request: LinkRequest) -> Result<Vec<u8>, Problem> {
        self.check_host()?;
        self.desk.ask_link(self.plan.tasks.len() + segment, request)?;
        loop {
            match self.desk.take_link_answer() {
                Some((_, answer)) => return answer,
                None => self.run_through(self.now + Duration::from_millis(10)),
            }
        }
    }

    fn check_host(&self) -> Result<(), Problem> {
        if self.workers.is_empty() { Err(Problem::new("the host is not running", "start it first")) } else { Ok(()) }
    }

    fn deliver_orders(&mut self) {
        self.workers.iter_mut().for_each(Worker::take_orders);
    }
}
