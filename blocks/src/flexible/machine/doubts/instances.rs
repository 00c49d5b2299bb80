//! The doubts of the outputs of Structured Text's function blocks.

use super::{Doubt, Role, Tracer};
use crate::flexible::code::{Binary, Cell, Unary, is_true};
use crate::flexible::machine::Memory;
use crate::flexible::standard::Standard;
use crate::flexible::symbol::Kind;

impl Tracer<'_> {
    pub(super) fn inputs_of_pins(&self, standard: Standard, instance: Cell) -> u32 {
        (0..standard.main_output()).fold(0, |inputs, pin| inputs | self.inputs_of(instance.plus(pin)))
    }

    /// A latch follows its formula. A counter stays in doubt until it is reset or loaded. The others forget, so they
    /// are as good as their inputs, but for a pulse.
    pub(super) fn invoke(&mut self, memory: &mut Memory, standard: Standard, instance: Cell) {
        let pin = |position| self.read(memory, instance.plus(position));
        let is_surely_on = |position| pin(position).inputs == 0 && is_true(pin(position).value);
        let combine = |left: Doubt, function, right| left.binary(function, right, self.bad);
        let (pins, outputs) = (self.inputs_of_pins(standard, instance), standard.main_output()..standard.pins().len());
        let inputs = match standard {
            _ if self.role(instance) == Role::Array => pins,
            Standard::SetDominant => {
                combine(pin(0), Binary::Or, combine(pin(2), Binary::And, pin(1).unary(Unary::Not))).inputs
            }
            Standard::ResetDominant => {
                combine(combine(pin(0), Binary::Or, pin(2)), Binary::And, pin(1).unary(Unary::Not)).inputs
            }
            Standard::UpCounter | Standard::DownCounter if is_surely_on(1) => pin(2).inputs,
            Standard::UpDownCounter if is_surely_on(2) => pin(4).inputs,
            Standard::UpDownCounter if is_surely_on(3) => pin(2).inputs | pin(4).inputs,
            Standard::UpCounter | Standard::DownCounter | Standard::UpDownCounter => pins | pin(outputs.start).inputs,
            // No input can cut a pulse short or prolong it. It stays Good for as long again, so that its end is seen.
            Standard::Pulse if pin(standard.cells() - 1).value <= 2.0 * pin(1).value => pin(1).inputs,
            _ => pins,
        };
        for position in outputs {
            let is_flag = standard.pins()[position].kind == Kind::Bool;
            self.write(memory, instance.plus(position), Doubt::of(inputs, is_flag));
        }
    }

    /// Makes an instance take a change that a new link brings for a state, and not for an edge.
    pub(super) fn hide_relinked_edges(&self, memory: &mut Memory, standard: Standard, instance: Cell) {
        for clock in (0..standard.edge_inputs()).filter(|&it| self.inputs_of(instance.plus(it)) & self.relinked != 0) {
            memory.set(instance.plus(standard.pins().len() + clock), memory.get(instance.plus(clock)));
        }
    }
}
