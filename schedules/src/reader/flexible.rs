//! The keys of a flexible function block: its program, and the names that it declares.

use std::time::Duration;

use fieldloop_blocks::flexible::{Declaration, Definition, Finding, Language, Literal, Place, Role};
use fieldloop_blocks::text::{Problem, has_tight_comma, is_number, may_be_metres, parse_duration};
use fieldloop_blocks::{Block, Selector, Value, Write};

use super::Reader;
use super::blocks::Tags;
use super::table::{Item, Table};
use crate::diagnostic::At;
use crate::plant::{PlantBlock, Site};
use crate::{Severity, Source};

/// What an operation is allowed for, when a block's `OP_LIMIT` is fitted to its period. It takes a tenth of this.
const OPERATION: Duration = Duration::from_nanos(25);

/// Where the text of a program is.
pub(super) enum Text {
    File(Source),
    /// In the plant file, under the key at the first place. The second is its start, unless it has escapes in it.
    Inline(At, Option<usize>),
}

/// A block whose program has compiled.
pub(super) struct Programmed<'a> {
    pub(super) block: Block,
    /// Its linked inputs, as if they were keys of the block's own table.
    pub(super) links: Vec<Item<'a>>,
    pub(super) text: Text,
}

/// A first value in the `inputs`, `outputs` or `variables` table.
fn literal(item: Item<'_>, role: Role) -> Result<Literal, Problem> {
    if let Some(state) = item.value.as_bool() {
        return Ok(Literal::Flag(state));
    }
    if item.value.is_array() {
        let element = |it: Item<'_>| it.value.as_bool().map_or_else(|| it.number(), |state| Ok(u8::from(state).into()));
        return item.list().map(element).collect::<Result<_, _>>().map(Literal::List);
    }
    let Some(text) = item.value.as_str().filter(|text| !is_number(text) || role == Role::Variable) else {
        return item.number().map(Literal::Number);
    };
    may_be_metres(text).map_or(Ok(()), Err)?;
    Ok(match parse_duration(text) {
        Err(problem) if has_tight_comma(text) && parse_duration(&text.replace(',', ".")).is_ok() => {
            return Err(problem);
        }
        Ok(time) if !is_number(text) => Literal::Time(time.as_nanos() as f64 / 1e9),
        _ if role == Role::Input => Literal::Linked,
        _ => Literal::Text(text.to_owned()),
    })
}

