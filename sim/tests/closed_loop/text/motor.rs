//! The plant file of a motor with trip switches, a confirm contact and a count of the time since it was requested.

use super::plant_file::{PlantFile, channel, channel_name};
use crate::design::{Design, Group};

/// How long the motor may take to confirm a command.
pub(super) fn confirm_cycles(design: &Design) -> f64 {
    60.0 * design.time_factor
}

pub(super) fn write(file: &mut PlantFile<'_>) {
    let design = file.design;
    let demand = file.trip_switches(design.vote.unwrap());
    file.contact("RUN", channel::REQUEST);
    file.channel_block("Q", "DI", channel::MEASUREMENT);
    file.channel_block("Q2", "DI", channel::MEASUREMENT + 1);

    file.block("C", "DC", Group::Controller).set("SHUTDOWN_D", demand);
    file.set("F_IN_D1", if design.uses_spare { "Q2.OUT_D" } else { "Q.OUT_D" });
    file.set_time("CFM_ACT1_TIME", confirm_cycles(design));
    file.set_options("DEVICE_OPTS", &[("reset_required", design.requires_reset)]);
    if design.is_requested_by_contact {
        file.set("CAS_IN_D", "RUN.OUT_D");
    }
    file.channel_block(&design.output_tag(), "DO", channel::VALVE).set("CAS_IN_D", "C.F_OUT_D1");
    file.block("TOTAL", "INT", Group::Helpers).set("IN_1", 1).set("RESET_IN", "RUN.OUT_D");

    // The checks read the contactor here, and so do not depend on what the output block says of itself.
    file.rig_block("RUNNING", "DI");
    let [confirm, spare] = [0, 1].map(|offset| channel_name(design, channel::MEASUREMENT + offset));
    file.table("process.contactor").set("measured_by", [confirm.as_str(), &spare, "mem.20"]);
    file.set_raw("terms", &format!("[{{ input = {:?} }}]", channel_name(design, channel::VALVE)));
}
