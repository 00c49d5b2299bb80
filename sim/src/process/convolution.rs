//! A term of the simulated process whose step response is given point by point.

use std::collections::VecDeque;
use std::time::Duration;

use fieldloop_schedules::mpc::Steps;

/// Keeps only the input's mean over each interval between two points, so a step costs the same for any response.
pub(super) struct Convolution {
    every: Duration,
    /// How much the response rises in each interval.
    rises: Vec<f64>,
    /// The input's mean in each past interval, the newest first.
    means: VecDeque<f64>,
    /// How far the present interval has got, and what it has added to its mean.
    elapsed: Duration,
    gathered: f64,
    /// What the past intervals give at the start of the present one, and at its end.
    from: f64,
    to: f64,
}

impl Convolution {
    /// One that has had `input` for ever.
    pub(super) fn at_rest(steps: &Steps, input: f64) -> Self {
        let before = [0.0].into_iter().chain(steps.values.iter().copied());
        let rises: Vec<f64> = steps.values.iter().zip(before).map(|(value, before)| value - before).collect();
        let (every, means) = (steps.every, vec![input; rises.len()].into());
        let mut rest = Self { every, rises, means, elapsed: Duration::ZERO, gathered: 0.0, from: 0.0, to: 0.0 };
        rest.sum_up();
        rest
    }

    /// Takes over the past input of one that has its points at the same times.
    pub(super) fn succeed(&mut self, old: &Self) {
        if (self.every, self.means.len()) == (old.every, old.means.len()) {
            (self.means, self.elapsed, self.gathered) = (old.means.clone(), old.elapsed, old.gathered);
            self.sum_up();
        }
    }

    fn sum_up(&mut self) {
        let sum = |skipped| self.rises.iter().skip(skipped).zip(&self.means).map(|(rise, mean)| rise * mean).sum();
        (self.from, self.to) = (sum(0), sum(1));
    }

    /// The output after `input` has lasted for `step`.
    pub(super) fn advance(&mut self, input: f64, mut step: Duration) -> f64 {
        while !step.is_zero() {
            let part = step.min(self.every - self.elapsed);
            (step, self.elapsed) = (step - part, self.elapsed + part);
            self.gathered += input * part.div_duration_f64(self.every);
            if self.elapsed == self.every {
                self.means.pop_back();
                self.means.push_front(std::mem::take(&mut self.gathered));
                self.elapsed = Duration::ZERO;
                self.sum_up();
            }
        }
        let newest = self.rises.first().map_or(0.0, |rise| rise * self.gathered);
        self.from + self.elapsed.div_duration_f64(self.every) * (self.to - self.from) + newest
    }
}
