//! What every block type provides, and the macro that derives it from a table of parameters.

use crate::alarm::Watched;
use crate::flexible::Machine;
use crate::options::BlockErr;
use crate::parts::{Header, InputChange};
use crate::snapshot::{Section, Visitor};
use crate::state::State;
use crate::{Block, Channel, Cycle, Drive, Mode, Parameter, Refusal, Signal, Status, Value, Write};

/// A kind of function block, such as `PID`.
#[derive(Debug)]
#[non_exhaustive]
pub struct BlockType {
    /// Its name in plant files.
    pub name: &'static str,
    /// One line for the manual.
    pub help: &'static str,
    /// The modes it can be in.
    pub modes: &'static [Mode],
    /// Its parameters, by rising index.
    pub parameters: &'static [Parameter],
    pub(crate) lanes: usize,
    pub(crate) blank: fn() -> Block,
    /// For a type that was made for a program.
    pub(crate) extension: Option<Extension>,
}

/// How a type that was made for a program differs from the FFB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extension {
    pub(crate) base: &'static BlockType,
    /// How many words of the program's memory follow the dynamic part of `base` in a snapshot.
    pub(crate) words: usize,
}

impl BlockType {
    /// The type whose table declares its parameters: itself, unless it was made for a program.
    pub(crate) const fn declared(&self) -> &Self {
        if let Some(extension) = self.extension { extension.base } else { self }
    }

    pub(crate) const fn program_words(&self) -> usize {
        if let Some(extension) = self.extension { extension.words } else { 0 }
    }

    /// The parameter with this relative index.
    pub fn parameter(&self, index: u8) -> Option<&'static Parameter> {
        self.parameters.iter().find(|parameter| parameter.index == index)
    }

    /// The parameter with exactly this name.
    pub fn named(&self, name: &str) -> Option<&'static Parameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The parameters at which a link can end, in order.
    pub fn inputs(&self) -> impl Iterator<Item = &'static Parameter> + use<> {
        self.parameters.iter().filter(|parameter| parameter.class.is_input())
    }

    /// The parameters at which a link can start, in order.
    pub fn outputs(&self) -> impl Iterator<Item = &'static Parameter> + use<> {
        self.parameters.iter().filter(|parameter| parameter.class == crate::Class::Output)
    }

    /// Whether blocks of this type need what only the host has, so that no field device can run them.
    pub fn needs_host(&self) -> bool {
        matches!(self.name, "MPC" | "NN")
    }

    /// Whether blocks of this type read or drive a channel.
    pub fn has_channel(&self) -> bool {
        self.named("CHANNEL").is_some()
    }

    /// How many consecutive channels they have, from `CHANNEL` on.
    pub fn channels(&self) -> usize {
        if self.lanes > 1 || self.has_channel() { self.lanes } else { 0 }
    }

    /// Whether blocks of this type drive their channel, and so have a fault state.
    pub const fn drives_channel(&self) -> bool {
        let mut parameters = self.parameters;
        while let [first, rest @ ..] = parameters {
            if matches!(first.name.as_bytes(), b"FSTATE_TIME") {
                return true;
            }
            parameters = rest;
        }
        false
    }
}

/// By name, so the types that were made for programs all equal the FFB.
impl PartialEq for BlockType {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// The part of a block type that is written by hand.
pub(crate) trait Algorithm: State {
    /// Whether it has a [`cruise`](Algorithm::cruise).
    const CRUISES: bool = false;
    /// How many channels it has, if any. With more than one it uses [`Algorithm::sense`] and [`Algorithm::driven`].
    const CHANNELS: usize = 1;

    /// Takes the reading of one channel, before an execution.
    fn sense(&mut self, _lane: usize, _reading: Signal) {}

    /// What it asks of one channel, after an execution.
    fn driven(&self, _lane: usize) -> Option<Drive> {
        None
    }

    /// Executes in full, and says in the header whether the block may cruise from now on.
    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel);

