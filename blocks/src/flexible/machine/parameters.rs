//! A program's cells, read and written as parameters. A member's position is that of its cell.

use super::{Machine, step};
use crate::flexible::call::reply;
use crate::flexible::code::Cell;
use crate::flexible::program::Step;
use crate::flexible::symbol::{Element, Kind, Scope, Symbol, TEXT_CELLS, text_from_cells, text_to_cells};
use crate::flexible::{FIRST_OWN_INDEX, Failure, Verb};
use crate::{Mode, Refusal, Text, Type, Value, Write};

impl Machine {
    pub(super) fn symbol(&self, index: u8) -> Option<&Symbol> {
        self.program.listed.get(usize::from(index.checked_sub(FIRST_OWN_INDEX)?))
    }

    fn member(&self, index: u8, member: usize) -> Option<(Cell, Type)> {
        let cell = self.symbol(index)?.cell.plus(member);
        let parameters = self.block_type().parameters;
        let own = parameters.get(parameters.len() - self.program.listed.len()..)?;
        Some((cell, own.get(usize::from(index - FIRST_OWN_INDEX))?.members.get(member)?.kind))
    }

    /// The position of a member's cell, which is that of its word in a snapshot too.
    pub(crate) fn cell_of(&self, index: u8, member: usize) -> Option<usize> {
        Some(self.member(index, member)?.0.index())
    }

    fn text(&self, cell: Cell) -> Text {
        text_from_cells(&std::array::from_fn::<_, TEXT_CELLS, _>(|part| self.memory.get(cell.plus(part))))
    }

    pub(crate) fn get(&self, index: u8, member: usize) -> Option<Value> {
        Some(match self.member(index, member)? {
            (cell, Type::Text) => Value::Text(self.text(cell)),
            (cell, Type::Number) => Value::Number(self.memory.get(cell)),
            (cell, _) => Value::Code(self.memory.get(cell) as u32),
        })
    }

    pub(crate) fn set(&mut self, index: u8, member: usize, value: Value) -> Option<()> {
        match (self.member(index, member)?, value) {
            ((cell, Type::Text), Value::Text(text)) => self.memory.set_all(cell, &text_to_cells(text)),
            ((cell, Type::Number), Value::Number(number)) => self.memory.set(cell, number),
            ((cell, kind), Value::Code(code))
                if kind.code_octets().is_some_and(|octets| code >> (8 * octets) == 0) && kind.has_code(code) =>
            {
                self.memory.set(cell, code.into());
            }
            _ => return None,
        }
        Some(())
    }

    fn step_at(&self, record: Cell) -> Option<&Step> {
        self.program.steps.iter().find(|step| step.record == record)
    }

    fn asks(&self, step: &Step) -> bool {
        self.memory.pending_call(&self.program, step).is_some_and(|call| call.verb == Verb::Ask)
    }

    fn asking(&self) -> impl Iterator<Item = usize> {
        (0..self.program.steps.len()).filter(|&position| self.asks(&self.program.steps[position]))
    }

    /// Why the value that a parameter now holds is not one of its type.
    pub(crate) fn conflict(&self, index: u8) -> Option<Refusal> {
        let symbol = self.symbol(index)?;
        let mut values = (0..symbol.shape.elements()).map(|element| self.memory.get(symbol.value().plus(element)));
        match symbol.shape.element {
            Element::Value(kind) if kind.is_whole() && !values.all(|it| kind.holds(it)) => Some(Refusal::NotWhole),
            Element::Step if !Kind::Bool.holds(self.memory.get(symbol.cell)) => Some(Refusal::NotWhole),
            _ => None,
        }
    }

    /// Why this write has no place now.
    pub(crate) fn overrides(&self, write: &Write, target: Mode) -> Option<Refusal> {
        let symbol = self.symbol(write.index)?;
        match (symbol.shape.scope, symbol.shape.element) {
            (_, Element::Step) if write.sets(step::ACTIVE) && target.is_automatic() => Some(Refusal::ProgramRunning),
            (_, Element::Step) if write.sets(step::ANSWER) && !self.asks(self.step_at(symbol.cell)?) => {
                Some(Refusal::NoQuestion)
            }
            (Scope::Kept, Element::Value(_)) if self.asking().count() != 1 => Some(Refusal::NoQuestion),
            _ => None,
        }
    }

    /// Acts on a write that has been taken.
    pub(crate) fn written(&mut self, write: &Write, target: Mode) {
        let Some(symbol) = self.symbol(write.index) else { return };
        let cell = |member| self.memory.get(symbol.cell.plus(member));
        let steps = &self.program.steps;
        let (step, outcome) = match (symbol.shape.scope, symbol.shape.element) {
            (_, Element::Step) if write.sets(step::ANSWER) => {
                (steps.iter().position(|step| step.record == symbol.cell), Ok((cell(step::ANSWER), Text::default())))
            }
            (Scope::Kept, Element::Value(_)) => (self.asking().next(), Ok((cell(0), Text::default()))),
            (_, Element::Reply) => {
                let is_awaited = |step: &Step| self.memory.field(step, step::SERIAL) == cell(reply::SERIAL);
                let step = Some(cell(reply::STEP) as usize).filter(|&step| steps.get(step).is_some_and(is_awaited));
                let value = (cell(reply::VALUE), self.text(symbol.cell.plus(reply::TEXT)));
                (step, Failure::from_cell(cell(reply::FAILURE)).map_or(Ok(value), Err))
            }
            (_, Element::Step) if target == Mode::Oos => return self.settle(),
            _ => return self.memory.summarize_steps(&self.program),
        };
        if let Some(step) = step {
            self.memory.answer(&self.program, &steps[step], outcome);
        }
    }
}
