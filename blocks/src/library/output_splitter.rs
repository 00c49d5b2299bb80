//! Output splitter: one setpoint drives two outputs, each along a line of its own.

use crate::block::{Algorithm, declare_block};
use crate::mode::ModeBlock;
use crate::options::{BlockErr, StatusOpts};
use crate::parameter::{Initial, choice};
use crate::parts::cascade::{self, Cascade, Conditions, Offer};
use crate::parts::line::Line;
use crate::parts::outlet::Outlet;
use crate::parts::{Header, balance, header, master, setpoint};
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Dimension, Limits, Mode, Parameter, Refusal, Signal, Status, Write};

choice! {
    /// `LOCKVAL`.
    Lock {
        Lock = 2 "lock",
        NoLock = 1 "no_lock",
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct OutputSplitter {
    header: Header,
    setpoint: Signal,
    cascade: Cascade<f64>,
    status_options: StatusOpts,
    legs: [Outlet; 2],
    x: [f64; 4],
    y: [f64; 4],
    lock: Lock,
    hysteresis: f64,
    /// Without the lock: whether the first output has dropped back to its start.
    dropped: bool,
    /// The legs that have been cut off, and have yet to be fitted in again. They hold meanwhile.
    returning: [bool; 2],
}

inner_state!(OutputSplitter { cascade, legs, dropped, returning });

const STATUS_OPTIONS: StatusOpts = StatusOpts::IFS_IF_BAD_CAS_IN
    .union(StatusOpts::USE_UNCERTAIN_AS_GOOD)
    .union(StatusOpts::TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN);

const fn array(help: &'static str, initially: &'static [f64]) -> Parameter {
    Parameter::setting(help).writable(Access::OutOfService).initially_at(Initial::List(initially))
}

declare_block! {
    OutputSplitter, "OS", "Output splitter: split range or sequencing of two valves.", [Oos, IMan, Man, Auto, Cas];
    SP = 7, setpoint: setpoint::SP.measured_in(Dimension::None);
    OUT_1 = 8, legs[0].master.out: master::OUT.on("OUT_1_RANGE");
    OUT_2 = 9, legs[1].master.out: master::OUT.on("OUT_2_RANGE");
    OUT_1_RANGE = 10, legs[0].scale: Parameter::scale("The range of OUT_1.");
    OUT_2_RANGE = 11, legs[1].scale: Parameter::scale("The range of OUT_2.");
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    STATUS_OPTS = 13, status_options: Parameter::options("What a Bad CAS_IN triggers.", STATUS_OPTIONS.bits());
    CAS_IN = 14, cascade.input: cascade::CAS_IN.measured_in(Dimension::None);
    BKCAL_OUT = 15, cascade.reply: cascade::BKCAL_OUT.measured_in(Dimension::None);
    IN_ARRAY = 16, x: array(
        "The setpoints [X11, X12, X21, X22] at which each output starts and ends. X11 < X12, X21 < X22 and X11 ≤ X21.",
        &[0.0, 50.0, 50.0, 100.0],
    );
    OUT_ARRAY = 17, y: array("The outputs [Y11, Y12, Y21, Y22] at those setpoints.", &[0.0, 100.0, 0.0, 100.0]);
    LOCKVAL = 18, lock: Parameter::setting("Above X12, whether OUT_1 stays at Y12 or drops to Y11.").writable(Access::Manual);
    BKCAL_IN_1 = 19, legs[0].master.back: master::BKCAL_IN.on("OUT_1_RANGE");
    BKCAL_IN_2 = 20, legs[1].master.back: master::BKCAL_IN.on("OUT_2_RANGE");
    BAL_TIME = 21, legs[0].balance.time: balance::CONTROL_BAL_TIME;
    HYSTVAL = 22, hysteresis: Parameter::setting("How far below X12 a dropped OUT_1 comes back; by default 5 % of its range.")
        .within(0.0, LARGEST);
    @alarms block at 23;
}

impl OutputSplitter {
    fn is_valid(&self) -> bool {
        let [x11, x12, x21, x22] = self.x;
        x11 < x12 && x21 < x22 && x11 <= x21
    }

    /// The setpoints between which a leg moves.
    fn ends(&self, leg: usize) -> (f64, f64) {
        (self.x[2 * leg], self.x[2 * leg + 1])
    }

    fn line(&self, leg: usize) -> Line {
        Line::through((self.x[2 * leg], self.y[2 * leg]), (self.x[2 * leg + 1], self.y[2 * leg + 1]))
    }

    fn clamp(&self, setpoint: f64) -> (f64, Limits) {
        Limits::clamp(setpoint, self.x[0], self.x[1].max(self.x[3]))
    }

    fn drops_at(&self, setpoint: f64) -> bool {
        self.lock == Lock::NoLock && setpoint > self.x[1] - if self.dropped { self.hysteresis } else { 0.0 }
    }

    fn output_at(&self, leg: usize, setpoint: f64) -> f64 {
        let (start, end) = self.ends(leg);
        match () {
            () if setpoint <= start || (leg == 0 && self.drops_at(setpoint)) => self.y[2 * leg],
            () if setpoint >= end => self.y[2 * leg + 1],
            () => self.line(leg).at(setpoint),
        }
    }

    /// The setpoint that best stands for the outputs as they are: the one from which the valves have least far to go.
    /// A leg at or near its end fits a whole range of setpoints, so the other leg decides among those, and then the
    /// present setpoint. That is why valves can come back from an outage in any order: a shut one says nothing about
    /// where the other should be. A leg that has been working all along gives way only a little.
    fn back_calculate(&self) -> f64 {
        /// The mismatches, as fractions of a leg's travel, that the bus's rounding can explain, and that a minimum
        /// stop or an error of the readback can.
        const ROUNDING: f64 = 1e-6;
        const NEARLY: f64 = 0.1;
        let mismatch = |leg: usize, setpoint: f64| {
            let [start, end] = [self.y[2 * leg], self.y[2 * leg + 1]];
            let distance = (self.output_at(leg, setpoint) - self.legs[leg].standing()).abs();
            let beyond_rounding = (distance - ROUNDING * (start.abs() + end.abs())).max(0.0);
            if start == end { 0.0 } else { beyond_rounding / (end - start).abs() }
        };
        let own = |leg: usize| {
            let (start, end) = self.ends(leg);
            self.line(leg).solve(self.legs[leg].standing()).map_or(start, |setpoint| setpoint.clamp(start, end))
        };
        let is_working = |leg: usize| !self.legs[leg].master.is_cut_off() && !self.returning[leg];
        let working = (0..2).find(|&leg| is_working(leg) && !is_working(1 - leg));
        let cost = |setpoint: f64| {
            let upset = working.map_or(0.0, |leg| (mismatch(leg, setpoint) - NEARLY).max(0.0));
            let total = |known: bool| {
                (0..2).filter(|&leg| self.legs[leg].knows_slave() == known).map(|leg| mismatch(leg, setpoint)).sum()
            };
            [upset, total(true), total(false)]
        };
        let present = self.clamp(self.setpoint.value).0;
        [own(0), own(1)].into_iter().fold(present, |best, other| if cost(other) < cost(best) { other } else { best })
    }

    /// Fits in a leg that comes back while the other is working. If another setpoint suits both, the master is asked
    /// to initialise to that. A handshake that is under way must end first, or its acknowledgement, which carries the
    /// old setpoint, would be taken for the new one's.
    fn fit_returning_leg(&mut self) {
        let mode = self.header.mode;
        let back = (0..2).any(|leg| self.returning[leg] && !self.legs[leg].master.is_cut_off());
        if !back || !mode.actual.is_automatic() || self.cascade.is_initializing(&mode) {
            return;
        }
        let setpoint = self.back_calculate();
        if mode.target == Mode::Cas && setpoint != self.setpoint.value {
            (self.setpoint.value, self.header.mode.actual) = (setpoint, Mode::Auto);
        }
        self.returning = [false; 2];
    }

    /// The setpoint is limited in a direction if no leg can follow it there.
    fn setpoint_limits(&self, held: [Limits; 2]) -> Limits {
        let of_leg = |leg: usize| {
            let ((start, end), setpoint) = (self.ends(leg), self.setpoint.value);
            let at_end = if setpoint >= end {
                Limits::High
            } else if setpoint <= start {
                Limits::Low
            } else {
                Limits::None
            };
            self.line(leg).carry(held[leg]).union(at_end)
        };
        of_leg(0).intersection(of_leg(1))
    }
}

impl Algorithm for OutputSplitter {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if self.header.goes_out_of_service(!self.is_valid()) {
            self.setpoint.status = Status::OUT_OF_SERVICE;
            self.legs.iter_mut().for_each(Outlet::go_out_of_service);
            return self.cascade.go_out_of_service();
        }
        self.legs[1].balance.time = self.legs[0].balance.time;
        let (options, was_automatic) = (self.status_options, self.header.mode.actual.is_automatic());
        self.fit_returning_leg();
        let fault_order = self.cascade.orders_fault_state(&self.header.mode, options);
        let forced = self.legs.iter().all(|leg| leg.master.is_cut_off()).then_some(Mode::IMan);
        let conditions = Conditions { forced, can_control: true, remote_output: Offer::Unusable, options };
        let invited = self.cascade.select_mode(&mut self.header.mode, &conditions);
        let mode = self.header.mode;

        let imposed = self.legs.iter().any(|leg| leg.balance.pending);
        if mode.target == Mode::Cas && imposed && !(was_automatic && mode.actual.is_automatic()) {
            self.setpoint.value = self.back_calculate();
        }
        let (setpoint, limits) = self.clamp(self.cascade.demand(mode.actual, options).unwrap_or(self.setpoint.value));
        self.setpoint = Signal::new(setpoint, Status::GOOD.with_limits(limits));
        self.dropped = self.drops_at(setpoint);
        let held = [0, 1].map(|leg| {
            let output = self.output_at(leg, setpoint);
            self.returning[leg] = self.legs[leg].master.is_cut_off() || (self.returning[leg] && was_automatic);
            let actual = if self.returning[leg] { Mode::Man } else { mode.actual };
            self.legs[leg].drive(&ModeBlock { actual, ..mode }, output, fault_order, cycle)
        });
        self.cascade.answer(setpoint, &mode, invited, self.setpoint_limits(held), Status::NOT_INVITED);
        self.header.errors = BlockErr::INPUT_FAILURE.when(self.cascade.is_lost(&mode))
            | self.legs[0].master.errors()
            | self.legs[1].master.errors();
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        if !given(HYSTVAL) {
            self.hysteresis = 0.05 * (self.x[1] - self.x[0]).abs();
        }
        if !given(SP) {
            self.setpoint.value = self.x[0];
        }
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            SP => (self.clamp(self.setpoint.value).1 != Limits::None).then_some(Refusal::OutsideInArray),
            OUT_1 | OUT_2 => self.legs[usize::from(index - OUT_1)].scale_conflict(),
            IN_ARRAY => (!self.is_valid()).then_some(Refusal::InvalidCurve),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.legs.get(usize::from(write.index.checked_sub(OUT_1)?))?.overrides_output(&self.header.mode)
    }

    fn written(&mut self, index: u8) {
        for leg in &mut self.legs {
            leg.balance.pending |= matches!(index, OUT_1 | OUT_2 | IN_ARRAY | OUT_ARRAY | LOCKVAL);
        }
    }

    fn rebalance(&mut self) {
        self.legs.iter_mut().for_each(|leg| leg.balance.pending = true);
    }
}
