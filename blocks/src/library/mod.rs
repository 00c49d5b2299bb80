//! The block types. A new one is a file here, its `mod`, and a line in the list.

use std::ptr;
use std::sync::atomic::AtomicU64;

use crate::block::{Algorithm, Declared};
use crate::flexible::Machine;
use crate::parts::{Header, InputChange};
use crate::snapshot::{self, Part};
use crate::state::{State, Walker};
use crate::{BlockType, Channel, Cycle, Refusal, Selector, Signal, Value, Wiring, Write, wiring};

/// Builds the enum over all block types, and the methods that dispatch on it.
macro_rules! library {
    ($($module:ident::$block:ident,)*; $($(#[$doc:meta])* $name:ident = $own_module:ident::$own:ident,)*) => {
        /// Boxed, so that each type takes only its own size, and a hot swap moves a pointer.
        #[derive(Clone, Debug)]
        #[repr(u8)]
        enum Instance {
            $($block(Box<$module::$block>),)*
            $($own(Box<$own_module::$own>),)*
        }

        $(impl From<$module::$block> for Block {
            fn from(block: $module::$block) -> Self {
                Self(Instance::$block(Box::new(block)))
            }
        })*

        $(impl From<$own_module::$own> for Block {
            fn from(block: $own_module::$own) -> Self {
                Self(Instance::$own(Box::new(block)))
            }
        })*

        impl BlockType {
            $(
                $(#[$doc])*
                pub const $name: &'static Self = $own_module::$own::TYPE;
            )*
            /// Every type of function block that needs no program.
            pub const ALL: &'static [&'static Self] = &[$($module::$block::TYPE),*];
        }

        macro_rules! dispatch {
            (&mut $instance:expr, $bound:ident => $body:expr) => {
                match &mut $instance {
                    $(Instance::$block(boxed) => { let $bound = &mut **boxed; $body })*
                    $(Instance::$own(boxed) => { let $bound = &mut **boxed; $body })*
                }
            };
            (&$instance:expr, $bound:ident => $body:expr) => {
                match &$instance {
                    $(Instance::$block(boxed) => { let $bound = &**boxed; $body })*
                    $(Instance::$own(boxed) => { let $bound = &**boxed; $body })*
                }
            };
        }
    };
}

mod analog_alarm;
mod analog_input;
mod analog_output;
mod arithmetic;
mod bias_gain;
mod characterizer;
mod control_selector;
mod dead_time;
mod device_control;
mod discrete_input;
mod discrete_output;
pub(crate) mod flexible;
mod input_selector;
mod integrator;
mod lab_entry;
mod lead_lag;
mod manual_loader;
mod multiple_analog_input;
mod multiple_analog_output;
mod multiple_discrete_input;
mod multiple_discrete_output;
mod neural;
mod output_splitter;
mod pid;
mod predictive;
mod ratio;
mod resource;
mod setpoint_ramp;
mod timer;
mod transducer;

pub use neural::Network;
pub use predictive::exchange as mpc;
pub use resource::{DeviceResource, Restart};

library! {
    analog_input::AnalogInput,
    analog_output::AnalogOutput,
    discrete_input::DiscreteInput,
    discrete_output::DiscreteOutput,
    multiple_analog_input::MultipleAnalogInput,
    multiple_analog_output::MultipleAnalogOutput,
    multiple_discrete_input::MultipleDiscreteInput,
    multiple_discrete_output::MultipleDiscreteOutput,
    pid::Pid,
    ratio::Ratio,
    bias_gain::BiasGain,
    manual_loader::ManualLoader,
    control_selector::ControlSelector,
    output_splitter::OutputSplitter,
    lead_lag::LeadLag,
    dead_time::DeadTime,
    arithmetic::Arithmetic,
    input_selector::InputSelector,
    characterizer::Characterizer,
    integrator::Integrator,
    setpoint_ramp::SetpointRamp,
    lab_entry::LabEntry,
    device_control::DeviceControl,
    timer::Timer,
    analog_alarm::AnalogAlarm,
    pid::Fuzzy,
    neural::Neural,
    predictive::Predictive,
    ;
    /// The flexible function block without a program. A block that has one is of a type that extends this.
    FFB = flexible::Flexible,
    /// The resource block, which is part of every field device, and which no plant file creates.
    RESOURCE = resource::ResourceBlock,
    /// The transducer block, likewise.
    TRANSDUCER = transducer::Transducer,
}

impl BlockType {
    /// Every type that a plant file can name.
    pub fn nameable() -> impl Iterator<Item = &'static Self> + Clone {
        Self::ALL.iter().copied().chain([Self::FFB])
    }

    /// Those, and the two that are part of every device.
    pub(crate) fn every() -> impl Iterator<Item = &'static Self> {
        Self::nameable().chain([Self::RESOURCE, Self::TRANSDUCER])
    }

    /// The type with exactly this name, be it a function block or part of every device.
    pub fn with_name(name: &str) -> Option<&'static Self> {
        Self::every().find(|block_type| block_type.name == name)
    }

    /// Whether it is the resource block or the transducer block, which no plant file creates.
    pub fn is_part_of_device(&self) -> bool {
        self == Self::RESOURCE || self == Self::TRANSDUCER
    }
}

