//! The resource block, which stands for a whole field device.

use std::time::Duration;

use super::Instance;
use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parameter::choice;
use crate::parts::Header;
use crate::state::inner_state;
use crate::{Access, Block, BlockType, Channel, Cycle, Mode, Parameter, Resource, Wiring, Write};

choice!(State { Initialization = 2 "initialization", Online = 4 "online", Standby = 5 "standby", });
choice!(Degree { Run = 1 "run", Resource = 2 "resource", Defaults = 3 "defaults", Processor = 4 "processor", });
choice!(FaultState { Clear = 1 "clear", Active = 2 "active", });
choice!(SetFaultState { Off = 1 "off", Set = 2 "set", });
choice!(ClearFaultState { Off = 1 "off", Clear = 2 "clear", });
choice!(WriteLock { Unlocked = 1 "unlocked", Locked = 2 "locked", });

/// The longest time that can be set: a day.
const DAY: f64 = 86_400.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct ResourceBlock {
    header: Header,
    state: State,
    restart: Degree,
    shed_rcas: f64,
    shed_rout: f64,
    fault_state: FaultState,
    set_fault_state: SetFaultState,
    clear_fault_state: ClearFaultState,
    confirm_time: f64,
    write_lock: WriteLock,
}

inner_state!(ResourceBlock {});

const fn command(help: &'static str) -> Parameter {
    Parameter::dynamic(help).writable(Access::Always)
}

const fn time(help: &'static str) -> Parameter {
    Parameter::time(help).within(0.0, DAY).initially(20.0)
}

declare_block! {
    ResourceBlock, "RESOURCE", "Resource: restarts, locks and stops a whole device.", [Oos, Auto];
    RS_STATE = 7, state: Parameter::dynamic("Whether the function blocks execute.");
    RESTART = 16, restart: command("Restarts the blocks or the processor, or erases the configuration.");
    SHED_RCAS = 26, shed_rcas: time("How long RCAS_IN stays usable after a write; 0 is for ever.");
    SHED_ROUT = 27, shed_rout: time("How long ROUT_IN stays usable after a write; 0 is for ever.");
    FAULT_STATE = 28, fault_state: Parameter::dynamic("Whether the outputs are forced to their fault state.")
        .non_volatile();
    SET_FSTATE = 29, set_fault_state: command("Makes FAULT_STATE active.");
    CLR_FSTATE = 30, clear_fault_state: command("Clears FAULT_STATE.");
    CONFIRM_TIME = 33, confirm_time: time("How long before an unconfirmed alert is sent again; 0 is never.");
    WRITE_LOCK = 34, write_lock: Parameter::setting("Refuses downloads, and every write but the one that unlocks.");
    @alarms block at 35;
}

impl Algorithm for ResourceBlock {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if self.header.goes_out_of_service(false) {
            self.state = State::Standby;
            return;
        }
        (self.header.mode.actual, self.state) = (Mode::Auto, State::Online);
        self.header.errors = BlockErr::DEVICE_FAULT_STATE.when(cycle.resource.fault_state);
    }

    fn written(&mut self, index: u8) {
        match index {
            SET_FSTATE if std::mem::take(&mut self.set_fault_state) == SetFaultState::Set => {
                self.fault_state = FaultState::Active;
            }
            CLR_FSTATE if std::mem::take(&mut self.clear_fault_state) == ClearFaultState::Clear => {
                self.fault_state = FaultState::Clear;
            }
            _ => {}
        }
    }
}

/// What a write to `RESTART` has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    /// The blocks start afresh with their settings.
    Resource,
    /// The configuration is erased.
    Defaults,
    /// The whole device starts again, as after a power cycle.
    Processor,
}

/// A device's resource block, and what it means for the rest of the device.
#[derive(Clone, Debug)]
pub struct DeviceResource(Block);

fn duration(seconds: f64) -> Duration {
    const NEVER: Duration = Duration::from_secs(u32::MAX as u64);
    Duration::try_from_secs_f64(seconds).ok().filter(|time| !time.is_zero()).unwrap_or(NEVER)
}

impl Default for DeviceResource {
    fn default() -> Self {
        Self(BlockType::RESOURCE.instantiate())
    }
}

impl DeviceResource {
    fn get<T: Default>(&self, read: impl FnOnce(&ResourceBlock) -> T) -> T {
        if let Instance::ResourceBlock(resource) = &self.0.0 { read(resource) } else { T::default() }
    }

    fn change<T: Default>(&mut self, change: impl FnOnce(&mut ResourceBlock) -> T) -> T {
        if let Instance::ResourceBlock(resource) = &mut self.0.0 { change(resource) } else { T::default() }
    }

    /// The block.
    pub fn block(&self) -> &Block {
        &self.0
    }

    /// The same, to write to it or execute it.
    pub fn block_mut(&mut self) -> &mut Block {
        &mut self.0
    }

    /// Sets `SHED_RCAS` and `SHED_ROUT`.
    pub fn set_shed_times(&mut self, times: [Duration; 2]) {
        self.change(|it| [it.shed_rcas, it.shed_rout] = times.map(|time| time.as_secs_f64().min(DAY)));
    }

    /// What holds for every block of the device.
    pub fn settings(&self) -> Resource {
        self.get(|it| Resource {
            shed_rcas: duration(it.shed_rcas),
            shed_rout: duration(it.shed_rout),
            fault_state: it.fault_state == FaultState::Active,
            reports_alerts: true,
        })
    }

    /// `CONFIRM_TIME`.
    pub fn confirm_time(&self) -> Duration {
        self.get(|it| duration(it.confirm_time))
    }

    /// Whether `WRITE_LOCK` is set.
    pub fn is_locked(&self) -> bool {
        self.get(|it| it.write_lock == WriteLock::Locked)
    }

    /// Whether this write to the resource block is one that the lock lets through.
    pub fn passes_lock(write: &Write) -> bool {
        write.index == WRITE_LOCK
    }

    /// The restart that has been asked for since the last call, if any.
    pub fn take_restart(&mut self) -> Option<Restart> {
        match self.change(|it| std::mem::take(&mut it.restart)) {
            Degree::Run => None,
            Degree::Resource => Some(Restart::Resource),
            Degree::Defaults => Some(Restart::Defaults),
            Degree::Processor => Some(Restart::Processor),
        }
    }

    /// Steps another block of the device. While the resource is out of service so is that block, but it keeps its
    /// target.
    pub fn step(&self, block: &mut Block, cycle: &Cycle, wiring: &Wiring, wires: &mut [crate::Signal]) {
        let target = (self.0.target_mode() == Mode::Oos).then(|| {
            block.header_mut().stir();
            std::mem::replace(&mut block.header_mut().mode.target, Mode::Oos)
        });
        block.step(cycle, wiring, wires, &[]);
        if let Some(target) = target {
            block.header_mut().mode.target = target;
            block.header_mut().stir();
        }
    }
}
