//! One execution of an MPC block: its modes, its moves and its samples.

use std::array;
use std::time::Duration;

use super::exchange::{CVS, MVS, Sampled};
use super::variables::{Controlled, CvMode, Disturbance, DvMode, IfBad, Manipulated, MvState};
use super::{Inner, Predictive, State, Verdict};
use crate::options::{BlockErr, StatusOpts};
use crate::parts::has_passed;
use crate::{Cycle, Limits, Mode, Status};

/// A slave whose value is further from the output than this share of the span has another value.
const LEAST_JUMP: f64 = 1e-3;

fn has_failed(status: Status) -> bool {
    StatusOpts::empty().failed(status)
}

impl Predictive {
    fn mvs(&self) -> impl Iterator<Item = &Manipulated> {
        self.inner.mvs.iter().take(self.shape.mvs.into())
    }

    /// The controlled variables that are not switched off.
    fn cvs(&self) -> impl Iterator<Item = &Controlled> {
        self.inner.cvs.iter().take(self.shape.cvs.into()).filter(|cv| cv.tuning.mode != CvMode::Off)
    }

    fn dvs(&self) -> impl Iterator<Item = &Disturbance> {
        self.inner.dvs.iter().take(self.shape.dvs.into()).filter(|dv| dv.mode == DvMode::On)
    }

    /// Notes when a sample is due, and when an answer is late.
    pub(super) fn keep_time(&mut self, cycle: &Cycle) {
        let sample_time = self.sample_time();
        let left = self.until_sample.min(sample_time);
        let due = cycle.elapsed >= left;
        // Samples keep their pace although the executions do not fall on them exactly.
        let overdue = if left.is_zero() { left } else { cycle.elapsed.saturating_sub(left).min(sample_time / 2) };
        self.until_sample = if due { sample_time - overdue } else { left - cycle.elapsed };
        self.inner.sample_due |= due;
        self.inner.since_sample = self.inner.since_sample.saturating_add(cycle.elapsed);
        self.waited = self.waited.map(|waited| waited.saturating_add(cycle.elapsed));
        if self.waited.take_if(|waited| due || has_passed(*waited, self.timeout)).is_some() {
            self.verdict = Verdict::Late;
        }
    }

    /// Counts a sample if one is due, and tells whether it did.
    fn count_sample(&mut self) -> bool {
        let due = std::mem::take(&mut self.inner.sample_due);
        if due {
            self.samples = self.samples.wrapping_add(1);
            self.inner.interval = std::mem::take(&mut self.inner.since_sample).as_secs_f64();
        }
        due
    }

    pub(super) fn go_out_of_service(&mut self, cycle: &Cycle) {
        // The count goes on, so that the solver knows how much it has missed.
        self.count_sample();
        (self.state, self.waited, self.moves_due) = (State::Stopped, None, false);
        let inner = &mut *self.inner;
        // What the solver reads first afterwards must not pass for a new sample.
        inner.sampled = Sampled::default();
        inner.changes.follow(Sampled::default(), cycle);
        for mv in &mut inner.mvs {
            mv.master.out.status = Status::OUT_OF_SERVICE;
        }
        for link in &mut inner.links {
            link.reply.status = Status::OUT_OF_SERVICE;
        }
    }

    pub(super) fn bad_time(&self) -> f64 {
        self.inner.bad_time.min(self.sample_time / 2.0)
    }

    fn watch_slaves(&mut self, cycle: &Cycle) {
        let sample_time = self.sample_time();
        for position in 0..usize::from(self.shape.mvs).min(MVS) {
            let mv = &mut self.inner.mvs[position];
            let span = mv.span();
            let has_reopened = mv.slave.has_reopened(&mv.master);
            mv.slave.watch(&mv.master, span, sample_time, cycle);
            if has_reopened {
                // A slave that goes straight from Cas to a new handshake has not moved. So its range has changed.
                let has_jumped = (mv.master.back.value - mv.master.out.value).abs() > LEAST_JUMP * span;
                self.inner.changes.wait_for_slave(0.0);
                if has_jumped {
                    self.note_change();
                }
            }
        }
    }

    pub(super) fn control(&mut self, cycle: &Cycle) {
        self.watch_slaves(cycle);
        self.select_modes();
        let bad_time = self.bad_time();
        // Moves and samples wait for a value that has only just gone, so that one Bad sample costs neither.
        let is_missing = self.inner.sampled.known & !self.values().known != 0;
        let waits = !self.inner.value_missing.has_lasted(is_missing, bad_time, cycle) && is_missing;
        if !waits {
            self.move_outputs();
        }
        let is_input_lost = self.inner.input_lost.has_lasted(self.state == State::BadInput, bad_time, cycle);
        self.publish_outputs(is_input_lost || self.verdict != Verdict::Solved);
        if !waits {
            let values = self.values();
            self.inner.changes.follow(values, cycle);
            if !self.inner.changes.is_settling() && self.count_sample() {
                self.sample(values);
            }
        }
        self.header.errors = self.errors();
    }

