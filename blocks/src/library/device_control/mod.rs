//! Device control: a motor or a block valve with a passive state (0) and one or two active states (1 and 2).

mod codes;
mod travel;

use codes::{Confirms, DeviceOpts, Drives, Failures, State};
use travel::{PASSIVE, Progress, Travel};

use crate::alarm::{AlarmKind, Watched};
use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts};
use crate::parts::cascade::{self, Cascade, Conditions, Invited, Offer};
use crate::parts::contact::Contact;
use crate::parts::control::ControlStage;
use crate::parts::{Header, header};
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status, Write};

/// What the feedback shows between states.
const UNDEFINED: u8 = 255;

#[derive(Clone, Debug, Default)]
pub(crate) struct DeviceControl {
    header: Header,
    setpoint: Signal<u8>,
    cascade: Cascade<u8>,
    status_options: StatusOpts,
    options: DeviceOpts,
    shutdown: Signal<u8>,
    interlock: Signal<u8>,
    permissive: Signal<u8>,
    tracking: Contact,
    reset: Contact,
    accept: Contact,
    reported: Signal<u8>,
    contacts: [Signal<u8>; 4],
    /// By state.
    confirms: [Confirms; 3],
    drives: [Drives; 3],
    field_value: Signal<u8>,
    pv: Signal<u8>,
    out: Signal<u8>,
    outputs: [Signal<u8>; 4],
    state: State,
    failures: Failures,
    travel: Travel,
    /// The failure for which the block has stopped the device. It shows until somebody responds.
    stopped_for: Option<(State, Failures)>,
    locked: bool,
    /// After a forced stop, the demand must be passive once before an active one counts again.
    stood_down: bool,
}

inner_state!(DeviceControl { cascade, tracking, reset, accept, travel, stopped_for, locked, stood_down });

const STATUS_OPTIONS: StatusOpts =
    StatusOpts::USE_UNCERTAIN_AS_GOOD.union(StatusOpts::TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN);
const F_IN: Parameter = Parameter::input("A confirm contact. Unconnected, it is off.");
const F_OUT: Parameter = Parameter::output("An output contact, for a DO.");

const fn confirms(mask: Confirms) -> Parameter {
    Parameter::options("The contacts that confirm that state.", u16::MAX).initially(mask.bits() as f64)
}

const fn drives(mask: Drives) -> Parameter {
    Parameter::options("The outputs that are on in that state.", u16::MAX).initially(mask.bits() as f64)
}

const CONFIRM_TIME: Parameter = Parameter::time("How long the device may take to reach that state.").initially(5.0);

