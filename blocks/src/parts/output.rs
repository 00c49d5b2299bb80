//! What output blocks share: their modes, their fault state, and where their setpoint comes from.

use super::cascade::{Cascade, Conditions, Invited, Offer};
use super::input::Simulate;
use super::{Header, OnDelay};
use crate::options::{BlockErr, IoOpts, StatusOpts};
use crate::signal::Level;
use crate::state::inner_state;
use crate::{Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status};

pub(crate) const FSTATE_TIME: Parameter =
    Parameter::time("How long a lost CAS_IN, or an order from upstream, lasts before the fault state starts.");
pub(crate) const STATUS_OPTS: Parameter = Parameter::options(
    "How statuses are treated.",
    StatusOpts::USE_UNCERTAIN_AS_GOOD
        .union(StatusOpts::PROPAGATE_FAULT_BACKWARD)
        .union(StatusOpts::TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN)
        .bits(),
);

/// The `IO_OPTS` that every output block has.
pub(crate) const IO_OPTIONS: IoOpts = IoOpts::SP_PV_TRACK_IN_MAN
    .union(IoOpts::SP_PV_TRACK_IN_LO)
    .union(IoOpts::SP_TRACK_RETAINED_TARGET)
    .union(IoOpts::FAULT_STATE_TO_VALUE)
    .union(IoOpts::USE_FAULT_STATE_VALUE_ON_RESTART)
    .union(IoOpts::TARGET_TO_MAN_IF_FAULT_STATE)
    .union(IoOpts::USE_PV_FOR_BKCAL_OUT);

/// The parameters and state that do not depend on how a setpoint becomes an output.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OutputStage<T> {
    pub(crate) pv: Signal<T>,
    pub(crate) out: Signal<T>,
    pub(crate) readback: Signal<T>,
    pub(crate) simulate: Simulate<T>,
    pub(crate) cascade: Cascade<T>,
    pub(crate) channel: u16,
    pub(crate) io_options: IoOpts,
    pub(crate) status_options: StatusOpts,
    pub(crate) fault_time: f64,
    pub(crate) fault_value: T,
    fault_delay: OnDelay,
    /// The target mode under which the present fault state began.
    faulted_in: Option<Mode>,
    invited: Invited,
}

inner_state!(OutputStage<T> { cascade, fault_delay, faulted_in, invited });

impl<T: Level> OutputStage<T> {
    /// Reads the channel and decides the actual mode.
    #[inline]
    pub(crate) fn begin(&mut self, header: &mut Header, cycle: &Cycle, channel: &Channel) -> Mode {
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        self.readback = self.simulate.read(channel);
        if header.goes_out_of_service(self.simulate.is_misconfigured() || self.cascade.conflict().is_some()) {
            self.pv.status = Status::OUT_OF_SERVICE;
            self.out.status = Status::OUT_OF_SERVICE;
            self.cascade.go_out_of_service();
            (self.fault_delay, self.faulted_in) = (OnDelay::default(), None);
            return Mode::Oos;
        }
        let faulted = self.update_fault_state(header, cycle);
        let forced = if self.has_failed() { Some(Mode::IMan) } else { faulted.then_some(Mode::Lo) };
        let conditions =
            Conditions { forced, can_control: true, remote_output: Offer::Unusable, options: self.status_options };
        self.invited = self.cascade.select_mode(&mut header.mode, &conditions);
        header.mode.actual
    }

    #[inline]
    fn update_fault_state(&mut self, header: &mut Header, cycle: &Cycle) -> bool {
        let mode = &mut header.mode;
        let cause = self.cascade.is_lost(mode) || self.cascade.is_ordered_to_fault_state(mode);
        if self.fault_delay.has_lasted(cause, self.fault_time, cycle) || cycle.resource.fault_state {
            self.faulted_in.get_or_insert(mode.target);
        } else if let Some(target) = self.faulted_in.take() {
            // The target changes as the fault ends, not as it begins: in Man the block would leave its fault state.
            // An operator who has chosen another target meanwhile keeps it.
            if target == mode.target && self.io_options.contains(IoOpts::TARGET_TO_MAN_IF_FAULT_STATE) {
                mode.set_target(Mode::Man);
            }
        }
        self.faulted_in.is_some()
    }

    pub(crate) fn is_faulted(&self) -> bool {
        self.faulted_in.is_some()
    }

    /// Whether the actuator reports a failure.
    #[inline]
    fn has_failed(&self) -> bool {
        self.readback.status.has_failed()
    }

