//! The compilers. Each reads its text once and has the [`Builder`] emit code as it goes.

mod builder;
mod finish;
mod hybrid;
mod influence;
mod lexer;
mod mathematics;
mod names;
mod structured;
mod tokens;

use builder::Builder;

use super::{Definition, Finding, Language, Program, limits};

type Parsed<T> = Result<T, Finding>;

impl Program {
    /// The program with its warnings, or else errors and warnings. Either way they are in the order of the text.
    pub(crate) fn compile(definition: &Definition) -> Result<(Self, Vec<Finding>), Vec<Finding>> {
        if definition.source.len() > limits::TEXT {
            let cause = format!("the program is longer than {} KiB", limits::TEXT >> 10);
            return Err(vec![Finding::at(0, cause, "share it out among several blocks")]);
        }
        let mut builder = Builder::new(definition);
        match lexer::without_comments(&definition.source, definition.language) {
            Ok(text) if definition.language == Language::StructuredText => structured::compile(&text, &mut builder),
            Ok(text) => hybrid::compile(&text, &mut builder),
            Err(finding) => builder.report(finding),
        }
        builder.finish()
    }
}
