//! The transducer block, which stands between one channel of a field device and its function blocks.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::{Header, input};
use crate::state::inner_state;
use crate::{Block, BlockType, Channel, Cycle, Mode, Parameter, Signal, Status, Value};

#[derive(Clone, Debug, Default)]
pub(crate) struct Transducer {
    header: Header,
    primary_value: Signal,
    final_value: Signal,
    channel: u16,
}

inner_state!(Transducer {});

declare_block! {
    Transducer, "TRANSDUCER", "Transducer: connects one channel, or takes it out of service.", [Oos, Auto];
    PRIMARY_VALUE = 14, primary_value: Parameter::dynamic("What the sensor measures, or where the actuator stands.");
    FINAL_VALUE = 15, final_value: Parameter::dynamic("Where the actuator was last sent.");
    CHANNEL = 16, channel: input::CHANNEL;
    @alarms block at 17;
}

/// A failed sensor is left for the function block to announce, so that one fault makes one alarm.
impl Algorithm for Transducer {
    fn execute(&mut self, _cycle: &Cycle, channel: &mut Channel) {
        if self.header.goes_out_of_service(false) {
            self.primary_value.status = Status::OUT_OF_SERVICE;
            return;
        }
        (self.header.mode.actual, self.header.errors) = (Mode::Auto, BlockErr::empty());
        self.primary_value.admit(channel.reading);
    }
}

impl Block {
    /// A transducer block for the channel with this number.
    pub fn transducer(channel: u16) -> Self {
        let mut block = BlockType::TRANSDUCER.instantiate();
        block.set(CHANNEL, 0, Value::Code(channel.into()));
        block
    }

    /// For a transducer block: executes it, and returns what its function block gets for this reading.
    pub fn sense(&mut self, cycle: &Cycle, reading: Signal) -> Signal {
        self.execute(cycle, &mut Channel::reading(reading));
        if self.actual_mode() == Mode::Oos { Signal::new(reading.value, Status::DEVICE_FAILURE) } else { reading }
    }

    /// For a transducer block: takes what its function block drives, and tells whether the actuator gets it.
    pub fn actuate(&mut self, drive: Signal) -> bool {
        let connected = self.actual_mode() != Mode::Oos;
        if let super::Instance::Transducer(transducer) = &mut self.0
            && connected
        {
            transducer.final_value = drive;
        }
        connected
    }
}
