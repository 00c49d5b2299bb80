//! Lead/lag: `OUT = GAIN × (LEAD_TIME s + 1) / (LAG_TIME s + 1) × IN`.
//!
//! That equals `GAIN × (IN + (LEAD_TIME - LAG_TIME) × slope)`, where the slope is IN's rate of change after a lag of
//! `LAG_TIME`. In this form the discrete block is exact for an input that moves straight between samples, the area
//! of a lead kick is the same at every period, and either time may be zero.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::computed::{self, Computed};
use crate::parts::{Header, Lag, balance, header, input};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Channel, Cycle, Mode, Parameter, Refusal, Signal, Status};

#[derive(Clone, Debug, Default)]
pub(crate) struct LeadLag {
    header: Header,
    input: Signal,
    follow: Signal<u8>,
    output: Computed,
    out_scale: Scale,
    gain: f64,
    lead_time: f64,
    lag_time: f64,
    /// The input at the previous execution, if it was not Bad.
    previous_input: Option<f64>,
    slope: Lag,
}

inner_state!(LeadLag { output, previous_input, slope });

// No public source gives this block's indexes, so they are our own.
declare_block! {
    LeadLag, "LL", "Lead/lag: dynamic compensation, usually of a feedforward signal.", [Oos, Man, Auto];
    OUT = 7, output.out: Parameter::main_output("The compensated input, with IN's status.").on("OUT_SCALE");
    OUT_SCALE = 8, out_scale: Parameter::scale("The range and unit of OUT, for display only.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    IN = 10, input: Parameter::input("The signal to compensate.");
    FOLLOW = 11, follow: Parameter::input("Non-zero turns lead and lag off: OUT is GAIN × IN.");
    GAIN = 12, gain: Parameter::setting("The steady-state gain.").initially(1.0);
    LEAD_TIME = 13, lead_time: Parameter::time("The lead time constant.");
    LAG_TIME = 14, lag_time: Parameter::time("The lag time constant.");
    BAL_TIME = 15, output.balance.time: balance::BAL_TIME;
    OUT_HI_LIM = 16, output.limits.high: computed::OUT_HI_LIM.on("OUT_SCALE");
    OUT_LO_LIM = 17, output.limits.low: computed::OUT_LO_LIM.on("OUT_SCALE");
    @alarms block at 18;
}

impl LeadLag {
    /// Advances the dynamics. After a gap in the input they start again at rest, so that a repaired transmitter
    /// causes no lead kick.
    #[inline(always)]
    fn compensate(&mut self, cycle: &Cycle) -> f64 {
        let input = self.input.value;
        let following = self.follow.value != 0 && !self.follow.status.is_bad();
        match self.previous_input.replace(input) {
            Some(previous) if !following => {
                _ = self.slope.follow((input - previous) * cycle.per_second, self.lag_time, cycle)
            }
            _ => self.slope.value = 0.0,
        }
        self.gain * (input + (self.lead_time - self.lag_time) * self.slope.value)
    }

    /// The input's status, with its limits as they appear at the output.
    fn status(&self) -> Status {
        let status = self.input.status;
        if status.is_bad() { status } else { status.with_limits(status.limits().through_gain(self.gain)) }
    }
}

impl Algorithm for LeadLag {
    const CRUISES: bool = true;

    #[inline]
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.output.begin(&mut self.header) {
            return self.previous_input = None;
        }
        let usable = !self.input.status.is_bad();
        self.previous_input = self.previous_input.filter(|_| usable);
        let value = if usable { self.compensate(cycle) } else { 0.0 };
        self.output.publish(self.header.mode.actual, Signal::new(value, self.status()), cycle);
        self.header.errors = input::input_errors(self.input.status);
        self.header.cruising = self.header.mode.actual == Mode::Auto && usable;
    }

    #[inline(always)]
    fn cruise(&mut self, cycle: &Cycle, _channel: &mut Channel) -> bool {
        let value = self.compensate(cycle);
        let reached = self.output.follow(value, cycle);
        if reached != self.output.reached {
            self.output.pass_status(self.status(), reached);
            self.header.stir();
        }
        true
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.output.out.status)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.output.output_conflict(),
            OUT_HI_LIM | OUT_LO_LIM => self.output.limits.conflict(),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        self.output.balance.pending |= matches!(index, OUT | GAIN | LEAD_TIME | LAG_TIME);
    }

    fn rebalance(&mut self) {
        self.output.balance.pending = true;
    }
}
