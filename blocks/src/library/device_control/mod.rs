//! Device control: a motor or a block valve with a passive state (0) and one or two active states (1 and 2).

mod codes;
mod latches;
mod travel;

use codes::{Confirms, DeviceOpts, Drives, Failures, State};
use latches::Latches;
use travel::{PASSIVE, Progress, Travel};

use crate::alarm::{AlarmKind, Watched};
use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts};
use crate::parts::cascade::{self, Cascade, Conditions, Invited, Offer};
use crate::parts::contact::{self, Contact};
use crate::parts::control::ControlStage;
use crate::parts::retained::retained;
use crate::parts::{Header, InputChange, header};
use crate::state::{self, Walker};
use crate::{Access, Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status, Write};

/// What the feedback shows between states.
const UNDEFINED: u8 = 255;

/// What the confirm contacts say.
enum Feedback {
    /// They show this state, or that the device is in none.
    Decided(Option<u8>),
    /// It depends on a contact that cannot be trusted.
    Undecided,
}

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
    latches: Latches,
    /// From a restart until the next execution: whether the device was running before.
    was_running: bool,
    /// After a move or a warm start: for how many executions more the feedback can show a stop that the block missed.
    doubts: u8,
    /// From then until a shutdown or an interlock has been awaited and has come.
    expects_awaited: bool,
    was_awaiting: bool,
}

impl state::State for DeviceControl {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("cascade", &mut self.cascade);
        walker.field("tracking", &mut self.tracking);
        walker.field("reset", &mut self.reset);
        walker.field("accept", &mut self.accept);
        walker.field("travel", &mut self.travel);
        walker.field("was_running", &mut self.was_running);
        walker.field("doubts", &mut self.doubts);
        walker.field("expects_awaited", &mut self.expects_awaited);
        walker.field("was_awaiting", &mut self.was_awaiting);
        self.latches.walk(walker);
    }
}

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
    FAIL = 41, failures: Parameter::dynamic("What has failed, and what stops the device or has stopped it.");
    CFM_PASS_TIME = 42, travel.confirm_times[0]: CONFIRM_TIME;
    CFM_ACT1_TIME = 43, travel.confirm_times[1]: CONFIRM_TIME;
    CFM_ACT2_TIME = 44, travel.confirm_times[2]: CONFIRM_TIME;
    CRACK_TIME = 45, travel.crack_time: Parameter::time("How long the device may take to leave its old state; 0 for no check.");
    TRIP_TIME = 46, travel.trip_time: Parameter::time("How long a confirmed state may be lost.");
    DELAY_TIME = 47, travel.delay_time: Parameter::time("How long a move to an active state waits.");
    RESTART_TIME = 48, travel.restart_time: Parameter::time("The least time in passive between two active states.");
    @alarms discrete at 49;
    LATCHES = 58, latches: retained("The lock, and what has stopped the device.");
    TRAVEL = 59, travel: retained("The command, the one before it, the seconds since it changed, and whether the device has followed.");
    TRK_LAST = 60, tracking: contact::LAST_STATE;
    RESET_LAST = 61, reset: contact::LAST_STATE;
    ACCEPT_LAST = 62, accept: contact::LAST_STATE;
}

impl DeviceControl {
    fn states(&self) -> u8 {
        if self.options.contains(DeviceOpts::THREE_STATES) { 3 } else { 2 }
    }

    /// The state that the feedback shows, if there is any feedback.
    fn feedback(&self) -> Option<Signal<u8>> {
        let (state, status) = if self.reported.status.is_connected() {
            (Some(self.reported.value), self.reported.status.worst(Status::GOOD))
        } else {
            let statuses = self.contacts.iter().map(|contact| contact.status).filter(|status| status.is_connected());
            let worst = statuses.reduce(Status::worst)?.worst(Status::GOOD);
            match self.confirmed_by(Status::is_good) {
                Feedback::Decided(state) => (state, Status::GOOD),
                Feedback::Undecided => match self.confirmed_by(|status| !status.is_bad()) {
                    Feedback::Decided(state) => (state, if worst.is_bad() { Status::UNCERTAIN } else { worst }),
                    Feedback::Undecided => (None, worst),
                },
            }
        };
        let known = state.filter(|&state| state < self.states() && self.status_options.usable(status));
        Some(Signal::new(known.unwrap_or(UNDEFINED), status))
    }

