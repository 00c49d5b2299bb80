//! A discrete input that works as a switch or as a push button.

use crate::Signal;
use crate::state::inner_state;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Contact {
    pub(crate) input: Signal<u8>,
    /// Its last state that was not Bad.
    on: bool,
    pressed: bool,
}

inner_state!(Contact { on, pressed });

impl Contact {
    /// Whether it is non-zero. While it is Bad it keeps its state.
    pub(crate) fn is_on(&mut self) -> bool {
        if !self.input.status.is_bad() {
            self.on = self.input.value != 0;
        }
        self.on
    }

    /// Whether it has come on, or been pressed, since the last call.
    pub(crate) fn has_risen(&mut self) -> bool {
        let was_on = self.on;
        std::mem::take(&mut self.pressed) | (self.is_on() && !was_on)
    }

    /// Takes an operator's write as one press, and springs back for the next.
    pub(crate) fn press(&mut self) {
        self.pressed |= std::mem::take(&mut self.input.value) != 0 && !self.input.status.is_bad();
    }
}
