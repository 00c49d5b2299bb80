//! The programs of flexible function blocks: three languages, one compiled form, one machine.
//!
//! ```text
//! Definition ──compile──▶ Program (symbols, code, steps) ──interface──▶ BlockType
//!                            └── Machine: the program's memory, inside a Block
//! ```
//!
//! A program's names are ordinary [parameters](crate::Parameter) of a block type that is made for it, so links, writes,
//! snapshots and tools need to know nothing about programs. A process that has only the [`Definition`] compiles it
//! again, as a field device does with what is downloaded to it.
//!
//! ```
//! use std::time::Duration;
//! use fieldloop_blocks::flexible::{Declaration, Definition, Language, Literal, Role};
//! use fieldloop_blocks::{Block, Channel, Cycle, Selector, Signal};
//!
//! let declarations = vec![Declaration::new("Count", Role::Output, Literal::Number(0.0))];
//! let definition = Definition::new(Language::StructuredText, "Count := Count + 1;", declarations);
//! let (mut block, _warnings) = Block::flexible(&definition).unwrap();
//! block.execute(&Cycle::new(Duration::from_millis(100)), &mut Channel::reading(Signal::default()));
//! assert_eq!(Selector::find(block.block_type(), "count").unwrap().print(&block), "1");
//! ```

mod call;
mod code;
mod compile;
mod definition;
mod interface;
mod machine;
mod program;
mod standard;
mod symbol;
mod view;

pub use call::{Call, Failure, Request, Verb};
pub(crate) use code::Fault;
pub use definition::{Declaration, Definition, Finding, Language, Literal, Place, Role};
pub(crate) use interface::FIRST_OWN_INDEX;
pub(crate) use machine::{Given, Machine};
pub(crate) use program::Program;
pub use view::{ProgramView, StepView};

/// The limits on a program. Each is checked when it is compiled.
pub mod limits {
    /// The octets of its text.
    pub const TEXT: usize = 256 << 10;
    /// Its inputs.
    pub const INPUTS: usize = crate::wiring::MAX_SOURCES;
    /// Its inputs, outputs, variables and steps together.
    pub const NAMES: usize = 144;
    /// How deep its brackets, calls and statements nest.
    pub(super) const NESTING: usize = 40;
    /// The elements of one array.
    pub(super) const ELEMENTS: usize = 4096;
    /// The numbers in its memory.
    pub(super) const CELLS: usize = 16_384;
    /// The operations in its code.
    pub(super) const OPERATIONS: usize = 32_768;
}
