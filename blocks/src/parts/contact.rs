//! A discrete input that works as a switch or as a push button.

use super::retained::retained;
use crate::parameter::{Field, Scalar, choice, elements};
use crate::snapshot::Visitor;
use crate::state::inner_state;
use crate::{Member, Parameter, Signal, Value};

/// The parameter that retains a contact's state, or those of an array of contacts.
pub(crate) const LAST_STATE: Parameter = retained("The last state of that input that was not Bad.");

choice! {
    /// What is retained of a contact.
    LastState {
        Unknown = 0 "unknown",
        Off = 1 "off",
        On = 2 "on",
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Contact {
    pub(crate) input: Signal<u8>,
    /// Its last state that was not Bad.
    on: bool,
    /// Whether `on` has been read from the present source. If not, the next state that is read is no edge.
    known: bool,
    pressed: bool,
}

inner_state!(Contact { on, known, pressed });

impl Contact {
    /// Whether it is non-zero. While it is Bad it keeps its state.
    pub(crate) fn is_on(&mut self) -> bool {
        if !self.input.status.is_bad() {
            (self.on, self.known) = (self.input.value != 0, true);
        }
        self.on
    }

    /// Its state at the last call of [`Contact::is_on`], if that is known.
    pub(crate) fn last_state(&self) -> Option<bool> {
        self.known.then_some(self.on)
    }

    /// Whether it has come on, or been pressed, since the last call. It comes on only if it has been seen off.
    pub(crate) fn has_risen(&mut self) -> bool {
        let was_off = self.last_state() == Some(false);
        std::mem::take(&mut self.pressed) | (self.is_on() && was_off)
    }

    /// Takes an operator's write as one press, and springs back for the next.
    pub(crate) fn press(&mut self) {
        self.pressed |= std::mem::take(&mut self.input.value) != 0 && !self.input.status.is_bad();
    }

    /// Makes the next state no edge: the source is another, or the block has not been watching.
    pub(crate) fn forget(&mut self) {
        self.known = false;
    }

    /// Makes a constant count as an edge, since somebody has asked for it by setting it.
    pub(crate) fn accept_constant(&mut self) {
        self.known |= !self.input.status.is_bad();
    }

    fn retained(&self) -> LastState {
        self.last_state().map_or(LastState::Unknown, |on| if on { LastState::On } else { LastState::Off })
    }
}

impl Field for Contact {
    const MEMBERS: &'static [Member] = LastState::MEMBERS;

    fn get(&self, member: usize) -> Option<Value> {
        self.retained().get(member)
    }

    fn set(&mut self, member: usize, value: Value) -> Option<()> {
        let state = LastState::from_value(value).filter(|_| member == 0)?;
        (self.on, self.known) = (state == LastState::On, state != LastState::Unknown);
        Some(())
    }

    fn visit(&self, each: &mut impl Visitor) {
        self.retained().visit(each);
    }
}

impl<const N: usize> Field for [Contact; N] {
    const MEMBERS: &'static [Member] = &elements::<N>(LastState::TYPE);

    fn get(&self, member: usize) -> Option<Value> {
        self.as_slice().get(member)?.get(0)
    }

    fn set(&mut self, member: usize, value: Value) -> Option<()> {
        self.get_mut(member)?.set(0, value)
    }

    fn visit(&self, each: &mut impl Visitor) {
        self.iter().for_each(|contact| contact.visit(each));
    }
}
