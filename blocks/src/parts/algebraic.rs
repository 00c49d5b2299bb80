//! What ratio and bias/gain share: an output that is a straight line in the setpoint, and another in `IN_1`.
//!
//! A master can sit on either of the two. `BKCAL_OUT` answers the one on `CAS_IN`, or with `use_bkcal_out_with_in_1`
//! the one on `IN_1`. The block holds its output until that master has initialised, however long the path to it is.

use super::balance::Balance;
use super::cascade::{Invited, Offer};
use super::control::{self, ControlStage, Indexes};
use super::line::Line;
use super::pause::{Interruption, Pause};
use super::{Header, InputChange};
use crate::mode::ModeBlock;
use crate::options::ControlOpts;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Parameter, Refusal, Signal, Status};

pub(crate) const BKCAL_OUT: Parameter =
    Parameter::output("For the master on CAS_IN, or with use_bkcal_out_with_in_1 for the one on IN_1.");

pub(crate) const CONTROL_OPTIONS: ControlOpts = control::OUTPUT_OPTIONS
    .union(ControlOpts::SP_TRACK_RETAINED_TARGET)
    .union(ControlOpts::ACT_ON_IR)
    .union(ControlOpts::USE_BKCAL_OUT_WITH_IN_1)
    .union(ControlOpts::OBEY_SP_LIMITS_IF_CAS_OR_RCAS);

/// The output as a line in either of setpoint and `IN_1`, given the other and the gain. Both formulas are symmetric.
pub(crate) type Formula = fn(other: f64, gain: f64) -> Line;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Algebraic {
    pub(crate) stage: ControlStage,
    pub(crate) input: Signal,
    pub(crate) reply: Signal,
    pub(crate) gain: f64,
    pub(crate) balance: Balance,
    pause: Pause,
    /// Whether the setpoint has another scale, so that the working one means nothing until the next execution.
    rescaled: bool,
    /// Whether a master must not initialise yet, because `IN_1` may still be in its old range.
    awaits_new_range: bool,
}

inner_state!(Algebraic { stage, balance, pause, rescaled });

impl Algebraic {
    /// Tells whether the block is in service.
    pub(crate) fn begin(&mut self, header: &mut Header, cycle: &Cycle) -> bool {
        if std::mem::take(&mut self.rescaled) {
            self.stage.setpoint.working = self.stage.setpoint.signal.value;
        }
        self.awaits_new_range = header.reranging.is_active() && header.mode.target == Mode::Cas;
        let in_service = self.stage.begin(header, cycle);
        if !in_service {
            (self.reply.status, self.balance.pending) = (Status::OUT_OF_SERVICE, true);
            self.pause.note_move();
        }
        in_service
    }

    /// Executes on `operand`, which is the value of `IN_1` after any filter.
    pub(crate) fn execute(&mut self, mode: &mut ModeBlock, formula: Formula, operand: f64, pv: Signal, cycle: &Cycle) {
        let (stage, input, was_automatic) = (&mut self.stage, self.input.status, mode.actual.is_automatic());
        let serves_input = stage.has(ControlOpts::USE_BKCAL_OUT_WITH_IN_1);
        stage.cascade.unanswered = serves_input;
        let fault_order = stage.react_to_failures(mode, input) || input.initiates_fault_state();
        let offer = Offer::of(input, self.reply.status, was_automatic || !serves_input, stage.status_options);
        let invited = stage.select_mode(mode, offer == Offer::Ready && !self.awaits_new_range, Offer::Unusable);

        let (line, mut setpoint_limits) = (formula(operand, self.gain), Limits::None);
        let (output, reached) = if mode.actual.is_automatic() {
            self.balance.enter(mode.actual, mode.target, self.stage.master.back.status);
            if !was_automatic || self.pause.interruption() == Interruption::Moved {
                self.back_calculate(mode, line, self.stage.master.out.value);
            }
            let stage = &mut self.stage;
            setpoint_limits = stage.follow_setpoint(mode.actual, stage.wanted_setpoint(mode.actual), cycle);
            self.balance.apply_to(&stage.master, line.at(stage.setpoint.working), cycle)
        } else {
            self.stand_by(mode, line, pv, cycle)
        };
        let stage = &mut self.stage;
        stage.setpoint.signal.status = Status::GOOD.with_limits(setpoint_limits);
        let limits = stage.master.set_output(output, reached, &stage.out_scale);
        let has_acknowledged = stage.master.out.status.is(Status::INITIALIZATION_ACKNOWLEDGE);
        stage.master.announce(mode.actual, limits, fault_order);
        // A selector downstream must know when the output first shows what the master above wants.
        let master_is_initializing = if serves_input {
            offer == Offer::Pending || input.is(Status::INITIALIZATION_ACKNOWLEDGE)
        } else {
            stage.cascade.is_initializing(mode)
        };
        if has_acknowledged && master_is_initializing && stage.master.is_passed_over() && !fault_order {
            stage.master.out.status = Status::INITIALIZATION_ACKNOWLEDGE;
        }
        if mode.actual.is_automatic() {
            self.pause.end(&stage.master);
        }
        if input == Status::AWAITED && mode.actual == Mode::Man && !(self.balance.pending || fault_order) {
            stage.master.out.status = Status::AWAITED;
        }
        let held = limits.union(stage.master.downstream_limits());
        self.answer_setpoint(mode, invited, line, held, pv);
        if serves_input {
            self.answer_input(mode, formula(self.stage.setpoint.working, self.gain), held);
        }
    }

