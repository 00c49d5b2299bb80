//! The steps of a flexible function block, and what they ask of the operator.

use fieldloop_blocks::Block;
use fieldloop_blocks::flexible::StepView;
use serde::Serialize;

use super::{Modes, Summary};

/// One Hybrid Step.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// Its name, as the program spells it.
    pub name: String,
    /// Whether it is on.
    pub active: bool,
    /// For how long it has been on, or was on the last time.
    pub seconds: f64,
    /// Whether it is done, and waits for the other branches.
    pub(crate) waiting: bool,
    /// Whether its watchdog has run out.
    pub(crate) overdue: bool,
    /// Why one of its communication functions is failing.
    pub(crate) failure: Option<String>,
    /// What it is asking the operator.
    pub question: Option<String>,
    /// The block or parameter that a communication function is waiting on.
    pub(crate) call: Option<String>,
    /// While it asks: the name to write the answer to.
    pub answer: Option<String>,
}

impl Step {
    /// A step of the block with this tag.
    pub fn of(tag: &str, step: StepView<'_>) -> Self {
        let StepView { name, active, seconds, waiting, overdue, question, .. } = step;
        Self {
            name: name.to_owned(),
            active,
            seconds,
            waiting,
            overdue,
            failure: step.failure.map(|failure| failure.to_string()),
            question: question.map(str::to_owned),
            call: step.call.filter(|call| !call.tag.is_empty()).map(|call| format!("{}.{}", call.tag, call.path)),
            answer: question.map(|_| format!("{tag}.{}", step.answer())),
        }
    }

    /// What there is to say of it beside being on or off.
    pub fn remarks(&self) -> String {
        let failure =
            self.failure.as_ref().map(|failure| format!("{}: {failure}", self.call.as_deref().unwrap_or("a call")));
        let remarks = [
            self.question.as_ref().map(|question| format!("asks: {question}")),
            self.waiting.then(|| "waits for the other branches".to_owned()),
            self.overdue.then(|| "overdue".to_owned()),
            failure,
        ];
        remarks.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}

/// A block whose program has steps.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sequence {
    /// Its tag.
    pub(crate) tag: String,
    /// Its `TAG_DESC`.
    pub(crate) description: String,
    /// Its modes.
    pub(crate) mode: Modes,
    /// Why its steps are not as they are now.
    pub(crate) doubt: Option<String>,
    /// Why its program does not run.
    pub(crate) fault: Option<String>,
    /// In the order of the text.
    pub steps: Vec<Step>,
}

impl Sequence {
    /// `None` unless `block` has steps.
    pub(super) fn of(summary: &Summary, block: &Block) -> Option<Self> {
        let program = block.program().filter(|program| program.steps().next().is_some())?;
        Some(Self {
            tag: summary.tag.clone(),
            description: summary.description.clone(),
            mode: summary.mode,
            doubt: summary.doubt.clone(),
            fault: program.fault(),
            steps: program.steps().map(|step| Step::of(&summary.tag, step)).collect(),
        })
    }

    /// The steps that are known to be waiting for an answer.
    pub fn prompts(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().filter(|step| step.question.is_some() && self.doubt.is_none())
    }
}
