//! Lead/lag: `OUT = GAIN × (LEAD_TIME s + 1) / (LAG_TIME s + 1) × IN`.
//!
//! That equals `GAIN × (IN + (LEAD_TIME - LAG_TIME) × slope)`, where the slope is IN's rate of change after a lag of
//! `LAG_TIME`. In this form the discrete block is exact for an input that moves straight between samples, the area
//! of a lead kick is the same at every period, and either time may be zero.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::computed::{self, Computed};
use crate::parts::{Header, InputChange, Lag, balance, header, input};
use crate::scale::Scale;
use crate::signal::bounded;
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
    /// The last input that was not Bad.
    previous_input: Option<f64>,
    slope: Lag,
    /// `LEAD_TIME` and `LAG_TIME` at the previous execution.
    times: Option<(f64, f64)>,
    /// For how many seconds there has been no input, if the next does not follow on from the last.
    gap: Option<f64>,
    /// For one execution after a gap: the input before it.
    input_before_gap: Option<f64>,
}

inner_state!(LeadLag { output, previous_input, slope, times, gap, input_before_gap });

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
    /// Keeps the output's distance from the input when a time changes, as far as the new times can have that distance.
    /// A lead that becomes a lag, or the reverse, starts at rest.
    fn convert_slope(&mut self) {
        let times = (self.lead_time, self.lag_time);
        let Some((lead, lag)) = self.times.replace(times).filter(|&before| before != times) else { return };
        let (before, now) = (lead - lag, self.lead_time - self.lag_time);
        let factor = match before * now {
            ..=0.0 => 0.0,
            _ if now > 0.0 => before / now,
            // The lag's own output, `IN - LAG_TIME × slope`, must not leave the range of the input.
            _ => (before / now).min(lag / self.lag_time),
        };
        self.slope.value = bounded(self.slope.value * factor);
    }

    /// Prepares the first two executions after a gap. A lag takes the change across the gap as any other. A lead must
    /// not, or a repaired transmitter would cause a kick; nor must it kick back when the first sample was a wild one.
    fn bridge_gap(&mut self) {
        let input = self.input.value;
        let Some(previous) = self.previous_input else {
            self.gap = None;
            return;
        };
        if let Some(before) =
            self.input_before_gap.take().filter(|before| (input - before).abs() < (input - previous).abs())
        {
            self.previous_input = Some(before);
        }
        let Some(gap) = self.gap.take() else { return };
        if self.lead_time > self.lag_time {
            self.input_before_gap = self.previous_input.replace(input);
        }
        if gap > 0.0 {
            // The input is taken to have held during the gap.
            self.slope.value *= (-gap / self.lag_time).exp();
        }
    }

    /// Advances the dynamics.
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
        self.convert_slope();
        let value = if usable {
            self.bridge_gap();
            self.compensate(cycle)
        } else {
            self.gap = Some(self.gap.unwrap_or(0.0) + cycle.seconds);
            0.0
        };
        self.output.publish(self.header.mode.actual, Signal::new(value, self.status()), cycle);
        self.header.errors = input::input_errors(self.input.status);
        self.header.cruising = self.header.mode.actual == Mode::Auto && usable && self.input_before_gap.is_none();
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
        self.gap.get_or_insert(0.0);
    }

    fn compares_samples(&self, index: u8) -> bool {
        index == IN
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        self.output.input_changed(change);
        if index == IN && change == InputChange::Reranged {
            self.previous_input = None;
            self.input_before_gap = None;
        }
    }
}
