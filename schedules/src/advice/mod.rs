//! Warnings about plants that are valid but are unlikely to do what their author meant.

mod alarms;
mod cascades;
mod outputs;
mod predictive;
mod tuning;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Dimension, Mode, Parameter, Selector, Value, has_unit_code};

use crate::diagnostic::Report;
use crate::plant::{Plant, PlantBlock, Site};

pub(crate) fn review(plant: &Plant, report: &mut Report<'_>) {
    for (position, block) in plant.blocks.iter().enumerate() {
        let mut advice = Advice { block, report };
        advice.idle_inputs();
        advice.open_cascades(plant, position);
        advice.clipped_tracking();
        advice.unreadable_channels(plant);
        advice.predictive();
        advice.scales();
        advice.units_of_links(plant);
        advice.idle_alarms();
        advice.tuning(plant);
    }
}

/// The unit of the scale that a parameter is on, if the file gives one.
fn given_unit(block: &PlantBlock, parameter: &Parameter) -> Option<String> {
    let Dimension::Of(scale) = parameter.dimension else { return None };
    block.given(scale)?;
    let unit = Selector::find(block.block.block_type(), &format!("{scale}.UNITS_INDEX")).ok()?.print(&block.block);
    Some(unit).filter(|unit| !unit.is_empty())
}

struct Advice<'a, 'r, 's> {
    block: &'a PlantBlock,
    report: &'r mut Report<'s>,
}

impl Advice<'_, '_, '_> {
    fn warn(&mut self, parameter: &str, cause: &str, remedy: &str) {
        let at = self.block.given(parameter).unwrap_or(self.block.at);
        self.report.warn(at, Problem::new(cause, remedy).of(&self.block.tag));
    }

    fn selector(&self, path: &str) -> Option<Selector> {
        let block_type = self.block.block.block_type();
        block_type
            .named(path.split('.').next()?)
            .filter(|it| !it.is_of_program())
            .and_then(|_| Selector::find(block_type, path).ok())
    }

    fn number(&self, path: &str) -> Option<f64> {
        self.selector(path)?.read(&self.block.block).and_then(Value::number)
    }

    fn text(&self, path: &str) -> String {
        self.selector(path).map(|selector| selector.print(&self.block.block)).unwrap_or_default()
    }

    fn is_given(&self, name: &str) -> bool {
        self.block.given(name).is_some()
    }

    fn has_option(&self, option: &str) -> bool {
        self.is_given("CONTROL_OPTS") && self.text("CONTROL_OPTS").contains(option)
    }

    fn idle_inputs(&mut self) {
        if self.block.block.program().is_some() {
            return;
        }
        let block_type = self.block.block.block_type();
        let needed = match block_type.name {
            "RA" | "BG" | "INT" => "IN_1",
            "ML" => "",
            _ => "IN",
        };
        if block_type.named(needed).is_some() && !self.is_given(needed) {
            let remedy = format!("link it, as in {needed} = \"AI1.OUT\"");
            self.warn(needed, &format!("{needed} is not connected, so it is Bad"), &remedy);
        }
        let is_feedback = |input: &Parameter| input.name.starts_with("F_IN_D") || input.name == "IN_D";
        if block_type.name == "DC" && !self.block.linked_inputs().any(is_feedback) {
            let remedy = "link F_IN_D1 to a running contact or a limit switch, if there is one";
            self.warn("F_IN_D1", "it has no feedback, so every command counts as confirmed", remedy);
        }
        let has_master = block_type.inputs().any(|input| input.name.starts_with("CAS_IN") && self.is_given(input.name));
        if self.block.block.target_mode() == Mode::Cas && !has_master {
            self.warn(
                "MODE_BLK",
                "the target is Cas but the cascade input is not connected",
                "link it, or choose Auto",
            );
        }
        if self.block.is_linked("FF_VAL") && !self.is_given("FF_GAIN") && !self.is_given("FF_GAIN_IN") {
            self.warn("FF_VAL", "FF_VAL has no effect, because FF_GAIN defaults to 0", "set FF_GAIN");
        }
        if self.is_given("TRK_IN_D") && self.selector("CONTROL_OPTS").is_some() {
            let mut needed = ["track_enable"].into_iter().chain((block_type.name == "ML").then_some("track_in_manual"));
            if let Some(option) = needed.find(|option| !self.has_option(option)) {
                self.warn("TRK_IN_D", "TRK_IN_D has no effect", &format!("add \"{option}\" to CONTROL_OPTS"));
            }
        }
    }

    fn clipped_tracking(&mut self) {
        if !self.has_option("track_enable") || self.has_option("no_out_limits_in_tracking") {
            return;
        }
        let fraction = |value: &str, scale: &str| {
            let (start, end) = (self.number(&format!("{scale}.EU_0"))?, self.number(&format!("{scale}.EU_100"))?);
            Some((self.number(value)? - start) / (end - start))
        };
        let (Some(low), Some(high)) = (fraction("OUT_LO_LIM", "OUT_SCALE"), fraction("OUT_HI_LIM", "OUT_SCALE")) else {
            return;
        };
        let constant =
            fraction("TRK_VAL", "TRK_SCALE").filter(|_| self.is_given("TRK_VAL") && !self.block.is_linked("TRK_VAL"));
        let tracked = constant.map_or([0.0, 1.0], |constant| [constant; 2]);
        if tracked.iter().any(|value| !(low.min(high)..=low.max(high)).contains(value)) {
            let cause = "tracking stops at OUT_LO_LIM or OUT_HI_LIM, short of what TRK_VAL can ask for";
            self.warn("TRK_VAL", cause, "add \"no_out_limits_in_tracking\" to CONTROL_OPTS if it must get there");
        }
    }

    /// A link carries the number alone.
    fn units_of_links(&mut self, plant: &Plant) {
        for link in self.block.links.iter().filter(|link| !link.is_back_calculation()) {
            let source = &plant.blocks[link.source.block];
            let sent = source.block.block_type().parameter(link.source.index).and_then(|it| given_unit(source, it));
            if let Some((sent, taken)) =
                sent.zip(given_unit(self.block, link.input)).filter(|(one, other)| one != other)
            {
                let cause =
                    format!("{} is in {taken}, and {} in {sent}", link.input.name, plant.output_name(link.source));
                self.warn(link.input.name, &cause, "a link converts nothing, so give both scales the same unit");
            }
        }
    }

    fn scales(&mut self) {
        let ends = |scale: &str| (self.number(&format!("{scale}.EU_0")), self.number(&format!("{scale}.EU_100")));
        if self.is_given("L_TYPE") && self.text("L_TYPE") == "direct" && ends("XD_SCALE") != ends("OUT_SCALE") {
            self.warn(
                "L_TYPE",
                "direct ignores the difference between XD_SCALE and OUT_SCALE",
                "make them equal, or use indirect",
            );
        }
        if matches!(self.block.site, Site::Device(_)) {
            for scale in self.block.block.block_type().parameters.iter().filter(|parameter| parameter.is_scale()) {
                let unit = self.text(&format!("{}.UNITS_INDEX", scale.name));
                if !unit.is_empty() && !has_unit_code(&unit) {
                    let cause = format!("the unit `{unit}` has no code on the bus, so the device will show none");
                    self.warn(
                        scale.name,
                        &cause,
                        "values are not affected; docs/plant-file.md lists the units that have one",
                    );
                }
            }
        }
    }
}