    /// Whether control cannot go on, counting the inputs that are `lost`.
    fn lacks_input(&self, lost: impl Fn(Status) -> bool) -> bool {
        let is_lost = |cv: &Controlled| lost(cv.input.status);
        self.cvs().any(|cv| cv.tuning.if_bad == IfBad::Shed && is_lost(cv)) || self.cvs().all(is_lost)
    }

    /// Decides the actual mode and who sets each output.
    fn select_modes(&mut self) {
        let fault = match self.verdict {
            _ if self.lacks_input(has_failed) => Some(State::BadInput),
            Verdict::Late => Some(State::Late),
            Verdict::Unsolved => Some(State::Unsolved),
            Verdict::Solved => None,
        };
        let (target, mv_count) = (self.header.mode.target, usize::from(self.shape.mvs));
        let Inner { mvs, track_switch, options, .. } = &mut *self.inner;
        let tracking: [bool; MVS] = array::from_fn(|position| {
            position < mv_count && mvs[position].is_tracking(*track_switch, target, *options)
        });
        let can_control = fault.is_none() && !self.lacks_input(|status| !status.is_good());
        let forced = if self.mvs().all(|mv| mv.master.is_cut_off()) {
            Some(Mode::IMan)
        } else {
            tracking.contains(&true).then_some(Mode::Lo)
        };
        let actual = forced.unwrap_or_else(|| if can_control { self.automatic_mode() } else { Mode::Man });
        self.header.mode.actual = actual;
        self.state = fault.unwrap_or(if actual.is_automatic() { State::ClosedLoop } else { State::Advisory });
        self.exchange_setpoints(can_control && forced.is_none());

        let Inner { mvs, cvs, mv_states, cv_states, .. } = &mut *self.inner;
        (*mv_states, *cv_states) = Default::default();
        for ((mv, state), tracking) in mvs.iter().zip(mv_states).zip(tracking).take(mv_count) {
            *state = mv.state(tracking, actual.is_automatic(), target.is_automatic() && fault.is_some());
        }
        for (cv, state) in cvs.iter().zip(cv_states).take(self.shape.cvs.into()) {
            *state = cv.state();
        }
    }

    /// Applies a new solution to the outputs that have been controlled ever since its sample.
    fn move_outputs(&mut self) {
        let moves_due = std::mem::take(&mut self.moves_due);
        let Inner { mvs, mv_states, sampled, sampled_limits, solution, .. } = &mut *self.inner;
        for (position, (mv, &state)) in mvs.iter_mut().zip(&*mv_states).enumerate() {
            mv.awaits_move &= state == MvState::Controlled;
            if let Some(start) = sampled.get(CVS + position).filter(|_| moves_due && mv.awaits_move) {
                let (low, high) = mv.freedom(start, sampled_limits[position]).unclipped().after(1);
                mv.master.out.value = Limits::clamp(solution.next[position], low, high).0;
            }
        }
    }

    /// Outputs that have shed hold, and turn Bad once the failure `has_lasted`.
    fn publish_outputs(&mut self, has_lasted: bool) {
        let fault_order = self.is_ordered_to_fault_state();
        let Inner { mvs, mv_states, options, .. } = &mut *self.inner;
        for (mv, &state) in mvs.iter_mut().zip(&*mv_states) {
            if state == MvState::Unused {
                mv.master.out.status = Status::NOT_CONNECTED;
                continue;
            }
            if state == MvState::Tracking {
                mv.track(*options);
                mv.awaits_move = false;
            }
            mv.publish(state, fault_order);
            if state == MvState::Shed && has_lasted && !fault_order {
                mv.master.out.status = Status::BAD;
            }
        }
    }

    /// The variables as they stand.
    fn values(&self) -> Sampled {
        let mut values = Sampled::default();
        for (position, cv) in self.inner.cvs.iter().enumerate().take(self.shape.cvs.into()) {
            values.put(position, cv.measurement());
        }
        for (position, mv) in self.mvs().enumerate() {
            values.put(CVS + position, mv.position());
        }
        for (position, dv) in self.inner.dvs.iter().enumerate().take(self.shape.dvs.into()) {
            values.put(CVS + MVS + position, dv.measurement());
        }
        values
    }

    fn sample(&mut self, values: Sampled) {
        let inner = &mut *self.inner;
        inner.sampled = values;
        inner.jump = inner.changes.report();
        for (position, mv) in inner.mvs.iter_mut().enumerate().take(self.shape.mvs.into()) {
            inner.sampled_limits[position] = mv.slave.limit(&mv.master, mv.span());
            mv.awaits_move = inner.mv_states[position] == MvState::Controlled;
        }
        self.waited = Some(Duration::ZERO);
    }

    fn errors(&self) -> BlockErr {
        let mut inputs = self.cvs().map(|cv| cv.input.status).chain(self.dvs().map(|dv| dv.input.status));
        BlockErr::INPUT_FAILURE
            .when(inputs.any(has_failed) || self.state == State::BadInput || self.has_lost_a_master())
            | BlockErr::OTHER.when(self.verdict != Verdict::Solved)
            | BlockErr::LOCAL_OVERRIDE.when(self.header.mode.actual == Mode::Lo)
            | self.mvs().map(|mv| mv.master.errors()).collect()
    }
}
