//! The master's side of a cascade: an output with its limits, and the back-calculation that comes up from the slave.

use crate::options::BlockErr;
use crate::parameter::Initial;
use crate::scale::Scale;
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Dimension, Limits, Mode, Parameter, Quality, Refusal, Signal, Status};

pub(crate) const OUT: Parameter =
    Parameter::main_output("The output.").on("OUT_SCALE").initially_at(Initial::ScaleBottom);
pub(crate) const OUT_HI_LIM: Parameter =
    Parameter::setting("The highest output.").on("OUT_SCALE").initially_at(Initial::ScaleTop);
pub(crate) const OUT_LO_LIM: Parameter =
    Parameter::setting("The lowest output.").on("OUT_SCALE").initially_at(Initial::ScaleBottom);
pub(crate) const BKCAL_IN: Parameter =
    Parameter::back_input("The BKCAL_OUT of the block downstream. Unlinked, there is no handshake.").on("OUT_SCALE");
pub(crate) const BKCAL_HYS: Parameter = Parameter::setting("How far OUT must leave a limit before its status says so.")
    .measured_in(Dimension::Percent)
    .within(0.0, 50.0)
    .initially(0.5);

/// The limits of an output.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutputLimits {
    pub(crate) high: f64,
    pub(crate) low: f64,
}

impl Default for OutputLimits {
    fn default() -> Self {
        Self { high: LARGEST, low: -LARGEST }
    }
}

impl OutputLimits {
    #[inline]
    pub(crate) fn clamp(&self, value: f64) -> (f64, Limits) {
        Limits::clamp(value, self.low, self.high)
    }

    pub(crate) fn value_conflict(&self, value: f64) -> Option<Refusal> {
        (self.clamp(value).1 != Limits::None).then_some(Refusal::OutsideOutputLimits)
    }

    pub(crate) fn conflict(&self) -> Option<Refusal> {
        if self.high < -LARGEST || self.low > LARGEST {
            return Some(Refusal::OutOfRange);
        }
        (self.low > self.high).then_some(Refusal::CrossedLimits)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Master {
    pub(crate) out: Signal,
    pub(crate) limits: OutputLimits,
    pub(crate) back: Signal,
    pub(crate) hysteresis: f64,
    /// The limit that the output reached and has not yet left by the hysteresis.
    at_limit: Limits,
    /// Whether the slave has been heard since power-up. Until then the output is no value to move a valve to.
    initialized: bool,
}

inner_state!(Master { at_limit, initialized });

impl Master {
    /// Whether the path to the process is broken, which means IMan.
    #[inline]
    pub(crate) fn is_cut_off(&self) -> bool {
        let back = self.back.status;
        match back.quality() {
            Quality::Bad => back.is_connected(),
            Quality::Uncertain => true,
            Quality::Good => false,
            Quality::GoodCascade => {
                // A slave that stayed in Cas through our restart is followed for one execution too.
                !self.initialized
                    || [
                        Status::NOT_INVITED,
                        Status::INITIALIZATION_REQUEST,
                        Status::LOCAL_OVERRIDE,
                        Status::FAULT_STATE_ACTIVE,
                    ]
                    .iter()
                    .any(|&open| back.is(open))
            }
        }
    }

    /// Makes the output start from the slave's value again, for a block that has another slave or another scale.
    pub(crate) fn reinitialize(&mut self) {
        self.initialized = false;
    }

    /// `BLOCK_ERR` for a failed actuator that the slave has propagated backward, or a slave that is no longer heard.
    pub(crate) fn errors(&self) -> BlockErr {
        let back = self.back.status;
        BlockErr::OUTPUT_FAILURE.when(back.is(Status::DEVICE_FAILURE) || back.is_communication_failure())
    }

    /// The output in IMan: the slave's value, if that can be trusted.
    pub(crate) fn initial_value(&self) -> f64 {
        self.limits.clamp(self.feedback()).0
    }

    /// The limits that the slave reports.
    #[inline]
    pub(crate) fn downstream_limits(&self) -> Limits {
        if self.back.status.is_good() { self.back.status.limits() } else { Limits::None }
    }

    /// What has become of the output: the value that comes back, if one does.
    pub(crate) fn feedback(&self) -> f64 {
        if self.back.status.is_good() { self.back.value } else { self.out.value }
    }

    /// The output, or where the slave stands if that is at a limit.
    pub(crate) fn effective_output(&self) -> f64 {
        if self.downstream_limits() == Limits::None { self.out.value } else { self.back.value }
    }

    /// Whether a selector downstream follows another master.
    pub(crate) fn is_passed_over(&self) -> bool {
        self.back.status.is(Status::NOT_SELECTED)
    }

    /// `reply`, for the master of a block without dynamics, which is passed over whenever this one is.
    pub(crate) fn pass_selection(&self, reply: Status) -> Status {
        let passed_over = self.is_passed_over() && reply.is(Status::GOOD_CASCADE);
        if passed_over { Status::NOT_SELECTED.with_limits(reply.limits()) } else { reply }
    }

    /// Sets the output, which has `reached` this limit, and returns the limit to report.
    #[inline(always)]
    pub(crate) fn set_output(&mut self, value: f64, reached: Limits, scale: &Scale) -> Limits {
        self.out.value = value;
        if reached == self.at_limit {
            return reached;
        }
        let band = self.hysteresis * 0.01 * scale.span().abs();
        self.at_limit = match (reached, self.at_limit) {
            (Limits::None, Limits::High) if self.out.value >= self.limits.high - band => Limits::High,
            (Limits::None, Limits::Low) if self.out.value <= self.limits.low + band => Limits::Low,
            _ => reached,
        };
        self.at_limit
    }

    /// Sets the output's status, which carries the master's half of the handshake.
    #[inline]
    pub(crate) fn announce(&mut self, actual: Mode, limits: Limits, initiate_fault_state: bool) {
        let back = self.back.status;
        let direct = back.quality() == Quality::Good || back.is(Status::NOT_CONNECTED);
        self.initialized |= direct || back.is_good();
        let good = if direct { Status::GOOD } else { Status::GOOD_CASCADE }.with_limits(limits);
        self.out.status = if initiate_fault_state {
            good.initiating_fault_state()
        } else if !self.initialized {
            Status::AWAITED
        } else if actual == Mode::IMan && back.is(Status::INITIALIZATION_REQUEST) {
            Status::INITIALIZATION_ACKNOWLEDGE
        } else {
            good
        };
    }
}
