//! Where the doubt of each cell is kept. The compiler works this out once.

use std::ops::Range;

use crate::flexible::code::{Cell, Op};
use crate::flexible::machine::step;
use crate::flexible::program::Heir;
use crate::flexible::symbol::{Element, Kind, Scope, Symbol, normal_form};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Constants, and all else that no input bears on.
    Fixed,
    /// The input at this position.
    Input(u32),
    /// One cell that lasts from one execution to the next.
    Variable,
    /// All the elements of an array.
    Array,
    /// An intermediate result.
    Scratch,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    pub(super) role: Role,
    /// Whether its values are 0 and 1.
    pub(super) is_flag: bool,
    pub(super) heir: Option<Heir>,
}

#[derive(Debug)]
pub(in crate::flexible) struct Slots {
    /// The first is the one [fixed](Role::Fixed) slot.
    pub(super) all: Vec<Slot>,
    by_cell: Vec<u16>,
    /// The slots whose masks are stored, by name.
    pub(super) lasting: Vec<(String, Range<usize>)>,
}

impl Slots {
    pub(in crate::flexible) fn new<'a>(
        symbols: impl Iterator<Item = &'a Symbol>,
        heirs: &[Heir],
        code: &[Op],
        cells: usize,
    ) -> Self {
        let fixed = Slot { role: Role::Fixed, is_flag: false, heir: None };
        let mut slots = Self { all: vec![fixed], by_cell: vec![0; cells], lasting: Vec::new() };
        let mut inputs = 0;
        for symbol in symbols.filter(|it| !matches!(it.shape.scope, Scope::Constant | Scope::Given | Scope::Kept)) {
            let (shape, first, value) = (&symbol.shape, slots.all.len(), symbol.value());
            let is_flag = shape.element == Element::Value(Kind::Bool);
            let heir = heirs.iter().copied().find(|heir| heir.signal == symbol.cell);
            let (slot, size) = (Slot { role: Role::Variable, is_flag, heir }, shape.element.cells());
            if shape.is_input() {
                slots.add(Slot { role: Role::Input(inputs), ..slot }, value, 1);
                inputs += 1;
                continue;
            }
            if !shape.bounds.is_empty() {
                slots.add(Slot { role: Role::Array, ..slot }, value, shape.elements() * size);
            } else if shape.element == Element::Step {
                slots.add(slot, value, step::TIME + 1);
                slots.add(slot, value.plus(step::SET_VALUE), 1);
            } else {
                (0..size).for_each(|cell| slots.add(slot, value.plus(cell), 1));
            }
            slots.lasting.push((format!("doubt {}", normal_form(&shape.name)), first..slots.all.len()));
        }
        for cell in code.iter().flat_map(Op::targets) {
            if slots.of(cell) == 0 {
                slots.add(Slot { role: Role::Scratch, ..fixed }, cell, 1);
            }
        }
        slots
    }

    fn add(&mut self, slot: Slot, first: Cell, cells: usize) {
        let position = self.all.len() as u16;
        self.by_cell.iter_mut().skip(first.index()).take(cells).for_each(|known| *known = position);
        self.all.push(slot);
    }

    /// The position of a cell's slot.
    pub(super) fn of(&self, cell: Cell) -> usize {
        self.by_cell.get(cell.index()).copied().unwrap_or_default().into()
    }
}

impl Op {
    /// The cells that it computes. For an element of an array, the first element stands in.
    pub(super) fn targets(&self) -> impl Iterator<Item = Cell> + use<> {
        let (first, count, other) = match *self {
            Self::Copy { to, .. }
            | Self::Unary { to, .. }
            | Self::Binary { to, .. }
            | Self::Usable { to, .. }
            | Self::Load { to, .. }
            | Self::WaitFor { to, .. }
            | Self::RampRemote { to, .. }
            | Self::Put { base: to, .. } => (to, 1, None),
            Self::Ramp { to, variable, .. } => (to, 1, Some(variable)),
            Self::Invoke { standard, base, .. } => {
                (base.plus(standard.main_output()), standard.pins().len() - standard.main_output(), None)
            }
            _ => (Cell::default(), 0, None),
        };
        (0..count).map(move |cell| first.plus(cell)).chain(other)
    }
}
