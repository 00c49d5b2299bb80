//! What output blocks share: their modes, their fault state, and where their setpoint comes from.
//!
//! An output block is in IMan while its output is [unknown](crate::takeover) or its actuator cannot be reached. That
//! opens the cascade, and does nothing else: a demand that needs no handshake is still followed.

use super::cascade::{Cascade, Conditions, Invited, Offer};
use super::input::Simulate;
use super::{Header, OnDelay};
use crate::options::{BlockErr, IoOpts, StatusOpts};
use crate::signal::Level;
use crate::state::inner_state;
use crate::{Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status, takeover};

pub(crate) const FSTATE_TIME: Parameter =
    Parameter::time("How long a lost CAS_IN, or an order from upstream, lasts before the fault state starts.");
pub(crate) const FSTATE_MODE: Parameter =
    super::retained::retained("Whether the block is in its fault state, and the target mode in which that began.");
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

/// For how many seconds an actuator must report a failure before the cascade opens, so that one Bad sample does not
/// make the master initialise.
const FAILURE_DELAY: f64 = 1.0;
/// The same for a lost link. That has been timed already, so the next execution settles it.
const LOST_LINK_DELAY: f64 = 1e-9;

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
    pub(crate) faulted_in: Option<Mode>,
    invited: Invited,
    unreachable_delay: OnDelay,
    /// Whether the setpoint has been written while the output is unknown.
    setpoint_entered: bool,
}

inner_state!(OutputStage<T> { cascade, fault_delay, faulted_in, invited, unreachable_delay, setpoint_entered });

impl<T: Level> OutputStage<T> {
    /// Reads the channel and decides the actual mode. Returns the mode that sets the output, which is never IMan.
    #[inline]
    pub(crate) fn begin(&mut self, header: &mut Header, cycle: &Cycle, channel: &Channel) -> Mode {
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        self.readback = self.simulate.read(channel);
        let unknown = takeover::is_unknown(self.out.status, header);
        if header.goes_out_of_service(self.simulate.is_misconfigured() || self.cascade.conflict().is_some()) {
            self.pv.status = Status::OUT_OF_SERVICE;
            self.out.status = if unknown { takeover::UNKNOWN } else { Status::OUT_OF_SERVICE };
            self.cascade.go_out_of_service();
            (self.fault_delay, self.faulted_in) = (OnDelay::default(), None);
            self.unreachable_delay = OnDelay::default();
            return Mode::Oos;
        }
        self.out.status = if unknown { Status::AWAITED } else { Status::HELD };
        if unknown {
            // A handshake from before the block had this channel does not count.
            header.mode.actual = Mode::IMan;
            self.cascade.go_out_of_service();
        }
        let cut_off = self.update_cut_off(header, cycle);
        let forced = self.update_fault_state(header, cycle).then_some(Mode::Lo);
        let conditions =
            Conditions { forced, can_control: true, remote_output: Offer::Unusable, options: self.status_options };
        self.invited = self.cascade.select_mode(&mut header.mode, &conditions);
        let acting = header.mode.actual;
        if cut_off {
            header.mode.actual = Mode::IMan;
        }
        acting
    }

    /// Whether the actuator has been unreachable for long enough, or since before the block took control.
    #[inline]
    fn update_cut_off(&mut self, header: &Header, cycle: &Cycle) -> bool {
        let unreachable = self.is_unreachable();
        let delay = if self.readback.status.is_communication_failure() { LOST_LINK_DELAY } else { FAILURE_DELAY };
        self.unreachable_delay.has_lasted(unreachable, delay, cycle)
            || (unreachable && matches!(header.mode.actual, Mode::Oos | Mode::IMan))
    }

