//! The flexible function block and its languages.

mod bad_inputs;
mod block;
mod calls;
mod errors;
mod execution;
mod sequences;
mod structured_text;
mod succession;

use fieldloop_blocks::flexible::{Declaration, Definition, Language, Literal, Role};
use fieldloop_blocks::{AlarmKind, Block};

use crate::rig::Rig;

/// `names` is a list such as `in Level = 50, out Pump = false, Count = 0`.
fn definition(language: Language, names: &str, source: &str) -> Definition {
    let declaration = |entry: &str| {
        let (name, value) = entry.trim().split_once(" = ").unwrap();
        let prefixes = [("in ", Role::Input), ("out ", Role::Output), ("", Role::Variable)];
        let (name, role) = prefixes.iter().find_map(|(it, role)| Some((name.strip_prefix(it)?, *role))).unwrap();
        let literal = value.parse().map(Literal::Flag).or(value.parse().map(Literal::Number));
        Declaration::new(name, role, literal.unwrap_or(Literal::Text(value.trim_matches('\'').to_owned())))
    };
    Definition::new(language, source, names.split_terminator(',').map(declaration).collect())
}

#[track_caller]
fn program(language: Language, names: &str, source: &str) -> Rig {
    Rig { block: Block::flexible(&definition(language, names, source)).unwrap().0, ..Rig::new("FFB", "") }
}

#[track_caller]
fn structured(names: &str, source: &str) -> Rig {
    program(Language::StructuredText, names, source)
}

#[track_caller]
fn sequential(names: &str, source: &str) -> Rig {
    program(Language::Sequential, names, source)
}

#[track_caller]
fn execution(names: &str, source: &str) -> Rig {
    program(Language::Execution, names, source)
}

impl Rig {
    /// Checks which steps are on: `"Fill, Heat"`.
    #[track_caller]
    fn expect_on(&mut self, names: &str) -> &mut Self {
        let on: Vec<_> = self.block.program().unwrap().steps().filter(|step| step.active).map(|it| it.name).collect();
        assert_eq!(on.join(", "), names);
        self
    }

    /// Checks what an alarm is about, and that it is active just if that is anything.
    #[track_caller]
    fn expect_alarm(&mut self, kind: AlarmKind, causes: &str) -> &mut Self {
        assert_eq!(self.block.program().unwrap().causes(kind).join("; "), causes);
        assert_eq!(self.block.alarms().any(|alarm| alarm.kind == kind && alarm.active), !causes.is_empty());
        self
    }
}