declare_block! {
    DeviceControl, "DC", "Device control: a motor or valve of two or three states, with interlocks.",
        [Oos, Lo, Auto, Cas, RCas];
    PV_D = 7, pv: Parameter::output("The device's state: FV_D, or the command while ACCEPT_D holds.");
    SP_D = 8, setpoint: Parameter::dynamic("0 for passive; 1 or 2 for active. A restart makes it 0.").writable(Access::Local);
    OUT_D = 9, out: Parameter::output("The state that is commanded.");
    GRANT_DENY = 10, header.grant_deny: header::GRANT_DENY;
    DEVICE_OPTS = 11, options: Parameter::options("Device options.", u16::MAX);
    STATUS_OPTS = 12, status_options: Parameter::options("How statuses are treated.", STATUS_OPTIONS.bits());
    CAS_IN_D = 13, cascade.input: cascade::CAS_IN.discrete();
    BKCAL_OUT_D = 14, cascade.reply: cascade::BKCAL_OUT.discrete();
    RCAS_IN_D = 15, cascade.remote.input: cascade::RCAS_IN.discrete();
    SHED_OPT = 16, cascade.shed: cascade::SHED_OPT;
    RCAS_OUT_D = 17, cascade.remote.reply: cascade::RCAS_OUT.discrete();
    SHUTDOWN_D = 18, shutdown: Parameter::input("If connected: non-zero or unusable forces passive.");
    INTERLOCK_D = 19, interlock: Parameter::input("If connected: zero or unusable forces passive.");
    PERMISSIVE_D = 20, permissive: Parameter::input("If connected: zero or unusable holds back a move to an active state.");
    TRK_IN_D = 21, tracking.input: Parameter::input("Non-zero makes the command follow the device, as under local control.");
    RESET_D = 22, reset.input: Parameter::input("Ends a lock or a trip as it comes on.");
    ACCEPT_D = 23, accept.input: Parameter::input("Bypasses the feedback, from when it comes on until the next command.");
    IN_D = 24, reported: Parameter::input("The device's state as one number, in place of the confirm contacts.");
    F_IN_D1 = 25, contacts[0]: F_IN;
    F_IN_D2 = 26, contacts[1]: F_IN;
    F_IN_D3 = 27, contacts[2]: F_IN;
    F_IN_D4 = 28, contacts[3]: F_IN;
    F_OUT_D1 = 29, outputs[0]: F_OUT;
    F_OUT_D2 = 30, outputs[1]: F_OUT;
    F_OUT_D3 = 31, outputs[2]: F_OUT;
    F_OUT_D4 = 32, outputs[3]: F_OUT;
    IN_MASK_PASS = 33, confirms[0]: confirms(Confirms::D1_OFF.union(Confirms::D2_OFF));
    IN_MASK_ACT1 = 34, confirms[1]: confirms(Confirms::D1_ON.union(Confirms::D2_OFF));
    IN_MASK_ACT2 = 35, confirms[2]: confirms(Confirms::D1_OFF.union(Confirms::D2_ON));
    OUT_MASK_PASS = 36, drives[0]: drives(Drives::empty());
    OUT_MASK_ACT1 = 37, drives[1]: drives(Drives::D1);
    OUT_MASK_ACT2 = 38, drives[2]: drives(Drives::D2);
    FV_D = 39, field_value: Parameter::dynamic("The state that the feedback shows; 255 for none.");
    DC_STATE = 40, state: Parameter::dynamic("Where the device stands.");
    FAIL = 41, failures: Parameter::dynamic("What has failed, or stops the device.");
    CFM_PASS_TIME = 42, travel.confirm_times[0]: CONFIRM_TIME;
    CFM_ACT1_TIME = 43, travel.confirm_times[1]: CONFIRM_TIME;
    CFM_ACT2_TIME = 44, travel.confirm_times[2]: CONFIRM_TIME;
    CRACK_TIME = 45, travel.crack_time: Parameter::time("How long the device may take to leave its old state; 0 for no check.");
    TRIP_TIME = 46, travel.trip_time: Parameter::time("How long a confirmed state may be lost.");
    DELAY_TIME = 47, travel.delay_time: Parameter::time("How long a move to an active state waits.");
    RESTART_TIME = 48, travel.restart_time: Parameter::time("The least time in passive between two active states.");
    @alarms discrete at 49;
}

impl DeviceControl {
    fn states(&self) -> u8 {
        if self.options.contains(DeviceOpts::THREE_STATES) { 3 } else { 2 }
    }

    /// The state that the feedback shows, if there is any feedback. Contacts that fit two states show neither.
    fn feedback(&self) -> Option<Signal<u8>> {
        let (state, status) = if self.reported.status.is_connected() {
            (Some(self.reported.value), self.reported.status.worst(Status::GOOD))
        } else {
            let statuses = self.contacts.iter().map(|contact| contact.status).filter(|status| status.is_connected());
            let facts: Confirms = (0..4).map(|it| Confirms::of(it, self.contacts[it].value != 0)).collect();
            let mut fitting = (0..self.states()).filter(|&state| facts.contains(self.confirms[usize::from(state)]));
            (fitting.next().filter(|_| fitting.next().is_none()), statuses.reduce(Status::worst)?.worst(Status::GOOD))
        };
        let known = state.filter(|&state| state < self.states() && self.status_options.usable(status));
        Some(Signal::new(known.unwrap_or(UNDEFINED), status))
    }

    /// Whether a protective input is connected and does not say that all is well, which it does by being `on` or not.
    fn objects(&self, input: Signal<u8>, on: bool) -> bool {
        input.status.is_connected() && !(self.status_options.usable(input.status) && (input.value != 0) == on)
    }

