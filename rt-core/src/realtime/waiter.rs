//! Meeting a deadline more precisely than the kernel wakes a thread.

use std::time::Duration;

use fieldloop_schedules::plan::Wake;

use crate::clock::nanos;
use crate::{Clock, Monotonic};

/// Waits for deadlines. In hybrid mode it sleeps until a margin before each, and polls the clock for the rest.
///
/// The margin follows the 99.9th percentile of how late the kernel wakes the thread: a wake-up later than the margin
/// widens it by an eighth, and any other narrows it by a thousandth of that. It starts at its widest. Polling draws on
/// an allowance that grows by a set share of the time that passes, which bounds the cost on any machine.
#[derive(Clone, Debug)]
pub(super) struct Waiter {
    wake: Wake,
    margin_ns: f64,
    previous_deadline: Duration,
    /// How long it may poll from now on.
    allowance: Duration,
    polled: Duration,
}

impl Waiter {
    const MARGINS_NS: (f64, f64) = (2e3, 500e3);
    const WIDENING: f64 = 1.125;
    const NARROWING: f64 = 1.0 - 0.125 / 1000.0;
    /// The largest share of a CPU that polling may take.
    const BUDGET_PERCENT: u64 = 9;
    /// Enough to poll through a run of deadlines that are too close together to sleep between.
    const LARGEST_ALLOWANCE: Duration = Duration::from_millis(5);

    /// A waiter that has not yet learnt the machine.
    pub(super) fn new(wake: Wake) -> Self {
        let zero = Duration::ZERO;
        Self { wake, margin_ns: Self::MARGINS_NS.1, previous_deadline: zero, allowance: zero, polled: zero }
    }

    pub(super) fn set_wake(&mut self, wake: Wake) {
        self.wake = wake;
    }

    /// How long before a deadline it now stops sleeping.
    pub(super) fn margin(&self) -> Duration {
        if self.wake == Wake::Hybrid { Duration::from_nanos(self.margin_ns as u64) } else { Duration::ZERO }
    }

    /// All the time that it has spent polling.
    pub(super) fn polled(&self) -> Duration {
        self.polled
    }

    /// Waits for an instant that need not be met precisely.
    pub(super) fn rest_until(&mut self, time: Duration, clock: &Monotonic) {
        if self.wake == Wake::Poll {
            self.poll_until(time, clock.now(), clock);
        } else {
            clock.sleep_until(time);
        }
    }

    /// Waits for `deadline`, and returns the time at which the wait ended. `prepare` runs between the sleep and the
    /// polling, if there is time for it.
    #[inline]
    pub(super) fn wait(&mut self, deadline: Duration, clock: &Monotonic, prepare: impl FnOnce()) -> Duration {
        let margin = self.margin_for(deadline);
        let (alarm, mut now) = (deadline.saturating_sub(margin), clock.now());
        if self.wake != Wake::Poll && now < alarm {
            clock.sleep_until(alarm);
            now = clock.now();
            self.learn(now > deadline && now - alarm > self.margin());
        }
        if self.wake == Wake::Hybrid && now < deadline {
            prepare();
        }
        self.poll_until(deadline, now, clock)
    }

    fn margin_for(&mut self, deadline: Duration) -> Duration {
        let interval = deadline.saturating_sub(std::mem::replace(&mut self.previous_deadline, deadline));
        let earned = Duration::from_nanos(nanos(interval) / 100 * Self::BUDGET_PERCENT);
        self.allowance = (self.allowance + earned).min(Self::LARGEST_ALLOWANCE);
        self.margin().min(self.allowance)
    }

    fn spend(&mut self, polling: Duration) {
        self.polled += polling;
        self.allowance = self.allowance.saturating_sub(polling);
    }

    fn learn(&mut self, overslept: bool) {
        let factor = if overslept { Self::WIDENING } else { Self::NARROWING };
        self.margin_ns = (self.margin_ns * factor).clamp(Self::MARGINS_NS.0, Self::MARGINS_NS.1);
    }

    /// No pause instruction: on some CPUs it takes longer than reading the clock, and a hypervisor may take it as a
    /// hint to run something else.
    #[inline]
    fn poll_until(&mut self, time: Duration, since: Duration, clock: &Monotonic) -> Duration {
        self.spend(time.saturating_sub(since));
        let mut now = since;
        while now < time {
            now = clock.now();
        }
        now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_settles_where_one_wake_up_in_a_thousand_is_later() {
        let mut waiter = Waiter::new(Wake::Hybrid);
        // Lateness spread evenly from 0 to 30 µs, in a scrambled order.
        let overslept = (0..2_000_000u64).filter(|sample| {
            let overslept = Duration::from_nanos(sample * 7919 % 30_011) > waiter.margin();
            waiter.learn(overslept);
            overslept
        });
        assert!((1800..2400).contains(&overslept.count()));
        assert!((29..35).contains(&waiter.margin().as_micros()));
    }

    #[test]
    fn polling_stays_within_its_budget_however_late_the_kernel_is() {
        let mut waiter = Waiter::new(Wake::Hybrid);
        (0..100).for_each(|_| waiter.learn(true));
        for millisecond in 1..=1000 {
            let margin = waiter.margin_for(Duration::from_millis(millisecond));
            waiter.spend(margin);
        }
        assert_eq!(waiter.polled(), Duration::from_millis(90));
        // After a long sleep it can afford the whole margin, for deadlines close together too.
        assert_eq!(waiter.margin_for(Duration::from_secs(2)), Duration::from_micros(500));
        waiter.spend(Duration::from_micros(500));
        assert_eq!(waiter.margin_for(Duration::from_micros(2_000_020)), Duration::from_micros(500));
        assert_eq!(Waiter::new(Wake::Sleep).margin_for(Duration::from_secs(1)), Duration::ZERO);
    }
}
