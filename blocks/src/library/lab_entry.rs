//! Lab entry: the result of an analysis, entered by hand.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::master::{self, OutputLimits};
use crate::parts::{Header, control, header};
use crate::scale::Scale;
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Channel, Cycle, Dimension, Limits, Parameter, Refusal, Signal, Status};

/// For how many executions a new result is not marked constant.
const NEWS_EXECUTIONS: u8 = 2;

#[derive(Clone, Debug, Default)]
pub(crate) struct LabEntry {
    header: Header,
    out: Signal,
    out_scale: Scale,
    limits: OutputLimits,
    delay: Signal,
    delay_limits: OutputLimits,
    previous: f64,
    /// `OUT` at the last execution.
    published: f64,
    entries: u16,
    news: u8,
}

inner_state!(LabEntry { published, news });

declare_block! {
    LabEntry, "LE", "Lab entry: an analysis that the operator enters, with its age.", [Oos, Man];
    OUT = 7, out: Parameter::main_output("The result. It is constant but for two executions after an entry.").on("OUT_SCALE");
    OUT_SCALE = 8, out_scale: control::OUT_SCALE;
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    OUT_HI_LIM = 10, limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 11, limits.low: master::OUT_LO_LIM;
    DELAY = 12, delay: Parameter::main_output("The time from sampling to entry. Write it before OUT.")
        .measured_in(Dimension::Seconds).within(0.0, LARGEST);
    MAX_DELAY = 13, delay_limits.high: Parameter::time("The longest DELAY that is accepted.").initially(86_400.0);
    MIN_DELAY = 14, delay_limits.low: Parameter::time("The shortest DELAY that is accepted.").initially(0.0);
    LAST_VALUE = 15, previous: Parameter::dynamic("The result before this one.").on("OUT_SCALE").non_volatile();
    N_ENTRIES = 16, entries: Parameter::dynamic("Counts the entries. Until the first, OUT is Uncertain.").non_volatile();
    @alarms block at 17;
}

impl Algorithm for LabEntry {
    fn execute(&mut self, _cycle: &Cycle, _channel: &mut Channel) {
        self.published = self.out.value;
        if !self.header.takes_target_mode(false) {
            return (self.out.status, self.delay.status) = (Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
        }
        let quality = if self.entries == 0 { Status::INITIAL_VALUE } else { Status::GOOD };
        self.out.value = self.limits.clamp(self.out.value).0;
        self.out.status = quality.with_limits(if self.news > 0 { Limits::None } else { Limits::Constant });
        self.delay.status = quality.with_limits(Limits::Constant);
        self.news = self.news.saturating_sub(1);
        self.header.errors = BlockErr::empty();
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.entries = (given(OUT) && self.out.value != 0.0).into();
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.limits.value_conflict(self.out.value),
            OUT_HI_LIM | OUT_LO_LIM => self.limits.conflict(),
            DELAY => self.delay_limits.value_conflict(self.delay.value).map(|_| Refusal::OutsideDelayLimits),
            MAX_DELAY | MIN_DELAY => self.delay_limits.conflict(),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        if index == OUT {
            (self.previous, self.news) = (self.published, NEWS_EXECUTIONS);
            self.entries = self.entries.saturating_add(1);
        }
    }
}
