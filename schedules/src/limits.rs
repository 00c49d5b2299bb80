//! How large a plant can be. Each limit is far above a real plant, and is checked before the memory is spent.

use std::collections::HashMap;

use fieldloop_blocks::Block;
use fieldloop_blocks::state::Extent;
use fieldloop_blocks::text::Problem;
use toml_parser::lexer::TokenKind;

/// Several times the file of a plant of 100,000 blocks.
pub(crate) const FILE_OCTETS: u64 = 64 << 20;
/// All the files that a plant names, together.
pub(crate) const INCLUDED_OCTETS: usize = 128 << 20;
/// Keys, values, signs, spaces and line ends. The TOML parser keeps some fifty octets for each.
const TOKENS: usize = 12_000_000;
/// By a dot in a key or by a brace. It keeps a kilobyte for each.
const OPENED_TABLES: usize = 1_000_000;
/// In a longer text only the first error of syntax is looked for, since the parser would keep millions.
pub(crate) const RECOVERED_OCTETS: usize = 1 << 20;
/// By kind of table. The others have limits of their own, or cost next to nothing.
const TABLES: [(&str, usize); 5] =
    [("task", 256), ("segment", 256), ("device", 8192), ("block", 200_000), ("process", 200_000)];
/// The state and programs of all blocks. Dead times and programs are what can reach it.
const STATE_OCTETS: usize = 512 << 20;

fn too_large(cause: String) -> Problem {
    Problem::new(cause, "spread the plant over several controllers")
}

pub(crate) fn check_text(text: &str) -> Result<(), Problem> {
    // It takes two characters to open a table.
    if text.len() <= 2 * OPENED_TABLES {
        return Ok(());
    }
    // A dot opens a table only in a key, which is known by the sign that ends it.
    let (mut tables, mut dots) = (0, 0);
    for (count, token) in toml_parser::Source::new(text).lex().enumerate() {
        match token.kind() {
            TokenKind::Dot => dots += 1,
            TokenKind::Equals | TokenKind::RightSquareBracket => tables += std::mem::take(&mut dots),
            TokenKind::LeftCurlyBracket => tables += 1,
            TokenKind::Comma | TokenKind::Newline => dots = 0,
            _ => {}
        }
        if count == TOKENS {
            return Err(too_large(format!("the file has more than {TOKENS} keys, values and signs")));
        } else if tables > OPENED_TABLES {
            return Err(too_large(format!("the file opens more than {OPENED_TABLES} tables")));
        }
    }
    Ok(())
}

pub(crate) fn check_tables(kind: &str, count: usize) -> Result<(), Problem> {
    match TABLES.iter().find(|(limited, most)| *limited == kind && count > *most) {
        Some((_, most)) => Err(too_large(format!("there are {count} [{kind}] tables, and at most {most} may be"))),
        None => Ok(()),
    }
}

fn state_octets(block: &mut Block) -> usize {
    let mut octets = 0;
    block.save(Extent::Whole, |word| octets += size_of_val(&word));
    octets
}

/// Adds up what the blocks of a plant hold.
#[derive(Default)]
pub(crate) struct StateBudget {
    octets: usize,
    /// The state of a block of each type that has been met. Counting it takes as long as reading the block.
    by_type: HashMap<&'static str, usize>,
}

impl StateBudget {
    /// What a dense program takes, compiled, for each octet of its text.
    const CODE_PER_OCTET: usize = 16;

    pub(crate) fn spend(&mut self, block: &mut Block) -> Result<(), Problem> {
        self.octets += match block.program().map(|program| program.definition().source.len()) {
            Some(text) => Self::CODE_PER_OCTET * text + state_octets(block),
            None => *self.by_type.entry(block.block_type().name).or_insert_with(|| state_octets(block)),
        };
        let cause = || format!("the blocks up to here hold more than {} MiB of state and programs", STATE_OCTETS >> 20);
        if self.octets > STATE_OCTETS { Err(too_large(cause())) } else { Ok(()) }
    }
}