impl<'a> Reader<'a, '_, '_> {
    /// Takes the keys of a flexible function block out of its table, and compiles its program.
    pub(super) fn program(&mut self, table: &mut Table<'a>, site: Site) -> Option<Programmed<'a>> {
        let example = "\"st\", \"sequential\" or \"execution\"";
        let language = table.required("language", example, self.report, |item| {
            item.choice(&[("structured_text", Language::StructuredText)]).or_else(|_| item.choice(&Language::NAMED))
        });
        let text = self.program_text(table);
        let (mut entries, mut links, mut sound) = (Vec::new(), Vec::new(), true);
        for (key, role) in [("inputs", Role::Input), ("outputs", Role::Output), ("variables", Role::Variable)] {
            let items = table.take(key).map(|it| it.table(self.report).map(Table::rest));
            sound &= !matches!(items, Some(None));
            for item in items.flatten().unwrap_or_default() {
                let entry = self.entry(item, role);
                sound &= entry.is_some();
                if let Some((declaration, value)) = entry {
                    links.extend((declaration.initial == Literal::Linked).then_some(value));
                    entries.push((declaration, item.at));
                }
            }
        }
        let (((language, _), (source, text)), (declarations, places)): (_, (Vec<_>, Vec<_>)) =
            (language.zip(text).filter(|_| sound)?, entries.into_iter().unzip());
        let (block, findings) = match Block::flexible(&Definition::new(language, &source, declarations)) {
            Ok((block, warnings)) => (Some(block), warnings),
            Err(findings) => (None, findings),
        };
        for Finding { place, problem, is_warning, .. } in findings {
            let severity = if is_warning { Severity::Warning } else { Severity::Error };
            match place {
                Place::Source(offset) => self.report_in(&text, &source, offset, severity, problem),
                Place::Declaration(entry) if is_warning => self.report.warn(places[entry], problem),
                Place::Declaration(entry) => self.report.error(places[entry], problem),
            }
        }
        let mut block = block?;
        self.fit_to_site(&mut block, site, table);
        Some(Programmed { block, links, text })
    }

    fn program_text(&mut self, table: &mut Table<'a>) -> Option<(String, Text)> {
        match (table.take("program"), table.take("source")) {
            (Some(file), None) => {
                let path = self.report.check(file.at, file.string("sump.st"))?;
                self.report.include(file.at, path).map(|source| (source.text().to_owned(), Text::File(source)))
            }
            (None, Some(inline)) => {
                self.report.check(inline.at, inline.string("Pump := High;"))?;
                let source = inline.value.as_str()?.replace("\r\n", "\n").replace('\r', "\n");
                let later = self.report.source().text().get(inline.at.0..)?;
                let value = later.split_once('=')?.1.trim_start();
                let quoted =
                    ["\"\"\"\n", "'''\n", "\"\"\"", "'''", "\"", "'"].iter().find_map(|it| value.strip_prefix(it));
                let start = quoted.filter(|it| it.starts_with(&source)).map(|it| inline.at.0 + later.len() - it.len());
                Some((source, Text::Inline(inline.at, start)))
            }
            (file, inline) => {
                let cause =
                    format!("{} has {}", table.name, if file.is_some() { "two programs" } else { "no program" });
                let remedy = "give either program = \"FILE\" or source = \"TEXT\"";
                self.report.error(inline.map_or(table.at, |inline| inline.at), Problem::new(cause, remedy));
                None
            }
        }
    }

    /// One entry of a table, and the item that has its value. An input may be `{ feedback = "TAG.OUTPUT" }`.
    fn entry(&mut self, item: Item<'a>, role: Role) -> Option<(Declaration, Item<'a>)> {
        if role == Role::Input && item.value.is_table() {
            let mut table = item.table(self.report)?;
            let link = table.require("feedback", "\"TAG.OUTPUT\"", self.report);
            table.finish(self.report);
            let link = link.filter(|link| self.report.check(link.at, link.string("DO1.OUT_D")).is_some())?;
            return Some((Declaration::new(item.key, Role::Feedback, Literal::Linked), Item { key: item.key, ..link }));
        }
        Some((Declaration::new(item.key, role, self.report.check(item.at, literal(item, role))?), item))
    }

    /// Reports a finding at this byte offset of a program.
    fn report_in(&mut self, text: &Text, program: &str, offset: usize, severity: Severity, problem: Problem) {
        match *text {
            Text::File(ref file) => self.report.point_at(Some(file), offset, severity, problem),
            Text::Inline(_, Some(start)) => self.report.point_at(None, start + offset, severity, problem),
            Text::Inline(key, None) => {
                let name = format!("{}:{}: source", self.report.source().name(), self.report.line(key));
                self.report.point_at(Some(&Source::new(name, program)), offset, severity, problem);
            }
        }
    }

    fn fit_to_site(&mut self, block: &mut Block, site: Site, table: &Table<'a>) {
        let period = match site {
            Site::Task(task) => self.plant.tasks[task].period,
            Site::Module(segment) => self.plant.segments[segment].module_execution,
            Site::Device(_) if block.fits_the_bus() => return,
            Site::Device(_) => {
                let cause =
                    format!("the variables and steps of {} are more than a device can show on the bus", table.name);
                return self.report.error(table.at, Problem::new(cause, "run it in the interface module or in a task"));
            }
        };
        if let Some(limit) = block.block_type().named("OP_LIMIT").map(Selector::from)
            && let Some(usual) = limit.read(block).and_then(Value::number)
        {
            let fitting = (period.as_nanos() / OPERATION.as_nanos()) as f64;
            _ = block.configure(&Write::to(limit.parameter.index).with(0, Value::Number(fitting.min(usual))));
        }
    }

    /// Checks what a program asks of the rest of the plant, once all of that is known.
    pub(super) fn check_program(&mut self, block: &PlantBlock, text: &Text, tags: &Tags<'a>) {
        let Some(program) = block.block.program() else { return };
        let mut reported = None;
        for call in program.calls().iter().filter(|call| !call.tag.is_empty()) {
            let checked = match tags.look_up(&call.tag) {
                Ok(Some((_, block_type))) => call.selector(block_type).map(drop),
                Ok(None) => Ok(()),
                Err(problem) => Err(problem),
            };
            // A ramp is a read and a write in one place.
            if let Err(problem) = checked
                && reported.replace(call.offset) != Some(call.offset)
            {
                self.report_in(text, &program.definition().source, call.offset, Severity::Error, problem);
            }
        }
        for input in block.block.block_type().inputs().filter(|input| block.given(input.name).is_none()) {
            if Selector::from(input).status(&block.block).is_some_and(|status| status.is_bad()) {
                let cause = format!("the input {}.{} is not connected, so it is Bad", block.tag, input.name);
                self.report.warn(block.at, Problem::new(cause, "give it a link or a constant in `inputs`"));
            }
        }
    }
}