    /// IMan, LO and Man: returns the output, and prepares the way back.
    fn stand_by(&mut self, mode: &ModeBlock, line: Line, pv: Signal, cycle: &Cycle) -> (f64, Limits) {
        let stage = &mut self.stage;
        let (output, limits) = stage.imposed_output(mode.actual);
        stage.master.out.value = output;
        self.pause.extend(mode, &stage.master, &stage.out_scale, cycle);
        if self.pause.interruption() != Interruption::Glitch {
            self.balance.enter(mode.actual, mode.target, stage.master.back.status);
        }
        stage.hold_setpoint(mode, stage.tracked_setpoint(mode, mode.actual, pv));
        self.back_calculate(mode, line, output);
        (output, limits)
    }

    /// Notes a write of the setpoint's scale. The block balances in place of the setpoint's ramp, and a master
    /// initialises to the setpoint that gives the output.
    pub(crate) fn scale_written(&mut self) {
        self.rescaled = true;
        self.output_written();
    }

    /// Notes that `IN_1` has another source or range. In another range it needs another setpoint from a master.
    pub(crate) fn input_changed(&mut self, change: InputChange, mode: &mut ModeBlock) {
        self.balance.pending = true;
        if change == InputChange::Reranged && mode.target == Mode::Cas {
            self.pause.note_move();
            mode.actual = mode.actual.min(Mode::Auto);
        }
    }

    /// Notes that `BKCAL_IN` has another source, or the output another scale.
    pub(crate) fn reinitialize(&mut self) {
        self.pause.note_move();
        self.stage.master.reinitialize();
    }

    /// Notes a write of `OUT`.
    pub(crate) fn output_written(&mut self) {
        self.balance.pending = true;
        self.pause.note_move();
    }

    /// Moves the setpoint to where it gives `output`: for its master to initialise to, or with `act_on_ir`. An output
    /// that has only been held, or that stands at a limit which the setpoint reaches too, says nothing against it.
    fn back_calculate(&mut self, mode: &ModeBlock, line: Line, output: f64) {
        let stage = &mut self.stage;
        let is_imposed = match self.pause.interruption() {
            Interruption::Moved => true,
            Interruption::Long => self.pause.was_overridden(),
            Interruption::Glitch | Interruption::Short => false,
        };
        let (computed, reached) = stage.master.limits.clamp(line.at(stage.setpoint.working));
        if !is_imposed || (reached != Limits::None && (computed - output).abs() <= stage.out_scale.rounding()) {
            return;
        }
        let awaits_master = matches!(mode.target, Mode::Cas | Mode::RCas) && !stage.cascade.unanswered;
        let acts = stage.has(ControlOpts::ACT_ON_IR) && stage.master.back.status.is(Status::INITIALIZATION_REQUEST);
        let meaningful = self.balance.pending && stage.status_options.usable(self.input.status);
        if let Some(setpoint) = line.solve(output).filter(|_| meaningful && (awaits_master || acts)) {
            stage.setpoint.limit(setpoint);
            stage.setpoint.working = stage.setpoint.signal.value;
        }
    }

    /// While the output is `held` back: the x on `line` that stands for where the slave really is.
    fn effective(&self, line: Line, held: Limits) -> Option<f64> {
        line.solve(self.stage.master.effective_output() - self.balance.offset).filter(|_| held != Limits::None)
    }

    fn answer_setpoint(&mut self, mode: &ModeBlock, invited: Invited, line: Line, held: Limits, pv: Signal) {
        let followed = matches!(mode.actual, Mode::Cas | Mode::RCas);
        let effective = self.effective(line, held).filter(|_| followed);
        let stage = &mut self.stage;
        let uses_pv = stage.has(ControlOpts::USE_PV_FOR_BKCAL_OUT) && pv.status.is_good() && followed;
        let value = if uses_pv { pv.value } else { effective.unwrap_or(stage.setpoint.working) };
        let limits = stage.setpoint.signal.status.limits().union(line.carry(held));
        stage.cascade.answer(value, mode, invited, limits, ControlStage::idle_reply(mode.actual));
        self.reply = Signal::new(value, stage.master.pass_selection(stage.cascade.reply.status));
    }

    fn answer_input(&mut self, mode: &ModeBlock, line: Line, held: Limits) {
        let master = &self.stage.master;
        let (value, status) = match mode.actual {
            Mode::Man if mode.target != Mode::Man => (line.solve(master.out.value), Status::INITIALIZATION_REQUEST),
            Mode::Man | Mode::IMan | Mode::Lo => (line.solve(master.out.value), ControlStage::idle_reply(mode.actual)),
            _ => (self.effective(line, held), Status::GOOD_CASCADE.with_limits(line.carry(held))),
        };
        self.reply = Signal::new(value.unwrap_or(self.input.value), master.pass_selection(status));
    }

    pub(crate) fn overrides(&self, index: u8, of: &Indexes, mode: &ModeBlock, pv: Signal) -> Option<Refusal> {
        let stage = &self.stage;
        match index {
            _ if index == of.setpoint => {
                stage.overrides_setpoint(mode, |actual| stage.tracked_setpoint(mode, actual, pv))
            }
            _ if index == of.output => stage.overrides_output(mode),
            _ => None,
        }
    }
}
