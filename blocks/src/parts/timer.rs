//! Timers that count the time a block is told has passed.

use std::time::Duration;

use crate::Cycle;
use crate::state::inner_state;

/// Tells when a condition has lasted a given time, counted from the first execution that saw it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OnDelay {
    lasted: Option<Duration>,
}

inner_state!(OnDelay { lasted });

impl OnDelay {
    #[inline]
    pub(crate) fn has_lasted(&mut self, condition: bool, seconds: f64, cycle: &Cycle) -> bool {
        self.lasted =
            condition.then(|| self.lasted.map_or(Duration::ZERO, |so_far| so_far.saturating_add(cycle.elapsed)));
        self.lasted.is_some_and(|lasted| has_passed(lasted, seconds))
    }
}

/// Whether `time` is at least `seconds`. A setting that has crossed the bus as an f32 may be a little long, and that
/// must not cost a whole period.
#[inline]
pub(crate) fn has_passed(time: Duration, seconds: f64) -> bool {
    time.as_secs_f64() as f32 >= seconds as f32
}
