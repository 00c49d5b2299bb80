//! A compiled program. It never changes, and all copies of its block share it.

use super::code::{Address, Cell, Op};
use super::machine::Slots;
use super::symbol::{Kind, Symbol, TEXT_CELLS};
use super::{Call, Definition};
use crate::BlockType;

/// The cells that every memory starts with.
pub(super) mod fixed {
    use super::Cell;

    pub(in crate::flexible) const ZERO: Cell = Cell(0);
    /// One bit for each [`Notice`](super::Notice) that this execution has raised.
    pub(in crate::flexible) const RAISED: Cell = Cell(1);
    /// How many steps the last execution left on, which shows whether a hot swap has removed one.
    pub(in crate::flexible) const STEPS_ON: Cell = Cell(2);
    pub(in crate::flexible) const CYCLE_SECONDS: Cell = Cell(3);
    pub(in crate::flexible) const ALGORITHM_SEL: Cell = Cell(4);
    pub(in crate::flexible) const SP: Cell = Cell(5);
    /// Its status, and then its value.
    pub(in crate::flexible) const PV: Cell = Cell(6);
}

/// The alarms that a program raises, in the order of their [kinds](crate::AlarmKind).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Notice {
    Message,
    Prompt,
    Watchdog,
    Call,
}

/// The statements of a Hybrid Step that have code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Set,
    Clear,
    Next,
    Watchdog,
    Rise,
    On,
    Fall,
    Off,
}

#[derive(Debug)]
pub(super) struct Statement {
    pub(super) start: Address,
    /// Holds how far it has got, counted from `start`.
    pub(super) progress: Cell,
    /// The cells of its timers and ramps.
    pub(super) state: Vec<Cell>,
    /// The first cell of each of them.
    pub(super) timers: Vec<Cell>,
}

#[derive(Debug, Default)]
pub(super) struct Step {
    pub(super) name: String,
    pub(super) name_cells: [f64; TEXT_CELLS],
    /// The first of its [cells](super::machine::step).
    pub(super) record: Cell,
    /// By [`Part`].
    pub(super) statements: [Option<Statement>; 8],
    /// The positions of the steps that it joins.
    pub(super) previous: Vec<usize>,
    /// Whether another step joins it.
    pub(super) is_joined: bool,
    /// Whether it ends when its Set is false, for want of a Clear.
    pub(super) follows_set: bool,
}

impl Step {
    pub(super) fn statement(&self, part: Part) -> Option<&Statement> {
        self.statements[part as usize].as_ref()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Input {
    /// Its status, and then its value.
    pub(super) signal: Cell,
    pub(super) kind: Kind,
    pub(super) is_feedback: bool,
}

/// An output or variable whose status is the worst of some inputs', as far as they bear on its present value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Heir {
    pub(super) signal: Cell,
    /// One bit for each input.
    pub(super) inputs: u32,
    /// Whether it rests on reads of other blocks by an Execution block, and so is Bad while any call fails.
    pub(super) is_read: bool,
}

#[derive(Debug)]
pub(crate) struct Program {
    pub(super) definition: Definition,
    /// Of the definition.
    pub(super) digest: u64,
    pub(super) block_type: &'static BlockType,
    /// Those that are parameters, in their order.
    pub(super) listed: Vec<Symbol>,
    pub(super) initial_memory: Vec<f64>,
    /// The cells that outlive a hot swap, by name.
    pub(super) lasting: Vec<(String, Vec<Cell>)>,
    pub(super) code: Vec<Op>,
    /// The line of each operation.
    pub(super) lines: Vec<u16>,
    /// The cells that count the time that passes in Auto.
    pub(super) stopwatches: Vec<Cell>,
    pub(super) inputs: Vec<Input>,
    /// The status cell of each output.
    pub(super) outputs: Vec<Cell>,
    pub(super) heirs: Vec<Heir>,
    pub(super) slots: Slots,
    /// For each output whose status the program sets: its status cell, and the cell that the program writes.
    pub(super) chosen_statuses: Vec<(Cell, Cell)>,
    pub(super) steps: Vec<Step>,
    pub(super) initial_step: usize,
    /// Where `ACTIVE_STEP` is.
    pub(super) step_text: Cell,
    /// What can be shown in the alarm list, each with its flag.
    pub(super) messages: Vec<(String, Cell)>,
    pub(super) calls: Vec<Call>,
    /// The first cell of each `rampvalue` and `exprampvalue`.
    pub(super) remote_ramps: Vec<Cell>,
    pub(super) has_setpoint: bool,
}

/// It stays the same from one build to the next, since stored state is found by it.
pub(super) fn fingerprint(octets: &[u8]) -> u64 {
    let mut digest = crate::Digest::default();
    digest.mix(octets);
    digest.0
}
