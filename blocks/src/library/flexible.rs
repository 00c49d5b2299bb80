//! Flexible function block: the modes, setpoint and alarms around a [program](crate::flexible).

use std::sync::Arc;
use std::time::Duration;

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::flexible::{Definition, Fault, Finding, Given, Machine, Program};
use crate::options::{BlockErr, StatusOpts};
use crate::parts::InputChange;
use crate::parts::cascade::{self, Cascade, Conditions, Offer};
use crate::parts::setpoint::{self, Setpoint};
use crate::parts::{Header, header, input};
use crate::scale::Scale;
use crate::state::{State, Walker};
use crate::{Access, Block, Channel, Cycle, Mode, Parameter, Refusal, Signal, Status, Write};

/// A program waits for the first value of each input, but no longer than both of these: a circle of links might be
/// waiting for the program.
const LONGEST_WAIT: (Duration, u8) = (Duration::from_secs(2), 5);

#[derive(Clone, Debug, Default)]
pub(crate) struct Flexible {
    header: Header,
    machine: Option<Machine>,
    algorithm: u32,
    revision: u32,
    operation_limit: f64,
    fault: Fault,
    fault_line: u16,
    status_options: StatusOpts,
    pv: Signal,
    pv_scale: Scale,
    setpoint: Setpoint,
    cascade: Cascade<f64>,
    /// For how long, and for how many executions, it has been in Auto, as far as `LONGEST_WAIT`.
    waited: (Duration, u8),
    /// The errors that a Bad output announces downstream.
    handed_on: BlockErr,
}

impl State for Flexible {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("cascade", &mut self.cascade);
        walker.field("waited", &mut self.waited);
        self.machine.iter_mut().for_each(|machine| walker.field("memory", machine));
    }
}

const fn priority(help: &'static str, initially: f64) -> Parameter {
    Parameter::setting(help).within(0.0, 15.0).initially(initially)
}

declare_block! {
    Flexible, "FFB", "Flexible function block: runs a program, whose names are further parameters.", [Oos, Man, Auto, RCas];
    ALGORITHM_SEL = 7, algorithm: Parameter::setting("A number by which the program can choose among its algorithms.").writable(Access::Manual);
    CONTENTS_REV = 8, revision: Parameter::dynamic("A checksum of the program and its declarations.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    OP_LIMIT = 10, operation_limit: Parameter::setting("The most operations that the program's loops may take in one execution.").within(0.0, 1e7).initially(1e5);
    PROGRAM_FAULT = 11, fault: Parameter::dynamic("Why the program does not run.");
    FAULT_LINE = 12, fault_line: Parameter::dynamic("The line of the program where that happens.");
    PV = 13, pv: Parameter::dynamic("What the program gives the process alarms to look at.").on("PV_SCALE");
    PV_SCALE = 14, pv_scale: Parameter::scale("The range of PV and SP.");
    SP = 15, setpoint.signal: setpoint::SP;
    SP_WRK = 16, setpoint.working: setpoint::SP_WRK;
    SP_RATE_DN = 17, setpoint.rate_down: setpoint::SP_RATE_DN;
    SP_RATE_UP = 18, setpoint.rate_up: setpoint::SP_RATE_UP;
    SP_HI_LIM = 19, setpoint.high_limit: setpoint::SP_HI_LIM;
    SP_LO_LIM = 20, setpoint.low_limit: setpoint::SP_LO_LIM;
    RCAS_IN = 21, cascade.remote.input: cascade::RCAS_IN;
    SHED_OPT = 22, cascade.shed: cascade::SHED_OPT;
    RCAS_OUT = 23, cascade.remote.reply: cascade::RCAS_OUT;
    @alarms deviation at 24 on "PV_SCALE";
    MESSAGE_PRI = 59, header.alarms.detail.notice_priorities[0]: priority("The priority of MESSAGE_ALM.", 2.0);
    MESSAGE_ALM = 60, header.alarms.detail.notices[0]: notice("The alarm for `showstep`, and for an ALARM in Structured Text.");
    PROMPT_PRI = 61, header.alarms.detail.notice_priorities[1]: priority("The priority of PROMPT_ALM.", 4.0);
    PROMPT_ALM = 62, header.alarms.detail.notices[1]: notice("The alarm for a question that waits for an answer.");
    WATCHDOG_PRI = 63, header.alarms.detail.notice_priorities[2]: priority("The priority of WATCHDOG_ALM.", 7.0);
    WATCHDOG_ALM = 64, header.alarms.detail.notices[2]: notice("The alarm for a step that has outlasted its Watchdog.");
    CALL_PRI = 65, header.alarms.detail.notice_priorities[3]: priority("The priority of CALL_ALM.", 7.0);
    CALL_ALM = 66, header.alarms.detail.notices[3]: notice("The alarm for a communication function that fails.");
    STATUS_OPTS = 67, status_options: Parameter::options("What a Bad input does to the mode.", StatusOpts::TARGET_TO_MAN_IF_BAD_IN.bits());
}

const fn notice(help: &'static str) -> Parameter {
    Parameter { help, shared: false, ..crate::alarm::table::RECORD }
}

/// Parameters that a block has only if its program has a use for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Group {
    /// The program reads `SP`.
    Setpoint,
    /// It assigns `PV`.
    ProcessValue,
    /// It is made of Hybrid Steps.
    Steps,
}