    /// What stops the device, and whether anything holds it passive. An input that is still awaited only holds a
    /// device that is at rest; one that it has to stop must not start again by itself.
    fn protections(&self) -> (Failures, bool) {
        let inputs = [(self.shutdown, false, Failures::SHUTDOWN), (self.interlock, true, Failures::INTERLOCK)];
        let objecting = || inputs.into_iter().filter(|&(input, on, _)| self.objects(input, on));
        let running = self.travel.commanded != PASSIVE;
        let stops =
            objecting().filter(|(input, ..)| running || input.status != Status::AWAITED).map(|(.., failure)| failure);
        (stops.collect(), objecting().next().is_some())
    }

    fn select_mode(&mut self, overridden: bool) -> Invited {
        let (forced, options) = (overridden.then_some(Mode::Lo), self.status_options);
        let conditions = Conditions { forced, can_control: true, remote_output: Offer::Unusable, options };
        let invited = self.cascade.select_mode(&mut self.header.mode, &conditions);
        // There is no Man to shed to. Auto holds the state just as well.
        if self.header.mode.actual == Mode::Man {
            self.header.mode.actual = Mode::Auto;
        }
        invited
    }

    /// Auto, Cas and RCas: the state to go to. An order to go to fault state, or no state at all, means passive.
    fn follow_demand(&mut self) -> u8 {
        let mode = self.header.mode;
        let demand = match mode.actual {
            Mode::Auto => Some(self.setpoint.value),
            remote => self.cascade.demand(remote, self.status_options),
        };
        if self.stood_down && demand == Some(PASSIVE) && mode.actual == mode.target {
            self.stood_down = false;
            self.stopped_for = self.stopped_for.filter(|_| mode.actual == Mode::Auto);
        }
        self.setpoint.value = demand.filter(|&state| state < self.states() && !self.stood_down).unwrap_or(PASSIVE);
        if self.setpoint.value != PASSIVE {
            self.stopped_for = None;
        }
        let waits = self.setpoint.value != PASSIVE && self.objects(self.permissive, true);
        if waits { self.travel.commanded } else { self.setpoint.value }
    }

    fn stand_down(&mut self) {
        self.locked |= self.options.contains(DeviceOpts::RESET_REQUIRED) && self.travel.commanded != PASSIVE;
        self.travel.command(PASSIVE);
        (self.setpoint.value, self.stood_down) = (PASSIVE, true);
    }

    /// Compares the device with the command, and stops it for a failure if an option says so.
    fn supervise(&mut self, feedback: Option<Signal<u8>>, cycle: &Cycle) -> (State, Failures) {
        let commanded = self.travel.commanded;
        self.travel.accepted |= self.accept.has_risen();
        self.field_value = feedback.unwrap_or(Signal::good(commanded));
        self.pv = if self.travel.accepted { Signal::good(commanded) } else { self.field_value };
        let progress = match self.pv.status {
            Status::AWAITED => Progress::Going,
            _ => self.travel.judge(Some(self.pv.value).filter(|&state| state != UNDEFINED), cycle),
        };
        let (state, failures) = progress.describe(commanded);
        let stop = match progress {
            _ if commanded == PASSIVE || self.header.mode.actual == Mode::Lo => None,
            Progress::Lost if self.options.contains(DeviceOpts::TRIP) => {
                Some((State::Tripped, failures | Failures::TRIPPED))
            }
            Progress::Stuck | Progress::TimedOut if self.options.contains(DeviceOpts::PASSIVE_ON_ACTIVE_TIMEOUT) => {
                Some((state, failures))
            }
            _ => None,
        };
        if stop.is_some() {
            self.stopped_for = stop;
            self.stand_down();
        }
        self.stopped_for.map_or((state, failures), |(cause, earlier)| (cause, earlier | failures))
    }

    fn drive(&mut self) {
        let released = self.travel.arrived && self.options.contains(DeviceOpts::PASSIVE_WHEN_CONFIRMED);
        self.out = Signal::good(if released { PASSIVE } else { self.travel.commanded });
        let drives = self.drives[usize::from(self.out.value)];
        self.outputs = std::array::from_fn(|output| Signal::good(drives.has(output).into()));
    }

