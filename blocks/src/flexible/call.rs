//! The functions that reach outside a block.
//!
//! A step that calls one shows a [`Request`] in its parameter and is suspended. Whoever serves the controller's
//! programs sees that in the image, and answers with a write to `CALL_REPLY`. An operator answers a question likewise.

use super::code::Cell;
use crate::parameter::Scalar;
use crate::text::Problem;
use crate::{BlockType, Mode, Named, Selector, Type, Value, Write};

/// The members of `CALL_REPLY`.
pub(super) mod reply {
    pub(in crate::flexible) const STEP: usize = 0;
    pub(in crate::flexible) const SERIAL: usize = 1;
    pub(in crate::flexible) const FAILURE: usize = 2;
    pub(in crate::flexible) const VALUE: usize = 3;
    pub(in crate::flexible) const TEXT: usize = 4;
}

/// What a call asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verb {
    /// A block's actual mode.
    ReadMode,
    /// An option word.
    ReadBits,
    /// A text.
    ReadString,
    /// A number.
    ReadValue,
    /// A status, whole.
    ReadStatus,
    /// A write.
    SetValue,
    /// A write of the target mode, and the wait for the actual mode to follow.
    SetMode,
    /// A line in the journal.
    Log,
    /// An operator's answer.
    Ask,
}

/// One place in a program that reaches outside the block.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Call {
    /// What it asks for.
    pub verb: Verb,
    /// The block that it concerns, if any.
    pub tag: String,
    /// The parameter, or member of one.
    pub path: String,
    /// The question, or the value to write if that is given in quotes.
    pub(super) text: Option<String>,
    /// The byte offset in the source.
    pub offset: usize,
    /// The value to write, if it is a constant.
    pub(super) constant: Option<f64>,
    /// Where the answer goes.
    pub(super) result: Cell,
}

impl Call {
    pub(super) fn new(verb: Verb, offset: usize) -> Self {
        Self {
            verb,
            tag: String::new(),
            path: String::new(),
            text: None,
            offset,
            constant: None,
            result: Cell::default(),
        }
    }

    /// The parameter that it concerns in a block of this type, if the call can work on that.
    pub fn selector(&self, block_type: &BlockType) -> Result<Selector, Problem> {
        let selector = Selector::find(block_type, &self.path)?;
        let kind = selector.scalar().map(|(kind, _)| kind);
        let is_text = matches!(kind, Some(Type::Text | Type::Unit));
        let (fits, wanted) = match self.verb {
            Verb::ReadBits => (matches!(kind, Some(Type::Options { .. })), "an option word"),
            Verb::ReadString => (is_text, "a text"),
            Verb::ReadValue => (kind.is_some() && !is_text, "a single number"),
            Verb::ReadStatus => (selector.parameter.is_signal(), "a value with a status"),
            Verb::SetValue if self.text.is_none() => (kind.is_some() && !is_text, "a single number"),
            _ => (true, ""),
        };
        if !fits {
            let remedy = format!("name another parameter or member; `fieldloop blocks {}` lists them", block_type.name);
            return Err(Problem::new(format!("{}.{selector} is not {wanted}", self.tag), remedy));
        }
        if matches!(self.verb, Verb::SetValue | Verb::SetMode) {
            self.check_write(selector, block_type)
                .map_err(|problem| problem.of(format_args!("{}.{selector}", self.tag)))?;
        }
        Ok(selector)
    }

    fn check_write(&self, selector: Selector, block_type: &BlockType) -> Result<(), Problem> {
        let member = selector.member.or(selector.parameter.primary());
        if (Selector { member, ..selector }).is_read_only() {
            return Err(Problem::new("it is read-only", "write what it is computed from"));
        }
        let Some(value) = self.text.clone().or(self.constant.map(|number| typed(number, selector))) else {
            return Ok(());
        };
        let write = selector.parse(&value, None)?;
        let targets = block_type.modes.iter().filter(|mode| mode.can_be_target());
        if self.verb == Verb::SetMode && !targets.clone().any(|mode| write.value(0) == Some(mode.to_value())) {
            let names: Vec<_> = targets.copied().map(Mode::name).collect();
            return Err(Problem::new("that mode cannot be its target", format!("use one of {}", names.join(", "))));
        }
        selector.parameter.check(&write).map_err(|refusal| Problem::new(refusal.to_string(), "write another value"))
    }
}

macro_rules! failures {
    ($($code:literal $failure:ident $name:literal $text:literal,)*) => {
        /// Why a call failed. It is made again five seconds later.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
        #[non_exhaustive]
        pub enum Failure {
            $(#[doc = $text] #[error($text)] $failure = $code,)*
        }

        impl Failure {
            pub(super) const TYPE: Type =
                Type::Choice(&[Named { code: 0, name: "none" }, $(Named { code: $code, name: $name }),*]);

            pub(super) fn from_cell(cell: f64) -> Option<Self> {
                [$(Self::$failure),*].into_iter().find(|&failure| failure as u8 == cell as u8)
            }
        }
    };
}

failures! {
    1 Unreachable "unreachable" "the block does not answer",
    2 BadStatus "bad_status" "the value that it read is Bad",
    3 OutOfService "out_of_service" "the block is out of service",
    4 Denied "denied" "the block's GRANT_DENY denies programs",
    5 Refused "refused" "the block refused the write",
    6 ModeNotReached "mode_not_reached" "the block does not reach the mode",
    7 NoMatch "no_match" "the parameter does not keep the value",
    8 BadArgument "bad_argument" "the value to write is Bad",
}

/// A call that a step is waiting on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The step's position in its program.
    pub step: usize,
    /// Tells it from the step's earlier requests.
    pub serial: u16,
    /// What is asked.
    pub call: &'a Call,
    /// The number to write.
    pub(super) argument: f64,
    pub(super) reply_index: u8,
}

/// To a program a switch is a flag, so that `ON` switches it on.
fn typed(number: f64, selector: Selector) -> String {
    if selector.is_switch() { (number > 0.0).to_string() } else { number.to_string() }
}

impl Request<'_> {
    /// The value to write to `selector`, as an operator would type it.
    pub fn value(&self, selector: Selector) -> String {
        self.call.text.clone().unwrap_or_else(|| typed(self.argument, selector))
    }

    /// The write to the calling block that answers it. A request that has been given up meanwhile ignores it.
    pub fn reply(&self, outcome: Result<Value, Failure>) -> Write {
        let value = outcome.ok();
        Write::to(self.reply_index)
            .with(reply::STEP, Value::Code(self.step as u32))
            .with(reply::SERIAL, Value::Code(self.serial.into()))
            .with(reply::FAILURE, Value::Code(outcome.err().map_or(0, |failure| failure as u32)))
            .with(reply::VALUE, Value::Number(crate::signal::bounded(value.and_then(Value::number).unwrap_or(0.0))))
            .with(reply::TEXT, value.filter(|it| it.number().is_none()).unwrap_or(Value::Text(Default::default())))
    }
}
