//! Outputs that cannot start from what their channels hold.

use std::time::Duration;

use fieldloop_blocks::{Channel, Cycle, Selector, Signal};

use super::Advice;
use crate::plant::Plant;

impl Advice<'_, '_, '_> {
    pub(super) fn unreadable_channels(&mut self, plant: &Plant) {
        let block = self.block;
        for (lane, point) in block.blind_starts(&plant.peers) {
            let Some(output) = block.block.block_type().outputs().nth(lane) else { continue };
            // An execution shows the effect of scaling, of `invert` and of a value for restarts.
            let mut started = block.block.clone();
            started.execute(&Cycle::new(Duration::ZERO), &mut Channel::reading(Signal::default()));
            let (channel, value) = (plant.point_name(point), Selector::from(output).print(&started));
            let cause = format!("{channel} cannot be read back, so a first start writes {value} to it");
            let setting =
                if output.is_configurable() { output.name.to_owned() } else { output.name.replace("OUT", "IN") };
            self.warn("CHANNEL", &cause, &format!("give {setting} the value to start from"));
        }
    }
}
