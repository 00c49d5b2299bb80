//! How large a plant can be. Each limit is far above a real plant, and is checked before the memory is spent.

use fieldloop_blocks::Block;
use fieldloop_blocks::state::Extent;
use fieldloop_blocks::text::Problem;

/// Several times the file of a plant of 100,000 blocks.
pub(crate) const FILE_OCTETS: u64 = 64 << 20;
/// All the files that a plant names, together.
pub(crate) const INCLUDED_OCTETS: usize = 128 << 20;
/// Keys, values, signs, spaces and line ends. The TOML parser keeps some fifty octets for each.
const TOKENS: usize = 12_000_000;
/// By kind of table. The others have limits of their own, or cost next to nothing.
const TABLES: [(&str, usize); 5] =
    [("task", 256), ("segment", 256), ("device", 8192), ("block", 200_000), ("process", 200_000)];
/// The state and programs of all blocks. Dead times and programs are what can reach it.
const STATE_OCTETS: usize = 512 << 20;

fn too_large(cause: String) -> Problem {
    Problem::new(cause, "spread the plant over several controllers")
}

pub(crate) fn check_text(text: &str) -> Result<(), Problem> {
    let has_more = text.len() > TOKENS && toml_parser::Source::new(text).lex().nth(TOKENS).is_some();
    if has_more { Err(too_large(format!("the file has more than {TOKENS} keys, values and signs"))) } else { Ok(()) }
}

pub(crate) fn check_tables(kind: &str, count: usize) -> Result<(), Problem> {
    match TABLES.iter().find(|(limited, most)| *limited == kind && count > *most) {
        Some((_, most)) => Err(too_large(format!("there are {count} [{kind}] tables, and at most {most} may be"))),
        None => Ok(()),
    }
}

/// Adds up what the blocks of a plant hold.
#[derive(Default)]
pub(crate) struct StateBudget {
    octets: usize,
}

impl StateBudget {
    /// A program's code takes up to this much for each octet of its text.
    const CODE_PER_OCTET: usize = 4;

    pub(crate) fn spend(&mut self, block: &mut Block) -> Result<(), Problem> {
        block.save(Extent::Whole, |word| self.octets += size_of_val(&word));
        self.octets += block.program().map_or(0, |program| Self::CODE_PER_OCTET * program.definition().source.len());
        let cause = || format!("the blocks up to here hold more than {} MiB of state and programs", STATE_OCTETS >> 20);
        if self.octets > STATE_OCTETS { Err(too_large(cause())) } else { Ok(()) }
    }
}