    /// With `propagate_fault_backward`, a failed actuator is for the master to announce.
    pub(crate) fn propagated(&self) -> BlockErr {
        BlockErr::OUTPUT_FAILURE.when(self.status_options.contains(StatusOpts::PROPAGATE_FAULT_BACKWARD))
    }

    /// The setpoint that the fault state imposes, now or at power-up. `None` means no change.
    /// It holds in IMan too: a failed position sensor must not keep a valve from going to safety.
    #[inline]
    pub(crate) fn imposed_setpoint(&self, header: &Header) -> Option<T> {
        let restart = header.is_powering_up() && self.io_options.contains(IoOpts::USE_FAULT_STATE_VALUE_ON_RESTART);
        self.fault_setpoint().filter(|_| self.faulted_in.is_some()).or(restart.then_some(self.fault_value))
    }

    /// The setpoint that a fault state would go to; `None` if it would freeze the output.
    #[inline]
    pub(crate) fn fault_setpoint(&self) -> Option<T> {
        self.io_options.contains(IoOpts::FAULT_STATE_TO_VALUE).then_some(self.fault_value)
    }

    /// The setpoint to follow in Auto, Cas or RCas, given the block's `own`. `None` means hold: a block that has shed
    /// to Auto, or passes through it in a handshake, stays where it is.
    #[inline]
    pub(crate) fn wanted_setpoint(&self, header: &Header, own: T) -> Option<T> {
        if header.mode.target == Mode::Auto {
            Some(own)
        } else {
            self.cascade.demand(header.mode.actual, self.status_options)
        }
    }

    /// What the setpoint tracks while it does not drive the output, if an option says it does.
    pub(crate) fn tracked_setpoint(&self, header: &Header, actual: Mode) -> Option<T> {
        let follows_pv = match actual {
            Mode::Man => IoOpts::SP_PV_TRACK_IN_MAN,
            Mode::Lo | Mode::IMan => IoOpts::SP_PV_TRACK_IN_LO,
            _ => return None,
        };
        let retained = self.cascade.demand(header.mode.retained, self.status_options);
        retained.filter(|_| self.io_options.contains(IoOpts::SP_TRACK_RETAINED_TARGET)).or((self
            .io_options
            .contains(follows_pv)
            && self.pv.status.is_good())
        .then_some(self.pv.value))
    }

    pub(crate) fn overrides_setpoint(&self, header: &Header) -> Option<Refusal> {
        let tracking = header.mode.target == Mode::Man && self.tracked_setpoint(header, Mode::Man).is_some();
        tracking.then_some(Refusal::SetpointTracking)
    }

    pub(crate) fn overrides_output(&self, header: &Header) -> Option<Refusal> {
        (header.errors.contains(BlockErr::DEVICE_FAULT_STATE) && self.fault_setpoint().is_some())
            .then_some(Refusal::OutputOverridden)
    }

    /// What the master is told, given the working `setpoint`.
    #[inline(always)]
    pub(crate) fn back_value(&self, setpoint: T) -> T {
        let use_pv = self.io_options.contains(IoOpts::USE_PV_FOR_BKCAL_OUT) && self.pv.status.is_good();
        if use_pv { self.pv.value } else { setpoint }
    }

    /// Sets the statuses and the back-calculation. `setpoint` is the working one, held back by `limits`.
    #[inline]
    pub(crate) fn finish(&mut self, header: &mut Header, cycle: &Cycle, setpoint: T, limits: Limits) {
        let (actual, failed) = (header.mode.actual, self.has_failed());
        let idle = if failed && self.status_options.contains(StatusOpts::PROPAGATE_FAULT_BACKWARD) {
            Status::DEVICE_FAILURE
        } else if actual == Mode::Lo {
            Status::FAULT_STATE_ACTIVE
        } else {
            Status::NOT_INVITED
        };
        self.cascade.answer(self.back_value(setpoint), &header.mode, self.invited, limits, idle);
        self.out.status = Status::GOOD.with_limits(if actual.is_automatic() { limits } else { Limits::Constant });
        header.errors = self.simulate.errors()
            | BlockErr::INPUT_FAILURE.when(self.cascade.is_lost(&header.mode))
            | BlockErr::OUTPUT_FAILURE.when(failed)
            | BlockErr::LOCAL_OVERRIDE.when(actual == Mode::Lo)
            | BlockErr::DEVICE_FAULT_STATE.when(cycle.resource.fault_state);
    }
}
