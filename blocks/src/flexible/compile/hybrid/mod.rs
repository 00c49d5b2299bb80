//! The Hybrid Step language.

mod expression;
mod functions;
mod links;
mod outline;
mod statement;

pub(super) use functions::is_function;
use links::Links;
use outline::{Keyword, Outline};

use super::builder::Builder;
use crate::Text;
use crate::flexible::program::{Part, Step};
use crate::flexible::symbol::{Element, Kind, Scope, Shape, text_to_cells};
use crate::flexible::{Finding, Language, Place, Role, limits};

pub(super) fn compile(text: &str, builder: &mut Builder<'_>) {
    let mut outlines = outline::outline(text, builder);
    builder.declare_tables();
    // One too many is enough to have that reported.
    outlines.truncate(limits::NAMES + 1);
    let mut entries = Vec::new();
    outlines.retain(|outline| {
        let is_variable =
            builder.find(&outline.name).is_some_and(|it| builder.symbol(it).shape.element != Element::Step);
        let name = if is_variable { name_beside_variable(&outline.name) } else { outline.name.clone() };
        let shape = Shape::single(&name, Scope::Declared(Role::Variable), Element::Step);
        let entry = builder.declare(shape, Place::Source(outline.offset));
        builder.check(entry).map(|entry| entries.push(entry)).is_some()
    });
    declare_kept(builder);
    builder.declare_given();
    if outlines.is_empty() && !builder.has_errors() {
        builder.report(Finding::at(0, "the program has no steps", "start one with `Name = …`"));
    }
    let links = match builder.definition.language {
        Language::Sequential => Links::of_sequence(text, &outlines, builder),
        _ => Links::of_execution(&outlines, builder),
    };
    for (position, (outline, entry)) in outlines.iter().zip(entries).enumerate() {
        let record = builder.symbol(entry).cell;
        let mut step = Step {
            name: outline.name.clone(),
            name_cells: text_to_cells(Text::new(&outline.name).unwrap_or_default()),
            record,
            previous: links.previous[position].clone(),
            is_joined: links.is_joined(position),
            follows_set: links.follows_set(position),
            ..Step::default()
        };
        check_repetition(outline, builder);
        for part in [Part::Set, Part::Clear, Part::Watchdog, Part::Rise, Part::On, Part::Fall, Part::Off, Part::Next] {
            if outline.first(part).is_some()
                || (part == Part::Next && builder.definition.language == Language::Sequential)
            {
                step.statements[part as usize] = statement::compile(text, &links, (position, entry), part, builder);
            }
        }
        builder.steps.push(step);
    }
    if builder.definition.language == Language::Sequential && !builder.has_errors() {
        links.advise(builder);
    }
}

/// A step may have the name of a variable, but its parameter cannot.
fn name_beside_variable(step: &str) -> String {
    format!("{step} Step")
}

impl Builder<'_> {
    fn find_step(&self, name: &str) -> Option<usize> {
        let is_step = |entry: &usize| self.symbol(*entry).shape.element == Element::Step;
        Some(self.find(name)?).filter(is_step).or_else(|| self.find(&name_beside_variable(name)).filter(is_step))
    }
}

/// `CALL_REPLY` must come last.
fn declare_kept(builder: &mut Builder<'_>) {
    let kept = [
        ("ACTIVE_STEP", Element::Value(Kind::Text)),
        ("OP_ANSWER", Element::Value(Kind::Real)),
        ("CALL_REPLY", Element::Reply),
    ];
    for (name, element) in kept {
        let place = builder.find(name).map_or(Place::Source(0), |other| builder.symbol(other).place);
        let entry = builder.declare(Shape::single(name, Scope::Kept, element), place).map_err(|_| Finding {
            place,
            ..Finding::at(0, format!("`{name}` is the name of a standard parameter"), "choose another")
        });
        if let Some(entry) = builder.check(entry).filter(|_| element == Element::Value(Kind::Text)) {
            builder.step_text = builder.symbol(entry).cell;
        }
    }
}

/// Actions and Next can come more than once, and then make one list.
fn check_repetition(outline: &Outline, builder: &mut Builder<'_>) {
    let once = [Part::Set, Part::Clear, Part::Watchdog].map(Keyword::Code).into_iter().chain([Keyword::Previous]);
    for second in once.filter_map(|keyword| outline.all(keyword).nth(1)) {
        let cause = format!("`{}` already has this statement", outline.name);
        builder.report(Finding::at(second.offset, cause, "make one of the two, or start a new step with `Name = …`"));
    }
}
