//! Turns a request into a quadratic programme, and its solution into moves.
//!
//! A plan is a few ramps for each handle, short ones first. The unknowns are their slopes, in percent of span per
//! sample. So every plan keeps to the move limits at every sample, and a few unknowns reach far ahead.

use std::array;
use std::ops::Range;

use fieldloop_blocks::mpc::{Goal, Handle, Request, Solution};

use crate::predictor::Predictor;
use crate::programme::Programme;

/// Makes the best plan unique when moves cost nothing.
const LEAST_MOVE_WEIGHT: f64 = 1e-6;
/// An interior-point method needs room between two bounds. In percent; the block cuts it off again.
const PLAY: f64 = 1e-7;
/// In percent: a plan that leaves a limit by less presses on it, and the output then stays at least this far past it.
const PRESSING: f64 = 0.01;

/// The samples of each ramp. Their ends grow geometrically up to half the horizon, which leaves the rest for settling.
fn ramps(horizon: usize, moves: usize) -> Vec<Range<usize>> {
    let last = horizon.div_ceil(2);
    let count = moves.clamp(1, last);
    let mut start = 0;
    let ramp = |position: usize| {
        let end = (last as f64).powf(position as f64 / (count - 1).max(1) as f64).round() as usize;
        let ramp = start..end.max(start + 1);
        start = ramp.end;
        ramp
    };
    (0..count).map(ramp).collect()
}

struct Plan {
    horizon: usize,
    ramps: Vec<Range<usize>>,
    /// Each with its position among the manipulated variables.
    handles: Vec<(usize, Handle)>,
}

impl Plan {
    fn unknowns(&self) -> usize {
        self.handles.len() * self.ramps.len()
    }

    /// The row that has `coefficient(ramp)` for the ramps of the handle in this `slot`, and else zero.
    fn row(&self, slot: usize, coefficient: impl Fn(&Range<usize>) -> usize) -> Vec<f64> {
        let mut row = vec![0.0; self.unknowns()];
        let own = row[slot * self.ramps.len()..].iter_mut().zip(&self.ramps);
        own.for_each(|(entry, ramp)| *entry = coefficient(ramp) as f64);
        row
    }

    /// How far a handle has gone after this many samples, in percent.
    fn travel(&self, slot: usize, samples: usize) -> Vec<f64> {
        self.row(slot, |ramp| ramp.end.min(samples).saturating_sub(ramp.start))
    }

    /// What the ramps have done to a controlled variable at each sample of the horizon, in percent.
    fn effects(&self, predictor: &Predictor, cv: usize, goal: &Goal) -> Vec<Vec<f64>> {
        let row = |ahead: usize| {
            let effects = self.handles.iter().flat_map(|&(mv, handle)| {
                self.ramps.iter().map(move |ramp| {
                    let made = ramp.start..ramp.end.min(ahead);
                    made.map(|sample| predictor.step(cv, mv, ahead - sample)).sum::<f64>() * handle.span / goal.span
                })
            });
            effects.collect()
        };
        (1..=self.horizon).map(row).collect()
    }

    fn restrain(&self, programme: &mut Programme, slot: usize, handle: &Handle) {
        let (freedom, percent) = (handle.freedom, 100.0 / handle.span);
        let from_here = |position: f64| (position - freedom.position) * percent;
        let steepest = freedom.move_limit * percent + PLAY;
        for ramp in &self.ramps {
            let slope = self.row(slot, |other| (other == ramp).into());
            programme.attract(&slope, 0.0, handle.move_weight.max(LEAST_MOVE_WEIGHT) * ramp.len() as f64);
            programme.confine(&slope, (-steepest, steepest));
            let (low, high) = freedom.after(ramp.end);
            programme.confine(&self.travel(slot, ramp.end), (from_here(low) - PLAY, from_here(high) + PLAY));
        }
        for samples in (1..=self.horizon).filter(|_| handle.target_weight > 0.0) {
            programme.attract(&self.travel(slot, samples), from_here(handle.target), handle.target_weight);
        }
    }
}

