//! Carrying a running block over to a new version of its plant file.
//!
//! The block keeps all that it has, and takes from the new file only what the file has changed. So a value that was
//! changed online survives, and the changes go through the same hooks that make an operator's writes bumpless.

use std::time::Duration;

use crate::mode::ModeBlock;
use crate::parts::InputChange;
use crate::parts::header::MODE_INDEX;
use crate::text::as_on_bus;
use crate::{Access, Block, Class, Mode, Parameter, Selector, Value};

/// What a plant file says of one of a block's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mention {
    /// Nothing.
    Absent,
    /// It gives a value.
    Given,
    /// It links an output to it.
    Linked,
}

impl Parameter {
    /// Whether a block balances itself when a new file gives it this setting. An operator would have had to take the
    /// block out of control for that, and its master would have followed.
    pub fn rebalances(&self) -> bool {
        self.class == Class::Static && matches!(self.access, Access::OutOfService | Access::Manual)
    }

    /// The parts that change independently. Half of one scale or curve makes no sense with half of another.
    pub fn settable_parts(&'static self) -> impl Iterator<Item = Selector> {
        let modes = [ModeBlock::PERMITTED, ModeBlock::NORMAL, ModeBlock::TARGET].map(Some);
        let members = match self.members {
            _ if self.index == MODE_INDEX => modes.to_vec(),
            // A variable of an MPC must keep its mode when the file changes one of its limits.
            [first, ..] if first.name == "MODE" => (0..self.members.len()).map(Some).collect(),
            _ => vec![None],
        };
        members.into_iter().map(move |member| Selector { parameter: self, member })
    }
}

impl Selector {
    /// Whether no mode lets an operator write it.
    pub fn is_read_only(self) -> bool {
        matches!(self.parameter.access, Access::ReadOnly | Access::PlantFile)
            || self.member.is_some_and(|member| !self.parameter.can_write(member))
    }

    /// The positions of the selected members that can be set.
    pub fn settable_members(self) -> impl Iterator<Item = usize> {
        let selected = move |&member: &usize| self.member.is_none_or(|only| only == member);
        (0..self.parameter.members.len()).filter(selected).filter(move |&member| self.parameter.can_write(member))
    }

    /// Whether two blocks of a kind differ in what can be set of this, which is a parameter of `one`.
    pub fn differs(self, one: &Block, other: &Block) -> bool {
        let twin = other.block_type().twin_of(self.parameter).map(|twin| twin.index);
        self.settable_members().any(|it| one.get(self.parameter.index, it) != twin.and_then(|twin| other.get(twin, it)))
    }
}

impl Block {
    /// What a running block has to take from this one, which a new file has configured. `old` is what the file before
    /// had configured, and `mentions` tells what the old and the new file say of a parameter.
    pub fn revisions(&self, old: &Self, mentions: impl Fn(u8) -> [Mention; 2]) -> Vec<Selector> {
        let is_revised = |part: &Selector| match mentions(part.parameter.index) {
            [_, Mention::Linked] => false,
            [Mention::Linked, _] => true,
            // A setpoint or an output that the file leaves open follows the scales, and is no wish of anybody's.
            [_, Mention::Absent] if part.parameter.follows_settings() => false,
            _ => part.differs(self, old),
        };
        let configurable = self.block_type().parameters.iter().filter(|parameter| parameter.is_configurable());
        configurable.flat_map(Parameter::settable_parts).filter(is_revised).collect()
    }

    /// Whether this running block would take a revision. In Cas it takes no setpoint, and in Auto no output.
    pub fn takes(&self, revision: Selector) -> bool {
        revision.parameter.class == Class::Static || revision.parameter.access.allows(self.target_mode())
    }