    /// Has the same effect as [`Algorithm::execute`], without deciding modes and statuses again.
    ///
    /// It is called only if the last full execution allowed it, and since then nothing has been written and no
    /// input has changed but in its number. `false` means that it has declined, and left the work to `execute`.
    #[inline(always)]
    fn cruise(&mut self, _cycle: &Cycle, _channel: &mut Channel) -> bool {
        false
    }

    /// The program that gives it further parameters, if it has one.
    #[inline(always)]
    fn machine(&self) -> Option<&Machine> {
        None
    }

    #[inline(always)]
    fn machine_mut(&mut self) -> Option<&mut Machine> {
        None
    }

    /// What its process alarms look at, if it has any.
    #[inline(always)]
    fn watched(&self) -> Watched {
        Watched::default()
    }

    /// The errors that it leaves for another alarm to announce, so that one fault makes one alarm.
    #[inline]
    fn handed_on(&self) -> BlockErr {
        BlockErr::empty()
    }

    /// Called after an execution whose alarms have been evaluated, for outputs that depend on them.
    fn alarms_evaluated(&mut self) {}

    /// Why the value that parameter `index` now holds does not go with the block's other parameters.
    fn conflict(&self, _index: u8) -> Option<Refusal> {
        None
    }

    /// Why the running block would overwrite or ignore this write.
    fn overrides(&self, _write: &Write) -> Option<Refusal> {
        None
    }

    /// Called once the plant file's settings are in, to derive the first values that it has not `given`.
    fn configured(&mut self, _given: &dyn Fn(u8) -> bool) {}

    /// Called before a new plant file changes a setting that needs Man or OOS, such as a scale, while the old one
    /// can still be read.
    fn prepare_to_rerange(&mut self) {}

    /// Called after parameter `index` has taken a write while the block runs.
    fn written(&mut self, _index: u8) {}

    /// Called after its parameters and state have been loaded, to rebuild what derives from them.
    fn reloaded(&mut self) {}

    /// Called after a power cycle or a cold start, once its kept parameters are back.
    fn restarted(&mut self) {}

    /// Makes the next execution start from the outputs as they stand, whatever has become of the inputs.
    fn rebalance(&mut self) {}

    /// Called before an execution in which the next value of input `index` does not follow from its last. After a
    /// relink it is called once, after [`Algorithm::rebalance`]. After a re-range it is called before each execution
    /// until the new values are sure to have come, and nothing else rebalances the block.
    fn input_changed(&mut self, _index: u8, _change: InputChange) {}

    /// Whether it acts on the difference between two samples of input `index`, as for an edge, a count or a kick.
    fn compares_samples(&self, _index: u8) -> bool {
        false
    }

    /// One bit for each lock or trip that is set. It must depend on parameters alone.
    fn trips(&self) -> u32 {
        0
    }

    /// A digest of what it was built with beside its parameters, such as a program or a model. Blocks of a type
    /// with the same digest are interchangeable, and a hot swap keeps the one that runs.
    fn contents(&self) -> u64 {
        0
    }
}

/// The part of a block type that [`declare_block`] derives.
pub(crate) trait Declared {
    const TYPE: &'static BlockType;

    fn header(&self) -> &Header;

    fn header_mut(&mut self) -> &mut Header;

    fn get(&self, index: u8, member: usize) -> Option<Value>;

    fn set(&mut self, index: u8, member: usize, value: Value) -> Option<()>;

    fn visit(&self, section: Section, each: &mut impl Visitor);

    /// Offers each input in turn the next of `links`, and tells whether more than numbers changed.
    fn receive(&mut self, links: impl FnMut() -> Option<Signal>) -> bool;

    /// Hands each output in turn to `link`.
    fn send(&self, link: impl FnMut(Signal));

    /// Puts the state of its alarms into the status of each output that can carry it.
    fn show_alarms(&mut self, alarms: Status);
}

