//! The slave's side of a cascade: the handshake, the remote modes with their time-outs, and mode shedding.

use std::time::Duration;

use crate::mode::ModeBlock;
use crate::options::StatusOpts;
use crate::parameter::choice;
use crate::state::inner_state;
use crate::{Access, Cycle, Limits, Mode, Parameter, Quality, Refusal, Signal, Status};

pub(crate) const CAS_IN: Parameter = Parameter::input("The setpoint in Cas.").on("PV_SCALE");
pub(crate) const BKCAL_OUT: Parameter =
    Parameter::output("Setpoint, limits and handshake for the BKCAL_IN of the block upstream.").on("PV_SCALE");
pub(crate) const RCAS_IN: Parameter =
    Parameter::dynamic("The setpoint in RCas, which a host application keeps writing.")
        .writable(Access::Always)
        .on("PV_SCALE");
pub(crate) const RCAS_OUT: Parameter =
    Parameter::dynamic("Setpoint, limits and handshake for the application that writes RCAS_IN.").on("PV_SCALE");
pub(crate) const SHED_OPT: Parameter = Parameter::setting("Where the block goes when a remote input fails.");

choice! {
    /// `SHED_OPT`. With "no return" the target is rewritten, so the block does not come back by itself.
    ShedOption {
        NormalReturn = 1 "normal_shed_normal_return",
        NormalNoReturn = 2 "normal_shed_no_return",
        AutoReturn = 3 "shed_to_auto_normal_return",
        AutoNoReturn = 4 "shed_to_auto_no_return",
        ManReturn = 5 "shed_to_man_normal_return",
        ManNoReturn = 6 "shed_to_man_no_return",
        RetainedReturn = 7 "shed_to_retained_target_normal_return",
        RetainedNoReturn = 8 "shed_to_retained_target_no_return",
        Uninitialized = 0 "uninitialized",
    }
}

impl ShedOption {
    fn returns(self) -> bool {
        self as u8 % 2 == 1
    }
}

/// What a cascade or remote input offers the block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Offer {
    Unusable,
    /// Usable, but the master has yet to acknowledge.
    Pending,
    Ready,
}

impl Offer {
    /// `reply` is the status last sent back to the master, and `engaged` whether the block is in this input's mode.
    #[inline]
    pub(crate) fn of(input: Status, reply: Status, engaged: bool, options: StatusOpts) -> Self {
        let acknowledged = || reply.is(Status::INITIALIZATION_REQUEST) && input.is(Status::INITIALIZATION_ACKNOWLEDGE);
        if !options.usable(input) {
            Self::Unusable
        } else if engaged || input.quality() != Quality::GoodCascade || acknowledged() {
            Self::Ready
        } else {
            Self::Pending
        }
    }
}

/// An input that a host application writes, and the reply that it reads.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Remote<T> {
    pub(crate) input: Signal<T>,
    pub(crate) reply: Signal<T>,
    silence: Duration,
}

inner_state!(Remote<T> { silence });

impl<T> Remote<T> {
    pub(crate) fn written(&mut self) {
        self.silence = Duration::ZERO;
    }

    #[inline]
    pub(crate) fn expire(&mut self, timeout: Duration, cycle: &Cycle) {
        if self.input.status.is_bad() {
            return;
        }
        // An acknowledgement counts only while it is asked for: an old one carries an old value.
        if self.input.status.is(Status::INITIALIZATION_ACKNOWLEDGE)
            && !self.reply.status.is(Status::INITIALIZATION_REQUEST)
        {
            self.input.status = Status::GOOD_CASCADE;
        }
        self.silence = self.silence.saturating_add(cycle.elapsed);
        if self.silence > timeout {
            self.input.status = Status::NO_COMM_LAST_VALUE;
        }
    }

    #[inline]
    pub(crate) fn offer(&self, engaged: bool, options: StatusOpts) -> Offer {
        Offer::of(self.input.status, self.reply.status, engaged, options)
    }
}

/// What the rest of the block has to say about its mode.
pub(crate) struct Conditions {
    /// IMan or LO, if the block is forced there.
    pub(crate) forced: Option<Mode>,
    /// Whether the algorithm has the inputs that it needs.
    pub(crate) can_control: bool,
    /// What `ROUT_IN` offers.
    pub(crate) remote_output: Offer,
    pub(crate) options: StatusOpts,
}

/// The masters that are asked to initialise.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Invited {
    cascade: bool,
    /// The master of the target mode, if that is a remote one.
    remote: bool,
}

inner_state!(Invited { cascade, remote });

