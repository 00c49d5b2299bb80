//! Changing a running plant.

mod commands;
mod devices;
mod host;
mod models;
mod peers;
mod programs;
mod protection;
mod random;

use std::time::Duration;

use fieldloop_rt::swap::{Proposal, Verdict};
use fieldloop_schedules::Source;
use fieldloop_schedules::change::Verb;

use crate::support::VirtualPlant;

const GLANCE: Duration = Duration::from_millis(10);

pub(crate) fn proposal(text: &str) -> Proposal {
    Proposal::new(Source::new("next.toml", text))
}

impl VirtualPlant {
    /// Runs until the swap that is under way has ended, and lets `watch` look on every 10 ms.
    fn await_verdict(&mut self, mut watch: impl FnMut(&mut Self)) -> Verdict {
        let began = self.0.now();
        loop {
            if let Some(verdict) = self.0.take_verdict() {
                return verdict;
            }
            assert!(self.0.now() < began + Duration::from_mins(5), "the swap never ends");
            self.0.run_through(self.0.now() + GLANCE);
            watch(self);
        }
    }

    fn propose(&mut self, proposal: Proposal) -> Verdict {
        self.0.apply(proposal).unwrap();
        self.await_verdict(|_| {})
    }

    #[track_caller]
    pub(crate) fn apply(&mut self, text: &str) -> &mut Self {
        let verdict = self.propose(proposal(text));
        assert_eq!((verdict.refusal, verdict.warnings), (None, vec![]), "{}", verdict.findings);
        self
    }

    /// Checks that the file is refused for a reason with these words, and that the generation stays.
    #[track_caller]
    fn refuse(&mut self, text: &str, words: &[&str]) -> Verdict {
        let (before, verdict) = (self.0.image().generation(), self.propose(proposal(text)));
        let reason = verdict.refusal.as_ref().expect("it was applied").to_string();
        words.iter().for_each(|word| assert!(reason.contains(word), "no `{word}` in: {reason}"));
        assert_eq!((verdict.generation, self.0.image().generation()), (None, before));
        verdict
    }

    /// Applies a file and runs on for `then`, and returns the largest step that `name` has made in any 10 ms.
    #[track_caller]
    fn largest_step(&mut self, text: &str, name: &str, then: Duration) -> f64 {
        let (mut last, mut largest) = (self.number(name), 0f64);
        let mut watch = |plant: &mut Self| {
            largest = largest.max((plant.number(name) - std::mem::replace(&mut last, plant.number(name))).abs())
        };
        self.0.apply(proposal(text)).unwrap();
        let verdict = self.await_verdict(&mut watch);
        assert_eq!((verdict.refusal, verdict.warnings), (None, vec![]), "{}", verdict.findings);
        for _ in 0..then.div_duration_f64(GLANCE) as u32 {
            self.0.run_through(self.0.now() + GLANCE);
            watch(self);
        }
        largest
    }
}

/// The items with this verb, as `subject: detail`.
fn items(verdict: &Verdict, verb: Verb) -> Vec<String> {
    verdict.preview.as_ref().unwrap().of(verb).map(|item| format!("{}: {}", item.subject, item.detail)).collect()
}
