//! Durations in coarser units. They are rounded up, which keeps a start behind the end that it waits for.

use std::time::Duration;

use fieldloop_h1::unconfirmed::domain::TICK;

pub(crate) fn whole_milliseconds(duration: Duration) -> Duration {
    Duration::from_millis(duration.as_nanos().div_ceil(1_000_000) as u64)
}

/// In the 32nds of a millisecond that the bus counts in.
pub(crate) fn ticks(duration: Duration) -> u64 {
    duration.as_nanos().div_ceil(TICK.as_nanos()) as u64
}
