//! IEC 61131-3 Structured Text.

mod declarations;
mod expression;
mod functions;
mod places;
mod statements;
mod types;

use super::builder::Builder;
use super::influence::Node;
use super::tokens::Tokens;
use crate::flexible::Finding;

/// The words that cannot be names.
const KEYWORDS: &[&str] = &[
    "IF",
    "THEN",
    "ELSIF",
    "ELSE",
    "END_IF",
    "CASE",
    "OF",
    "END_CASE",
    "FOR",
    "TO",
    "BY",
    "DO",
    "END_FOR",
    "WHILE",
    "END_WHILE",
    "REPEAT",
    "UNTIL",
    "END_REPEAT",
    "EXIT",
    "CONTINUE",
    "RETURN",
    "AND",
    "OR",
    "XOR",
    "NOT",
    "MOD",
    "TRUE",
    "FALSE",
    "VAR",
    "VAR_INPUT",
    "VAR_OUTPUT",
    "VAR_TEMP",
    "END_VAR",
    "END_PROGRAM",
    "END_FUNCTION_BLOCK",
];

/// A loop whose body is being compiled.
struct Loop {
    /// The jumps of its EXIT and CONTINUE statements.
    exits: Vec<usize>,
    continues: Vec<usize>,
    node: Node,
    /// The entry of a FOR loop's variable.
    counter: Option<usize>,
}

struct Parser<'t, 'b, 'd> {
    tokens: Tokens<'t>,
    builder: &'b mut Builder<'d>,
    loops: Vec<Loop>,
    /// Stands for the conditions of the RETURN statements so far.
    returned: Option<Node>,
    /// The names whose declarations were wrong, so that their uses are not reported too.
    spoilt: Vec<&'t str>,
}

pub(super) fn compile(text: &str, builder: &mut Builder<'_>) {
    let tokens = Tokens::new(text, 0..text.len());
    let mut parser = Parser { tokens, builder, loops: Vec::new(), returned: None, spoilt: Vec::new() };
    if parser.tokens.is_at_end() {
        return parser.builder.report(Finding::at(0, "the program is empty", "write its statements, or save it again"));
    }
    let closer = parser.tokens.take_from(&[("PROGRAM", "END_PROGRAM"), ("FUNCTION_BLOCK", "END_FUNCTION_BLOCK")]);
    parser.tokens.skip(closer.is_some().into());
    if parser.tokens.is_any(&["FUNCTION", "TYPE", "CONFIGURATION", "VAR_GLOBAL", "VAR_EXTERNAL", "VAR_IN_OUT"]) {
        let cause = format!("there is no {} in this subset of Structured Text", parser.tokens.spelling(1));
        let remedy = "write one program, and link blocks to share values";
        return parser.builder.report(Finding::at(parser.tokens.offset(), cause, remedy));
    }
    parser.declarations();
    parser.builder.declare_tables();
    parser.builder.declare_given();
    parser.clear_temporaries();
    while !parser.builder.has_given_up() {
        parser.statements(false);
        if closer.is_some_and(|closer| parser.tokens.take(closer)) {
            parser.tokens.take(";");
        }
        if parser.tokens.is_at_end() {
            break;
        }
        // After an error, a stray END_IF is most likely the end of the statement that was wrong.
        if !parser.builder.has_errors() {
            parser.builder.report(parser.tokens.unexpected("a statement"));
        }
        parser.tokens.skip(1);
    }
}