/// A function block of any type, with all its parameters and state.
#[derive(Clone, Debug)]
pub struct Block(Instance);

impl Block {
    /// Its type.
    pub fn block_type(&self) -> &'static BlockType {
        fn type_of<B: Declared + Algorithm>(block: &B) -> &'static BlockType {
            block.machine().map_or(B::TYPE, Machine::block_type)
        }
        dispatch!(&self.0, block => type_of(block))
    }

    /// Where it lies in memory, for an executor to fetch it ahead of its step.
    #[inline(always)]
    pub fn footprint(&self) -> *const [u8] {
        dispatch!(&self.0, block => ptr::slice_from_raw_parts(ptr::from_ref(block).cast(), size_of_val(block)))
    }

    /// One member of the parameter with this relative index.
    pub fn get(&self, index: u8, member: usize) -> Option<Value> {
        dispatch!(&self.0, block => block.get(index, member)).or_else(|| self.machine()?.get(index, member))
    }

    /// Executes once, on the inputs as they stand. A block of several channels reads the same on all, and `channel`
    /// takes the drive of its first.
    pub fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        channel.drive = dispatch!(&mut self.0, block => wiring::execute_alone(block, cycle, channel.reading));
    }

    /// Takes its inputs from `wires`, executes once, puts its outputs on `wires`, and packs its dynamic part into
    /// `snapshot` unless that is too short. Successive snapshots must take turns between at most two buffers, since
    /// modes and statuses are packed only until both have them. Tells whether it has a
    /// [mode change](Block::take_mode_change) to take.
    #[inline(always)]
    pub fn step(&mut self, cycle: &Cycle, wiring: &Wiring, wires: &mut [Signal], snapshot: &[AtomicU64]) -> bool {
        match dispatch!(&mut self.0, block => wiring::step::<_, true>(block, cycle, wiring, wires, snapshot)) {
            Some(mode_changed) => mode_changed,
            None => self.step_in_full(cycle, wiring, wires, snapshot),
        }
    }

    /// Only a type that can cruise is worth its code in the executor's loop.
    #[inline(never)]
    fn step_in_full(&mut self, cycle: &Cycle, wiring: &Wiring, wires: &mut [Signal], snapshot: &[AtomicU64]) -> bool {
        dispatch!(&mut self.0, block => wiring::step::<_, false>(block, cycle, wiring, wires, snapshot)) == Some(true)
    }

    /// Packs one part of the block into `words`, unless they are too few.
    pub fn pack(&self, part: Part, words: &[AtomicU64]) {
        dispatch!(&self.0, block => snapshot::pack(block, part, words));
    }

    /// Whether its output is in another range than that of `old`, which the plant file before had configured: an AI
    /// converts its readings differently, or a calculation has another scale and other factors.
    pub fn reranges(&self, old: &Self) -> bool {
        let differs = |names: &[&str]| {
            let mut parameters = names.iter().filter_map(|name| self.block_type().named(name));
            parameters.any(|parameter| Selector::from(parameter).differs(self, old))
        };
        match (&self.0, &old.0) {
            (Instance::AnalogInput(new), Instance::AnalogInput(old)) => new.converts_unlike(old),
            (Instance::LeadLag(_) | Instance::Arithmetic(_) | Instance::Characterizer(_), _) => {
                differs(&["OUT_SCALE", "OUT_RANGE", "Y_RANGE"]) && differs(&["GAIN", "BIAS", "CURVE_Y"])
            }
            _ => false,
        }
    }

    /// Stores a member with no check but that of its type.
    pub(crate) fn set(&mut self, index: u8, member: usize, value: Value) -> Option<()> {
        dispatch!(&mut self.0, block => block.set(index, member, value))
            .or_else(|| self.machine_mut()?.set(index, member, value))
    }

    pub(crate) fn machine(&self) -> Option<&Machine> {
        dispatch!(&self.0, block => block.machine())
    }

    pub(crate) fn machine_mut(&mut self) -> Option<&mut Machine> {
        dispatch!(&mut self.0, block => block.machine_mut())
    }

    pub(crate) fn header(&self) -> &Header {
        dispatch!(&self.0, block => block.header())
    }

    pub(crate) fn header_mut(&mut self) -> &mut Header {
        dispatch!(&mut self.0, block => block.header_mut())
    }

    pub(crate) fn conflict(&self, index: u8) -> Option<Refusal> {
        dispatch!(&self.0, block => block.conflict(index))
    }

    pub(crate) fn overrides(&self, write: &Write) -> Option<Refusal> {
        dispatch!(&self.0, block => block.overrides(write))
    }

    pub(crate) fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        dispatch!(&mut self.0, block => block.configured(given));
    }

    pub(crate) fn prepare_to_rerange(&mut self) {
        dispatch!(&mut self.0, block => block.prepare_to_rerange());
    }

    pub(crate) fn written(&mut self, index: u8) {
        dispatch!(&mut self.0, block => block.written(index));
    }

    pub(crate) fn restarted(&mut self) {
        dispatch!(&mut self.0, block => block.restarted());
    }

    pub(crate) fn reloaded(&mut self) {
        dispatch!(&mut self.0, block => block.reloaded());
    }

    /// Makes its next execution start from its outputs as they stand, as it must after a gap in its inputs.
    pub fn rebalance(&mut self) {
        dispatch!(&mut self.0, block => block.rebalance());
        self.header_mut().stir();
    }

    pub(crate) fn input_changed(&mut self, index: u8, change: InputChange) {
        dispatch!(&mut self.0, block => block.input_changed(index, change));
    }

    /// Whether it acts on the difference between two samples of the input with this relative index, as for an edge or
    /// a count. After a relink such an input must not be given a value of its old source.
    pub fn compares_samples(&self, index: u8) -> bool {
        dispatch!(&self.0, block => block.compares_samples(index))
    }

    /// Whether it has a lock or a trip that an `earlier` copy of it lacks.
    pub fn has_tripped_since(&self, earlier: &Self) -> bool {
        let trips = |it: &Self| dispatch!(&it.0, block => block.trips());
        trips(self) & !trips(earlier) != 0
    }

    pub(crate) fn contents(&self) -> u64 {
        dispatch!(&self.0, block => block.contents())
    }

    pub(crate) fn walk_inner_state(&mut self, walker: &mut dyn Walker) {
        dispatch!(&mut self.0, block => block.walk(walker));
    }
}
