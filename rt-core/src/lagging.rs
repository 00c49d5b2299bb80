//! Running a segment a little behind the controller's clock.
//!
//! Segments with the same schedule would all want their worker at the same instant, and the last frame would wait for
//! all the others. So each keeps its own time, a few microseconds behind the one before. Its devices follow that time,
//! and its routes carry planned times, so nothing that it computes changes.

use std::time::Duration;

use fieldloop_h1::Packet;
use fieldloop_schedules::plan::Wake;

use crate::image::Meters;
use crate::worker::Duty;
use crate::{Clock, InterfaceState, Port, Reception};

/// A clock, a port or a unit, with its times translated.
pub(crate) struct Lagging<T> {
    pub(crate) inner: T,
    pub(crate) lag: Duration,
}

impl<T> Lagging<T> {
    /// The segment's time for the controller's.
    fn behind(&self, time: Duration) -> Duration {
        if time == Duration::MAX { time } else { time.saturating_sub(self.lag) }
    }

    /// The controller's time for the segment's.
    fn ahead(&self, time: Duration) -> Duration {
        time.saturating_add(self.lag)
    }

    fn clock<'a>(&self, clock: &'a dyn Clock) -> Lagging<&'a dyn Clock> {
        Lagging { inner: clock, lag: self.lag }
    }
}

impl Clock for Lagging<&dyn Clock> {
    fn now(&self) -> Duration {
        self.behind(self.inner.now())
    }

    fn calendar_epoch(&self) -> Duration {
        self.ahead(self.inner.calendar_epoch())
    }
}

/// The controller's clock again, as a port needs it.
struct Restored<'a>(&'a dyn Clock, Duration);

impl Clock for Restored<'_> {
    fn now(&self) -> Duration {
        self.0.now() + self.1
    }
}

impl Port for Lagging<Box<dyn Port>> {
    fn transmit(&mut self, now: Duration, packet: &Packet) {
        self.inner.transmit(self.ahead(now), packet);
    }

    fn receive(&mut self, now: Duration) -> Option<Reception> {
        let Reception { start, end, packet } = self.inner.receive(self.ahead(now))?;
        Some(Reception { start: self.behind(start), end: self.behind(end), packet })
    }

    fn heard_until(&self, now: Duration) -> Duration {
        self.behind(self.inner.heard_until(self.ahead(now)))
    }

    fn arriving(&self) -> Option<Duration> {
        self.inner.arriving().map(|end| self.behind(end))
    }

    fn service(&mut self, clock: &dyn Clock) {
        self.inner.service(&Restored(clock, self.lag));
    }

    fn service_due(&self) -> Duration {
        self.behind(self.inner.service_due())
    }

    fn transmit_planned(&mut self, planned: Duration, now: Duration, packet: &Packet) {
        self.inner.transmit_planned(self.ahead(planned), self.ahead(now), packet);
    }

    fn state(&self) -> Option<InterfaceState> {
        self.inner.state()
    }
}

impl Duty for Lagging<Box<dyn Duty>> {
    fn deadline(&self) -> Duration {
        self.ahead(self.inner.deadline())
    }

    fn prepare(&mut self, clock: &dyn Clock) {
        self.inner.prepare(&self.clock(clock));
    }

    fn meet(&mut self, now: Duration, clock: &dyn Clock) {
        self.inner.meet(self.behind(now), &self.clock(clock));
    }

    fn chores_due(&self) -> Duration {
        self.ahead(self.inner.chores_due())
    }

    fn do_chores(&mut self, now: Duration, clock: &dyn Clock) {
        self.inner.do_chores(self.behind(now), &self.clock(clock));
    }

    fn serve(&mut self) {
        self.inner.serve();
    }

    fn meters(&self) -> &Meters {
        self.inner.meters()
    }

    fn wake(&self) -> Wake {
        self.inner.wake()
    }

    fn is_retired(&self) -> bool {
        self.inner.is_retired()
    }

    fn give_up(&mut self, now: Duration) {
        self.inner.give_up(self.behind(now));
    }

    fn stop(&mut self, now: Duration) {
        self.inner.stop(self.behind(now));
    }

    fn has_stopped(&self) -> bool {
        self.inner.has_stopped()
    }
}
