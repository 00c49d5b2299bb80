//! Which of the devices on one line are asked in a round.

use std::collections::{BTreeMap, BTreeSet};

use fieldloop_blocks::text::Problem;

use super::Points;

/// How many silent devices are named at a time.
const MOST_NAMED: usize = 8;

/// Each silent device costs a whole time-out. So once they are known, only one of them is asked in a round, in turn,
/// and however many there are, the others stay fresh.
#[derive(Default)]
pub(super) struct Roll {
    silent: BTreeMap<u8, Problem>,
    /// Where the search for the next to be asked begins.
    turn: u8,
}

impl Roll {
    /// Those of these addresses that are to be asked now, a silent one last.
    pub(super) fn call(&mut self, addresses: impl Iterator<Item = u8>) -> Vec<u8> {
        let addresses: BTreeSet<u8> = addresses.collect();
        self.silent.retain(|address, _| addresses.contains(address));
        let retried = self.silent.range(self.turn..).chain(&self.silent).map(|(&address, _)| address).next();
        self.turn = retried.map_or(self.turn, |address| address.wrapping_add(1));
        addresses.into_iter().filter(|address| !self.silent.contains_key(address)).chain(retried).collect()
    }

    /// A device that has only just fallen silent has most likely lost one frame, and does not queue behind dead ones.
    pub(super) fn mark(&mut self, address: u8, outcome: Result<(), Problem>) {
        if outcome.is_err() && !self.silent.contains_key(&address) {
            self.turn = address;
        }
        _ = match outcome {
            Ok(()) => self.silent.remove(&address),
            Err(problem) => self.silent.insert(address, problem),
        };
    }

    pub(super) fn report(&self, points: &mut Points) {
        let Some(first) = self.silent.values().next() else { return };
        let named = self.silent.values().take(MOST_NAMED).map(|problem| problem.cause.clone());
        let others = (self.silent.len() > MOST_NAMED).then(|| format!("and {} more", self.silent.len() - MOST_NAMED));
        points.complain(Problem::new(Vec::from_iter(named.chain(others)).join(", "), first.remedy.clone()));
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
        assert_eq!([(); 4].map(|()| roll.call(0..4)), [[1, 3], [1, 0], [1, 2], [1, 3]]);
        roll.mark(2, Ok(()));
        assert_eq!(roll.call(0..4), [1, 2, 0]);
        roll.mark(2, Err(Problem::new("", "")));
        roll.mark(1, Err(Problem::new("", "")));
        assert_eq!([(); 2].map(|()| roll.call(0..4)), [[1], [2]]);
    }
}