/// Declares a block type. Each row is `NAME = index, field: description;`, and `NAME` becomes a constant that holds
/// the index. The six parameters that head every block are added, and need a field called `header`. One row,
/// `@alarms GROUP at INDEX;`, stands for the parameters of the [block's alarms](crate::alarm::table).
macro_rules! declare_block {
    (
        $block:ident, $name:literal, $help:literal, [$($mode:ident),*];
        $($parameter:ident = $index:literal, $($field:ident $([$at:literal])?).+: $description:expr;)*
        @alarms $group:ident at $first:literal $(on $scale:literal)?;
        $($later:tt)*
    ) => {
        $crate::alarm::table::alarm_rows! {
            $group $first $($scale)?;
            [
                $block, $name, $help, [$($mode),*];
                ST_REV = 1, header.static_revision: $crate::parts::header::ST_REV.shared();
                TAG_DESC = 2, header.description: $crate::parts::header::TAG_DESC.shared();
                STRATEGY = 3, header.strategy: $crate::parts::header::STRATEGY.shared();
                ALERT_KEY = 4, header.alert_key: $crate::parts::header::ALERT_KEY.shared();
                MODE_BLK = 5, header.mode: $crate::parts::header::MODE_BLK.shared();
                BLOCK_ERR = 6, header.errors: $crate::parts::header::BLOCK_ERR.shared();
                $($parameter = $index, $($field $([$at])?).+: $description;)*
            ]
            [$($later)*]
        }
    };
    (
        @all $block:ident, $name:literal, $help:literal, [$($mode:ident),*];
        $($parameter:ident = $index:expr, $($field:ident $([$at:literal])?).+: $description:expr;)*
    ) => {
        $(pub(super) const $parameter: u8 = $index;)*

        impl $crate::block::Declared for $block {
            const TYPE: &'static $crate::BlockType = &$crate::BlockType {
                name: $name,
                help: $help,
                modes: &[$($crate::Mode::$mode),*],
                parameters: &[$($description.placed(
                    stringify!($parameter),
                    $parameter,
                    $crate::parameter::members_of(|block: &Self| &block.$($field $([$at])?).+),
                )),*],
                lanes: <Self as $crate::block::Algorithm>::CHANNELS,
                blank: || Self::default().into(),
                extension: None,
            };

            fn header(&self) -> &$crate::parts::Header {
                &self.header
            }

            fn header_mut(&mut self) -> &mut $crate::parts::Header {
                &mut self.header
            }

            fn get(&self, index: u8, member: usize) -> Option<$crate::Value> {
                match index {
                    $($parameter => $crate::parameter::Field::get(&self.$($field $([$at])?).+, member),)*
                    _ => None,
                }
            }

            fn set(&mut self, index: u8, member: usize, value: $crate::Value) -> Option<()> {
                match index {
                    $($parameter => $crate::parameter::Field::set(&mut self.$($field $([$at])?).+, member, value),)*
                    _ => None,
                }
            }

            #[inline(always)]
            fn visit(&self, section: $crate::snapshot::Section, each: &mut impl $crate::snapshot::Visitor) {
                $(if section == const { $crate::snapshot::Section::of(&$description) } {
                    $crate::parameter::Field::visit(&self.$($field $([$at])?).+, each);
                })*
            }

            #[inline(always)]
            fn receive(&mut self, mut links: impl FnMut() -> Option<$crate::Signal>) -> bool {
                let mut stirred = false;
                $(if const { $description.class.is_input() } && let Some(link) = links() {
                    stirred |= $crate::parameter::Field::receive(&mut self.$($field $([$at])?).+, link);
                })*
                stirred
            }

            #[inline(always)]
            fn send(&self, mut link: impl FnMut($crate::Signal)) {
                $(if const { matches!($description.class, $crate::Class::Output) } {
                    link($crate::parameter::Field::send(&self.$($field $([$at])?).+));
                })*
            }

            fn show_alarms(&mut self, alarms: $crate::Status) {
                $(if const { matches!($description.class, $crate::Class::Output) } {
                    $crate::parameter::Field::show_alarms(&mut self.$($field $([$at])?).+, alarms);
                })*
            }
        }
    };
}
pub(crate) use declare_block;
