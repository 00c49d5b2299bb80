//! Why a block is not in its normal mode: a walk along the links, from the symptom to its first cause.
//!
//! Each step answers one [`Question`] from the parameters of one block, by the rules that decide its mode and
//! statuses, and may leave a question about another.

mod advanced;
mod modes;
mod statuses;
mod suspect;

use std::collections::HashSet;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Class, Mode};
use fieldloop_rt::image::{BlockId, Image};
use serde::Serialize;
use suspect::Suspect;

use super::Grade;
use super::doubt::doubt;

/// A longer chain of causes loses its middle.
const MOST_FINDINGS: usize = 12;

/// One link in a chain of causes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The block at which it was found.
    pub(crate) tag: String,
    /// What is so, such as "PID1 sends initiate-fault-state".
    pub text: String,
}

/// Why a block is as it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// Whether the block is in its normal mode, with no failed input or output.
    pub normal: bool,
    /// Its state, then the cause of that, and so on to the first cause.
    pub chain: Vec<Finding>,
    /// What would clear it, in the order in which to do it.
    pub remedies: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Question {
    /// Why is the block in its mode?
    Mode,
    /// Why does it have to do without the input with this name?
    Lack(&'static str),
    /// Why does it not take a setpoint from its master?
    Refusal,
    /// Why does it order a fault state?
    Order,
    /// Why is the input with this name unusable?
    Input(&'static str),
    /// Why is the output with this name unusable?
    Output(&'static str),
    /// Why does nothing arrive from it?
    Silence,
}

/// A chain of causes while it is being followed.
struct Inquiry<'a> {
    image: &'a Image,
    now: Duration,
    chain: Vec<Finding>,
    /// What is to be done about the first cause.
    repairs: Vec<String>,
    /// The targets to restore after that, each with its block.
    restorations: Vec<(BlockId, String)>,
    /// The question that the last answer has left.
    next: Option<(BlockId, Question)>,
}

impl Inquiry<'_> {
    fn find(&mut self, suspect: &Suspect<'_>, text: String) {
        self.chain.push(Finding { tag: suspect.tag().to_owned(), text });
    }

    /// Notes the first cause.
    fn conclude(&mut self, suspect: &Suspect<'_>, text: String, repair: impl Into<String>) {
        self.find(suspect, text);
        self.repairs.push(repair.into());
    }

    fn ask(&mut self, block: BlockId, question: Question) {
        self.next = Some((block, question));
    }

    fn restore(&mut self, suspect: &Suspect<'_>, remedy: String) {
        if self.restorations.iter().all(|(block, _)| *block != suspect.id) {
            self.restorations.push((suspect.id, remedy));
        }
    }

    /// Blocks in devices are read one after another, so for a moment their parameters can disagree.
    fn lose_track(&mut self, suspect: &Suspect<'_>) {
        self.conclude(suspect, "of something that has only just changed".to_owned(), "ask again in a moment");
    }

    fn answer(&mut self, suspect: &Suspect<'_>, question: Question) {
        if let Some(Problem { cause, remedy }) = doubt(self.image, suspect.id, suspect.seen.origin, self.now) {
            self.find(suspect, format!("nothing is heard from {}", suspect.tag()));
            return self.conclude(suspect, cause, remedy);
        }
        let fault = suspect.block().program().and_then(|program| program.fault());
        match question {
            Question::Mode | Question::Output(_)
                if let Some(fault) = fault.as_ref().filter(|_| suspect.actual() != Mode::Oos) =>
            {
                let cause = format!("the program of {} has stopped: {}", suspect.tag(), fault.replace('_', " "));
                self.conclude(
                    suspect,
                    cause,
                    format!("remove the cause; `fieldloop steps {}` has its values", suspect.tag()),
                );
            }
            Question::Mode => self.mode(suspect),
            Question::Lack(name) => {
                self.find(
                    suspect,
                    format!("{} stays in {}, without its {name}", suspect.tag(), suspect.actual().name()),
                );
                self.input(suspect, name);
            }
            Question::Refusal => self.refusal(suspect),
            Question::Order => self.order(suspect),
            Question::Input(name) => self.input(suspect, name),
            Question::Output(name) => self.output(suspect, name),
            Question::Silence => self.silence(suspect),
        }
        self.note_target(suspect);
    }
}

/// Traces the state of a block back to its first cause.
pub fn explain(image: &Image, block: BlockId, now: Duration) -> Result<Explanation, Problem> {
    let mut inquiry =
        Inquiry { image, now, chain: Vec::new(), repairs: Vec::new(), restorations: Vec::new(), next: None };
    let subject = Suspect::observe(image, block)?;
    let Some(symptom) = symptom(&subject).or(doubt(image, block, subject.seen.origin, now).map(|_| Question::Mode))
    else {
        inquiry.find(&subject, format!("{} is in its normal mode, {}", subject.tag(), subject.actual().name()));
        return Ok(Explanation { normal: true, chain: inquiry.chain, remedies: Vec::new() });
    };
    inquiry.answer(&subject, symptom);
    let mut asked = HashSet::from([(block, symptom)]);
    while let Some((block, question)) = inquiry.next.take() {
        let suspect = Suspect::observe(image, block)?;
        if asked.insert((block, question)) {
            inquiry.answer(&suspect, question);
        } else {
            let cause = format!("these blocks hold each other so, in a circle through {}", suspect.tag());
            inquiry.conclude(&suspect, cause, "put one of them in Man for a moment");
        }
    }
    let Inquiry { mut chain, repairs, mut restorations, .. } = inquiry;
    if chain.len() > MOST_FINDINGS {
        let (middle, tag) =
            (MOST_FINDINGS / 2..chain.len() - MOST_FINDINGS / 2 + 1, chain[MOST_FINDINGS / 2].tag.clone());
        let text = format!("of {} more links like these", middle.len());
        chain.splice(middle, [Finding { tag, text }]);
    }
    restorations.retain(|(_, remedy)| !repairs.contains(remedy));
    // A master can leave IMan only after its slave has closed the cascade.
    restorations.sort_by_key(|(block, _)| image.entry(*block).is_some_and(|it| !it.block_type.drives_channel()));
    let remedies = repairs.into_iter().chain(restorations.into_iter().map(|(_, remedy)| remedy)).collect();
    Ok(Explanation { normal: false, chain, remedies })
}

/// What is to be explained about a block, if anything.
fn symptom(suspect: &Suspect<'_>) -> Option<Question> {
    let has_stopped = suspect.block().program().is_some_and(|program| program.fault().is_some());
    if has_stopped || suspect.actual() != suspect.block().normal_mode() {
        return Some(Question::Mode);
    }
    let at_output = suspect.block().block_type().outputs().find_map(|output| match suspect.status(output.name)? {
        status if status.initiates_fault_state() => Some(Question::Order),
        status => matches!(Grade::of(status), Grade::Bad | Grade::Uncertain).then_some(Question::Output(output.name)),
    });
    let mut inputs = suspect.inputs(Class::Input).filter(|_| suspect.has("BLOCK_ERR", "input_failure"));
    at_output.or_else(|| inputs.find(|input| suspect.is_unusable(input)).map(Question::Lack))
}
