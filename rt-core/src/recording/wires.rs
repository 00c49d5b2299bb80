//! Finds the wires of a recording in today's plan.
//!
//! A tape names wires by number, and each output of a block has one. So an output that a block type has gained since
//! the recording moves all the wires after it.

use std::collections::HashSet;
use std::sync::Arc;

use fieldloop_blocks::Wire;
use fieldloop_blocks::state::Layout;
use fieldloop_schedules::plan::Program;

/// For each wire of one unit in the recording, the wire that it is now.
pub(super) struct WireMap(Vec<Wire>);

impl WireMap {
    /// The `recorded` layouts tell which outputs each block type had.
    pub(super) fn new(program: &Program, recorded: &[Arc<Layout>]) -> Self {
        let mut gained = HashSet::new();
        for step in &program.steps {
            let block_type = step.block.block_type();
            let Some(layout) = recorded.iter().find(|layout| layout.block_type() == block_type.name) else { continue };
            for (output, ordinal) in block_type.outputs().zip(0..) {
                // The outputs of a program come from the recorded plant file, and so are never new.
                if !output.is_of_program() && !layout.has_parameter(output.name) {
                    gained.insert(step.wiring.outputs.plus(ordinal));
                }
            }
        }
        Self((0..).map(Wire).take(program.wires.len()).filter(|wire| !gained.contains(wire)).collect())
    }

    /// How many wires the recording must have for this unit.
    pub(super) fn recorded_count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn present(&self, recorded: Wire) -> Wire {
        self.0.get(recorded.index()).copied().unwrap_or(Wire::NONE)
    }
}
