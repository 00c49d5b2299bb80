//! Carrying a controller over to another `PV_SCALE`.
//!
//! A new scale can mean that the measurement has other values from now on, or only that its range is wider. The first
//! measurement that is sure to be new tells which.

use super::{ControlLaw, Controller};
use crate::Mode;
use crate::signal::bounded;
use crate::state::inner_state;

/// Where the two readings of a new scale are less than this share of its span apart, noise could mislead.
const TOO_CLOSE: f64 = 0.02;

/// A controller as it was before a change of the plant file.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FormerRange {
    eu_0: f64,
    eu_100: f64,
    input: f64,
    pv: f64,
    working_setpoint: f64,
    /// Whether the plan says that the source of the measurement has another range.
    pub(super) source_reranged: bool,
}

inner_state!(FormerRange { eu_0, eu_100, input, pv, working_setpoint, source_reranged });

impl<L: ControlLaw> Controller<L> {
    pub(super) fn remember_range(&mut self) {
        if self.former_range.is_none() && self.header.mode.actual != Mode::Oos {
            self.former_range = Some(FormerRange {
                eu_0: self.pv_scale.eu_0,
                eu_100: self.pv_scale.eu_100,
                input: self.input.value,
                pv: self.pv.value,
                working_setpoint: self.stage.setpoint.working,
                source_reranged: false,
            });
        }
    }

    /// Whether it is a slave whose setpoint may yet be converted, so that its master must not initialise to that.
    pub(super) fn awaits_setpoint(&self) -> bool {
        self.former_range.is_some() && self.header.reranging.is_active() && self.header.mode.target == Mode::Cas
    }

    /// Converts the filter and the working setpoint, if the measurement has kept its percentage and not its value. A
    /// setpoint that a master will initialise to is converted too; an operator's is for the plant file to give.
    pub(super) fn finish_rerange(&mut self) {
        let is_new = !(self.header.reranging.is_active() || self.input.status.is_bad());
        let Some(former) = self.former_range.take_if(|_| is_new) else { return };
        let scale = self.pv_scale;
        if (former.eu_0, former.eu_100) == (scale.eu_0, scale.eu_100) || former.eu_0 == former.eu_100 {
            return;
        }
        let convert = |value: f64| bounded(scale.at((value - former.eu_0) / (former.eu_100 - former.eu_0)));
        let converted = convert(former.input);
        let keeps_percentage = if (converted - former.input).abs() < TOO_CLOSE * scale.span().abs() {
            former.source_reranged
        } else {
            (self.input.value - converted).abs() < (self.input.value - former.input).abs()
        };
        let carry = |value: f64| if keeps_percentage { convert(value) } else { value };
        self.filter.restart_at(carry(former.pv));
        let setpoint = &mut self.stage.setpoint;
        setpoint.working = carry(former.working_setpoint);
        if matches!(self.header.mode.target, Mode::Cas | Mode::RCas) {
            setpoint.signal.value = setpoint.working;
        }
        self.pass_through_man();
    }
}
