//! Why a block has changed its mode, from its values just afterwards.

use fieldloop_blocks::{Block, Mode, Parameter, Quality, Selector, Signal, Status};

use crate::image::BlockEntry;
use crate::{Event, EventKind};

/// Whether this input, as it stands, would keep a block in `actual` and away from its target.
fn holds_back(input: &Parameter, signal: Signal, actual: Mode) -> bool {
    let (name, status) = (input.name, signal.status);
    let is_unusable =
        matches!(status.quality(), Quality::Bad | Quality::Uncertain) && !status.is(Status::NOT_CONNECTED);
    let is_master = ["CAS_IN", "RCAS_IN", "ROUT_IN"].iter().any(|master| name.starts_with(master));
    match actual {
        Mode::IMan if name.starts_with("BKCAL_IN") => {
            !status.is(Status::GOOD_CASCADE) && !status.is(Status::NOT_CONNECTED)
        }
        Mode::IMan => name.starts_with("READBACK") && is_unusable,
        Mode::Lo if name.starts_with("CAS_IN") => is_unusable || status.initiates_fault_state(),
        Mode::Lo if name.starts_with("TRK_IN") || name.starts_with("SHUTDOWN") => signal.value != 0.0 || is_unusable,
        Mode::Lo => {
            name.starts_with("INTERLOCK") && !status.is(Status::NOT_CONNECTED) && (signal.value == 0.0 || is_unusable)
        }
        Mode::Man => {
            (name.starts_with("IN") || name.starts_with("SEL_") || name == "TRK_IN_D" || name.starts_with("CAS_IN"))
                && is_unusable
        }
        _ => is_master && !status.is(Status::NOT_CONNECTED) && !status.is(Status::AWAITED),
    }
}

fn describe(input: &Parameter, signal: Signal, entry: &BlockEntry) -> String {
    let source = entry.links.iter().find(|(name, _)| name == input.name).map(|(_, output)| format!(" from {output}"));
    let state = if input.is_discrete() && !signal.status.is_bad() {
        signal.value.to_string()
    } else {
        signal.status.to_string()
    };
    format!("{}{} is {state}", input.name, source.unwrap_or_default())
}

fn cause(block: &Block, entry: &BlockEntry, [target_before, actual_before]: [Mode; 2]) -> String {
    let (target, actual, block_type) = (block.target_mode(), block.actual_mode(), block.block_type());
    let find = |holds: &dyn Fn(&Parameter, Signal) -> bool| {
        let signals = block_type.parameters.iter().filter(|it| it.takes_status() || it.name.starts_with("READBACK"));
        signals
            .filter_map(|it| Some((it, block.signal(it.index)?)))
            .find(|&(it, signal)| holds(it, signal))
            .map(|(it, signal)| describe(it, signal, entry))
    };
    let errors =
        || Selector::find(block_type, "BLOCK_ERR").ok().map(|it| it.print(block)).filter(|errors| errors != "[]");
    let reason = |mode| {
        find(&|input, signal| holds_back(input, signal, mode)).or_else(|| Some(format!("BLOCK_ERR is {}", errors()?)))
    };
    let retargeted = format!("its target went from {} to {}", target_before.name(), target.name());
    match () {
        () if target != target_before && entry.device.is_some() && reason(Mode::Man).is_none() => retargeted,
        () if target != target_before => match reason(Mode::Man) {
            Some(reason) => format!("{retargeted}, because {reason}"),
            None => format!("{retargeted}, as one of its options asks"),
        },
        () if actual == target && matches!(actual_before, Mode::IMan | Mode::Lo) => {
            "what held it there has cleared".to_owned()
        }
        () if actual == target => "it has reached its target".to_owned(),
        () => reason(actual).unwrap_or_else(|| format!("it is on its way to {}", target.name())),
    }
}

/// `block` has left this target and actual mode.
pub(super) fn mode_event(block: &Block, entry: &BlockEntry, before: [Mode; 2]) -> Event {
    Event::new(EventKind::Mode, &entry.tag, cause(block, entry, before))
        .changing(Some(before[1].name().to_owned()), block.actual_mode().name())
}
