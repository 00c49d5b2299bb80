//! Sorts the lines of a listing into steps, their statements, and the titles between them.

use std::ops::Range;

use super::functions::is_function;
use crate::flexible::compile::builder::Builder;
use crate::flexible::compile::lexer::is_blank;
use crate::flexible::compile::mathematics::look_up;
use crate::flexible::program::Part;
use crate::flexible::symbol::normal_form;
use crate::flexible::{Definition, Finding, Place};
use crate::text::{Problem, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Keyword {
    Name,
    Previous,
    Code(Part),
}

pub(super) const KEYWORDS: [(&str, Keyword); 10] = [
    ("Name", Keyword::Name),
    ("Set", Keyword::Code(Part::Set)),
    ("Clear", Keyword::Code(Part::Clear)),
    ("Previous", Keyword::Previous),
    ("Next", Keyword::Code(Part::Next)),
    ("Watchdog", Keyword::Code(Part::Watchdog)),
    ("Rise", Keyword::Code(Part::Rise)),
    ("On", Keyword::Code(Part::On)),
    ("Fall", Keyword::Code(Part::Fall)),
    ("Off", Keyword::Code(Part::Off)),
];

const INITIAL_STEP: &str = "initialstep";

/// `Keyword = body`, with the lines that continue it.
#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) keyword: Keyword,
    pub(super) offset: usize,
    pub(super) body: Range<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Outline {
    pub(super) name: String,
    /// Where its name is.
    pub(super) offset: usize,
    pub(super) is_initial: bool,
    pub(super) lines: Vec<Line>,
}

impl Outline {
    pub(super) fn all(&self, keyword: Keyword) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(move |line| line.keyword == keyword)
    }

    pub(super) fn first(&self, part: Part) -> Option<&Line> {
        self.all(Keyword::Code(part)).next()
    }
}

/// A line that is not blank.
#[derive(Clone, Copy)]
struct Row<'a> {
    text: &'a str,
    offset: usize,
    /// Whether there is an empty line above it. A comment is none.
    follows_gap: bool,
    /// Whether there is a statement between it and the last empty line.
    is_under_statement: bool,
}

impl Row<'_> {
    fn first_word(&self) -> &str {
        self.text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap_or_default()
    }

    fn after_first_word(&self) -> &str {
        self.text[self.first_word().len()..].trim_start_matches(is_blank)
    }

    fn starts_with_name(&self, definition: &Definition) -> bool {
        let head =
            self.text.split(|letter: char| !(letter.is_alphanumeric() || letter == '_' || is_blank(letter))).next();
        let head = normal_form(head.unwrap_or_default());
        definition.declarations.iter().any(|declaration| head == normal_form(&declaration.name))
    }

    fn statement(&self) -> Option<Line> {
        let (keyword, end) = (look_up(&KEYWORDS, self.first_word())?, self.offset + self.text.len());
        let body = [":=", "=", ":"].iter().find_map(|sign| self.after_first_word().strip_prefix(sign))?;
        Some(Line { keyword, offset: self.offset, body: end - body.len()..end })
    }

    /// Whether it can only be a piece of a statement, or a statement that lacks its `=`.
    fn is_code(&self, [before, after]: [Option<&Row<'_>>; 2], definition: &Definition) -> bool {
        let is_operator = |word: &str| super::expression::WORDS.iter().any(|it| it.eq_ignore_ascii_case(word));
        let last_word = |row: &Row<'_>| row.text.rsplit(is_blank).next().is_some_and(is_operator);
        let is_open =
            |row: &Row<'_>| row.text.ends_with(['(', ',', '+', '-', '*', '/', '<', '>', '&', '|']) || last_word(row);
        let (word, rest) = (self.first_word(), self.after_first_word());
        let is_call = is_function(word) && (rest.is_empty() || rest.starts_with(['(', ';']));
        let is_apart = after.is_some_and(|after| after.follows_gap);
        let is_slip = look_up(&KEYWORDS, word).is_some() && (!self.follows_gap || is_apart);
        let continues = before.is_some_and(is_open) || self.starts_with_operator();
        // Right under a statement, whatever could be meant as more of it must not pass for prose.
        let is_piece = word.is_empty() || is_operator(word) || rest.is_empty() || rest.starts_with('(');
        let is_listed = self.text.ends_with(';') || before.is_some_and(|before| before.text.ends_with(';'));
        let hangs_on = !self.follows_gap && (is_piece || is_listed || self.starts_with_name(definition));
        let ends_step = self.is_under_statement && is_apart;
        self.text.contains('=') || is_call || is_slip || continues || hangs_on || ends_step
    }

    /// A rule of dashes or stars is no operator.
    fn starts_with_operator(&self) -> bool {
        let sign = self.text.starts_with(['+', '-', '*', '/', '<', '>', '&', '|', '!', '^', ')', ',']);
        let is_rule = ["--", "***", "++"].iter().any(|rule| self.text.starts_with(rule));
        (sign && !is_rule)
            || ["AND", "OR", "XOR", "MOD", "IF"].iter().any(|it| it.eq_ignore_ascii_case(self.first_word()))
    }
}

/// `text` is `source` with its comments blanked.
fn rows<'a>(text: &'a str, source: &str) -> Vec<Row<'a>> {
    let (mut rows, mut offset, mut follows_gap, mut is_under_statement) = (Vec::new(), 0, true, false);
    for line in text.split_inclusive('\n') {
        let (trimmed, end) = (line.trim_start_matches(is_blank), offset + line.len());
        let text = trimmed.trim_end_matches(is_blank);
        let row = Row { text, offset: end - trimmed.len(), follows_gap, is_under_statement };
        if !text.is_empty() {
            (follows_gap, is_under_statement) = (false, is_under_statement || row.statement().is_some());
            rows.push(row);
        } else if source.get(offset..end).is_none_or(|line| line.chars().all(is_blank)) {
            (follows_gap, is_under_statement) = (true, false);
        }
        offset = end;
    }
    rows
}