    /// What the contacts show, if only those count whose status `is_healthy`. Contacts that fit two states show neither.
    fn confirmed_by(&self, is_healthy: fn(Status) -> bool) -> Feedback {
        let (mut certain, mut possible) = (Confirms::empty(), Confirms::empty());
        for (position, contact) in self.contacts.iter().enumerate() {
            if is_healthy(contact.status.if_connected()) {
                certain |= Confirms::of(position, contact.value != 0);
            } else {
                possible |= Confirms::of(position, true) | Confirms::of(position, false);
            }
        }
        let fitting =
            |facts: Confirms| (0..self.states()).filter(move |&it| facts.contains(self.confirms[usize::from(it)]));
        let count = fitting(certain).count();
        if count == fitting(certain | possible).count() {
            Feedback::Decided(fitting(certain).next().filter(|_| count == 1))
        } else {
            Feedback::Undecided
        }
    }

    /// Whether a protective input is connected and does not say that all is well, which it does by being `on` or not.
    fn objects(&self, input: Signal<u8>, on: bool) -> bool {
        input.status.is_connected() && !(self.status_options.usable(input.status) && (input.value != 0) == on)
    }

    /// What stops the device, and whether anything holds it passive. An input that is only awaited holds a device
    /// that is at rest. It stops a running one, unless a warm start, a move or a relink explains it.
    fn protections(&self) -> (Failures, bool) {
        let inputs = [(self.shutdown, false, Failures::SHUTDOWN), (self.interlock, true, Failures::INTERLOCK)];
        let objecting = || inputs.into_iter().filter(|&(input, on, _)| self.objects(input, on));
        let awaited_stops = self.travel.commanded != PASSIVE && !self.expects_awaited;
        let stops: Failures = objecting()
            .filter(|(input, ..)| awaited_stops || input.status != Status::AWAITED)
            .map(|(.., failure)| failure)
            .collect();
        (stops, !stops.is_empty() || (self.travel.commanded == PASSIVE && objecting().next().is_some()))
    }

