//! The block type that is made for a program: the FFB's parameters that it has a use for, and then its own.
//!
//! A block type lives as long as the process, so that a parameter can be named by a plain reference. Types are
//! therefore kept in a table and found again by their names and kinds. Loading a program again, or with other logic or
//! other values, takes no memory; only a set of names that the process has never seen does, a few kilobytes.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use super::machine::step::Phase;
use super::symbol::{Element, Kind, Scope, Shape, Width};
use super::{Failure, Role};
use crate::block::Extension;
use crate::library::flexible::Group;
use crate::parameter::{MAX_MEMBERS, Scalar};
use crate::{Access, BlockType, Class, Dimension, Member, Mode, Parameter, Type};

/// The index of a program's first parameter. Those below are left to the FFB's table.
pub(crate) const FIRST_OWN_INDEX: u8 = 76;

impl BlockType {
    /// Its counterpart of a parameter of another type of the same name. Two programs may have a name in different places.
    pub fn twin_of(&self, parameter: &Parameter) -> Option<&'static Parameter> {
        if !parameter.is_of_program() {
            return self.parameter(parameter.index);
        }
        self.parameters.iter().find(|twin| twin.is_of_program() && crate::text::same_name(twin.name, parameter.name))
    }
}

/// All that a program's block type depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Interface {
    pub(super) groups: Vec<Group>,
    pub(super) own: Vec<Shape>,
    pub(super) words: usize,
}

#[derive(Default)]
struct Known {
    types: HashMap<Interface, &'static BlockType>,
    parameters: HashMap<Shape, Parameter>,
}

static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);

impl Interface {
    pub(super) fn block_type(self) -> &'static BlockType {
        let Known { types, parameters } = &mut *KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        types.entry(self).or_insert_with_key(|Self { groups, own, words }| {
            let base = BlockType::FFB;
            let inherited = base.parameters.iter().filter(|it| Group::includes(groups, it.index)).copied();
            let own = own.iter().zip(FIRST_OWN_INDEX..).map(|(shape, index)| Parameter {
                index,
                of_program: true,
                ..*parameters.entry(shape.clone()).or_insert_with(|| parameter(shape))
            });
            Box::leak(Box::new(BlockType {
                modes: if groups.contains(&Group::Setpoint) { base.modes } else { &[Mode::Oos, Mode::Man, Mode::Auto] },
                parameters: Box::leak(inherited.chain(own).collect()),
                extension: Some(Extension { base, words: *words }),
                ..*base
            }))
        })
    }
}

const OCTET: Type = u8::TYPE;

const fn signal(kind: Type, takes_status: bool) -> [Member; 2] {
    let status = Member::new("STATUS", Type::Status);
    [if takes_status { status } else { status.read_only() }, Member::new("VALUE", kind).primary()]
}

/// In the order of a step's [cells](super::machine::step).
const STEP: &[Member] = &[
    Member::new("ACTIVE", OCTET).primary(),
    Member::new("TIME", Type::Number).read_only(),
    Member::new("PHASE", Phase::TYPE).read_only(),
    Member::new("SHOWN", OCTET).read_only(),
    Member::new("OVERDUE", OCTET).read_only(),
    Member::new("FAILURE", Failure::TYPE).read_only(),
    Member::new("CALL", u16::TYPE).read_only(),
    Member::new("SERIAL", u16::TYPE).read_only(),
    Member::new("ARGUMENT", Type::Number).read_only(),
    Member::new("ANSWER", Type::Number),
];

const REPLY: &[Member] = &[
    Member::new("STEP", OCTET),
    Member::new("SERIAL", u16::TYPE),
    Member::new("FAILURE", Failure::TYPE),
    Member::new("VALUE", Type::Number),
    Member::new("TEXT", Type::Text),
];

/// One octet makes a signal discrete.
fn member_type(kind: Kind) -> Type {
    match kind {
        Kind::Bool | Kind::Integer(Width { bits: 8, signed: false }) => OCTET,
        Kind::Text => Type::Text,
        _ => Type::Number,
    }
}

fn members(shape: &Shape) -> &'static [Member] {
    match shape.element {
        Element::Step => STEP,
        Element::Reply => REPLY,
        Element::Instance(standard) => {
            let members = standard.pins().iter().map(|pin| Member::new(pin.name, member_type(pin.kind)));
            let main = standard.main_output();
            Box::leak(members.enumerate().map(|(at, pin)| if at == main { pin.primary() } else { pin }).collect())
        }
        Element::Value(kind) if shape.has_status() => match (member_type(kind) == OCTET, shape.is_input()) {
            (true, true) => const { &signal(OCTET, true) },
            (true, false) => const { &signal(OCTET, false) },
            (false, true) => const { &signal(Type::Number, true) },
            (false, false) => const { &signal(Type::Number, false) },
        },
        Element::Value(kind) if shape.bounds.is_empty() => vec![Member::new("", member_type(kind)).primary()].leak(),
        Element::Value(_) => Box::leak(
            (0..shape.elements()).map(|at| Member::new(shape.element_name(at).leak(), Type::Number)).collect(),
        ),
    }
}

/// A name without the spaces and signs that would get in the way on a command line.
fn parameter_name(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_")
}

fn parameter(shape: &Shape) -> Parameter {
    let writable = |help| Parameter::dynamic(help).writable(Access::Always);
    let described = match (shape.scope, shape.element) {
        (Scope::Declared(Role::Input | Role::Feedback), _) => Parameter {
            class: if shape.scope == Scope::Declared(Role::Input) { Class::Input } else { Class::BackInput },
            ..writable("An input of the program.")
        },
        (Scope::Declared(Role::Output), _) => Parameter::output("An output of the program.").writable(Access::Manual),
        (_, Element::Step) => writable("A step of the program. It can be turned on and off in Man or OOS."),
        (_, Element::Instance(_)) => Parameter::dynamic("A function block in the program."),
        (_, Element::Reply) => writable("Takes the controller's answers to the communication functions."),
        (Scope::Kept, Element::Value(Kind::Text)) => Parameter::dynamic("The first step that is on."),
        (Scope::Kept, _) => writable("Takes the answer to the question that a step asks."),
        _ if shape.elements() > MAX_MEMBERS => Parameter::dynamic("An array of the program, too long to be written."),
        _ => writable("A variable of the program."),
    };
    let described = match shape.element {
        Element::Value(Kind::Time) => described.measured_in(Dimension::Seconds),
        Element::Value(kind) => described.within(kind.range().0, kind.range().1),
        _ => described,
    };
    described.placed(parameter_name(&shape.name).leak(), 0, members(shape))
}
