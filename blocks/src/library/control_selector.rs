//! Control selector: the highest, lowest or middle of up to three controllers' outputs.
//!
//! It closes only when every master has initialised, however long the path to each, and holds its output until then.
//!
//! Masters that have just initialised all ask for the same, which does not show whose constraint is nearest. So each is
//! first told that it has lost, and stands off by its proportional term. The nearest then initialises again, and takes
//! the output without a kick.

use crate::block::{Algorithm, declare_block};
use crate::mode::ModeBlock;
use crate::options::{BlockErr, StatusOpts};
use crate::parameter::choice;
use crate::parts::cascade::Offer;
use crate::parts::outlet::Outlet;
use crate::parts::{Header, InputChange, OnDelay, balance, control, header, master};
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Limits, Mode, Parameter, Quality, Refusal, Signal, Status, Write};

choice! {
    /// `SEL_TYPE`.
    Selection {
        High = 1 "high",
        Low = 2 "low",
        Middle = 3 "middle",
    }
}

choice! {
    /// How far the selector has come since its masters initialised. It holds its output until it is closed.
    Closing {
        Closed = 0 "closed",
        StandingOff = 1 "standing_off",
        InitializingWinner = 2 "initializing_winner",
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ControlSelector {
    header: Header,
    outlet: Outlet,
    status_options: StatusOpts,
    selection: Selection,
    inputs: [Signal; 3],
    replies: [Signal; 3],
    /// From 1; 0 for none.
    selected: u8,
    closing: Closing,
    closing_delay: OnDelay,
}

inner_state!(ControlSelector { outlet, closing, closing_delay });

/// A master that has not answered within this many seconds, or executions if that is longer, is not waited for.
const CLOSING_SECONDS: f64 = 10.0;
const CLOSING_EXECUTIONS: f64 = 50.0;

const STATUS_OPTIONS: StatusOpts =
    StatusOpts::IFS_IF_BAD_IN.union(StatusOpts::USE_UNCERTAIN_AS_GOOD).union(StatusOpts::TARGET_TO_MAN_IF_BAD_IN);
const SEL: Parameter = Parameter::input("A controller's output. Unconnected, it is left out.").on("OUT_SCALE");
const BKCAL_SEL: Parameter = Parameter::output("For the BKCAL_IN of that controller.").on("OUT_SCALE");

declare_block! {
    ControlSelector, "CS", "Control selector: lets one controller override another.", [Oos, IMan, Man, Auto];
    OUT = 7, outlet.master.out: master::OUT;
    OUT_SCALE = 8, outlet.scale: control::OUT_SCALE;
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    STATUS_OPTS = 10, status_options: Parameter::options("What Bad inputs trigger.", STATUS_OPTIONS.bits());
    SEL_1 = 11, inputs[0]: SEL;
    SEL_2 = 12, inputs[1]: SEL;
    SEL_3 = 13, inputs[2]: SEL;
    SEL_TYPE = 14, selection: Parameter::setting("Which input wins. Middle needs all three.").writable(Access::Manual);
    BKCAL_IN = 15, outlet.master.back: master::BKCAL_IN;
    OUT_HI_LIM = 16, outlet.master.limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 17, outlet.master.limits.low: master::OUT_LO_LIM;
    BKCAL_SEL_1 = 18, replies[0]: BKCAL_SEL;
    BKCAL_SEL_2 = 19, replies[1]: BKCAL_SEL;
    BKCAL_SEL_3 = 20, replies[2]: BKCAL_SEL;
    @alarms block at 21;
    SELECTED = 25, selected: Parameter::dynamic("The number of the input that drives OUT; 0 for none.");
    BAL_TIME = 26, outlet.balance.time: balance::CONTROL_BAL_TIME;
}

impl ControlSelector {
    fn connected(&self) -> impl Iterator<Item = usize> {
        (0..self.inputs.len()).filter(|&input| self.inputs[input].status.is_connected())
    }

    fn any_input(&self, is: impl Fn(Status) -> bool) -> bool {
        self.connected().any(|input| is(self.inputs[input].status))
    }

    fn has_too_few_inputs(&self) -> bool {
        self.connected().count() < if self.selection == Selection::Middle { 3 } else { 1 }
    }

    fn select_mode(&self) -> Mode {
        let engaged = self.header.mode.actual == Mode::Auto;
        let offer = |input: usize| {
            Offer::of(self.inputs[input].status, self.replies[input].status, engaged, self.status_options)
        };
        if self.outlet.master.is_cut_off() {
            Mode::IMan
        } else if self.has_too_few_inputs() || self.connected().any(|input| offer(input) != Offer::Ready) {
            Mode::Man
        } else {
            self.header.mode.target
        }
    }

    /// The position of the input that wins. In a tie the present one stays.
    fn winner(&self) -> Option<usize> {
        let values = || self.connected().map(|input| self.inputs[input].value);
        let [first, second, third] = self.inputs.map(|input| input.value);
        let wanted = match self.selection {
            Selection::High => values().reduce(f64::max)?,
            Selection::Low => values().reduce(f64::min)?,
            Selection::Middle => third.clamp(first.min(second), first.max(second)),
        };
        let candidates = self.connected().filter(|&input| self.inputs[input].value == wanted);
        candidates.min_by_key(|&input| input + 1 != usize::from(self.selected))
    }

    /// The limit that an input is told of while it loses, unless that depends on where it stands.
    fn losing_limit(&self) -> Option<Limits> {
        match self.selection {
            Selection::High => Some(Limits::Low),
            Selection::Low => Some(Limits::High),
            Selection::Middle => None,
        }
    }

    /// In Auto: takes the next step of closing, and returns the winner once there is one.
    fn close(&mut self, was_auto: bool, cycle: &Cycle) -> Option<usize> {
        let acknowledges = |status: Status| status.is(Status::INITIALIZATION_ACKNOWLEDGE);
        let Some(away) = self.losing_limit().filter(|_| self.connected().count() > 1) else {
            self.closing = Closing::Closed;
            return self.winner();
        };
        if !was_auto {
            self.closing = if self.any_input(acknowledges) { Closing::StandingOff } else { Closing::Closed };
        }
        let longest = CLOSING_SECONDS.max(CLOSING_EXECUTIONS * cycle.seconds);
        if self.closing_delay.has_lasted(was_auto && self.closing != Closing::Closed, longest, cycle) {
            self.closing = Closing::Closed;
        }
        match self.closing {
            Closing::Closed => self.winner(),
            Closing::StandingOff if self.any_input(acknowledges) => None,
            Closing::StandingOff => {
                let winner = self.winner()?;
                let input = self.inputs[winner];
                let has_stood_off = away.oppose(input.value - self.outlet.master.out.value);
                let handshakes = input.status.quality() == Quality::GoodCascade;
                self.closing = if has_stood_off && handshakes { Closing::InitializingWinner } else { Closing::Closed };
                Some(winner)
            }
            Closing::InitializingWinner => {
                let winner = self.connected().find(|&input| input + 1 == usize::from(self.selected));
                let is_awaited =
                    |input: Signal| input.status.quality() == Quality::GoodCascade && !acknowledges(input.status);
                if winner.is_some_and(|winner| is_awaited(self.inputs[winner])) {
                    return winner;
                }
                self.closing = Closing::Closed;
                self.winner()
            }
        }
    }

    /// Tells every master that it has lost, but for a `winner`, which is asked to initialise.
    fn answer_while_closing(&mut self, winner: Option<usize>) {
        let standing = self.outlet.master.out.value;
        let lost = Status::NOT_SELECTED.with_limits(self.losing_limit().unwrap_or_default());
        self.replies.fill(Signal::new(standing, lost));
        if let Some(winner) = winner {
            self.replies[winner].status = Status::INITIALIZATION_REQUEST;
        }
    }

    /// A loser is told where the winner stands, and that moving further away would do nothing.
    fn answer(&mut self, winner: usize, held: Limits) {
        let (master, offset) = (&self.outlet.master, self.outlet.balance.offset);
        let standing = bounded(master.effective_output() - offset);
        let (winning, mut tie) = (self.inputs[winner].value, Limits::Low);
        for (position, (reply, input)) in self.replies.iter_mut().zip(self.inputs).enumerate() {
            let away = match self.selection {
                _ if position == winner => {
                    let value = if held == Limits::None { bounded(master.feedback() - offset) } else { standing };
                    *reply = Signal::new(value, master.pass_selection(Status::GOOD_CASCADE.with_limits(held)));
                    continue;
                }
                Selection::High => Limits::Low,
                Selection::Low => Limits::High,
                Selection::Middle if input.value == winning => std::mem::replace(&mut tie, Limits::High),
                Selection::Middle if input.value > winning => Limits::High,
                Selection::Middle => Limits::Low,
            };
            *reply = Signal::new(standing, Status::NOT_SELECTED.with_limits(away));
        }
    }
}

impl Algorithm for ControlSelector {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if self.header.goes_out_of_service(false) {
            self.replies.iter_mut().for_each(|reply| reply.status = Status::OUT_OF_SERVICE);
            self.selected = 0;
            return self.outlet.go_out_of_service();
        }
        let options = self.status_options;
        let failed = self.any_input(|status| options.failed(status));
        if failed && options.contains(StatusOpts::TARGET_TO_MAN_IF_BAD_IN) {
            self.header.mode.set_target(Mode::Man);
        }
        let was_auto = self.header.mode.actual == Mode::Auto;
        self.header.mode.actual = self.select_mode();
        let mode = self.header.mode;
        let fault_order = (failed && options.contains(StatusOpts::IFS_IF_BAD_IN))
            || (mode.target == Mode::Auto && self.any_input(Status::initiates_fault_state));

        let winner = if mode.actual == Mode::Auto { self.close(was_auto, cycle) } else { None };
        let is_closing = mode.actual == Mode::Auto && self.closing != Closing::Closed;
        self.selected = winner.map_or(0, |winner| winner as u8 + 1);
        let driving = ModeBlock { actual: if is_closing { Mode::Man } else { mode.actual }, ..mode };
        let held =
            self.outlet.drive(&driving, winner.map_or(0.0, |winner| self.inputs[winner].value), fault_order, cycle);
        if is_closing {
            self.answer_while_closing(winner);
        } else if let Some(winner) = winner {
            self.answer(winner, held);
        } else {
            let invited = mode.actual == Mode::Man && mode.target == Mode::Auto;
            let status = if invited { Status::INITIALIZATION_REQUEST } else { Status::NOT_INVITED };
            self.replies.fill(Signal::new(self.outlet.master.out.value, status));
            if invited && !(self.outlet.balance.pending || failed || fault_order) {
                self.outlet.master.out.status = Status::AWAITED;
            }
        }
        self.header.errors = BlockErr::INPUT_FAILURE.when(failed)
            | BlockErr::LINK_CONFIGURATION.when(self.has_too_few_inputs())
            | self.outlet.master.errors();
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        let master = &self.outlet.master;
        match index {
            OUT => master.limits.value_conflict(master.out.value),
            OUT_HI_LIM | OUT_LO_LIM => master.limits.conflict(),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.outlet.overrides_output(&self.header.mode).filter(|_| write.index == OUT)
    }

    fn written(&mut self, index: u8) {
        self.outlet.balance.pending |= matches!(index, OUT | SEL_TYPE);
        if index == OUT_SCALE {
            self.outlet.master.reinitialize();
        }
    }

    fn rebalance(&mut self) {
        self.outlet.balance.pending = true;
    }

    fn input_changed(&mut self, _index: u8, _change: InputChange) {
        self.rebalance();
    }
}