impl Invited {
    /// The status for the master that drives the block in mode `of`. `idle` is for one that is not wanted.
    #[inline]
    pub(crate) fn reply(self, of: Mode, mode: &ModeBlock, limits: Limits, idle: Status) -> Status {
        let invited = if of == Mode::Cas { self.cascade } else { self.remote && mode.target == of };
        if mode.actual == of {
            Status::GOOD_CASCADE.with_limits(limits)
        } else if invited {
            Status::INITIALIZATION_REQUEST
        } else {
            idle
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cascade<T> {
    pub(crate) input: Signal<T>,
    pub(crate) reply: Signal<T>,
    pub(crate) remote: Remote<T>,
    pub(crate) shed: ShedOption,
    /// Whether `BKCAL_OUT` serves another input, so that there can be no handshake on this one.
    pub(crate) unanswered: bool,
}

inner_state!(Cascade<T> { reply, remote, unanswered });

impl<T: Copy> Cascade<T> {
    pub(crate) fn conflict(&self) -> Option<Refusal> {
        (self.shed == ShedOption::Uninitialized).then_some(Refusal::Uninitialized)
    }

    /// Decides the actual mode of a block that is in service, and rewrites the target where an option says so.
    #[inline]
    pub(crate) fn select_mode(&self, mode: &mut ModeBlock, conditions: &Conditions) -> Invited {
        let mut invited = Invited::default();
        mode.actual = match conditions.forced {
            Some(forced) => forced,
            None => self.climb(mode, conditions, &mut invited),
        };
        invited
    }

    /// The mode nearest to the target that the inputs allow. A block climbs and sheds along the same path.
    #[inline]
    fn climb(&self, mode: &mut ModeBlock, conditions: &Conditions, invited: &mut Invited) -> Mode {
        let options = conditions.options;
        let mut wanted = mode.target;
        if wanted == Mode::ROut || (wanted == Mode::RCas && conditions.can_control) {
            let engaged = mode.actual == wanted;
            let offer =
                if wanted == Mode::ROut { conditions.remote_output } else { self.remote.offer(engaged, options) };
            if offer == Offer::Ready {
                return wanted;
            }
            wanted = self.shed_mode(mode);
            if engaged && !self.shed.returns() && mode.permits(wanted) {
                mode.set_target(wanted);
            } else {
                invited.remote = true;
            }
        }
        if !conditions.can_control {
            return Mode::Man;
        }
        if wanted == Mode::Cas {
            let engaged = mode.actual == Mode::Cas || self.unanswered;
            if Offer::of(self.input.status, self.reply.status, engaged, options) == Offer::Ready {
                return Mode::Cas;
            }
            wanted = mode.next_permitted(Mode::Auto);
            let give_up = options.triggered(StatusOpts::TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN, self.input.status);
            if give_up && mode.target == Mode::Cas && mode.permits(wanted) {
                mode.set_target(wanted);
            } else {
                invited.cascade = true;
            }
        }
        wanted
    }

    fn shed_mode(&self, mode: &ModeBlock) -> Mode {
        use ShedOption::*;
        let connected = self.input.status.is_connected();
        mode.next_permitted(match self.shed {
            NormalReturn | NormalNoReturn if connected => Mode::Cas,
            RetainedReturn | RetainedNoReturn if connected => mode.retained_local,
            ManReturn | ManNoReturn | Uninitialized => Mode::Man,
            _ => Mode::Auto,
        })
    }

    /// The setpoint that the master for mode `of` asks for, if it can be followed.
    /// The value that comes with an order to go to fault state is no setpoint.
    #[inline]
    pub(crate) fn demand(&self, of: Mode, options: StatusOpts) -> Option<T> {
        let input = match of {
            Mode::Cas => self.input,
            Mode::RCas => self.remote.input,
            _ => return None,
        };
        (options.usable(input.status) && !input.status.initiates_fault_state()).then_some(input.value)
    }

    /// Whether the master on `CAS_IN` is wanted, and has yet to send an output of its own after a handshake.
    pub(crate) fn is_initializing(&self, mode: &ModeBlock) -> bool {
        let status = self.input.status;
        let handshakes = mode.target == Mode::Cas && status.quality() == Quality::GoodCascade;
        handshakes && (mode.actual == Mode::Auto || status.is(Status::INITIALIZATION_ACKNOWLEDGE))
    }

    /// Whether the block relies on `CAS_IN`: as its target, or as the place it sheds to.
    #[inline]
    fn relies_on_cascade(&self, mode: &ModeBlock) -> bool {
        match mode.target {
            Mode::Cas => true,
            Mode::RCas => self.remote.input.status.is_bad() && self.shed_mode(mode) == Mode::Cas,
            _ => false,
        }
    }

    /// Whether the link to the master that the block relies on has failed.
    #[inline]
    pub(crate) fn is_lost(&self, mode: &ModeBlock) -> bool {
        self.input.status.is_communication_failure() && self.relies_on_cascade(mode)
    }

    /// Whether the master that the block relies on orders a fault state.
    #[inline]
    pub(super) fn is_ordered_to_fault_state(&self, mode: &ModeBlock) -> bool {
        (self.input.status.initiates_fault_state() && self.relies_on_cascade(mode))
            || (self.remote.input.status.initiates_fault_state() && mode.target == Mode::RCas)
    }

    /// Whether a control block must order a fault state for what its own master says.
    #[inline]
    pub(crate) fn orders_fault_state(&self, mode: &ModeBlock, options: StatusOpts) -> bool {
        self.is_ordered_to_fault_state(mode)
            || (options.triggered(StatusOpts::IFS_IF_BAD_CAS_IN, self.input.status) && self.relies_on_cascade(mode))
    }

    /// Whether the block is where it will stay until a status changes: in its target mode, with no time-out running.
    pub(crate) fn is_settled(&self, mode: &ModeBlock) -> bool {
        let followed =
            mode.actual == Mode::Auto || (mode.actual == Mode::Cas && !self.input.status.initiates_fault_state());
        followed && mode.actual == mode.target && self.remote.input.status.is_bad()
    }

    /// Sets the values of `BKCAL_OUT` and `RCAS_OUT`, and leaves their statuses.
    #[inline(always)]
    pub(crate) fn answer_value(&mut self, value: T) {
        (self.reply.value, self.remote.reply.value) = (value, value);
    }

    /// Sets `BKCAL_OUT` and `RCAS_OUT`.
    #[inline]
    pub(crate) fn answer(&mut self, value: T, mode: &ModeBlock, invited: Invited, limits: Limits, idle: Status) {
        self.reply = Signal::new(value, invited.reply(Mode::Cas, mode, limits, idle));
        self.remote.reply = Signal::new(value, invited.reply(Mode::RCas, mode, limits, idle));
    }

    pub(crate) fn go_out_of_service(&mut self) {
        self.reply.status = Status::OUT_OF_SERVICE;
        self.remote.reply.status = Status::OUT_OF_SERVICE;
    }
}
