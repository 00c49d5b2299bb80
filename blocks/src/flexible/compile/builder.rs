//! Hands out cells, emits code, and collects findings.

use std::collections::HashMap;

use super::Parsed;
use super::influence::Influence;
use super::names::Entry;
use crate::Text;
use crate::flexible::code::{Address, Binary, Cell, Op, Unary};
use crate::flexible::program::{Step, fixed};
use crate::flexible::symbol::{Kind, TEXT_CELLS, text_to_cells};
use crate::flexible::{Call, Definition, Fault, Finding, Place, limits};
use crate::text::excerpt;

/// Past this many errors the rest would only be more of the same, and suggestions take time.
const MOST_ERRORS: usize = 50;

/// Where the value of an expression is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operand {
    pub(super) cell: Cell,
    pub(super) kind: Kind,
    /// The value, if the compiler knows it.
    pub(super) constant: Option<f64>,
}

impl Operand {
    pub(super) fn variable(cell: Cell, kind: Kind) -> Self {
        Self { cell, kind, constant: None }
    }

    pub(super) fn taken_as(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }
}

pub(super) struct Builder<'a> {
    pub(super) definition: &'a Definition,
    pub(super) entries: Vec<Entry>,
    /// Positions among the entries, by the normal form of their names.
    pub(super) positions: HashMap<String, usize>,
    pub(super) influence: Influence,
    pub(super) memory: Vec<f64>,
    pub(super) lasting: Vec<(String, Vec<Cell>)>,
    pub(super) code: Vec<Op>,
    /// Where in the source each operation comes from.
    pub(super) offsets: Vec<usize>,
    /// What the next operations come from.
    pub(super) offset: usize,
    pub(super) stopwatches: Vec<Cell>,
    pub(super) steps: Vec<Step>,
    pub(super) initial_step: usize,
    pub(super) step_text: Cell,
    pub(super) messages: Vec<(String, Cell)>,
    pub(super) calls: Vec<Call>,
    pub(super) findings: Vec<Finding>,
    /// Whether it has been asked for more cells than there can be.
    pub(super) is_short_of_cells: bool,
    errors: usize,
    constants: HashMap<u64, Cell>,
    temporaries: Vec<Cell>,
    temporaries_in_use: usize,
}

impl<'a> Builder<'a> {
    pub(super) fn new(definition: &'a Definition) -> Self {
        Self {
            definition,
            entries: Vec::new(),
            positions: HashMap::new(),
            influence: Influence::default(),
            memory: vec![0.0; fixed::PV.index() + 2],
            lasting: vec![("steps on".to_owned(), vec![fixed::STEPS_ON])],
            code: Vec::new(),
            offsets: Vec::new(),
            offset: 0,
            stopwatches: Vec::new(),
            steps: Vec::new(),
            initial_step: 0,
            step_text: fixed::ZERO,
            messages: Vec::new(),
            calls: Vec::new(),
            findings: Vec::new(),
            is_short_of_cells: false,
            errors: 0,
            constants: HashMap::from([(0f64.to_bits(), fixed::ZERO)]),
            temporaries: Vec::new(),
            temporaries_in_use: 0,
        }
    }

    pub(super) fn report(&mut self, finding: Finding) {
        if !self.has_given_up() && !self.findings.iter().any(|known| known.place == finding.place && !known.is_warning)
        {
            self.errors += 1;
            self.findings.push(finding);
        }
    }

    /// The value, or `None` once the error is reported.
    pub(super) fn check<T>(&mut self, parsed: Parsed<T>) -> Option<T> {
        parsed.map_err(|finding| self.report(finding)).ok()
    }

    pub(super) fn warn(&mut self, place: Place, cause: String, remedy: &str) {
        self.findings.push(Finding { place, is_warning: true, ..Finding::at(0, cause, remedy) });
    }

