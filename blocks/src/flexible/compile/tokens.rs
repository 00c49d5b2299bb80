//! A parser's place among the tokens.

use std::ops::Range;

use super::Parsed;
use super::lexer::{self, Lexeme, Token};
use crate::flexible::{Finding, Place, limits};
use crate::text::{excerpt, mixed_commas};

pub(super) struct Tokens<'a> {
    text: &'a str,
    /// The last is [`Lexeme::End`].
    list: Vec<Token<'a>>,
    pub(super) position: usize,
    depth: usize,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str, range: Range<usize>) -> Self {
        Self { text, list: lexer::tokens(text, range), position: 0, depth: 0 }
    }

    pub(super) fn ahead(&self, count: usize) -> Token<'a> {
        self.list[(self.position + count).min(self.list.len() - 1)]
    }

    pub(super) fn peek(&self) -> Lexeme<'a> {
        self.ahead(0).lexeme
    }

    /// Where the next token starts.
    pub(super) fn offset(&self) -> usize {
        self.ahead(0).start
    }

    /// Where the last token ended.
    pub(super) fn behind(&self) -> usize {
        self.position.checked_sub(1).and_then(|last| self.list.get(last)).map_or(self.offset(), |last| last.end)
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.peek() == Lexeme::End
    }

    /// Whether a line ends just before the token that is `count` ahead.
    pub(super) fn starts_line(&self, count: usize) -> bool {
        let start = count.checked_sub(1).map_or(self.behind(), |last| self.ahead(last).end);
        self.text.get(start..self.ahead(count).start).is_some_and(|gap| gap.contains('\n'))
    }

    pub(super) fn skip(&mut self, count: usize) {
        self.position = (self.position + count).min(self.list.len() - 1);
    }

    /// The text of the next `count` tokens.
    pub(super) fn spelling(&self, count: usize) -> &'a str {
        self.text.get(self.offset()..self.ahead(count.saturating_sub(1)).end).unwrap_or_default()
    }

    /// The text from `offset` up to here.
    pub(super) fn since(&self, offset: usize) -> &'a str {
        self.text.get(offset..self.behind()).unwrap_or_default()
    }

    /// Whether the token that is `count` ahead is this sign, or this word in any letter case.
    pub(super) fn is_ahead(&self, count: usize, wanted: &str) -> bool {
        matches!(self.ahead(count).lexeme, Lexeme::Word(text) | Lexeme::Sign(text) if text.eq_ignore_ascii_case(wanted))
    }

    pub(super) fn is(&self, wanted: &str) -> bool {
        self.is_ahead(0, wanted)
    }

    pub(super) fn is_any(&self, wanted: &[&str]) -> bool {
        wanted.iter().any(|wanted| self.is(wanted))
    }

    /// Passes the next token if it is the one `wanted`.
    pub(super) fn take(&mut self, wanted: &str) -> bool {
        let found = self.is(wanted);
        self.skip(found.into());
        found
    }

    /// Passes the next token if it is in `table`, and returns its meaning there.
    pub(super) fn take_from<T: Copy>(&mut self, table: &[(&str, T)]) -> Option<T> {
        table.iter().find(|(text, _)| self.take(text)).map(|(_, meaning)| *meaning)
    }

    pub(super) fn expect(&mut self, wanted: &str) -> Parsed<()> {
        if self.take(wanted) {
            return Ok(());
        }
        // What is missing belongs at the end of the line before.
        if self.starts_line(0) && self.peek() != Lexeme::Stray {
            return Err(Finding::at(self.behind(), format!("`{wanted}` is missing"), "add it here"));
        }
        Err(self.unexpected(&format!("`{wanted}`")))
    }

    /// The error of finding the next token in place of what is `wanted`.
    pub(super) fn unexpected(&self, wanted: &str) -> Finding {
        let (offset, found) = (self.offset(), self.spelling(1));
        match self.peek() {
            _ if lexer::is_tight_comma(self.text, offset) => {
                let before = self.position.checked_sub(1).map_or(offset, |last| self.list[last].start);
                Finding::error(Place::Source(offset), mixed_commas(&self.text[before..self.ahead(1).end]))
            }
            Lexeme::Stray => lexer::stray(offset, found),
            Lexeme::End => Finding::at(offset, "it ends too soon", format!("add {wanted}")),
            _ => Finding::at(offset, format!("`{}` cannot come here", excerpt(found)), format!("write {wanted}")),
        }
    }

    /// To be called by every rule that can lead back to itself. [`Tokens::leave`] follows it.
    pub(super) fn enter(&mut self) -> Parsed<()> {
        if self.depth == limits::NESTING {
            let cause = format!("this is nested more than {} deep", limits::NESTING);
            return Err(Finding::at(self.offset(), cause, "put a part of it in a variable"));
        }
        self.depth += 1;
        Ok(())
    }

    pub(super) fn leave<T>(&mut self, parsed: T) -> T {
        self.depth -= 1;
        parsed
    }
}
