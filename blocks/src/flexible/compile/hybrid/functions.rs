//! The functions of Hybrid Steps.

use super::expression::Parser;
use crate::flexible::code::{Address, Binary, Cell, Op, Unary};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::compile::mathematics::{MATHEMATICS, Mathematics, look_up};
use crate::flexible::compile::names::STATUS_FUNCTIONS;
use crate::flexible::machine::{step, timing};
use crate::flexible::program::{Part, fixed};
use crate::flexible::symbol::{Kind, TEXT_CELLS};
use crate::flexible::{Call, Finding, Language, Place, Verb};
use crate::text::{Problem, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Function {
    Read(Verb),
    ReadStatus(Unary),
    Write(Verb),
    Ramp { exponential: bool },
    LogStep,
    ShowStep,
    OpAction,
    OnTime,
    Status(Unary),
    SetStatus,
    WaitFor,
    Within,
    BitAnd,
    Numeric(Mathematics),
}

/// Each with its arguments.
const FUNCTIONS: [(&str, (Function, &str)); 21] = {
    use Function::*;
    [
        ("readmode", (Read(Verb::ReadMode), "Tag")),
        ("readbits", (Read(Verb::ReadBits), "Tag.Parameter")),
        ("readstring", (Read(Verb::ReadString), "Tag.Parameter")),
        ("readvalue", (Read(Verb::ReadValue), "Tag.Parameter")),
        ("readstatus", (ReadStatus(Unary::Quality), "Tag.Parameter")),
        ("readsubstatus", (ReadStatus(Unary::Substatus), "Tag.Parameter")),
        ("readlimitstatus", (ReadStatus(Unary::Limits), "Tag.Parameter")),
        ("setvalue", (Write(Verb::SetValue), "Tag.Parameter, value")),
        ("setmode", (Write(Verb::SetMode), "Tag, mode")),
        ("rampvalue", (Ramp { exponential: false }, "Tag.Parameter, target, rate per second")),
        ("exprampvalue", (Ramp { exponential: true }, "Tag.Parameter, target, time constant")),
        ("ramp", (Ramp { exponential: false }, "variable, target, rate per second")),
        ("expramp", (Ramp { exponential: true }, "variable, target, time constant")),
        ("logstep", (LogStep, "")),
        ("showstep", (ShowStep, "")),
        ("opaction", (OpAction, "\"question\", variable")),
        ("ontime", (OnTime, "")),
        ("setstatus", (SetStatus, "output, quality")),
        ("waitfor", (WaitFor, "time, condition")),
        ("within", (Within, "value, target, tolerance")),
        ("bitand", (BitAnd, "bits, mask")),
    ]
};

fn find(name: &str) -> Option<(Function, &'static str)> {
    look_up(&FUNCTIONS, name)
        .or_else(|| Some((Function::Status(look_up(&STATUS_FUNCTIONS, name)?), "variable")))
        .or_else(|| Some((Function::Numeric(look_up(&MATHEMATICS, name)?), "…")))
}

pub(in crate::flexible::compile) fn is_function(name: &str) -> bool {
    find(name).is_some()
}

impl Parser<'_, '_, '_> {
    /// A call whose `name`, at `offset`, has been passed.
    pub(super) fn function(&mut self, name: &str, offset: usize) -> Parsed<Operand> {
        let Some((function, usage)) = find(name) else {
            let known = FUNCTIONS
                .iter()
                .map(|it| it.0)
                .chain(STATUS_FUNCTIONS.map(|it| it.0))
                .chain(MATHEMATICS.map(|it| it.0));
            return Err(Finding::error(Place::Source(offset), Problem::unknown("function", name, known)));
        };
        use Function::*;
        if self.part == Part::Watchdog && !matches!(function, Numeric(_)) {
            return Err(Finding::at(
                offset,
                format!("a Watchdog cannot use `{name}`"),
                "write a time such as 5M, or a variable",
            ));
        }
        let with_usage = |mut finding: Finding| {
            finding.problem.remedy = format!("write {}({usage})", name.to_lowercase());
            finding
        };
        let has_brackets = self.tokens.take("(");
        if !has_brackets && !usage.is_empty() {
            return Err(with_usage(self.tokens.unexpected("")));
        }
        // What is written somewhere must not be Bad, and what is assigned here must not be unknown.
        let (was_guarded, was_assigning) = (self.is_guarded, std::mem::take(&mut self.is_assigning));
        self.is_guarded = (was_guarded || matches!(function, Write(_) | Ramp { .. })) && function != SetStatus;
        self.has_effect |= matches!(function, Write(_) | Ramp { .. } | LogStep | ShowStep | OpAction | SetStatus);
        self.takes_time |= matches!(function, Ramp { .. } | WaitFor);
        let value = self.arguments(function, (name, offset));
        (self.is_guarded, self.is_assigning) = (was_guarded, was_assigning);
        let is_miscounted = self.tokens.is(")") || self.tokens.is(",");
        let value =
            value.and_then(|value| if has_brackets { self.tokens.expect(")").map(|()| value) } else { Ok(value) });
        let is_here = |finding: &Finding| finding.place == Place::Source(self.tokens.offset());
        let value =
            value.map_err(|it| if is_miscounted && is_here(&it) && usage != "…" { with_usage(it) } else { it })?;
        // A ramp towards a Bad target has not arrived, which is all that an action needs to know.
        Ok(if matches!(function, Ramp { .. }) && !was_guarded {
            self.builder.unary(Unary::Certain, value, Kind::Bool)
        } else {
            value
        })
    }

    fn next_number(&mut self) -> Parsed<Operand> {
        self.tokens.expect(",")?;
        self.number()
    }

    fn arguments(&mut self, function: Function, (name, offset): (&str, usize)) -> Parsed<Operand> {
        let (retry, first, record) = (self.builder.here(), self.tokens.offset(), self.builder.symbol(self.step).cell);
        let done = self.builder.constant(1.0, Kind::Bool);
        Ok(match function {
            Function::Read(verb) => {
                let call = self.remote(verb)?;
                self.call(call, fixed::ZERO, retry)
            }
            Function::ReadStatus(part) => {
                let call = self.remote(Verb::ReadStatus)?;
                let status = self.call(call, fixed::ZERO, retry);
                self.builder.unary(part, status, Kind::Real)
            }
            Function::Write(verb) => self.write(verb, retry).map(|()| done)?,
            Function::Ramp { exponential } => self.ramp(exponential, retry)?,
            Function::LogStep => {
                self.call(Call::new(Verb::Log, offset), fixed::ZERO, retry);
                done
            }
            Function::ShowStep => {
                let shown = record.plus(step::SHOWN);
                if !self.builder.messages.iter().any(|(_, known)| *known == shown) {
                    self.builder.messages.push((format!("Starting {}", self.step_name), shown));
                }
                self.builder.emit(Op::Show { shown });
                done
            }
            Function::OpAction => self.question(offset, retry)?,
            Function::OnTime => Operand::variable(record.plus(step::TIME), Kind::Real),
            Function::Status(part) => {
                let entry = self.name()?;
                self.builder.status_of(part, entry, first)?
            }
            Function::SetStatus => {
                let (entry, quality) = (self.name()?, self.next_number()?);
                self.builder.set_status(entry, quality, first).map(|()| done)?
            }
            Function::WaitFor => {
                let (time, condition) = (self.time()?.cell, self.next_number()?.cell);
                let state = self.timer(timing::WAIT_CELLS);
                self.builder.compute(Kind::Bool, |to| Op::WaitFor { to, time, condition, state })
            }
            Function::Within => {
                let arguments = [self.number()?, self.next_number()?, self.next_number()?];
                self.within(arguments)
            }
            Function::BitAnd => {
                let (bits, mask) = (self.number()?, self.next_number()?);
                self.builder.binary(Binary::BitAnd, bits, mask, Kind::Real)
            }
            Function::Numeric(function) => {
                let mut arguments = vec![self.number()?];
                while self.tokens.is(",") {
                    arguments.push(self.next_number()?);
                }
                if !self.tokens.is(")") {
                    return Err(self.tokens.unexpected("`)`"));
                }
                function.emit(self.builder, &arguments, Kind::Real, (name, offset))?
            }
        })
    }

    /// The cells for one use of `waitfor` or a ramp.
    fn timer(&mut self, count: usize) -> Cell {
        let first = self.builder.cells(count);
        self.state.extend((0..count).map(|cell| first.plus(cell)));
        self.timers.push(first);
        self.builder.stopwatches.push(first.plus(timing::STOPWATCH));
        first
    }

    /// How many tokens the next argument has, if it is a name.
    fn argument_length(&self) -> usize {
        let ends = |count| {
            self.tokens.ahead(count).lexeme == Lexeme::End
                || [",", ")", ";"].iter().any(|it| self.tokens.is_ahead(count, it))
        };
        (0..2 * super::links::LONGEST_NAME).take_while(|&count| !ends(count)).count()
    }

    /// `Tag.Parameter`, or a bare tag for the functions on modes. Tags may have signs and leading digits in them.
    fn remote(&mut self, verb: Verb) -> Parsed<Call> {
        let (offset, length) = (self.tokens.offset(), self.argument_length());
        if length == 0 {
            return Err(self.tokens.unexpected("the tag of a block"));
        }
        let name = self.tokens.spelling(length).trim_matches(['"', '“', '”']);
        let (tag, path) = match (verb, name.split_once('.')) {
            (Verb::ReadMode, None) => (name, "MODE_BLK.ACTUAL"),
            (Verb::SetMode, None) => (name, "MODE_BLK.TARGET"),
            (Verb::ReadMode | Verb::SetMode, Some(_)) => {
                return Err(Finding::at(offset, format!("`{}` is not a block", excerpt(name)), "give the tag alone"));
            }
            (_, Some(parts)) => parts,
            (_, None) => {
                let cause = format!("`{}` is not a parameter of a block", excerpt(name));
                return Err(Finding::at(offset, cause, "write Tag.Parameter, as in FC1.SP"));
            }
        };
        self.tokens.skip(length);
        Ok(Call { tag: tag.trim().to_owned(), path: path.trim().to_owned(), ..Call::new(verb, offset) })
    }

    /// Adds a call to the program's list, and returns its number and where its answer goes.
    fn register(&mut self, call: Call) -> (u16, Operand) {
        let (kind, count) = if call.verb == Verb::ReadString { (Kind::Text, TEXT_CELLS) } else { (Kind::Real, 1) };
        let result = self.builder.cells(count);
        self.results.extend((0..count).map(|cell| result.plus(cell)));
        self.builder.calls.push(Call { result, ..call });
        ((self.builder.calls.len() - 1) as u16, Operand::variable(result, kind))
    }

    fn call(&mut self, call: Call, argument: Cell, retry: Address) -> Operand {
        let is_read = !matches!(call.verb, Verb::SetValue | Verb::SetMode | Verb::Log | Verb::Ask);
        let (call, result) = self.register(call);
        self.builder.emit(Op::Call { call, argument, retry });
        if is_read && self.builder.definition.language == Language::Execution {
            self.builder.influence.read_remote();
        }
        result
    }

    fn write(&mut self, verb: Verb, retry: Address) -> Parsed<()> {
        let mut call = self.remote(verb)?;
        self.tokens.expect(",")?;
        let mut argument = fixed::ZERO;
        if let Lexeme::Quoted(text) = self.tokens.peek()
            && self.tokens.is_ahead(1, ")")
        {
            call.text = Some(text.to_owned());
            self.tokens.skip(1);
        } else {
            Operand { cell: argument, constant: call.constant, .. } = self.number()?;
        }
        self.call(call, argument, retry);
        Ok(())
    }

    /// Either function ramps either a variable or another block's parameter.
    fn ramp(&mut self, exponential: bool, retry: Address) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        let is_remote = self.tokens.spelling(self.argument_length()).contains('.');
        let (remote, entry) = if is_remote { (Some(self.remote(Verb::ReadValue)?), 0) } else { (None, self.name()?) };
        let target = self.next_number()?;
        self.tokens.expect(",")?;
        let (rate, state) = (if exponential { self.time()? } else { self.number()? }, self.timer(timing::RAMP_CELLS));
        if rate.constant == Some(0.0) && !exponential && self.tokens.is(")") {
            return Err(Finding::at(
                offset,
                "a ramp with a rate of 0 never arrives",
                "give it a rate, or assign the target",
            ));
        }
        self.builder.emit(Op::Copy { to: state.plus(timing::TARGET), from: target.cell });
        self.builder.emit(Op::Copy { to: state.plus(timing::RATE), from: rate.cell });
        if let Some(call) = remote {
            let (read, _) = self.register(call.clone());
            self.register(Call { verb: Verb::SetValue, ..call });
            return Ok(self.builder.compute(Kind::Bool, |to| Op::RampRemote { exponential, to, read, state, retry }));
        }
        self.builder.note_write(entry, offset)?;
        self.builder.note_read(entry);
        if matches!(self.kind_of(entry, offset)?, Kind::Bool | Kind::Text) {
            return Err(Finding::at(offset, "only a number can be ramped", "give it a number as its first value"));
        }
        let variable = self.builder.symbol(entry).value();
        Ok(self.builder.compute(Kind::Bool, |to| Op::Ramp { exponential, to, variable, state }))
    }

    fn question(&mut self, offset: usize, retry: Address) -> Parsed<Operand> {
        let Lexeme::Quoted(text) = self.tokens.peek() else {
            return Err(self.tokens.unexpected("the question, in quotes"));
        };
        self.tokens.skip(1);
        let answer =
            self.call(Call { text: Some(excerpt(text.trim())), ..Call::new(Verb::Ask, offset) }, fixed::ZERO, retry);
        if self.tokens.take(",") {
            let (offset, entry) = (self.tokens.offset(), self.name()?);
            self.assign(entry, answer, offset)?;
        }
        Ok(answer)
    }
}