    fn has_failed(&self) -> bool {
        !self.failures.difference(Failures::SHUTDOWN | Failures::INTERLOCK).is_empty()
    }

    fn errors(&self) -> BlockErr {
        let inputs = [self.shutdown, self.interlock, self.permissive, self.pv];
        let failed = inputs.iter().any(|input| self.status_options.failed(input.status.if_connected()));
        BlockErr::INPUT_FAILURE.when(failed || self.cascade.is_lost(&self.header.mode))
            | BlockErr::READBACK_CHECK_FAILED.when(self.has_failed())
            | BlockErr::LOCAL_OVERRIDE.when(self.header.mode.actual == Mode::Lo)
    }
}

impl Algorithm for DeviceControl {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        if self.header.goes_out_of_service(self.cascade.conflict().is_some()) {
            let own = [&mut self.setpoint, &mut self.field_value, &mut self.pv, &mut self.out];
            own.into_iter().chain(&mut self.outputs).for_each(|signal| signal.status = Status::OUT_OF_SERVICE);
            return self.cascade.go_out_of_service();
        }
        self.travel.advance(cycle);
        let (feedback, (stops, held)) = (self.feedback(), self.protections());
        if self.reset.has_risen() && stops.is_empty() {
            (self.locked, self.stopped_for) = (false, None);
        }
        let (tracks, restarts) = (self.tracking.is_on(), self.options.contains(DeviceOpts::RESTART_WHEN_CLEARED));
        let invited = self.select_mode(held || self.locked || tracks);
        let wanted = if !stops.is_empty() || self.locked {
            let before = (self.setpoint.value, self.stood_down);
            self.stand_down();
            if restarts {
                (self.setpoint.value, self.stood_down) = before;
            }
            PASSIVE
        } else if held {
            PASSIVE
        } else if tracks {
            let state = feedback.map(|it| it.value).filter(|&it| it != UNDEFINED).unwrap_or(self.travel.commanded);
            self.travel.command(state);
            (self.setpoint.value, self.stood_down) = (state, state == PASSIVE && !restarts);
            state
        } else {
            self.follow_demand()
        };
        let delaying = self.travel.request(wanted, cycle);
        let (state, failures) = self.supervise(feedback, cycle);
        self.drive();

        self.failures = failures | stops;
        self.state = match () {
            () if !stops.is_empty() => State::ShutdownInterlocked,
            () if self.locked => State::Locked,
            () if delaying && failures.is_empty() => State::Delaying,
            () => state,
        };
        self.setpoint.status = Status::GOOD;
        let mode = &self.header.mode;
        self.cascade.answer(self.setpoint.value, mode, invited, Limits::None, ControlStage::idle_reply(mode.actual));
        self.header.errors = self.errors();
    }

    /// The discrete alarm sees 1 while the device has failed.
    fn watched(&self) -> Watched {
        Watched::discrete(Signal::good(self.has_failed().into()))
    }

    fn handed_on(&self) -> BlockErr {
        let alarms = &self.header.alarms;
        BlockErr::READBACK_CHECK_FAILED
            .when(alarms.annunciates(AlarmKind::Discrete) && alarms.detail.discrete_limit == 1)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            SP_D => (self.setpoint.value >= self.states()).then_some(Refusal::NoSuchState),
            SHED_OPT => self.cascade.conflict(),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        let starts = write.index == SP_D && write.members().any(|(_, value)| value.number() != Some(0.0));
        let stopped = self.locked || self.protections().1;
        (starts && stopped && !self.options.contains(DeviceOpts::RESTART_WHEN_CLEARED)).then_some(Refusal::Interlocked)
    }

    /// A block that has come over the bus has its parameters alone, and its motor must not stop for that.
    fn reloaded(&mut self) {
        if self.travel.commanded == PASSIVE && self.out.value < self.states() {
            self.travel.command(self.out.value);
        }
    }

    fn written(&mut self, index: u8) {
        match index {
            SP_D => (self.stood_down, self.stopped_for) = (false, None),
            RESET_D => self.reset.press(),
            ACCEPT_D => self.accept.press(),
            RCAS_IN_D => self.cascade.remote.written(),
            _ => {}
        }
    }
}
