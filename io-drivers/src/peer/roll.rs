//! Which of the devices on one line are asked in a round.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use fieldloop_blocks::text::Problem;

use super::Points;

/// Each silent device costs a whole time-out. So only one of them is asked in a round, in turn, and however many
/// there are, the others stay fresh.
#[derive(Default)]
pub(super) struct Roll {
    silent: BTreeMap<u8, Problem>,
    last_retried: u8,
}

impl Roll {
    /// Those of these addresses that are to be asked now, a silent one last.
    pub(super) fn call(&mut self, addresses: impl Iterator<Item = u8>) -> Vec<u8> {
        let addresses: BTreeSet<u8> = addresses.collect();
        self.silent.retain(|address, _| addresses.contains(address));
        let later = self.silent.range((Bound::Excluded(self.last_retried), Bound::Unbounded));
        let retried = later.chain(&self.silent).map(|(&address, _)| address).next();
        self.last_retried = retried.unwrap_or_default();
        addresses.into_iter().filter(|address| !self.silent.contains_key(address)).chain(retried).collect()
    }

    pub(super) fn mark(&mut self, address: u8, outcome: Result<(), Problem>) {
        _ = match outcome {
            Ok(()) => self.silent.remove(&address),
            Err(problem) => self.silent.insert(address, problem),
        };
    }

    pub(super) fn report(&self, points: &mut Points) {
        self.silent.values().take(1).for_each(|problem| points.complain(problem.clone()));
    }
}

/// Why a request has had no answer.
pub(super) enum Failure {
    /// Its device is silent, or makes no sense.
    Silent(Problem),
    /// The line itself is lost.
    Lost(Problem),
}

impl Failure {
    /// The outcome for the device, unless the line is lost.
    pub(super) fn sort(outcome: Result<(), Self>) -> Result<Result<(), Problem>, Problem> {
        match outcome {
            Ok(()) => Ok(Ok(())),
            Err(Self::Silent(problem)) => Ok(Err(problem)),
            Err(Self::Lost(problem)) => Err(problem),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silent_devices_take_turns_and_come_back() {
        let mut roll = Roll::default();
        [0, 2, 3].into_iter().for_each(|address| roll.mark(address, Err(Problem::new("", ""))));
        assert_eq!([(); 4].map(|()| roll.call(0..4)), [[1, 2], [1, 3], [1, 0], [1, 2]]);
        roll.mark(2, Ok(()));
        assert_eq!(roll.call(0..4), [1, 2, 3]);
    }
}
