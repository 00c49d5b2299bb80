//! The values of a running block that have been changed online.

use fieldloop_blocks::text::as_on_bus;
use fieldloop_blocks::{Block, Class, Mention, Mode, Parameter, Selector};

use super::BlockOutline;

/// Whether a running block's value is another than the file's. The bus has rounded that of a block in a device.
pub(super) fn departs(part: Selector, running: &Block, filed: &Block, outline: &BlockOutline) -> bool {
    let encoded = |block: &Block| block.encode_parameter(part.parameter.index, part.member);
    part.differs(running, filed) && (outline.device.is_none() || encoded(running) != encoded(filed))
}

pub(super) fn print(part: Selector, running: &Block, outline: &BlockOutline) -> String {
    part.print_with(running, |number| outline.device.map_or(number, |_| as_on_bus(number)))
}

/// The values of a running block that are not those of its file, and that the block has not computed itself.
pub(super) fn online_changes(outline: &BlockOutline, running: &Block, filed: &Block) -> Vec<Selector> {
    let is_set = |part: &Selector| match part.parameter.class {
        Class::Static => true,
        _ if outline.mention(part.parameter.name) == Mention::Linked || !part.parameter.is_kept() => false,
        Class::Output => running.target_mode() == Mode::Man && running.takes(*part),
        _ => running.takes(*part),
    };
    let configurable = running.block_type().parameters.iter().filter(|parameter| parameter.is_configurable());
    let parts = configurable.flat_map(Parameter::settable_parts);
    parts.filter(is_set).filter(|&part| departs(part, running, filed, outline)).collect()
}
