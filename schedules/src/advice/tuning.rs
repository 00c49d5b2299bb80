//! Tuning that looks as if it was meant in other units, or for another form of PID.

use super::Advice;
use crate::plant::Plant;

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
            let remedy = format!("a band of {gain} % is GAIN = {}", (100.0 / gain) as f32);
            self.warn("GAIN", &format!("a GAIN of {gain} looks like a proportional band"), &remedy);
        }
        if reset < FEWEST_RESET_PERIODS * period {
            let cause = format!("a RESET of {reset} s is less than two periods of {period} s");
            let remedy = format!(
                "it is seconds per repeat: for minutes write \"{reset}m\", for repeats per minute {}",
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
        if reset.is_infinite() && self.text("STRUCTURE") == "i_on_error_pd_on_pv" {
            self.warn("STRUCTURE", "with no integral action, this structure ignores the setpoint", "set RESET");
        }
    }
}