impl Group {
    /// Whether a block with these groups has the parameter with this index.
    pub(crate) fn includes(groups: &[Self], index: u8) -> bool {
        let [setpoint, pv, steps] = [Self::Setpoint, Self::ProcessValue, Self::Steps].map(|it| groups.contains(&it));
        match index {
            PV_SCALE => setpoint || pv,
            SP..=RCAS_OUT => setpoint,
            DV_HI_PRI..=DV_LO_LIM | DV_HI_ALM | DV_LO_ALM | DV_HI_DELAY_ON..=DV_LO_DELAY_OFF => setpoint && pv,
            PV | ALARM_HYS..MESSAGE_PRI => pv,
            PROMPT_PRI..=CALL_ALM => steps,
            _ => true,
        }
    }
}

impl Block {
    /// A new flexible function block with this program and its warnings, or else all that is wrong with the program.
    pub fn flexible(definition: &Definition) -> Result<(Self, Vec<Finding>), Vec<Finding>> {
        let (program, warnings) = Program::compile(definition)?;
        Ok((Self::running(Machine::new(Arc::new(program))), warnings))
    }

    fn running(machine: Machine) -> Self {
        let block_type = machine.block_type();
        block_type
            .initialize(Flexible { revision: machine.revision(), machine: Some(machine), ..Flexible::default() }.into())
    }

    /// A new block of the same type, and with the same program if it has one.
    #[must_use]
    pub fn fresh(&self) -> Self {
        self.machine().map_or_else(|| self.block_type().instantiate(), |machine| Self::running(machine.fresh()))
    }

    /// The fault of a flexible function block, and its line.
    pub(crate) fn program_fault(&self) -> Option<(Fault, u16)> {
        use crate::parameter::Scalar;
        Some((Fault::from_value(self.get(PROGRAM_FAULT, 0)?)?, u16::from_value(self.get(FAULT_LINE, 0)?)?))
    }
}

impl Flexible {
    fn follow_setpoint(&mut self, cycle: &Cycle) {
        let (options, mode) = (StatusOpts::empty(), &mut self.header.mode);
        self.cascade.input.status = Status::NOT_CONNECTED;
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        let conditions = Conditions { forced: None, can_control: true, remote_output: Offer::Unusable, options };
        let invited = self.cascade.select_mode(mode, &conditions);
        let limits =
            self.setpoint.limit(self.cascade.demand(mode.actual, options).unwrap_or(self.setpoint.signal.value));
        let limits = limits.union(self.setpoint.ramp(cycle));
        self.setpoint.signal.status = Status::GOOD.with_limits(limits);
        self.cascade.answer(self.setpoint.signal.value, mode, invited, limits, Status::NOT_INVITED);
    }