/// For each row, whether it is part of a title: prose just above a step.
fn titles(rows: &[Row<'_>], definition: &Definition) -> Vec<bool> {
    let (mut titles, mut heads_step) = (vec![false; rows.len()], false);
    for (position, row) in rows.iter().enumerate().rev() {
        let before = position.checked_sub(1).map(|before| &rows[before]);
        match row.statement() {
            Some(line) => {
                heads_step = line.keyword == Keyword::Name || (line.keyword == Keyword::Previous && heads_step)
            }
            None => {
                heads_step &= !row.is_code([before, rows.get(position + 1)], definition);
                titles[position] = heads_step;
            }
        }
    }
    titles
}

pub(super) fn outline(text: &str, builder: &mut Builder<'_>) -> Vec<Outline> {
    let rows = rows(text, &builder.definition.source);
    let (mut steps, mut coming, mut is_open) = (Vec::<Outline>::new(), Outline::default(), false);
    for (position, (row, is_title)) in rows.iter().zip(titles(&rows, builder.definition)).enumerate() {
        let name = rows.get(position + 1).filter(|next| next.statement().is_some_and(|it| it.keyword == Keyword::Name));
        let heads_name = || name.is_some_and(|name| !name.follows_gap);
        let may_continue = std::mem::replace(&mut is_open, !is_title);
        match (row.statement(), steps.last_mut()) {
            _ if is_title => coming.is_initial |= normal_form(row.text) == INITIAL_STEP,
            (Some(Line { keyword: Keyword::Name, body, .. }), _) => {
                let spelt = text[body.clone()].trim_start_matches(is_blank);
                let words =
                    spelt.trim_matches(['"', '“', '”', '\'', ';']).split(is_blank).filter(|word| !word.is_empty());
                (coming.name, coming.offset) = (words.collect::<Vec<_>>().join(" "), body.end - spelt.len());
                coming.is_initial |= normal_form(&coming.name) == INITIAL_STEP;
                steps.push(std::mem::take(&mut coming));
                is_open = false;
            }
            // The listings put Previous above the name, where the parallel bar would be drawn.
            (Some(line), _) if line.keyword == Keyword::Previous && heads_name() => coming.lines.push(line),
            (Some(line), Some(step)) => step.lines.push(line),
            (Some(_), None) => {
                builder.report(Finding::at(row.offset, "this is in no step", "start a step with `Name = …`"))
            }
            (None, step) => match step
                .and_then(|step| step.lines.last_mut())
                .filter(|_| may_continue && !is_slip(row, builder.definition))
            {
                Some(line) => line.body.end = row.offset + row.text.len(),
                None => {
                    builder.report(not_a_statement(row));
                    is_open = false;
                }
            },
        }
    }
    steps
}

/// Whether a row that might continue a statement is rather a statement with a slip in its keyword.
fn is_slip(row: &Row<'_>, definition: &Definition) -> bool {
    let word = row.first_word();
    let assigns = row.after_first_word().starts_with('=') && !row.after_first_word().starts_with("==");
    let lacks_sign =
        look_up(&KEYWORDS, word).is_some_and(|keyword| keyword != Keyword::Code(Part::Set) || !row.text.contains('='));
    let is_value = ["ON", "OFF"].iter().any(|it| it.eq_ignore_ascii_case(word));
    let is_near =
        KEYWORDS.iter().any(|(known, _)| strsim::osa_distance(&known.to_lowercase(), &word.to_lowercase()) <= 2);
    !row.starts_with_name(definition) && ((assigns && is_near && word.len() > 2) || (lacks_sign && !is_value))
}

fn not_a_statement(row: &Row<'_>) -> Finding {
    let word = row.first_word();
    let problem = match look_up(&KEYWORDS, word) {
        Some(_) => Problem::new(format!("`{word}` has no `=`"), format!("write `{word} = …`")),
        None if row.after_first_word().starts_with('=') => {
            Problem::unknown("statement", word, KEYWORDS.map(|(name, _)| name))
        }
        None => Problem::new(
            format!("`{}` is not a statement", excerpt(row.text)),
            "write `Keyword = …`, or start a comment with //",
        ),
    };
    Finding::error(Place::Source(row.offset), problem)
}
