//! Declaring names, and finding them again in any spelling.

use super::Parsed;
use super::builder::{Builder, Operand};
use super::influence::Node;
use crate::flexible::code::{Cell, Op, Unary, flag};
use crate::flexible::program::fixed;
use crate::flexible::symbol::{Element, Kind, Scope, Shape, Symbol, Width, normal_form, text_to_cells};
use crate::flexible::{Declaration, Finding, Literal, Place, Role, limits};
use crate::text::{Problem, excerpt};
use crate::{Status, Text};

/// The qualities, limits and substatuses are counted from 1.
const STATUS_CONSTANTS: [(&str, f64); 11] = [
    ("BAD", 1.0),
    ("UNCERTAIN", 2.0),
    ("GOODNC", 3.0),
    ("GOOD", 3.0),
    ("GOODNONCASCADE", 3.0),
    ("GOODC", 4.0),
    ("GOODCASCADE", 4.0),
    ("NOTLIMITED", 1.0),
    ("LOWLIMITED", 2.0),
    ("HIGHLIMITED", 3.0),
    ("CONSTANTLIMITED", 4.0),
];

pub(super) const STATUS_FUNCTIONS: [(&str, Unary); 3] =
    [("status", Unary::Quality), ("substatus", Unary::Substatus), ("limitstatus", Unary::Limits)];

/// What a program can use without declaring it, unless it has given the name a meaning of its own.
const GIVEN: [(&str, Scope, Kind, Cell); 4] = [
    ("PV", Scope::ProcessValue, Kind::Real, fixed::PV),
    ("SP", Scope::Given, Kind::Real, fixed::SP),
    ("ALGORITHM_SEL", Scope::Given, Kind::Integer(Width::unsigned(32)), fixed::ALGORITHM_SEL),
    ("CYCLE_SECONDS", Scope::Given, Kind::Real, fixed::CYCLE_SECONDS),
];

/// A symbol, and what the program has done with it.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) symbol: Symbol,
    pub(super) node: Node,
    pub(super) is_used: bool,
    pub(super) is_assigned: bool,
    /// Whether the program asks for its status, and so answers for what a Bad one does.
    pub(super) is_examined: bool,
    /// Where the program puts the status that it chooses for it.
    pub(super) chosen_status: Option<Cell>,
}

impl Declaration {
    /// Its shape, if the program does not declare it too.
    pub(super) fn shape(&self) -> Shape {
        let (kind, bounds) = match &self.initial {
            Literal::Flag(_) => (Kind::Bool, None),
            Literal::Linked | Literal::Number(_) => (Kind::Untyped, None),
            Literal::Time(_) => (Kind::Time, None),
            Literal::Text(_) => (Kind::Text, None),
            Literal::List(numbers) => (Kind::Untyped, Some((1, numbers.len().clamp(1, limits::CELLS) as i32))),
        };
        let shape = Shape::single(self.name.trim(), Scope::Declared(self.role), Element::Value(kind));
        Shape { bounds: Vec::from_iter(bounds), ..shape }
    }
}

fn check_shape(shape: &Shape) -> Result<(), Problem> {
    let (name, is_step) = (&shape.name, shape.element == Element::Step);
    let allowed = |letter: char| match letter {
        _ if is_step => !letter.is_control() && !"=;".contains(letter),
        _ => letter.is_alphanumeric() || "_ ".contains(letter) || super::lexer::is_accent(letter),
    };
    let starts_well = is_step || !name.starts_with(char::is_numeric);
    if name.len() > Text::OCTETS || normal_form(name).is_empty() || !name.chars().all(allowed) || !starts_well {
        let remedy = "use up to 32 letters, digits, spaces and `_`, with a letter first";
        return Err(Problem::new(format!("`{}` cannot be a name", excerpt(name)), remedy));
    }
    if matches!(shape.scope, Scope::Declared(role) if role != Role::Variable) && !shape.has_status() {
        let cause = format!("a link cannot carry `{name}`");
        return Err(Problem::new(cause, "make it a variable, or give it a single number, flag or time"));
    }
    if shape.elements() > limits::ELEMENTS {
        return Err(Problem::new(format!("`{name}` has more than {} elements", limits::ELEMENTS), "make it smaller"));
    }
    if shape.element == Element::Value(Kind::Text) && !shape.bounds.is_empty() {
        return Err(Problem::new("there are no arrays of texts", "choose the text with CASE"));
    }
    Ok(())
}

