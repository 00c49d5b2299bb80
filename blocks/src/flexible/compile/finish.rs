//! Checks a program as a whole, and makes it of what the builder has collected.

use super::builder::Builder;
use super::names::Entry;
use crate::flexible::code::{Cell, Op};
use crate::flexible::interface::Interface;
use crate::flexible::machine::Slots;
use crate::flexible::program::{Heir, Input, fingerprint, fixed};
use crate::flexible::symbol::{Element, Kind, Scope, Symbol, normal_form};
use crate::flexible::{Finding, Language, Literal, Program, Role, limits};
use crate::library::flexible::Group;
use crate::text::Problem;
use crate::{BlockType, Status};

/// Other parts of the controller know a block's channels and alarms by these.
const RESERVED: [&str; 3] = ["CHANNEL", "FSTATE_TIME", "DISC_ALM"];

impl Builder<'_> {
    pub(super) fn finish(mut self) -> Result<(Program, Vec<Finding>), Vec<Finding>> {
        self.check_size();
        self.check_names();
        if !self.has_errors() {
            self.advise();
        }
        self.findings.sort_by_key(|finding| finding.place);
        if self.has_errors() {
            return Err(self.findings);
        }
        let warnings = std::mem::take(&mut self.findings);
        Ok((self.assemble(), warnings))
    }

    fn symbols(&self) -> impl Iterator<Item = &Symbol> + Clone {
        self.entries.iter().map(|entry| &entry.symbol)
    }

    fn check_size(&mut self) {
        let remedy = "share the program out among several blocks";
        let named =
            self.symbols().filter(|it| it.shape.is_listed() && it.shape.scope != Scope::Kept).nth(limits::NAMES);
        let input = self.symbols().filter(|it| it.shape.is_input()).nth(limits::INPUTS);
        let excesses = [
            named.map(|it| {
                (it.place, format!("there are more than {} inputs, outputs, variables and steps", limits::NAMES))
            }),
            input.map(|it| (it.place, format!("there are more than {} inputs", limits::INPUTS))),
        ];
        for (place, cause) in excesses.into_iter().flatten() {
            self.report(Finding::error(place, Problem::new(cause, remedy)));
        }
        if let Some(&offset) = self.offsets.get(limits::OPERATIONS) {
            self.report(Finding::at(
                offset,
                format!("the program has more than {} operations", limits::OPERATIONS),
                remedy,
            ));
        } else if self.is_short_of_cells {
            self.report(Finding::at(
                0,
                format!("the program needs room for more than {} numbers", limits::CELLS),
                remedy,
            ));
        }
    }

    fn groups(&self) -> Vec<Group> {
        let uses = |cell: Cell| self.entries.iter().any(|entry| entry.symbol.cell == cell && entry.is_used);
        let wanted = [
            (Group::Setpoint, uses(fixed::SP)),
            (Group::ProcessValue, uses(fixed::PV)),
            (Group::Steps, self.definition.language != Language::StructuredText),
        ];
        wanted.into_iter().filter_map(|(group, wanted)| wanted.then_some(group)).collect()
    }

    /// A name must not be one that the block has anyway.
    fn check_names(&mut self) {
        let groups = self.groups();
        let inherited = BlockType::FFB.parameters.iter().filter(|it| Group::includes(&groups, it.index));
        let taken: Vec<_> = inherited.map(|parameter| parameter.name).chain(RESERVED).map(normal_form).collect();
        let is_alarm = |name: &str| crate::AlarmKind::ALL.iter().any(|kind| normal_form(kind.record()) == name);
        let clashes = self.symbols().filter(|symbol| {
            let name = normal_form(&symbol.shape.name);
            symbol.shape.is_listed() && (taken.contains(&name) || is_alarm(&name))
        });
        let finding = |symbol: &Symbol| {
            let cause = format!("`{}` is the name of a standard parameter", symbol.shape.name);
            Finding::error(symbol.place, Problem::new(cause, "choose another"))
        };
        clashes.map(finding).collect::<Vec<_>>().into_iter().for_each(|finding| self.report(finding));
    }

    fn advise(&mut self) {
        let idle =
            self.entries.iter().filter(|it| it.symbol.shape.scope == Scope::Declared(Role::Output) && !it.is_assigned);
        for Symbol { shape, place, .. } in idle.map(|entry| entry.symbol.clone()).collect::<Vec<_>>() {
            self.warn(
                place,
                format!("the program never assigns the output `{}`", shape.name),
                "assign it, or remove it",
            );
        }
    }

    /// The cells of a symbol under names that no change of spelling or of an array's bounds disturbs.
    fn lasting_cells(Entry { symbol, chosen_status, is_used, .. }: &Entry) -> Vec<(String, Vec<Cell>)> {
        let (shape, name) = (&symbol.shape, normal_form(&symbol.shape.name));
        let kind = match (shape.scope, shape.element) {
            (Scope::Constant | Scope::Given | Scope::Temporary | Scope::Kept, _) => return Vec::new(),
            (Scope::ProcessValue, _) if !is_used => return Vec::new(),
            (_, Element::Instance(standard)) => standard.name(),
            (_, Element::Value(Kind::Text)) => "text",
            (_, Element::Value(_)) => "value",
            (_, Element::Step | Element::Reply) => "step",
        };
        let size = shape.element.cells();
        let elements = (0..shape.elements()).map(|element| {
            let cells = (0..size).map(|field| symbol.value().plus(element * size + field));
            (format!("{kind} {name} {}", shape.element_name(element)), cells.collect())
        });
        let statuses = [("status", shape.has_status().then_some(symbol.cell)), ("chosen status", *chosen_status)];
        elements
            .chain(statuses.into_iter().filter_map(|(kind, cell)| Some((format!("{kind} {name}"), vec![cell?]))))
            .collect()
    }

    fn heirs(&self) -> Vec<Heir> {
        let inputs = self.entries.iter().filter(|entry| entry.symbol.shape.is_input());
        let reach = self.influence.reach(inputs.map(|input| (!input.is_examined).then_some(input.node)));
        let remote = self.influence.reach([self.influence.remote].into_iter());
        let heirs = self.entries.iter().filter(|Entry { symbol: Symbol { shape, .. }, is_used, .. }| {
            shape.has_status() && !shape.is_input() && (*is_used || shape.is_listed())
        });
        heirs
            .map(|entry| Heir {
                signal: entry.symbol.cell,
                inputs: reach(entry.node),
                is_read: remote(entry.node) != 0,
            })
            .collect()
    }

    fn lines(&self) -> Vec<u16> {
        let ends: Vec<_> = self.definition.source.match_indices('\n').map(|(end, _)| end).collect();
        let line = |offset: &usize| u16::try_from(ends.partition_point(|end| end < offset) + 1).unwrap_or(u16::MAX);
        self.offsets.iter().map(line).collect()
    }

    fn assemble(mut self) -> Program {
        let is_linked = |symbol: &Symbol| {
            let mut links = self.definition.declarations.iter().filter(|it| it.initial == Literal::Linked);
            symbol.shape.is_input() && links.any(|it| normal_form(&it.name) == normal_form(&symbol.shape.name))
        };
        for cell in self.symbols().filter(|symbol| is_linked(symbol)).map(|symbol| symbol.cell).collect::<Vec<_>>() {
            self.preset(cell, &[Status::NOT_CONNECTED.0.into()]);
        }
        self.lasting.extend(self.entries.iter().flat_map(Self::lasting_cells));
        let listed: Vec<Symbol> = self.symbols().filter(|symbol| symbol.shape.is_listed()).cloned().collect();
        let end = |it: &Symbol| it.value().index() + it.shape.elements() * it.shape.element.cells();
        let groups = self.groups();
        let has_setpoint = groups.contains(&Group::Setpoint);
        let own = listed.iter().map(|symbol| symbol.shape.clone()).collect();
        // The tools show the messages of an array of alarms too, though it is no parameter.
        let words = listed
            .iter()
            .map(end)
            .chain(self.messages.iter().map(|(_, shown)| shown.index() + 1))
            .max()
            .unwrap_or_default();
        let input = |symbol: &Symbol| match symbol.shape.element {
            Element::Value(kind) if symbol.shape.is_input() => Some(Input {
                signal: symbol.cell,
                kind,
                is_feedback: symbol.shape.scope == Scope::Declared(Role::Feedback),
            }),
            _ => None,
        };
        let ramp_state = |op: &Op| if let Op::RampRemote { state, .. } = *op { Some(state) } else { None };
        let outputs = listed.iter().filter(|symbol| symbol.shape.scope == Scope::Declared(Role::Output));
        let heirs = self.heirs();
        Program {
            definition: self.definition.clone(),
            digest: fingerprint(&self.definition.encode()),
            block_type: Interface { groups, own, words }.block_type(),
            lines: self.lines(),
            inputs: listed.iter().filter_map(input).collect(),
            outputs: outputs.map(|symbol| symbol.cell).collect(),
            slots: Slots::new(self.symbols(), &heirs, &self.code, self.memory.len()),
            heirs,
            chosen_statuses: self.entries.iter().filter_map(|it| Some((it.symbol.cell, it.chosen_status?))).collect(),
            listed,
            remote_ramps: self.code.iter().filter_map(ramp_state).collect(),
            initial_memory: self.memory,
            lasting: self.lasting,
            code: self.code,
            stopwatches: self.stopwatches,
            steps: self.steps,
            initial_step: self.initial_step,
            step_text: self.step_text,
            messages: self.messages,
            calls: self.calls,
            has_setpoint,
        }
    }
}
