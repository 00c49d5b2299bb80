//! What control blocks share: a setpoint from above, an output to a slave below, tracking, and the modes between them.

use super::Header;
use super::cascade::{Cascade, Conditions, Invited, Offer};
use super::master::Master;
use super::setpoint::Setpoint;
use super::tracking::Tracking;
use crate::mode::ModeBlock;
use crate::options::{BlockErr, ControlOpts, StatusOpts};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Parameter, Refusal, Signal, Status};

pub(crate) const OUT_SCALE: Parameter = Parameter::scale("The range of OUT.");
pub(crate) const STATUS_OPTS: Parameter = Parameter::options(
    "What Bad inputs trigger.",
    StatusOpts::IFS_IF_BAD_IN
        .union(StatusOpts::IFS_IF_BAD_CAS_IN)
        .union(StatusOpts::USE_UNCERTAIN_AS_GOOD)
        .union(StatusOpts::TARGET_TO_MAN_IF_BAD_IN)
        .union(StatusOpts::TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN)
        .union(StatusOpts::TARGET_TO_MAN_IF_BAD_TRK_IN_D)
        .union(StatusOpts::IFS_IF_BAD_TRK_IN_D)
        .bits(),
);

/// The `CONTROL_OPTS` that concern the output alone.
pub(crate) const OUTPUT_OPTIONS: ControlOpts = ControlOpts::TRACK_ENABLE
    .union(ControlOpts::TRACK_IN_MANUAL)
    .union(ControlOpts::NO_OUT_LIMITS_IN_MAN)
    .union(ControlOpts::NO_OUT_LIMITS_IN_TRACKING);

/// Where a block type keeps the parameters whose writes the stage has to check.
pub(crate) struct Indexes {
    pub(crate) setpoint: u8,
    pub(crate) setpoint_limits: [u8; 2],
    pub(crate) output: u8,
    pub(crate) output_limits: [u8; 2],
    pub(crate) shed_option: u8,
}

/// The [`Indexes`] of the block type that is declared in this file.
macro_rules! indexes {
    () => {
        $crate::parts::control::Indexes {
            setpoint: SP,
            setpoint_limits: [SP_HI_LIM, SP_LO_LIM],
            output: OUT,
            output_limits: [OUT_HI_LIM, OUT_LO_LIM],
            shed_option: SHED_OPT,
        }
    };
}
pub(crate) use indexes;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ControlStage {
    pub(crate) options: ControlOpts,
    pub(crate) status_options: StatusOpts,
    pub(crate) setpoint: Setpoint,
    pub(crate) cascade: Cascade<f64>,
    pub(crate) master: Master,
    pub(crate) out_scale: Scale,
    pub(crate) tracking: Tracking,
}

inner_state!(ControlStage { setpoint, cascade, master, tracking });

impl ControlStage {
    #[inline]
    pub(crate) fn has(&self, option: ControlOpts) -> bool {
        self.options.contains(option)
    }