fn evaluate(row: &[f64], slopes: &[f64]) -> f64 {
    row.iter().zip(slopes).map(|(coefficient, slope)| coefficient * slope).sum()
}

/// The best plan. An output that presses on a limit downstream is put past it, by the move that it would make if it
/// could. So the limit stays in sight, an override keeps its turn, and one that ends gives no more than that move.
pub(crate) fn optimise(predictor: &Predictor, request: &Request) -> Option<Solution> {
    let mut solution = best_plan(predictor, request)?;
    let mut unclipped = *request;
    let mut pressing = Vec::new();
    for (mv, handle) in unclipped.handles.iter_mut().enumerate().filter_map(|(mv, it)| Some((mv, it.as_mut()?))) {
        let Some(direction) = handle.freedom.clipped() else { continue };
        if direction * (handle.freedom.position - solution.next[mv]) < 0.01 * PRESSING * handle.span {
            handle.freedom = handle.freedom.unclipped();
            pressing.push((mv, *handle, direction));
        }
    }
    if pressing.is_empty() {
        return Some(solution);
    }
    let wanted = best_plan(predictor, &unclipped).map_or(solution.next, |plan| plan.next);
    for (mv, Handle { freedom, span, .. }, direction) in pressing {
        let lead = (direction * (wanted[mv] - freedom.position)).max(0.01 * PRESSING * span);
        let (low, high) = freedom.after(1);
        solution.next[mv] = (freedom.position + direction * lead).max(low).min(high);
    }
    Some(solution)
}

fn best_plan(predictor: &Predictor, request: &Request) -> Option<Solution> {
    let horizon = request.horizon.max(1);
    let handles = request.handles.iter().enumerate().filter_map(|(mv, handle)| Some((mv, (*handle)?))).collect();
    let plan = Plan { horizon, ramps: ramps(horizon, request.moves), handles };
    let mut programme = Programme::new(plan.unknowns());
    for (slot, (_, handle)) in plan.handles.iter().enumerate() {
        plan.restrain(&mut programme, slot, handle);
    }
    let mut endings = Vec::new();
    for (cv, goal) in request.goals.iter().enumerate().filter_map(|(cv, goal)| Some((cv, goal.as_ref()?))) {
        let mut future: Vec<_> =
            plan.effects(predictor, cv, goal).into_iter().zip(predictor.free_response(cv, horizon)).collect();
        for (row, free) in &future {
            let from_free = |value: f64| (value - free) * 100.0 / goal.span;
            programme.attract(row, from_free(goal.setpoint), goal.weight);
            programme.discourage(row, (from_free(goal.limits.0), from_free(goal.limits.1)), goal.limit_weight);
        }
        endings.extend(future.pop().map(|(row, free)| (cv, goal.span, row, free)));
    }
    let slopes = programme.solve()?;

    let standing = array::from_fn(|mv| request.causes[mv].unwrap_or(0.0));
    let mut solution = Solution { next: standing, planned: standing, ..Solution::default() };
    for (slot, &(mv, Handle { freedom, span, .. })) in plan.handles.iter().enumerate() {
        let after = |samples: usize| {
            let (low, high) = freedom.after(samples);
            (freedom.position + evaluate(&plan.travel(slot, samples), &slopes) * span / 100.0).max(low).min(high)
        };
        (solution.next[mv], solution.planned[mv]) = (after(1), after(horizon));
    }
    for (cv, span, row, free) in endings {
        solution.predicted[cv] = free + evaluate(&row, &slopes) * span / 100.0;
    }
    Some(solution)
}

#[cfg(test)]
mod tests {
    use super::ramps;

    #[test]
    fn ramps_follow_each_other_from_a_single_sample_to_half_the_horizon() {
        for (horizon, moves) in (2..=240).flat_map(|horizon| (2..=20).map(move |moves| (horizon, moves))) {
            let ramps = ramps(horizon, moves);
            assert_eq!((ramps[0].clone(), ramps[ramps.len() - 1].end), (0..1, horizon.div_ceil(2)), "{ramps:?}");
            assert!(ramps.windows(2).all(|pair| pair[0].end == pair[1].start && !pair[1].is_empty()), "{ramps:?}");
        }
    }
}
