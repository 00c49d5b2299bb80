//! A limit on a rate, which lets a burst through.

use std::time::{Duration, Instant};

/// So many a second, and after a pause up to two seconds' worth at once.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    each: Duration,
    /// When all that has been taken will have been paid for.
    paid: Instant,
}

impl Allowance {
    const BURST: Duration = Duration::from_secs(2);

    /// One that is full at `now`.
    pub fn new(per_second: u32, now: Instant) -> Self {
        Self { each: Duration::from_secs(1) / per_second.max(1), paid: now }
    }

    /// The most that can ever be taken at once.
    pub(crate) fn burst(&self) -> usize {
        (Self::BURST.as_nanos() / self.each.as_nanos().max(1)) as usize
    }

    /// Takes `count` if there are so many, and else says how long until there are.
    pub fn take(&mut self, count: u32, now: Instant) -> Result<(), Duration> {
        let paid = self.paid.max(now) + self.each * count;
        match paid.saturating_duration_since(now + Self::BURST) {
            Duration::ZERO => self.paid = paid,
            wait => return Err(wait),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_the_rate() {
        let start = Instant::now();
        let mut allowance = Allowance::new(10, start);
        let mut taken =
            |seconds| (0..100).filter(|_| allowance.take(1, start + Duration::from_secs(seconds)).is_ok()).count();
        assert_eq!([taken(0), taken(0), taken(1), taken(60)], [20, 0, 10, 20]);
    }
}
