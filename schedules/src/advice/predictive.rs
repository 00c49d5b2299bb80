//! Inputs of an MPC that cannot do what their author meant.

use fieldloop_blocks::mpc::{CVS, MVS};

use super::Advice;

impl Advice<'_, '_, '_> {
    pub(super) fn predictive(&mut self) {
        if self.block.block.block_type().name == "MPC" {
            self.idle_masters();
            self.tracked_outputs();
        }
    }

    fn idle_masters(&mut self) {
        let count: usize = self.text("N_CV").parse().unwrap_or(CVS);
        for number in 1..=CVS {
            let input = format!("CAS_IN_{number}");
            if !self.is_given(&input) {
                continue;
            }
            if number > count {
                self.warn(&input, &format!("{input} has no effect, because the model has no IN_{number}"), "remove it");
            } else if self.text(&format!("CV_{number}.MODE")) != "setpoint" {
                let remedy = format!("give CV_{number} mode = \"setpoint\"");
                self.warn(&input, &format!("{input} has no effect while IN_{number} has no setpoint"), &remedy);
            }
        }
    }

    fn tracked_outputs(&mut self) {
        let count: usize = self.text("N_MV").parse().unwrap_or(MVS);
        for number in 1..=MVS {
            let input = format!("TRK_VAL_{number}");
            if !self.is_given(&input) {
                continue;
            }
            if number > count {
                self.warn(
                    &input,
                    &format!("{input} has no effect, because the model has no OUT_{number}"),
                    "remove it",
                );
            } else if self.has_option("track_enable") && self.is_tracking_clipped(number) == Some(true) {
                let cause = format!("tracking stops at the limits of MV_{number}, short of what {input} can ask for");
                self.warn(&input, &cause, "add \"no_out_limits_in_tracking\" to CONTROL_OPTS if it must get there");
            }
        }
    }

    fn is_tracking_clipped(&self, number: usize) -> Option<bool> {
        let input = format!("TRK_VAL_{number}");
        let limits = self.number(&format!("MV_{number}.LO_LIM"))?..=self.number(&format!("MV_{number}.HI_LIM"))?;
        let tracked = if self.block.is_linked(&input) {
            [self.number(&format!("OUT_SCALE_{number}.EU_0"))?, self.number(&format!("OUT_SCALE_{number}.EU_100"))?]
        } else {
            [self.number(&input)?; 2]
        };
        Some(!self.has_option("no_out_limits_in_tracking") && tracked.iter().any(|value| !limits.contains(value)))
    }
}