    /// Whether a shutdown or an interlock has yet to get its first value.
    fn awaits_protection(&self) -> bool {
        self.shutdown.status == Status::AWAITED || self.interlock.status == Status::AWAITED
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

    /// Whether anything but its demand can stop the device and keep it stopped.
    fn can_latch(&self) -> bool {
        let is_protected = self.shutdown.status.is_connected() || self.interlock.status.is_connected();
        let restarts = self.options.contains(DeviceOpts::RESTART_WHEN_CLEARED);
        (is_protected && (!restarts || self.options.contains(DeviceOpts::RESET_REQUIRED)))
            || self.options.intersects(DeviceOpts::TRIP | DeviceOpts::PASSIVE_ON_ACTIVE_TIMEOUT)
    }

    /// A new block does not start a device for a demand that was there before it, since the device may have been stopped
    /// against that demand. It does keep a device going that it finds in the demanded state. Tells whether the
    /// feedback has yet to say which it is.
    fn vet_first_demand(&mut self, demand: u8, feedback: Option<Signal<u8>>) -> bool {
        if demand != PASSIVE && self.can_latch() {
            if feedback.is_some_and(|it| it.status == Status::AWAITED) {
                return true;
            }
            self.latches.stood_down |= feedback.is_none_or(|it| it.value != demand);
        }
        self.latches.awaits_demand = false;
        false
    }

    /// Whether a new block has yet to learn what the device does, or whether it may go on doing so. The block sends no
    /// command meanwhile, so the outputs downstream hold.
    fn awaits_first_values(&self, feedback: Option<Signal<u8>>) -> bool {
        let demand = if self.header.mode.target == Mode::Cas { self.cascade.input } else { Signal::good(PASSIVE) };
        let mut inputs = [self.shutdown, self.interlock, self.permissive, demand].into_iter().chain(feedback);
        self.latches.awaits_demand && feedback.is_some() && inputs.any(|input| input.status == Status::AWAITED)
    }

    /// A new block takes over a device that it finds running, if that is asked for or nobody has a say but the
    /// operator. The device need not wait for its delay or its permissive, since it does not start.
    fn take_over(&mut self, feedback: Option<Signal<u8>>) {
        let Some(state) = feedback.map(|it| it.value).filter(|&state| state != UNDEFINED) else { return };
        let target = self.header.mode.target;
        if target == Mode::Auto && self.setpoint.value == PASSIVE {
            self.setpoint.value = state;
        }
        if self.cascade.demand(target, self.status_options).unwrap_or(self.setpoint.value) == state {
            self.travel.command(state);
        }
    }

    /// A block that has come over the bus is a copy from some seconds before. If its device has stopped since, a
    /// shutdown may have come and gone, so it must not start the device again.
    fn notice_missed_stop(&mut self, feedback: Option<Signal<u8>>) {
        if self.doubts == 0 || feedback.is_some_and(|it| it.status == Status::AWAITED) {
            return;
        }
        self.doubts -= 1;
        let was_confirmed = self.travel.commanded != PASSIVE && self.travel.arrived && !self.travel.accepted;
        let has_left = feedback.is_some_and(|it| it.status.is_good() && it.value != self.travel.commanded);
        if was_confirmed && has_left && self.can_latch() {
            self.stand_down();
        }
    }

    /// Auto, Cas and RCas: the state to go to. An order to go to fault state, or no state at all, means passive.
    fn follow_demand(&mut self, feedback: Option<Signal<u8>>) -> u8 {
        let mode = self.header.mode;
        let demand = match mode.actual {
            Mode::Auto => Some(self.setpoint.value),
            remote => self.cascade.demand(remote, self.status_options),
        };
        if self.latches.awaits_demand && mode.actual == mode.target {
            if mode.actual != Mode::Cas {
                self.latches.awaits_demand = false;
            } else if demand.is_some_and(|demand| self.vet_first_demand(demand, feedback)) {
                return PASSIVE;
            }
        }
        if self.latches.stood_down && demand == Some(PASSIVE) && mode.actual == mode.target {
            self.latches.stood_down = false;
            if mode.actual != Mode::Auto {
                self.latches.clear_causes();
            }
        }
        let stood_down = self.latches.stood_down;
        self.setpoint.value = demand.filter(|&state| state < self.states() && !stood_down).unwrap_or(PASSIVE);
        if self.setpoint.value != PASSIVE {
            self.latches.clear_causes();
        }
        let waits = self.setpoint.value != PASSIVE && (self.objects(self.permissive, true) || self.awaits_protection());
        if waits { self.travel.commanded } else { self.setpoint.value }
    }

    fn stand_down(&mut self) {
        self.latches.locked |= self.options.contains(DeviceOpts::RESET_REQUIRED) && self.travel.commanded != PASSIVE;
        self.travel.command(PASSIVE);
        (self.setpoint.value, self.latches.stood_down) = (PASSIVE, true);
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
            self.latches.set_stopped_for(stop);
            self.stand_down();
        }
        self.latches.stopped_for().map_or((state, failures), |(cause, earlier)| (cause, earlier | failures))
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
        let contacts = self.contacts.iter().filter(|_| !self.reported.status.is_connected() && !self.travel.accepted);
        let failed = inputs.iter().chain(contacts).any(|input| self.status_options.failed(input.status.if_connected()));
        BlockErr::INPUT_FAILURE.when(failed || self.cascade.is_lost(&self.header.mode))
            | BlockErr::READBACK_CHECK_FAILED.when(self.has_failed())
            | BlockErr::LOCAL_OVERRIDE.when(self.header.mode.actual == Mode::Lo)
    }
}