    /// Runs the remote time-out, and tells whether the block is in service.
    #[inline]
    pub(crate) fn begin(&mut self, header: &mut Header, cycle: &Cycle) -> bool {
        if header.mode.actual == Mode::Oos {
            self.setpoint.working = self.setpoint.signal.value;
        }
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        let out_of_service = header.goes_out_of_service(self.cascade.conflict().is_some());
        if out_of_service {
            (self.setpoint.signal.status, self.master.out.status) = (Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
            self.cascade.go_out_of_service();
        }
        !out_of_service
    }

    /// Applies the options that act on Bad inputs, and tells whether the output must order a fault state.
    #[inline]
    pub(crate) fn react_to_failures(&self, mode: &mut ModeBlock, input: Status) -> bool {
        let (options, switch) = (self.status_options, self.tracking.switch.status);
        let orders = options.triggered(StatusOpts::IFS_IF_BAD_IN, input)
            || options.triggered(StatusOpts::IFS_IF_BAD_TRK_IN_D, switch)
            || self.cascade.orders_fault_state(mode, options);
        if options.triggered(StatusOpts::TARGET_TO_MAN_IF_BAD_IN, input)
            || options.triggered(StatusOpts::TARGET_TO_MAN_IF_BAD_TRK_IN_D, switch)
        {
            mode.set_target(Mode::Man);
        }
        orders
    }

    #[inline]
    pub(crate) fn select_mode(&mut self, mode: &mut ModeBlock, can_control: bool, remote_output: Offer) -> Invited {
        let options = self.status_options;
        let tracking = self.tracking.sample(mode.target, self.options, options);
        let forced = if self.master.is_cut_off() { Some(Mode::IMan) } else { tracking.then_some(Mode::Lo) };
        self.cascade.select_mode(mode, &Conditions { forced, can_control, remote_output, options })
    }

    /// What the setpoint follows in an `actual` mode in which it does not drive the output, if anything.
    pub(crate) fn tracked_setpoint(&self, mode: &ModeBlock, actual: Mode, pv: Signal) -> Option<f64> {
        // A block whose target is Man is in Man to its operator, even while the path downstream is open.
        let follows_pv = (mode.target == Mode::Man && self.has(ControlOpts::SP_PV_TRACK_IN_MAN))
            || (actual == Mode::ROut && self.has(ControlOpts::SP_PV_TRACK_IN_ROUT))
            || (matches!(actual, Mode::IMan | Mode::Lo) && self.has(ControlOpts::SP_PV_TRACK_IN_LO_OR_IMAN));
        let retained = self.cascade.demand(mode.retained, self.status_options);
        retained
            .filter(|_| self.has(ControlOpts::SP_TRACK_RETAINED_TARGET))
            .or((follows_pv && self.status_options.usable(pv.status)).then_some(pv.value))
    }

    /// IMan, LO, Man and ROut: takes the `tracked` setpoint, if any. A ramp ends, but only waits in a block that has
    /// shed or lost its slave.
    pub(crate) fn hold_setpoint(&mut self, mode: &ModeBlock, tracked: Option<f64>) {
        let waits = matches!(mode.actual, Mode::Man | Mode::IMan) && mode.target == Mode::Auto;
        if tracked.is_some() || !waits {
            self.setpoint.jump(tracked.unwrap_or(self.setpoint.signal.value));
        }
    }

    /// The setpoint that the `actual` mode asks for.
    #[inline]
    pub(crate) fn wanted_setpoint(&self, actual: Mode) -> f64 {
        self.cascade.demand(actual, self.status_options).unwrap_or(self.setpoint.signal.value)
    }

    /// Auto, Cas and RCas: takes the `wanted` setpoint, as far as the mode's limits and rates allow.
    #[inline(always)]
    pub(crate) fn follow_setpoint(&mut self, actual: Mode, wanted: f64, cycle: &Cycle) -> Limits {
        if actual == Mode::Auto {
            self.setpoint.limit(wanted);
            self.setpoint.ramp(cycle);
            return Limits::None;
        }
        self.setpoint.signal.value = wanted;
        let obeys = self.has(ControlOpts::OBEY_SP_LIMITS_IF_CAS_OR_RCAS);
        let limits = if obeys { self.setpoint.limit(wanted) } else { Limits::None };
        self.setpoint.working = self.setpoint.signal.value;
        limits
    }

    /// The output in IMan, LO and Man.
    pub(crate) fn imposed_output(&self, actual: Mode) -> (f64, Limits) {
        let held = self.master.out.value;
        let (wanted, unlimited) = match actual {
            Mode::IMan => (self.master.initial_value(), false),
            Mode::Lo => {
                (self.tracking.value(&self.out_scale).unwrap_or(held), self.has(ControlOpts::NO_OUT_LIMITS_IN_TRACKING))
            }
            _ => (held, self.has(ControlOpts::NO_OUT_LIMITS_IN_MAN)),
        };
        let (low, high) = self.out_scale.overrange();
        let limits = self.master.limits;
        let (low, high) =
            if unlimited { (low.min(limits.low), high.max(limits.high)) } else { (limits.low, limits.high) };
        (Limits::clamp(wanted, low, high).0, Limits::Constant)
    }

    /// The reply to a master that is not wanted.
    pub(crate) fn idle_reply(actual: Mode) -> Status {
        if actual == Mode::Lo { Status::LOCAL_OVERRIDE } else { Status::NOT_INVITED }
    }

    /// `BLOCK_ERR`, given the statuses of the inputs that the algorithm needs.
    #[inline]
    pub(crate) fn errors(&self, mode: &ModeBlock, inputs: [Status; 2]) -> BlockErr {
        let failed = inputs.into_iter().any(|status| self.status_options.failed(status));
        BlockErr::INPUT_FAILURE.when(failed || self.cascade.is_lost(mode))
            | self.master.errors()
            | BlockErr::LOCAL_OVERRIDE.when(mode.actual == Mode::Lo)
    }

    /// Brings a setpoint and an output that the plant file has not given within their limits.
    pub(crate) fn configured(&mut self, setpoint_given: bool, output_given: bool) {
        if !setpoint_given {
            self.setpoint.limit(self.setpoint.signal.value);
        }
        if !output_given {
            self.master.out.value = self.master.limits.clamp(self.master.out.value).0;
        }
    }

    pub(crate) fn conflict(&self, index: u8, of: &Indexes) -> Option<Refusal> {
        match index {
            _ if index == of.setpoint => self.setpoint.value_conflict(),
            _ if index == of.output => self.output_conflict(),
            _ if index == of.shed_option => self.cascade.conflict(),
            _ if of.setpoint_limits.contains(&index) => self.setpoint.limits_conflict(),
            _ if of.output_limits.contains(&index) => self.master.limits.conflict(),
            _ => None,
        }
    }

    pub(crate) fn output_conflict(&self) -> Option<Refusal> {
        let outside_limits = self.master.limits.value_conflict(self.master.out.value)?;
        if !self.has(ControlOpts::NO_OUT_LIMITS_IN_MAN) {
            return Some(outside_limits);
        }
        self.out_scale.value_conflict(self.master.out.value)
    }

    /// IMan or LO, if the block will be there at its next execution. The actual mode may predate a write of the
    /// target, so only what outlasts that write counts.
    fn forced_mode(&self, mode: &ModeBlock) -> Option<Mode> {
        let tracks = mode.actual == Mode::Lo && (mode.target != Mode::Man || self.has(ControlOpts::TRACK_IN_MANUAL));
        (mode.target != Mode::Oos && (mode.actual == Mode::IMan || tracks)).then_some(mode.actual)
    }

    pub(crate) fn overrides_output(&self, mode: &ModeBlock) -> Option<Refusal> {
        self.forced_mode(mode).map(|_| Refusal::OutputOverridden)
    }

    /// `tracked` says what the setpoint would follow in a given mode.
    pub(crate) fn overrides_setpoint(
        &self,
        mode: &ModeBlock,
        tracked: impl Fn(Mode) -> Option<f64>,
    ) -> Option<Refusal> {
        let expected = self.forced_mode(mode).unwrap_or(mode.target);
        (expected != Mode::Oos && !expected.is_automatic() && tracked(expected).is_some())
            .then_some(Refusal::SetpointTracking)
    }
}
