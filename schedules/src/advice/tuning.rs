//! Tuning that looks as if it was meant in other units, or for another form of PID.

use super::Advice;
use crate::plant::{Plant, PlantBlock};

/// Few loops have this much gain, and few proportional bands are narrower.
const BAND_LIKE_GAIN: f64 = 50.0;
/// An integral time of fewer periods than this leaves no loop stable.
const FEWEST_RESET_PERIODS: f64 = 2.0;

impl Advice<'_, '_, '_> {
    pub(super) fn tuning(&mut self, plant: &Plant) {
        let (Some(reset), Some(rate), Some(gain)) = (self.number("RESET"), self.number("RATE"), self.number("GAIN"))
        else {
            return;
        };
        let period = plant.period_of(self.block).as_secs_f64();
        if gain >= BAND_LIKE_GAIN {
            let remedy = format!("a band of {gain} % is GAIN = {}, or \"{gain} %PB\"", (100.0 / gain) as f32);
            self.warn("GAIN", &format!("a GAIN of {gain} looks like a proportional band"), &remedy);
        }
        if reset < FEWEST_RESET_PERIODS * period {
            let cause = format!("a RESET of {reset} s is less than two periods of {period} s");
            let remedy = format!(
                "it is seconds per repeat: for minutes write \"{reset}m\", for repeats per minute {} or \"{reset} repeats/min\"",
                (60.0 / reset) as f32
            );
            self.warn("RESET", &cause, &remedy);
        } else if rate > reset && self.text("FORM") == "standard" {
            let cause = format!("RATE, at {rate} s, is longer than RESET, at {reset} s");
            self.warn("RATE", &cause, "both are times in seconds, and RATE is usually at most a quarter of RESET");
        }
        if rate > 0.0 && rate < period {
            let cause = format!("a RATE of {rate} s is less than the period of {period} s");
            self.warn("RATE", &cause, &format!("it is in seconds: for minutes write \"{rate}m\""));
        }
        if reset.is_infinite() {
            self.proportional_only(plant);
        } else if self.number("BIAS").is_some_and(f64::is_finite) && !self.is_given("RESET_IN") {
            self.warn("BIAS", "BIAS has no effect beside integral action", "remove it, or remove RESET");
        }
        if self.is_given("GAP_GAIN") && self.number("GAP") == Some(0.0) {
            self.warn("GAP_GAIN", "GAP_GAIN has no effect, because GAP is 0", "set GAP");
        }
    }

    fn proportional_only(&mut self, plant: &Plant) {
        if self.is_given("RESET_IN") {
            return;
        }
        match self.text("STRUCTURE").as_str() {
            "i_on_error_pd_on_pv" => {
                self.warn("STRUCTURE", "with no integral action, this structure ignores the setpoint", "set RESET");
            }
            "i_only" => self.warn("STRUCTURE", "with no integral action, this structure does nothing", "set RESET"),
            _ => {}
        }
        if self.is_given("DTIME_IN") {
            self.warn("DTIME_IN", "DTIME_IN has no effect without integral action", "set RESET");
        }
        if !self.is_given("BIAS") && self.feeds_selector(plant) {
            let cause = "with no integral action and no BIAS, this override takes its bias from wherever the valve \
                         happens to stand, and can then block the other controllers far from its constraint";
            self.warn("BKCAL_IN", cause, "set BIAS to the output that it is to allow at its setpoint, or set RESET");
        }
    }

    /// Whether the back-calculation comes from a control selector, directly or through ratio and bias blocks.
    fn feeds_selector(&self, plant: &Plant) -> bool {
        let slave = |block: &PlantBlock| Some(&plant.blocks[block.link("BKCAL_IN")?.source.block]);
        let slaves = std::iter::successors(slave(self.block), |block| slave(block)).take(plant.blocks.len());
        slaves.map(|block| block.block.block_type().name).find(|name| !matches!(*name, "RA" | "BG")) == Some("CS")
    }
}
