//! Ends the host of a simulated plant and starts another, while the field goes on.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::store::StateInMemory;
use fieldloop_rt::{Services, Worker};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::Outline;

use super::{SWAP_STEP, Simulation, channel_users, services};

impl Simulation {
    /// Shuts the host down as a signal would, and runs until it has stopped.
    pub fn stop_host(&mut self) {
        self.abandon_swap();
        while self.swap.is_some() {
            self.run_through(self.now + SWAP_STEP);
        }
        self.workers.iter_mut().for_each(|worker| worker.stop(self.now.saturating_sub(self.epoch)));
        while !self.workers.iter().all(Worker::has_stopped) {
            self.run_through(self.now + Duration::from_millis(1));
        }
        self.field.end_drivers(true);
        self.kill_host();
    }

    /// Ends the host's services while its workers go on, as if their threads had died, or starts them afresh.
    pub(crate) fn set_services_running(&mut self, running: bool) -> Result<(), Problem> {
        self.check_host()?;
        self.services = if running { services(&self.plan) } else { Services::default() };
        Ok(())
    }

    /// Ends the host at once, as a loss of power would.
    pub fn kill_host(&mut self) {
        if !self.workers.is_empty() {
            self.retained = StateInMemory::take(&mut self.desk, &mut self.workers);
        }
        self.workers.clear();
        self.field.end_drivers(false);
        self.swap = None;
        self.services = Services::default();
    }

    /// Starts a host in the place of the last, with a plan for the same segments and process, and returns when its
    /// clock reads zero. The field stays as it is.
    pub fn start_host(&mut self, plan: &Plan) -> Result<Duration, Problem> {
        self.kill_host();
        self.attach_host(plan, Outline::of(plan), plan.clone())
    }

    /// The same with the plan that the last host had.
    pub fn restart_host(&mut self) -> Result<Duration, Problem> {
        self.start_host(&self.plan.clone())
    }

    /// The same with the state in which the last host ended, as at a warm start or else a cold one.
    pub(crate) fn resume_host(&mut self, is_warm: bool) -> Result<Duration, Problem> {
        self.kill_host();
        let retained = self.retained.as_ref().ok_or_else(|| {
            Problem::new(
                "the host ended in the middle of a change, and its state could not be taken",
                "end it before or after the change, or use a plain `host start`",
            )
        })?;
        let mut restored = self.plan.clone();
        let resumed = retained.resume(&mut restored, is_warm);
        self.attach_host(&restored, resumed.outline, self.plan.clone())
    }

    /// The host starts with the blocks of `plan`. `as_in_file` is that plan before its blocks were given any state.
    fn attach_host(&mut self, plan: &Plan, outline: Outline, as_in_file: Plan) -> Result<Duration, Problem> {
        self.field.advance(self.now);
        // As after a real restart, a generation stands for one plant, so that resolved names can be kept by it.
        let generation = self.image().generation() + u64::from(plan.source.text() != self.plan.source.text());
        let (controller, epoch) = self.field.attach_controller(plan, outline, generation)?;
        self.workers = controller.workers;
        self.desk = controller.desk;
        self.epoch = epoch;
        self.channels = channel_users(plan, &self.field);
        self.services = services(plan);
        self.plan = as_in_file;
        self.restore_overrides()?;
        Ok(epoch)
    }
}
