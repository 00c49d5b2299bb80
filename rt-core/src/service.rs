//! Work that blocks ask for, and that is too slow or too wide for a worker.

use std::time::Duration;

use fieldloop_schedules::Plan;

use crate::Desk;

/// A client of the [`Desk`] that sees blocks' requests in the image and answers them with orders. The supervisor steps
/// it in real time and a simulation in virtual time. A replay has the orders, and needs no service.
pub trait Service: Send {
    /// Finds its blocks in a plan: at the start, and again whenever the plan has changed.
    fn adopt(&mut self, plan: &Plan);

    /// Does what is due, without waiting for anything, and returns when it next wants to be called. That is later than
    /// `now`, and `Duration::MAX` if it has no blocks.
    fn serve(&mut self, desk: &mut Desk, now: Duration) -> Duration;

    /// Called again and again once the workers have stopped, until it says that it has done what it still had to do.
    fn finish(&mut self, _desk: &mut Desk, _now: Duration) -> bool {
        true
    }
}

/// The services of one controller.
#[derive(Default)]
pub struct Services {
    /// Each with the time at which it is due.
    all: Vec<(Box<dyn Service>, Duration)>,
}

impl Services {
    /// These services, for this plan.
    pub fn new(services: Vec<Box<dyn Service>>, plan: &Plan) -> Self {
        let mut services = Self { all: services.into_iter().map(|service| (service, Duration::ZERO)).collect() };
        services.adopt(plan);
        services
    }

    /// To be called when the controller has changed to this plan.
    pub fn adopt(&mut self, plan: &Plan) {
        for (service, due) in &mut self.all {
            service.adopt(plan);
            *due = Duration::ZERO;
        }
    }

    /// When the next one is due.
    pub fn due(&self) -> Duration {
        self.all.iter().map(|(_, due)| *due).min().unwrap_or(Duration::MAX)
    }

    /// Tells whether all have [finished](Service::finish).
    pub(crate) fn finish(&mut self, desk: &mut Desk, now: Duration) -> bool {
        self.all.retain_mut(|(service, _)| !service.finish(desk, now));
        self.all.is_empty()
    }

    /// Calls those that are due.
    pub fn serve(&mut self, desk: &mut Desk, now: Duration) {
        for (service, due) in self.all.iter_mut().filter(|(_, due)| *due <= now) {
            *due = service.serve(desk, now);
        }
    }
}