    #[inline]
    fn update_fault_state(&mut self, header: &mut Header, cycle: &Cycle) -> bool {
        let mode = &mut header.mode;
        let cause = self.cascade.is_lost(mode) || self.cascade.is_ordered_to_fault_state(mode);
        // After a restart or a move the delay starts afresh, but a fault state that had begun must not end for that.
        let is_awaited = mode.target == Mode::Cas && self.cascade.input.status == Status::AWAITED;
        let goes_on = self.faulted_in.is_some() && (cause || is_awaited);
        if self.fault_delay.has_lasted(cause, self.fault_time, cycle) || goes_on || cycle.resource.fault_state {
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

    /// Whether the readback says that the output does not arrive. Any other Bad status is a failure of the position
    /// feedback alone, and the actuator still obeys.
    #[inline]
    fn is_unreachable(&self) -> bool {
        let status = self.readback.status;
        status.is_communication_failure() || status.is(Status::DEVICE_FAILURE) || status.is(Status::OUT_OF_SERVICE)
    }

    /// Whether the output has a value. Call it between [`begin`](Self::begin) and [`finish`](Self::finish).
    #[inline]
    pub(crate) fn is_known(&self) -> bool {
        self.out.status.is_good()
    }

    /// Gives the output a value, which makes it known.
    #[inline]
    pub(crate) fn set_output(&mut self, value: T) {
        self.out = Signal::new(value, Status::HELD);
    }

    /// Whether the channel has yet to answer for the first time, or has fallen silent.
    pub(crate) fn is_silent(&self, header: &Header) -> bool {
        let status = self.readback.status;
        (status.is_communication_failure() && header.mode.actual == Mode::IMan)
            || (status == Status::AWAITED && !self.is_known())
    }

    /// What an unknown output starts from, once the channel tells. A simulated readback tells nothing of the channel.
    #[inline]
    pub(crate) fn position_to_take_over(&self, channel: &Channel) -> Option<T> {
        if self.is_known() {
            return None;
        }
        let mut reading = Signal::<T>::default();
        reading.admit(channel.reading);
        self.status_options.usable(reading.status).then_some(reading.value)
    }

    /// Call it after a write to the setpoint, which a takeover then leaves alone.
    pub(crate) fn setpoint_written(&mut self, header: &Header) {
        self.setpoint_entered = takeover::is_unknown(self.out.status, header);
    }

    pub(crate) fn is_setpoint_entered(&self) -> bool {
        self.setpoint_entered
    }

    /// Call it after a write to the output.
    pub(crate) fn output_written(&mut self, header: &Header) {
        if takeover::is_unknown(self.out.status, header) {
            self.out.status = Status::HELD;
        }
    }

    fn propagates_failure(&self) -> bool {
        self.status_options.contains(StatusOpts::PROPAGATE_FAULT_BACKWARD) && self.is_unreachable()
    }

    /// With `propagate_fault_backward`, an unreachable actuator is for the master to announce.
    pub(crate) fn propagated(&self) -> BlockErr {
        BlockErr::OUTPUT_FAILURE.when(self.propagates_failure())
    }

    /// The setpoint that the fault state imposes, now or at power-up. `None` means no change.
    /// It holds in IMan too: nothing may keep a valve from going to safety.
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

    /// The setpoint to follow if the `acting` mode is Auto, Cas or RCas, given the block's `own`. `None` means hold: a
    /// block that has shed to Auto, or passes through it in a handshake, stays where it is.
    #[inline]
    pub(crate) fn wanted_setpoint(&self, header: &Header, acting: Mode, own: T) -> Option<T> {
        if acting == Mode::Auto && header.mode.target == Mode::Auto {
            (self.is_known() || self.setpoint_entered).then_some(own)
        } else {
            self.cascade.demand(acting, self.status_options)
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
        let known = self.is_known();
        if !known {
            header.mode.actual = Mode::IMan;
        }
        let actual = header.mode.actual;
        if actual == Mode::IMan {
            self.invited = Invited::default();
        }
        self.cascade.answer(self.back_value(setpoint), &header.mode, self.invited, limits, self.idle_reply(actual));
        if known {
            self.out.status = Status::GOOD.with_limits(if actual.is_automatic() { limits } else { Limits::Constant });
            self.setpoint_entered = false;
        }
        let failed = self.readback.status.has_failed() || (!known && self.readback.status != Status::AWAITED);
        header.errors = self.simulate.errors()
            | BlockErr::INPUT_FAILURE.when(self.cascade.is_lost(&header.mode))
            | BlockErr::OUTPUT_FAILURE.when(failed)
            | BlockErr::LOCAL_OVERRIDE.when(actual == Mode::Lo)
            | BlockErr::DEVICE_FAULT_STATE.when(cycle.resource.fault_state);
    }

    /// The status for a master that is not wanted. It is Bad while there is no value for the master to start from.
    #[inline]
    fn idle_reply(&self, actual: Mode) -> Status {
        match actual {
            Mode::IMan if self.propagates_failure() => Status::DEVICE_FAILURE,
            Mode::IMan if !self.is_known() && self.readback.status == Status::AWAITED => Status::AWAITED,
            Mode::IMan if !self.is_known() => Status::BAD,
            Mode::Lo => Status::FAULT_STATE_ACTIVE,
            _ => Status::NOT_INVITED,
        }
    }
}
