//! The relay test on slow processes with noise, over many seeds.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use fieldloop_blocks::Value;
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::rig::Rig;

#[derive(Debug)]
struct Trial {
    gain: f64,
    lags: [f64; 2],
    /// The period in seconds, and the dead time in periods.
    period: f64,
    delay: usize,
    /// The noise's standard deviation, and `TUNE_HYS`.
    noise: f64,
    hysteresis: f64,
}

impl Trial {
    fn draw(random: &mut TestRng, second_lag: f64) -> Self {
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.random_range(0.0..1.0));
        let (gain, lag, dead_time, noise) =
            (between(0.7, 2.0), between(60.0, 600.0), between(0.05, 0.5), between(0.05, 0.5));
        let period = [0.1, 0.2, 0.5, 1.0][random.random_range(0..4)];
        let hysteresis = [0.1, 3.0 * noise, 6.0 * noise][random.random_range(0..3)];
        Self {
            gain,
            lags: [lag, second_lag * lag],
            period,
            delay: (dead_time * lag / period) as usize,
            noise,
            hysteresis,
        }
    }

    /// The gain and the period at which the phase lag is 180°. Holding the output for a period delays it by half of one.
    fn ultimate(&self) -> (f64, f64) {
        let dead_time = (self.delay as f64 + 0.5) * self.period;
        let (mut low, mut high) = (1e-6, 100.0);
        for _ in 0..60 {
            let omega = f64::midpoint(low, high);
            let lag = omega * dead_time + self.lags.iter().map(|lag| (omega * lag).atan()).sum::<f64>();
            (low, high) = if lag < PI { (omega, high) } else { (low, omega) };
        }
        (self.lags.iter().map(|lag| (low * lag).hypot(1.0)).product::<f64>() / self.gain, TAU / low)
    }

    /// The errors of the gain and the period, unless the test is unclear.
    fn run(&self, random: &mut TestRng) -> Option<[f64; 2]> {
        let settings =
            format!("IN = 50; SP = 50; OUT = 40; MODE_BLK = Man; TUNE_TIME = 1e6; TUNE_HYS = {}", self.hysteresis);
        let mut pid = Rig::new("PID", &settings).every((self.period * 1000.0) as u64);
        let (input, output, state) = (pid.parse("IN = 50"), pid.selector("OUT"), pid.selector("TUNE_STATE"));
        let member = input.members().find(|(_, value)| matches!(value, Value::Number(_))).unwrap().0;
        let testing = state.read(&pid.steps(3).set("TUNE = start").block);
        let (mut delayed, mut states) = (VecDeque::from(vec![0.0; self.delay]), [0.0; 2]);
        let weights = self.lags.map(|lag| -(-self.period / lag).exp_m1());
        while state.read(&pid.block) == testing {
            delayed.push_back(self.gain * (output.read(&pid.block).and_then(Value::number).unwrap() - 40.0));
            states[0] += weights[0] * (delayed.pop_front().unwrap() - states[0]);
            states[1] += weights[1] * (states[0] - states[1]);
            let radius = (-2.0 * (1.0 - random.random_range(0.0..1.0f64)).ln()).sqrt();
            let noise = self.noise * radius * random.random_range(0.0..TAU).cos();
            pid.block.write(&input.with(member, Value::Number(50.0 + states[1] + noise))).unwrap();
            pid.step();
        }
        if pid.text("TUNE_STATE") == "unclear" {
            return None;
        }
        let (gain, period) = self.ultimate();
        pid.expect("TUNE_STATE = proposed");
        Some([pid.number("ULTIMATE_GAIN") / gain - 1.0, pid.number("ULTIMATE_PERIOD") / period - 1.0])
    }

    /// The swing at the ultimate point under the default step, in standard errors of what one cycle measures of it.
    fn clarity(&self) -> f64 {
        let (gain, period) = self.ultimate();
        4.0 * 5.0 / PI / gain / (self.noise * (2.0 * self.period / period).sqrt())
    }
}

fn assert_right_or_unclear(second_lag: f64) {
    const TRIALS: usize = 300;
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let (mut results, mut unclear) = (Vec::new(), Vec::new());
    for _ in 0..TRIALS {
        let trial = Trial::draw(&mut random, second_lag);
        match trial.run(&mut random) {
            Some(errors) => results.push(errors),
            None => unclear.push(trial.clarity()),
        }
    }
    let extremes = |of: usize| results.iter().fold((0.0, 0.0), |(low, high), it| (it[of].min(low), it[of].max(high)));
    let [gain, period] = [extremes(0), extremes(1)];
    let beyond = results.iter().filter(|errors| errors.iter().any(|error| error.abs() > 0.1)).count();
    let clearest = unclear.iter().copied().fold(0.0, f64::max);
    println!(
        "second lag {second_lag}: gain {gain:.3?}, period {period:.3?}, {beyond} beyond 10 %, {} unclear, up to a clarity of {clearest:.0}",
        unclear.len()
    );
    // The result is a mean with a standard error of 3 %, so one in a hundred may be a little past 10 %.
    assert!(beyond <= TRIALS / 100 && gain.0 > -0.15 && gain.1 < 0.15 && period.0 > -0.1 && period.1 < 0.1);
    assert!(unclear.len() <= TRIALS / 8 && clearest < 30.0);
}

#[test]
fn a_result_for_a_lag_with_dead_time_is_within_about_ten_percent_and_seldom_unclear() {
    assert_right_or_unclear(0.0);
}

#[test]
fn so_is_one_for_two_lags_with_dead_time() {
    assert_right_or_unclear(0.2);
}
