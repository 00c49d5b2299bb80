//! Cascades whose back-calculation is missing, or goes to the wrong place.

use super::Advice;
use crate::plant::{Link, Output, Plant};

/// Each input that a master can drive, with the output that answers it.
const ANSWERS: [(&str, &str); 8] = [
    ("CAS_IN", "BKCAL_OUT"),
    ("CAS_IN_1", "BKCAL_OUT_1"),
    ("CAS_IN_2", "BKCAL_OUT_2"),
    ("CAS_IN_3", "BKCAL_OUT_3"),
    ("CAS_IN_4", "BKCAL_OUT_4"),
    ("SEL_1", "BKCAL_SEL_1"),
    ("SEL_2", "BKCAL_SEL_2"),
    ("SEL_3", "BKCAL_SEL_3"),
];

impl Advice<'_, '_, '_> {
    /// `position` is the block's own in the plant.
    pub(super) fn open_cascades(&mut self, plant: &Plant, position: usize) {
        let serves_input = self.has_option("use_bkcal_out_with_in_1");
        // A program takes no part in a handshake, whatever it calls its inputs and outputs.
        let is_standard =
            |link: &&Link| !link.input.is_of_program() && plant.blocks[link.source.block].block.program().is_none();
        for link in self.block.links.iter().filter(is_standard) {
            let answer = match link.input.name {
                "IN_1" if self.selector("BKCAL_OUT").is_some() => "BKCAL_OUT",
                "CAS_IN" if serves_input => continue,
                input => match ANSWERS.iter().find(|(known, _)| *known == input) {
                    Some((_, answer)) => answer,
                    None => continue,
                },
            };
            let master = &plant.blocks[link.source.block];
            let back = plant.parameter(link.source).map_or(String::new(), |out| out.name.replace("OUT", "BKCAL_IN"));
            let (Some(_), Some(answer)) = (master.block.block_type().named(&back), self.selector(answer)) else {
                continue;
            };
            let (tag, source) = (&self.block.tag, master.link(&back).map(|link| link.source));
            let answered = source == Some(Output { block: position, index: answer.parameter.index });
            let misdirected = source.and_then(|it| plant.parameter(it)).is_some_and(|it| it.name.starts_with("BKCAL"));
            let remedy = format!("give {} {back} = \"{tag}.{answer}\"", master.tag);
            match link.input.name {
                "IN_1" if !serves_input && answered => {
                    let cause = format!("BKCAL_OUT answers CAS_IN, so {} will stay in IMan", master.tag);
                    self.warn("IN_1", &cause, "add \"use_bkcal_out_with_in_1\" to CONTROL_OPTS");
                }
                "IN_1" if !serves_input => {}
                input if master.given(&back).is_none() => {
                    self.warn(
                        input,
                        &format!("{} gets no back-calculation, so the cascade can bump and wind up", master.tag),
                        &remedy,
                    );
                }
                input if misdirected && !answered => {
                    self.warn(
                        input,
                        &format!("{} listens to another back-calculation, so {input} gets no handshake", master.tag),
                        &remedy,
                    );
                }
                _ => {}
            }
        }
    }
}