impl Builder<'_> {
    /// Gives a name its cells, and returns its position among the entries.
    pub(super) fn declare(&mut self, shape: Shape, place: Place) -> Parsed<usize> {
        check_shape(&shape).map_err(|problem| Finding::error(place, problem))?;
        if let Some(&other) = self.positions.get(&normal_form(&shape.name)) {
            let other = &self.entries[other].symbol.shape;
            let thing = if other.element == Element::Step { "step" } else { "name" };
            let cause = format!("there is already a {thing} `{}`", other.name);
            let remedy = "letter case, spaces and `_` make no difference, so rename one of them";
            return Err(Finding::error(place, Problem::new(cause, remedy)));
        }
        let cell = self.cells(usize::from(shape.has_status()) + shape.elements() * shape.element.cells());
        if let Element::Instance(standard) = shape.element
            && let Some(stopwatch) = standard.stopwatch()
            && !self.is_short_of_cells
        {
            self.stopwatches.extend((0..shape.elements()).map(|at| cell.plus(at * standard.cells() + stopwatch)));
        }
        if shape.has_status() {
            let status = if shape.is_input() { Status::NOT_CONNECTED } else { Status::AWAITED };
            self.preset(cell, &[status.0.into()]);
        }
        Ok(self.enter(Symbol { shape, cell, place }))
    }

    fn enter(&mut self, symbol: Symbol) -> usize {
        self.positions.insert(normal_form(&symbol.shape.name), self.entries.len());
        let node = self.influence.node();
        let (is_used, is_assigned, is_examined) = (false, false, false);
        self.entries.push(Entry { symbol, node, is_used, is_assigned, is_examined, chosen_status: None });
        self.entries.len() - 1
    }

    pub(super) fn symbol(&self, entry: usize) -> &Symbol {
        &self.entries[entry].symbol
    }

    /// Gives a symbol its first value. An input that has one is a constant with Good status.
    pub(super) fn initialize(&mut self, entry: usize, values: &[f64]) {
        let symbol = self.symbol(entry).clone();
        self.preset(symbol.value(), values);
        if symbol.shape.is_input() {
            self.preset(symbol.cell, &[Status::GOOD.0.into()]);
        }
    }

    /// Takes in the plant file's tables. A name that the program has declared keeps its type.
    pub(super) fn declare_tables(&mut self) {
        let declared = self.entries.len();
        for (position, declaration) in self.definition.declarations.iter().enumerate() {
            let place = Place::Declaration(position);
            let known = self.positions.get(&normal_form(&declaration.name)).copied().filter(|&entry| entry < declared);
            let entry = known.map_or_else(|| self.declare(declaration.shape(), place), Ok);
            let merged = entry.and_then(|entry| self.merge(entry, declaration).map_err(|it| Finding::error(place, it)));
            self.check(merged);
        }
    }

    fn merge(&mut self, entry: usize, declaration: &Declaration) -> Result<(), Problem> {
        let shape = &mut self.entries[entry].symbol.shape;
        if shape.is_input() && declaration.role == Role::Feedback {
            shape.scope = Scope::Declared(Role::Feedback);
        }
        if shape.scope != Scope::Declared(declaration.role) {
            let cause = format!("the program declares `{}` as another kind of thing", shape.name);
            return Err(Problem::new(
                cause,
                "put VAR_INPUT in `inputs`, VAR_OUTPUT in `outputs` and VAR in `variables`",
            ));
        }
        let values = match &declaration.initial {
            Literal::Linked => return Ok(()),
            Literal::Flag(state) => Some(vec![flag(*state)]),
            Literal::Number(number) | Literal::Time(number) => Some(vec![*number]),
            Literal::List(numbers) => Some(numbers.clone()),
            Literal::Text(text) => Text::new(text).map(|text| text_to_cells(text).to_vec()),
        };
        if let (Element::Value(Kind::Time), &Literal::Number(number)) = (shape.element, &declaration.initial)
            && number != 0.0
        {
            let cause = format!("`{}` is a TIME, and {number} has no unit", shape.name);
            return Err(Problem::new(cause, format!("write \"{number}s\" or \"{number}ms\"")));
        }
        let fits = |values: &Vec<f64>| match (shape.element, &declaration.initial) {
            (Element::Value(Kind::Text), initial) => matches!(initial, Literal::Text(_)),
            (Element::Value(_), Literal::Text(_)) => false,
            (Element::Value(kind), _) => values.len() == shape.elements() && values.iter().all(|&it| kind.holds(it)),
            _ => false,
        };
        let unfit =
            || Problem::new(format!("`{}` cannot have this value", shape.name), "give it one of its type and size");
        let values = values.filter(fits).ok_or_else(unfit)?;
        self.initialize(entry, &values);
        Ok(())
    }

    /// To be called once the program's own names are all declared.
    pub(super) fn declare_given(&mut self) {
        for (name, scope, kind, cell) in GIVEN {
            if self.find(name).is_none() {
                let shape = Shape::single(name, scope, Element::Value(kind));
                self.enter(Symbol { shape, cell, place: Place::Source(0) });
            }
        }
    }

    pub(super) fn find(&self, name: &str) -> Option<usize> {
        self.positions.get(&normal_form(name)).copied().filter(|&entry| self.symbol(entry).shape.scope != Scope::Kept)
    }

    pub(super) fn status_constant(&mut self, name: &str) -> Option<Operand> {
        let (_, value) = STATUS_CONSTANTS.into_iter().find(|(known, _)| normal_form(known) == normal_form(name))?;
        Some(self.constant(value, Kind::Integer(Width::ANY)))
    }

    /// The error of a name that is nowhere declared. `others` could have been meant too.
    pub(super) fn unknown_name(&self, name: &str, offset: usize, others: &[&str]) -> Finding {
        let own = self.entries.iter().map(|entry| &entry.symbol.shape).filter(|shape| shape.scope != Scope::Kept);
        let known = own.map(|shape| shape.name.as_str()).chain(STATUS_CONSTANTS.map(|(name, _)| name));
        let mut problem = Problem::unknown("name", name, known.chain(others.iter().copied()));
        if !problem.remedy.ends_with('?') {
            "declare it in the block's `inputs`, `outputs` or `variables`".clone_into(&mut problem.remedy);
        }
        Finding::error(Place::Source(offset), problem)
    }

    pub(super) fn note_read(&mut self, entry: usize) {
        self.entries[entry].is_used = true;
        self.influence.read(self.entries[entry].node);
    }

    /// Checks that the program may assign the symbol, and makes that depend on what has just been read.
    pub(super) fn note_write(&mut self, entry: usize, offset: usize) -> Parsed<()> {
        let Entry { symbol, node, is_used, is_assigned, .. } = &mut self.entries[entry];
        let what = match symbol.shape.scope {
            _ if symbol.shape.element == Element::Step => "a step",
            _ if symbol.shape.is_input() => "an input",
            Scope::Constant => "a constant",
            Scope::Given | Scope::Kept => "the block's to set",
            Scope::Declared(_) | Scope::Temporary | Scope::ProcessValue => {
                (*is_used, *is_assigned) = (true, true);
                self.influence.absorb(*node);
                return Ok(());
            }
        };
        let cause = format!("`{}` is {what}, so the program cannot assign it", symbol.shape.name);
        Err(Finding::at(offset, cause, "assign an output or a variable"))
    }

    fn signal(&self, entry: usize, offset: usize) -> Parsed<Cell> {
        let Symbol { shape, cell, .. } = self.symbol(entry);
        let remedy = "name an input, an output or a variable that holds one number";
        shape
            .has_status()
            .then_some(*cell)
            .ok_or_else(|| Finding::at(offset, format!("`{}` has no status", shape.name), remedy))
    }

    /// `status`, `substatus` or `limitstatus`.
    pub(super) fn status_of(&mut self, function: Unary, entry: usize, offset: usize) -> Parsed<Operand> {
        let status = Operand::variable(self.signal(entry, offset)?, Kind::Real);
        self.entries[entry].is_examined |= function == Unary::Quality;
        Ok(self.unary(function, status, Kind::Integer(Width::ANY)))
    }

    /// `setstatus`.
    pub(super) fn set_status(&mut self, entry: usize, quality: Operand, offset: usize) -> Parsed<()> {
        if !matches!(self.symbol(entry).shape.scope, Scope::Declared(Role::Output) | Scope::ProcessValue) {
            return Err(Finding::at(offset, "only an output's status can be set", "name an output, or PV"));
        }
        let to = self.entries[entry].chosen_status.unwrap_or_else(|| self.cells(1));
        self.preset(to, &[Status::GOOD.0.into()]);
        self.entries[entry].chosen_status = Some(to);
        let from = self.unary(Unary::StatusOf, quality, Kind::Real).cell;
        self.emit(Op::Copy { to, from });
        self.influence.forget_reads();
        Ok(())
    }
}
