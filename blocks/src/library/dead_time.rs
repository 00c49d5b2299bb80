//! Dead time: `OUT` is what `IN` was, value and status, `DEAD_TIME` ago.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::computed::Computed;
use crate::parts::contact::Contact;
use crate::parts::history::History;
use crate::parts::{Header, InputChange, balance, header, input};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Channel, Cycle, Dimension, Parameter, Signal, Status};

#[derive(Clone, Debug, Default)]
pub(crate) struct DeadTime {
    header: Header,
    input: Signal,
    follow: Contact,
    dead_time: Signal,
    output: Computed,
    out_scale: Scale,
    /// The last dead time that was not Bad, in nanoseconds.
    delay: u64,
    history: History,
    /// Whether the history is to be moved to the level of the next value, which comes from another source.
    shifts_history: bool,
}

inner_state!(DeadTime { follow, output, delay, history, shifts_history });

declare_block! {
    DeadTime, "DT", "Dead time: delays a value and its status.", [Oos, Man, Auto];
    OUT = 7, output.out: Parameter::main_output("IN as it was DEAD_TIME ago.").on("OUT_SCALE");
    OUT_SCALE = 8, out_scale: Parameter::scale("The range and unit of OUT, for display only.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    IN = 10, input: Parameter::input("The signal to delay.").on("OUT_SCALE");
    FOLLOW = 11, follow.input: Parameter::input("Non-zero turns the delay off, and fills the history with IN.");
    DEAD_TIME = 12, dead_time: Parameter::input("The delay, up to a week. Bad keeps the last value.")
        .measured_in(Dimension::Seconds).within(0.0, History::LONGEST);
    BAL_TIME = 13, output.balance.time: balance::BAL_TIME;
    @alarms block at 14;
}

impl Algorithm for DeadTime {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.output.begin(&mut self.header) {
            return self.history.clear();
        }
        if !self.dead_time.status.is_bad() {
            self.delay = History::nanos(self.dead_time.value);
        }
        if self.shifts_history {
            if self.input.status == Status::AWAITED {
                return;
            }
            self.shifts_history = false;
            self.history.shift_to(self.input);
        }
        // Before its first value the input is taken to have stood still, so that a start is not delayed.
        if self.follow.is_on() || self.history.is_awaiting() {
            self.history.clear();
        }
        self.history.record(self.input, self.delay, cycle);
        self.output.publish(self.header.mode.actual, self.history.recall(self.delay, self.input), cycle);
        self.header.errors = input::input_errors(self.input.status.worst(self.dead_time.status.if_connected()));
    }

    /// A failure of `IN` is on its way to the output.
    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.input.status)
    }

    fn written(&mut self, index: u8) {
        self.output.balance.pending |= matches!(index, OUT | DEAD_TIME);
    }

    fn rebalance(&mut self) {
        self.output.balance.pending = true;
    }

    fn compares_samples(&self, index: u8) -> bool {
        index == IN
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        self.output.input_changed(change);
        match change {
            InputChange::Reranged if index == IN => self.history.clear(),
            // The step is taken now, where it is balanced, and not one dead time later.
            InputChange::Relinked if index == IN => self.shifts_history = self.output.balance.time > 0.0,
            _ => {}
        }
    }
}
