//! One block, as an inquiry looks at it.

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Class, Limits, Mode, Quality, Selector, Status};
use fieldloop_rt::image::{BlockEntry, BlockId, Image, Name, Observation};

use crate::view::block::{entry, has_option};

/// A status as people say it: "Bad", or "Bad: sensor failure".
pub(super) fn in_words(status: Status) -> String {
    let quality = match status.quality() {
        _ if status == Status::AWAITED => return "still without its first value".to_owned(),
        Quality::Bad => "Bad",
        Quality::Uncertain => "Uncertain",
        Quality::Good | Quality::GoodCascade => "Good",
    };
    match status.with_limits(Limits::None).to_string().split_once(':') {
        Some((_, substatus)) => format!("{quality}: {}", substatus.replace('_', " ")),
        None => quality.to_owned(),
    }
}

/// Whether a link has failed, or has never delivered.
pub(super) fn is_silent(status: Status) -> bool {
    status.is(Status::NO_COMM_LAST_VALUE) || status.is(Status::NO_COMM_NO_VALUE)
}

pub(super) struct Suspect<'a> {
    image: &'a Image,
    pub(super) id: BlockId,
    pub(super) entry: &'a BlockEntry,
    pub(super) seen: Observation,
}

impl<'a> Suspect<'a> {
    pub(super) fn observe(image: &'a Image, id: BlockId) -> Result<Self, Problem> {
        Ok(Self { image, id, entry: entry(image, id)?, seen: image.observe(id)? })
    }

    pub(super) fn tag(&self) -> &'a str {
        &self.entry.tag
    }

    pub(super) fn block(&self) -> &Block {
        &self.seen.block
    }

    pub(super) fn actual(&self) -> Mode {
        self.block().actual_mode()
    }

    pub(super) fn target(&self) -> Mode {
        self.block().target_mode()
    }

    /// The name of its task or segment.
    pub(super) fn unit(&self) -> &'a str {
        &self.image.units()[self.id.unit].name
    }

    pub(super) fn has(&self, parameter: &str, option: &str) -> bool {
        has_option(self.block(), parameter, option)
    }

    /// The first of these parameters that it has.
    pub(super) fn either(&self, names: &[&str]) -> Option<&'static str> {
        names.iter().find_map(|name| Some(self.block().block_type().named(name)?.name))
    }

    pub(super) fn text(&self, path: &str) -> Option<String> {
        Some(Selector::find(self.block().block_type(), path).ok()?.print(self.block()))
    }

    /// The status of a signal, unless that is an input that is not connected.
    pub(super) fn status(&self, name: &str) -> Option<Status> {
        let signal = self.block().signal(self.block().block_type().named(name)?.index)?;
        Some(signal.status).filter(|status| !status.is(Status::NOT_CONNECTED))
    }

    /// Whether a discrete signal is on, unless it is not connected.
    pub(super) fn is_on(&self, name: &str) -> Option<bool> {
        self.status(name).and(self.text(name)).map(|state| state != "0")
    }

    /// Whether a signal is connected, and the block may not use it.
    pub(super) fn is_unusable(&self, name: &str) -> bool {
        let forgiven = |status: Status| !status.is_bad() && self.has("STATUS_OPTS", "use_uncertain_as_good");
        self.status(name).is_some_and(|status| !status.is_good() && !forgiven(status))
    }

    /// The names of its inputs of this class.
    pub(super) fn inputs(&self, class: Class) -> impl Iterator<Item = &'static str> + use<> {
        self.block().block_type().inputs().filter(move |input| input.class == class).map(|input| input.name)
    }

    /// The inputs without which it cannot compute its output.
    pub(super) fn needed_inputs(&self) -> Vec<&'static str> {
        match self.block().block_type().name {
            "PID" | "FLC" => vec!["IN"],
            "RA" | "BG" => vec!["IN_1"],
            _ => self
                .inputs(Class::Input)
                .filter(|name| !name.starts_with("CAS_IN") && !name.starts_with("TRK_"))
                .collect(),
        }
    }

    /// The output that an input is linked to.
    pub(super) fn source(&self, input: &str) -> Option<Name> {
        let (_, source) = self.entry.links.iter().find(|(name, _)| name == input)?;
        self.image.resolve(source).ok()
    }

    /// The resource block, `RB`, or a transducer block, `TBn`, of its device.
    pub(super) fn part_of_device(&self, part: &str) -> Option<Self> {
        let id = self.image.find(&format!("{}/{part}", self.entry.device.as_ref()?)).ok()?;
        Self::observe(self.image, id).ok().filter(|_| id != self.id)
    }
}
