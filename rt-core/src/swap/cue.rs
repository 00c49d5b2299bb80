//! The one word by which all units agree on the instant of a hot swap.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use crate::clock::nanos;

/// Words below this are one more than the latest start that any unit has made under the old plan.
const GIVEN: u64 = 1 << 63;
const OFF: u64 = u64::MAX;

/// What has been decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// Nothing yet.
    Open,
    /// All that starts at this time or later follows the new plan.
    At(Duration),
    /// The old plan stays.
    Off,
}

/// A unit claims each start before it makes it, and the instant can only be set past all claims. So no unit learns of
/// it too late, however long the thread that sets it is held up.
///
/// The word also orders the snapshots that the desk copies before it sets the instant: a unit that sees the instant
/// writes its new buffers after those copies. All else that a unit needs has come through a ring.
#[derive(Debug, Default)]
pub(crate) struct Cue {
    word: AtomicU64,
    /// How many units have their handover. Whoever sees a unit counted here also sees its snapshots until then.
    ready: AtomicUsize,
}

fn call(word: u64) -> Call {
    match word {
        OFF => Call::Off,
        GIVEN.. => Call::At(Duration::from_nanos(word - GIVEN)),
        _ => Call::Open,
    }
}

impl Cue {
    pub(crate) fn call(&self) -> Call {
        call(self.word.load(Ordering::SeqCst))
    }

    /// Claims a start under the old plan, which holds if the call is still open.
    pub(crate) fn claim(&self, start: Duration) -> Call {
        call(self.word.fetch_max(nanos(start) + 1, Ordering::SeqCst))
    }

    pub(super) fn say_ready(&self) {
        self.ready.fetch_add(1, Ordering::SeqCst);
    }

    pub(super) fn ready(&self) -> usize {
        self.ready.load(Ordering::SeqCst)
    }

    /// The first instant that is past all claims.
    pub(super) fn earliest(&self) -> Duration {
        Duration::from_nanos(self.word.load(Ordering::SeqCst) % GIVEN)
    }

    /// Sets the instant, unless a unit is past it.
    pub(super) fn give(&self, at: Duration) -> bool {
        let given = |word| (word <= nanos(at)).then_some(GIVEN + nanos(at));
        self.word.fetch_update(Ordering::SeqCst, Ordering::SeqCst, given).is_ok()
    }

    /// Calls the swap off, unless its instant has been set.
    pub(super) fn call_off(&self) {
        _ = self.word.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |word| (word < GIVEN).then_some(OFF));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_instant_comes_after_every_claim_and_then_stands() {
        let (cue, ms) = (Cue::default(), Duration::from_millis);
        assert_eq!([cue.claim(ms(7)), cue.claim(ms(5))], [Call::Open; 2]);
        assert!(!cue.give(ms(7)) && cue.give(ms(8)) && !cue.give(ms(9)));
        cue.call_off();
        assert_eq!([cue.claim(ms(20)), cue.call()], [Call::At(ms(8)); 2]);
    }

    #[test]
    fn a_swap_that_is_off_stays_off() {
        let cue = Cue::default();
        cue.call_off();
        assert!(!cue.give(Duration::from_secs(1)));
        assert_eq!(cue.claim(Duration::ZERO), Call::Off);
    }
}
