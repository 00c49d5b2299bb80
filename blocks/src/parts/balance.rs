//! Bumpless transfer for blocks that have no integral to absorb a step.

use super::master::{Master, OutputLimits};
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Parameter, Status};

pub(crate) const BAL_TIME: Parameter =
    Parameter::time("How long the output takes to ramp to its computed value after another mode or a retune.");
/// For a block that moves valves, a default of zero would mean a bump.
pub(crate) const CONTROL_BALANCE_SECONDS: f64 = 10.0;
pub(crate) const CONTROL_BAL_TIME: Parameter = BAL_TIME.initially(CONTROL_BALANCE_SECONDS);

/// An offset that starts as the gap between the output and its computed value, and ramps to zero.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Balance {
    pub(crate) time: f64,
    pub(crate) offset: f64,
    /// How fast the offset closes, per second.
    rate: f64,
    /// Whether the next computed value must start from the output as it stands. At power-up there is none to keep.
    pub(crate) pending: bool,
    last_mode: Option<Mode>,
}

inner_state!(Balance { offset, rate, pending, last_mode });

impl Balance {
    /// Notes the mode of this execution in a block whose slave says `back`.
    pub(crate) fn enter(&mut self, actual: Mode, target: Mode, back: Status) {
        let imposed = match actual {
            Mode::IMan => back.is_good(),
            Mode::Man => target == Mode::Man,
            _ => !actual.is_automatic(),
        };
        let changed = self.last_mode.replace(actual).is_some_and(|last| last != actual && last.is_automatic());
        self.pending |= imposed || changed;
    }

    /// The output and the limit that holds it back, given its `computed` value and where it is `standing`.
    #[inline(always)]
    pub(crate) fn apply(
        &mut self,
        computed: f64,
        standing: f64,
        limits: &OutputLimits,
        cycle: &Cycle,
    ) -> (f64, Limits) {
        // What a limit hides of the computed value is no gap to close.
        let (goal, reached) = limits.clamp(computed);
        if !self.pending && self.offset == 0.0 {
            return (goal, reached);
        }
        let (output, also_reached) = limits.clamp(self.ramp(goal, limits.clamp(standing).0, cycle));
        (output, if reached == Limits::None { also_reached } else { reached })
    }

    /// [`Balance::apply`] for the output of a master.
    pub(crate) fn apply_to(&mut self, master: &Master, computed: f64, cycle: &Cycle) -> (f64, Limits) {
        let standing = master.out.value;
        let (output, reached) = self.apply(computed, standing, &master.limits, cycle);
        let retreats = self.offset * (output - standing) > 0.0;
        if !(retreats && master.downstream_limits().oppose(-self.offset)) {
            return (output, reached);
        }
        // The slave stands at a limit on the way to the computed value. As that value comes back, the gap closes and
        // the slave stays.
        let goal = master.limits.clamp(computed).0;
        let output = standing.clamp(output.min(goal), output.max(goal));
        self.offset = output - goal;
        (output, reached)
    }

    /// Lets the output go to its computed value at once.
    pub(crate) fn cancel(&mut self) {
        self.pending = false;
        self.offset = 0.0;
    }

    fn ramp(&mut self, goal: f64, standing: f64, cycle: &Cycle) -> f64 {
        if std::mem::take(&mut self.pending) && self.time > 0.0 {
            self.offset = standing - goal;
            self.rate = self.offset.abs() / self.time;
            return standing;
        }
        let left = if self.time > 0.0 { self.offset.abs() - self.rate * cycle.seconds } else { 0.0 };
        self.offset = left.max(0.0).copysign(self.offset);
        goal + self.offset
    }
}
