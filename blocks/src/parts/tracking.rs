//! Output tracking: a discrete input that forces the output to another input's value.

use crate::options::{ControlOpts, StatusOpts};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Mode, Parameter, Signal};

pub(crate) const TRK_SCALE: Parameter = Parameter::scale("The range of TRK_VAL.");
pub(crate) const TRK_IN_D: Parameter =
    Parameter::input("Non-zero makes OUT follow TRK_VAL, given the option track_enable. Bad keeps the last state.");
pub(crate) const TRK_LAST: Parameter = super::retained::retained("Whether TRK_IN_D was on when it was last usable.");
pub(crate) const TRK_VAL: Parameter =
    Parameter::input("What OUT follows while tracking. Bad keeps the last value.").on("TRK_SCALE");

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tracking {
    pub(crate) switch: Signal<u8>,
    pub(crate) input: Signal,
    pub(crate) scale: Scale,
    pub(crate) on: bool,
    last_usable: Option<f64>,
}

inner_state!(Tracking { on, last_usable });

impl Tracking {
    /// Samples the inputs, and tells whether tracking overrides a block with this target.
    #[inline]
    pub(crate) fn sample(&mut self, target: Mode, control: ControlOpts, status: StatusOpts) -> bool {
        if !control.contains(ControlOpts::TRACK_ENABLE) {
            return false;
        }
        if status.usable(self.switch.status) {
            self.on = self.switch.value != 0;
        }
        if status.usable(self.input.status) {
            self.last_usable = Some(self.input.value);
        }
        self.on && (target != Mode::Man || control.contains(ControlOpts::TRACK_IN_MANUAL))
    }

    /// The value to track, on the output's scale, if there ever was a usable one.
    pub(crate) fn value(&self, out_scale: &Scale) -> Option<f64> {
        self.last_usable.map(|value| self.scale.convert(value, out_scale))
    }
}
