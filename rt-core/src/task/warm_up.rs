//! Warming a task up while its worker waits.
//!
//! A CPU that has slept, or run something else, has lost the cycle's code, data and branch history, and a short cycle
//! then takes several times as long. The margin before a deadline would only be polled away, so it is used to fetch
//! the task's memory and to rehearse a cycle on an understudy. The task itself is only read.

use std::hint::black_box;

use fieldloop_schedules::plan::TaskPlan;

use super::Task;
use crate::image::Snapshots;
use crate::prefetch::prefetch;
use crate::tape::Tape;
use crate::worker::{Connections, Duty, RESERVE};
use crate::{Clock, Exchange, Executor, order};

/// Enough to take each path of a usual loop twice.
const REHEARSED_STEPS: usize = 8;
/// More would push the first ones out of the cache again.
const FETCHED_STEPS: usize = 256;
/// How many are fetched between two looks at the clock.
const BATCH: usize = 16;

pub(super) struct WarmUp {
    /// A task with copies of the first few blocks, connected to nothing.
    understudy: Task,
}

impl WarmUp {
    /// `None` if there is no memory for it, which costs only time.
    pub(super) fn new(plan: &TaskPlan) -> Option<Self> {
        let steps = plan.program.steps.get(..REHEARSED_STEPS).unwrap_or(&plan.program.steps);
        let snapshots = Snapshots::unread(steps.iter().map(|step| step.block.block_type())).ok()?;
        let executor = Executor::of_steps(&plan.program, steps);
        let connections =
            Connections { exchange: Exchange::default(), inbox: order::channel().1, snapshots, tape: Tape::unread() };
        Some(Self { understudy: Task::assemble(plan, executor, connections) })
    }

    pub(super) fn run(&mut self, task: &Task, clock: &dyn Clock) {
        let has_time = || clock.now() + RESERVE < task.due;
        if has_time() {
            self.rehearse(task, clock);
        }
        let snapshot = task.snapshots.next_buffer();
        // Last to first, so that what is needed first is freshest.
        for first in (0..task.executor.steps().min(FETCHED_STEPS)).step_by(BATCH).rev().take_while(|_| has_time()) {
            task.executor.prefetch(first..first + BATCH, snapshot);
        }
    }

    fn rehearse(&mut self, task: &Task, clock: &dyn Clock) {
        prefetch(std::slice::from_ref(task));
        black_box(task.inbox.has_orders());
        self.understudy.executor.copy_inputs(&task.executor);
        let now = clock.now();
        (self.understudy.due, self.understudy.previous) = (now, None);
        self.understudy.meet(now, clock);
    }
}