    pub(super) fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.errors >= MOST_ERRORS
    }

    /// The first of `count` new cells.
    pub(super) fn cells(&mut self, count: usize) -> Cell {
        let first = self.memory.len();
        if count > limits::CELLS - first {
            self.is_short_of_cells = true;
            return fixed::ZERO;
        }
        self.memory.resize(first + count, 0.0);
        Cell(first as u16)
    }

    pub(super) fn preset(&mut self, first: Cell, values: &[f64]) {
        self.memory.iter_mut().skip(first.index()).zip(values).for_each(|(cell, value)| *cell = *value);
    }

    /// A cell that is free again after [`Builder::release_temporaries`].
    pub(super) fn temporary(&mut self) -> Cell {
        if self.temporaries_in_use == self.temporaries.len() {
            let cell = self.cells(1);
            self.temporaries.push(cell);
        }
        self.temporaries_in_use += 1;
        self.temporaries[self.temporaries_in_use - 1]
    }

    pub(super) fn release_temporaries(&mut self) {
        self.temporaries_in_use = 0;
    }

    /// Leaves the temporaries to the code so far, which may be suspended with values in them.
    pub(super) fn retire_temporaries(&mut self) -> Vec<Cell> {
        self.release_temporaries();
        std::mem::take(&mut self.temporaries)
    }

    pub(super) fn constant(&mut self, value: f64, kind: Kind) -> Operand {
        let cell = self.constants.get(&value.to_bits()).copied().unwrap_or_else(|| {
            let cell = self.cells(1);
            self.preset(cell, &[value]);
            self.constants.insert(value.to_bits(), cell);
            cell
        });
        Operand { cell, kind, constant: Some(value) }
    }

    pub(super) fn text(&mut self, text: &str, offset: usize) -> Parsed<Operand> {
        let too_long = || Finding::at(offset, format!("`{}` does not fit", excerpt(text)), "use at most 32 octets");
        let (cells, cell) = (text_to_cells(Text::new(text).ok_or_else(too_long)?), self.cells(TEXT_CELLS));
        self.preset(cell, &cells);
        Ok(Operand::variable(cell, Kind::Text))
    }

    /// The address of the next operation.
    pub(super) fn here(&self) -> Address {
        self.code.len() as Address
    }

    pub(super) fn emit(&mut self, op: Op) -> usize {
        self.code.push(op);
        self.offsets.push(self.offset);
        self.code.len() - 1
    }

    /// Makes the jump that was emitted at this position come here.
    pub(super) fn land(&mut self, jump: usize) {
        let here = self.here();
        if let Op::Jump { to } | Op::JumpIf { to, .. } | Op::JumpUnless { to, .. } = &mut self.code[jump] {
            *to = here;
        }
    }

    /// A jump that has yet to [land](Builder::land).
    pub(super) fn jump(&mut self) -> usize {
        self.emit(Op::Jump { to: 0 })
    }

    pub(super) fn jump_if(&mut self, condition: Operand) -> usize {
        self.emit(Op::JumpIf { condition: condition.cell, to: 0 })
    }

    pub(super) fn jump_unless(&mut self, condition: Operand) -> usize {
        self.emit(Op::JumpUnless { condition: condition.cell, to: 0 })
    }

    /// Emits an operation that leaves its result in a temporary.
    pub(super) fn compute(&mut self, kind: Kind, op: impl FnOnce(Cell) -> Op) -> Operand {
        let to = self.temporary();
        self.emit(op(to));
        Operand::variable(to, kind)
    }

    /// A result that the compiler has worked out. If that has failed it would fail at every execution.
    fn folded(&mut self, result: Result<f64, Fault>, kind: Kind) -> Operand {
        if let Err(fault) = result {
            let cause =
                if fault == Fault::DivisionByZero { "this divides by zero" } else { "this has no finite value" };
            self.report(Finding::at(self.offset, cause, "check its numbers"));
        }
        self.constant(result.unwrap_or(1.0), kind)
    }

    pub(super) fn unary(&mut self, function: Unary, of: Operand, kind: Kind) -> Operand {
        match of.constant {
            Some(value) => self.folded(function.apply(value), kind),
            None => self.compute(kind, |to| Op::Unary { function, to, of: of.cell }),
        }
    }

    pub(super) fn binary(&mut self, function: Binary, left: Operand, right: Operand, kind: Kind) -> Operand {
        match (left.constant, right.constant) {
            (Some(left), Some(right)) => self.folded(function.apply(left, right), kind),
            _ => self.compute(kind, |to| Op::Binary { function, to, left: left.cell, right: right.cell }),
        }
    }

    pub(super) fn with_constant(&mut self, function: Binary, left: Operand, right: f64, kind: Kind) -> Operand {
        let right = self.constant(right, kind);
        self.binary(function, left, right, kind)
    }

    /// 0 or 1.
    pub(super) fn truth(&mut self, value: Operand) -> Operand {
        if value.kind == Kind::Bool { value } else { self.unary(Unary::Truth, value, Kind::Bool) }
    }

    /// Whether two texts are the same, or whether they differ.
    pub(super) fn compare_texts(&mut self, function: Binary, left: Operand, right: Operand) -> Operand {
        let mut same = self.constant(1.0, Kind::Bool);
        for part in 0..TEXT_CELLS {
            let [left, right] = [left, right].map(|text| Operand::variable(text.cell.plus(part), Kind::Real));
            let equal = self.binary(Binary::Equal, left, right, Kind::Bool);
            same = self.binary(Binary::And, same, equal, Kind::Bool);
        }
        if function == Binary::Equal { same } else { self.unary(Unary::Not, same, Kind::Bool) }
    }

    /// The value as a variable of this kind holds it. One that it cannot hold is an error now, or a fault later.
    pub(super) fn fitted(&mut self, value: Operand, kind: Kind) -> Operand {
        match (kind, value.constant) {
            (Kind::Bool, _) => return self.truth(value),
            (Kind::Text, _) => {}
            (_, None) => _ = self.emit(Op::Check { value: value.cell, kind }),
            (_, Some(constant)) if !kind.holds(constant) => {
                let remedy = format!("keep it from {:e} to {:e}", kind.range().0 as f32, kind.range().1 as f32);
                let whole = format!("use a whole number from {} to {}", kind.range().0, kind.range().1);
                let cause = format!("{constant} does not fit the variable");
                self.report(Finding::at(self.offset, cause, if kind.is_whole() { whole } else { remedy }));
            }
            _ => {}
        }
        value.taken_as(kind)
    }

    pub(super) fn store(&mut self, to: Cell, value: Operand, kind: Kind) {
        let from = self.fitted(value, kind).cell;
        for part in 0..if kind == Kind::Text { TEXT_CELLS } else { 1 } {
            self.emit(Op::Copy { to: to.plus(part), from: from.plus(part) });
        }
    }
}