impl Algorithm for DeviceControl {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        self.cascade.remote.expire(cycle.resource.shed_rcas, cycle);
        self.latches.awaits_demand |= self.header.is_powering_up() && !self.latches.has_run;
        self.latches.has_run = true;
        if self.header.goes_out_of_service(self.cascade.conflict().is_some()) {
            self.reset.forget();
            self.accept.forget();
            let own = [&mut self.setpoint, &mut self.field_value, &mut self.pv, &mut self.out];
            own.into_iter().chain(&mut self.outputs).for_each(|signal| signal.status = Status::OUT_OF_SERVICE);
            return self.cascade.go_out_of_service();
        }
        self.travel.advance(cycle);
        let (feedback, (stops, held)) = (self.feedback(), self.protections());
        self.notice_missed_stop(feedback);
        let awaits = self.awaits_protection();
        self.expects_awaited &= !std::mem::replace(&mut self.was_awaiting, awaits) || awaits;
        if self.reset.has_risen() && stops.is_empty() {
            self.latches.locked = false;
            self.latches.clear_causes();
        }
        let (tracks, restarts) = (self.tracking.is_on(), self.options.contains(DeviceOpts::RESTART_WHEN_CLEARED));
        let invited = self.select_mode(held || self.latches.locked || tracks);
        let waits = stops.is_empty() && !self.latches.locked && self.awaits_first_values(feedback);
        let mut wanted = if !stops.is_empty() || self.latches.locked {
            if self.travel.commanded != PASSIVE {
                self.latches.forced_by = stops;
            }
            let before = (self.setpoint.value, self.latches.stood_down);
            self.stand_down();
            if restarts {
                (self.setpoint.value, self.latches.stood_down) = before;
            }
            PASSIVE
        } else if held || waits {
            PASSIVE
        } else if tracks {
            let state = feedback.map(|it| it.value).filter(|&it| it != UNDEFINED).unwrap_or(self.travel.commanded);
            self.travel.command(state);
            (self.setpoint.value, self.latches.stood_down) = (state, state == PASSIVE && !restarts);
            state
        } else {
            if self.latches.awaits_demand && !self.latches.stood_down {
                self.take_over(feedback);
            }
            self.follow_demand(feedback)
        };
        // A restart that has stopped a protected device is a stop like any other.
        let has_stopped = wanted == PASSIVE || feedback.is_some_and(|it| it.value != wanted);
        if std::mem::take(&mut self.was_running) && has_stopped && self.can_latch() && !restarts {
            self.latches.stood_down = true;
            (self.setpoint.value, wanted) = (PASSIVE, PASSIVE);
        }
        let delaying = self.travel.request(wanted, cycle);
        let (state, failures) = self.supervise(feedback, cycle);
        self.drive();
        if waits {
            for output in self.outputs.iter_mut().chain([&mut self.out]) {
                output.status = Status::AWAITED;
            }
        }

        self.failures = failures | stops | self.latches.forced_by;
        self.state = match () {
            () if !stops.is_empty() => State::ShutdownInterlocked,
            () if self.latches.locked => State::Locked,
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
        let stopped = self.latches.locked || self.protections().1;
        (starts && stopped && !self.options.contains(DeviceOpts::RESTART_WHEN_CLEARED)).then_some(Refusal::Interlocked)
    }

    /// A constant demand is what the plant file asks for at a start.
    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.latches.has_run =
            self.cascade.input.status.is_good() || (given(SP_D) && self.header.mode.target == Mode::Auto);
        self.accept.accept_constant();
    }

    /// The outputs have been off, so the restart time counts from now.
    fn restarted(&mut self) {
        self.was_running = self.travel.commanded != PASSIVE;
        self.travel.command(PASSIVE);
    }

    fn rebalance(&mut self) {
        // The first values of its links can be as old as the block is.
        self.doubts = 3;
        self.expects_awaited = true;
    }

    fn input_changed(&mut self, index: u8, _change: InputChange) {
        match index {
            RESET_D => self.reset.forget(),
            ACCEPT_D => self.accept.forget(),
            _ => {}
        }
    }

    fn compares_samples(&self, index: u8) -> bool {
        matches!(index, RESET_D | ACCEPT_D)
    }

    fn trips(&self) -> u32 {
        u32::from(self.latches.locked) | u32::from(self.latches.stood_down) << 1
    }

    /// State that was stored without `TRAVEL` and `LATCHES` shows the command and the lock in other parameters.
    fn reloaded(&mut self) {
        self.latches.locked |= self.state == State::Locked;
        if self.travel.commanded == PASSIVE && self.out.value < self.states() {
            self.travel.command(self.out.value);
        }
    }

    fn written(&mut self, index: u8) {
        match index {
            SP_D => {
                self.latches.awaits_demand &= self.header.mode.target != Mode::Auto;
                self.latches.stood_down &= self.latches.locked;
                self.latches.clear_causes();
            }
            RESET_D => self.reset.press(),
            ACCEPT_D => self.accept.press(),
            RCAS_IN_D => self.cascade.remote.written(),
            _ => {}
        }
    }
}