    /// Takes the [revisions](Block::revisions) from `file`, without allocating. If they contradict a setting that was
    /// changed online, it takes all the file's settings and returns `false`.
    pub fn retune(&mut self, file: &Self, revisions: &[Selector]) -> bool {
        let is_setting = |it: &Selector| it.parameter.class == Class::Static || it.parameter.index == MODE_INDEX;
        let settings = || revisions.iter().copied().filter(is_setting);
        if settings().any(|revision| revision.parameter.rebalances()) {
            self.prepare_to_rerange();
        }
        settings().for_each(|revision| self.copy_parameter(file, revision));
        let agrees = settings().all(|revision| self.audit(revision.parameter.index).is_ok());
        if !agrees {
            self.take_all_settings(file);
        }
        settings().for_each(|revision| self.revised(revision.parameter));
        for &revision in revisions.iter().filter(|it| !is_setting(it)) {
            if self.takes(revision) {
                self.copy_parameter(file, revision);
                self.revised(revision.parameter);
            }
        }
        if !revisions.is_empty() {
            self.refresh();
        }
        agrees
    }

    fn take_all_settings(&mut self, file: &Self) {
        for parameter in self.block_type().parameters.iter().filter(|parameter| parameter.class == Class::Static) {
            if Selector::from(parameter).differs(self, file) {
                self.copy_parameter(file, parameter.into());
                self.revised(parameter);
            }
        }
        if self.audit(MODE_INDEX).is_err() {
            self.header_mut().mode = ModeBlock { actual: self.actual_mode(), ..file.header().mode };
        }
    }

    /// Gives it the value that another block of its kind has, with no check and no consequence.
    pub fn copy_parameter(&mut self, from: &Self, part: Selector) {
        for member in part.settable_members() {
            if let Some(value) = from.get(part.parameter.index, member) {
                self.set(part.parameter.index, member, value);
            }
        }
    }

    fn revised(&mut self, parameter: &Parameter) {
        self.note_write(parameter.index, parameter.class == Class::Static);
        if parameter.rebalances() {
            self.reopen_cascade();
            self.rebalance();
        }
    }

    /// Undoes the rounding of the bus, for a block that has been read from a device. Each number that can be set
    /// becomes the file's if that rounds to the same, and else the shortest decimal that does.
    pub fn refine(&mut self, file: &Self) {
        for parameter in self.block_type().parameters.iter().filter(|parameter| parameter.is_configurable()) {
            for member in Selector::from(parameter).settable_members() {
                if let [Some(Value::Number(own)), Some(Value::Number(filed))] =
                    [&*self, file].map(|it| it.get(parameter.index, member))
                {
                    self.set(
                        parameter.index,
                        member,
                        Value::Number(if own as f32 == filed as f32 { filed } else { as_on_bus(own) }),
                    );
                }
            }
        }
        self.refresh();
    }

    /// Notes that this input has another source, so that the step in it does not reach the output.
    pub fn relink(&mut self, input: &Parameter) {
        if input.name.starts_with("CAS_IN") {
            self.reopen_cascade();
        }
        self.rebalance();
        self.input_changed(input.index, InputChange::Relinked);
    }

    /// Notes that the source of this input gives its values in another range, so that the step in it is not taken for
    /// a change in the process. Values in the old range can arrive for `delay` more.
    pub fn rerange(&mut self, input: &Parameter, delay: Duration) {
        if let Some(position) = self.block_type().declared().inputs().position(|it| it.index == input.index) {
            let header = self.header_mut();
            header.reranging.begin(position, delay.as_secs_f64());
            header.stir();
        }
    }

    /// Notes that it has other channels, so that the step between the old and the new does not reach an output.
    pub fn rewire(&mut self) {
        self.rebalance();
        if let Some(channel) = self.block_type().named("CHANNEL") {
            self.input_changed(channel.index, InputChange::Relinked);
        }
    }

    /// A slave that is not in Cas makes its master start from the setpoint as it stands.
    fn reopen_cascade(&mut self) {
        let mode = &mut self.header_mut().mode;
        if mode.actual == Mode::Cas {
            mode.actual = Mode::Auto;
        }
    }
}
