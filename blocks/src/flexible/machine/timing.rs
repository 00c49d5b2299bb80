//! `waitfor` and the ramps. Each use in a program has cells of its own, which are zeroed when its step changes state.

use crate::flexible::code::{UNKNOWN, flag, is_true, whole_nanoseconds};
use crate::signal::bounded;

/// The position of the stopwatch among the cells of either.
pub(in crate::flexible) const STOPWATCH: usize = 0;
pub(in crate::flexible) const WAIT_CELLS: usize = 2;

/// Zero until the first call, and then [`RUNNING`], or [`ELAPSED`] for a wait that is over.
pub(super) const STARTED: usize = 1;
pub(super) const RUNNING: f64 = 1.0;
const ELAPSED: f64 = 2.0;
pub(in crate::flexible) const TARGET: usize = 2;
pub(in crate::flexible) const RATE: usize = 3;
/// A ramp of another block's parameter has these three too.
pub(super) const STAGE: usize = 6;
pub(super) const POSITION: usize = 7;
pub(super) const READS: usize = 8;
pub(in crate::flexible) const RAMP_CELLS: usize = 9;

/// After so many time constants an exponential ramp jumps the rest.
const TIME_CONSTANTS: f64 = 6.0;

/// Whether `condition` has been true for `time`. While it is unknown the wait stands still, so the
/// `seconds` of this execution do not count.
pub(super) fn wait_for(cells: &mut [f64], time: f64, condition: f64, seconds: f64) -> f64 {
    let [stopwatch, started, ..] = cells else { return UNKNOWN };
    if condition.is_nan() {
        *stopwatch = whole_nanoseconds(*stopwatch - seconds).max(0.0);
        return UNKNOWN;
    }
    if !is_true(*started) {
        *stopwatch = 0.0;
    }
    *started = match is_true(condition) {
        true if *stopwatch >= time => ELAPSED,
        true => RUNNING,
        false => 0.0,
    };
    if time.is_nan() { UNKNOWN } else { flag(*started == ELAPSED) }
}

/// Moves `value` as far as the time since the last call allows, and tells whether it is at the target.
pub(super) fn ramp(cells: &mut [f64], exponential: bool, value: &mut f64) -> f64 {
    let [stopwatch, started, target, rate, pursued, pursuit, ..] = cells else { return UNKNOWN };
    let seconds = std::mem::take(stopwatch) * std::mem::replace(started, RUNNING);
    if target.is_nan() || rate.is_nan() {
        return UNKNOWN;
    }
    let (target, rate) = (bounded(*target), rate.abs());
    *pursuit = seconds + if std::mem::replace(pursued, target) == target { *pursuit } else { 0.0 };
    let distance = target - *value;
    // Rounding must not leave a last, tiny move for another execution.
    let slack = 1.0 + 1e-9;
    *value = match exponential {
        true if *pursuit * slack >= TIME_CONSTANTS * rate => target,
        true => *value - distance * (-seconds / rate).exp_m1(),
        false if rate * seconds * slack >= distance.abs() => target,
        false => *value + (rate * seconds).copysign(distance),
    };
    flag(*value == target)
}
