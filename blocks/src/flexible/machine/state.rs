//! Carrying a program's memory over a restart, or into another version of the program.

use super::{Machine, step};
use crate::flexible::Language;
use crate::flexible::symbol::{Element, Kind};
use crate::state::{State, Walker};

impl State for Machine {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("program", &mut self.origin);
        for (name, cells) in &self.program.lasting {
            walker.enter(name);
            for &cell in cells {
                // As a word, since a statement can be suspended with an unknown in hand.
                let mut word = self.memory.get(cell).to_bits();
                walker.word(&mut word);
                self.memory.set(cell, f64::from_bits(word));
            }
            walker.leave();
        }
        self.doubts.walk(&self.program, walker);
    }
}

impl Machine {
    /// Works out what it can of the memory that no parameter shows, after a move over the bus. So an input that is still
    /// on is no new edge, a timer goes on, and an execution step that is on does not rise again. A sequence has lost the
    /// waits and ramps of its active steps, so it starts those steps again.
    pub(crate) fn infer_inner_cells(&mut self) {
        for symbol in &self.program.listed {
            if let Element::Instance(standard) = symbol.shape.element {
                standard.infer_inner_cells(self.memory.from(symbol.cell));
            }
        }
        if self.program.definition.language == Language::Execution {
            self.program.steps.iter().for_each(|step| self.memory.accept_state(step));
        }
    }

    /// Puts right what has been loaded and does not go with this program.
    pub(crate) fn reloaded(&mut self) {
        let (program, memory) = (&*self.program, &mut self.memory);
        if std::mem::replace(&mut self.origin, program.digest) != program.digest {
            self.doubts.widen();
            for step in &program.steps {
                step::OF_ONE_PROGRAM.into_iter().for_each(|field| memory.set_field(step, field, 0.0));
            }
        }
        for symbol in &program.listed {
            if let Element::Value(kind) = symbol.shape.element
                && kind != Kind::Text
            {
                for cell in (0..symbol.shape.elements()).map(|element| symbol.value().plus(element)) {
                    if !kind.holds(memory.get(cell)) {
                        memory.set(cell, program.initial_memory.get(cell.index()).copied().unwrap_or_default());
                    }
                }
            }
        }
    }
}