    /// Runs the program, or leaves it standing, as the mode and the inputs decide.
    #[inline]
    fn run(&mut self, cycle: &Cycle) {
        let Some(machine) = &mut self.machine else { return };
        let inputs = machine.inputs();
        self.header.errors = input::input_errors(inputs.worst);
        if self.status_options.contains(StatusOpts::TARGET_TO_MAN_IF_BAD_IN) && inputs.worst.has_failed() {
            self.header.mode.set_target(Mode::Man);
            self.header.mode.actual = Mode::Man;
        }
        if self.header.mode.actual == Mode::Man {
            machine.hold();
            return machine.stand_still(Status::HELD, Status::LAST_USABLE_VALUE);
        }
        if inputs.awaited && (self.waited.0 < LONGEST_WAIT.0 || self.waited.1 < LONGEST_WAIT.1) {
            self.waited = (self.waited.0.saturating_add(cycle.elapsed), self.waited.1.saturating_add(1));
            return machine.stand_still(Status::AWAITED, Status::AWAITED);
        }
        let given = Given {
            seconds: cycle.seconds,
            setpoint: self.setpoint.working,
            algorithm: self.algorithm,
            operation_limit: self.operation_limit as u32,
        };
        self.waited = LONGEST_WAIT;
        (self.fault, self.fault_line) = machine.execute(inputs, given).err().unwrap_or_default();
        if self.fault != Fault::None {
            machine.stand_still(Status::BAD, Status::BAD);
        } else if !self.header.errors.is_empty() {
            self.handed_on = input::passed_on(machine.worst_output());
        }
    }
}

impl Algorithm for Flexible {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        self.handed_on = BlockErr::empty();
        let in_service = !self.header.goes_out_of_service(self.machine.is_none() || self.cascade.conflict().is_some());
        let Some(machine) = &mut self.machine else { return };
        if machine.has_lost_a_step() && self.header.mode.target.is_automatic() {
            // Neither starting afresh nor going on without the step is safe, so the operator decides.
            self.header.mode.set_target(Mode::Man);
            (self.fault, self.fault_line) = (Fault::ActiveStepRemoved, 0);
        }
        if !in_service {
            machine.settle();
            machine.stand_still(Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
            self.setpoint.signal.status = Status::OUT_OF_SERVICE;
            self.cascade.go_out_of_service();
        } else {
            if machine.has_setpoint() {
                self.follow_setpoint(cycle);
            } else {
                self.header.mode.actual = self.header.mode.target;
            }
            self.run(cycle);
            self.header.errors |= BlockErr::OTHER.when(self.fault != Fault::None);
        }
        let Some(machine) = &mut self.machine else { return };
        self.pv = machine.process_value();
        if let Some(notices) = machine.take_notices() {
            self.header.watching |= self.header.alarms.follow_notices(notices, in_service, cycle);
        }
    }

    fn machine(&self) -> Option<&Machine> {
        self.machine.as_ref()
    }

    fn machine_mut(&mut self) -> Option<&mut Machine> {
        self.machine.as_mut()
    }

    fn watched(&self) -> Watched {
        Watched { setpoint: self.setpoint.working, ..Watched::analog(self.pv, &self.pv_scale) }
    }

    fn handed_on(&self) -> BlockErr {
        self.handed_on
    }

    fn alarms_evaluated(&mut self) {
        self.machine.iter_mut().for_each(|machine| machine.show_alarms(self.header.alarms.status()));
    }

    fn configured(&mut self, _given: &dyn Fn(u8) -> bool) {
        self.setpoint.working = self.setpoint.signal.value;
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            SP => self.setpoint.value_conflict(),
            SP_HI_LIM | SP_LO_LIM => self.setpoint.limits_conflict(),
            SHED_OPT => self.cascade.conflict(),
            _ => self.machine.as_ref()?.conflict(index),
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.machine.as_ref()?.overrides(write, self.header.mode.target)
    }

    fn written(&mut self, index: u8) {
        if index == RCAS_IN {
            self.cascade.remote.written();
        }
    }

    fn reloaded(&mut self) {
        if let Some(machine) = &mut self.machine {
            machine.reloaded();
            self.revision = machine.revision();
        }
    }

    /// After a restart or a change of links, the inputs may again be without their first values, and the plant elsewhere.
    fn rebalance(&mut self) {
        self.waited = Default::default();
        self.machine.iter_mut().for_each(Machine::restart_ramps);
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        if let (Some(machine), InputChange::Relinked) = (&mut self.machine, change) {
            machine.relink(index);
        }
    }

    fn contents(&self) -> u64 {
        self.machine.as_ref().map_or(0, Machine::digest)
    }
}
