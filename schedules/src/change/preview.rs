//! What a change would do to a running plant, in words.

use serde::{Deserialize, Serialize};

/// What happens to something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verb {
    /// A block, task, segment, device or peer is new.
    Added,
    /// It goes.
    Removed,
    /// A block starts afresh, as another type.
    Reset,
    /// A block goes to another task, segment or device.
    Moved,
    /// A block takes new values, or a new program or model.
    Retuned,
    /// A block has other links or channels.
    Relinked,
    /// A task, segment, peer or server has other settings, or another schedule.
    Changed,
    /// A device is sent a difference.
    Downloaded,
    /// An output depends on something that changes.
    CouldMove,
    /// A value that was changed online stays.
    Survives,
    /// A value that was changed online goes with its block.
    Lost,
    /// A value was changed both online and in the file, or a step that is on is gone from it.
    Conflict,
}

impl Verb {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        #[rustfmt::skip]
        const NAMES: [&str; 12] = [
            "added", "removed", "reset", "moved", "retuned", "relinked", "changed", "downloaded", "could move",
            "survives", "lost", "conflict",
        ];
        NAMES[self as usize]
    }
}

/// One line of a preview.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    /// What happens.
    pub verb: Verb,
    /// To what.
    pub subject: String,
    /// The particulars.
    pub detail: String,
}

/// All that a change would do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Preview {
    /// The tags of the blocks that go on exactly as they are.
    pub kept: Vec<String>,
    /// Everything else, by verb.
    pub items: Vec<Item>,
}

impl Preview {
    /// The items with this verb.
    pub fn of(&self, verb: Verb) -> impl Iterator<Item = &Item> {
        self.items.iter().filter(move |item| item.verb == verb)
    }

    /// The summary and the first few particulars, on one line.
    pub fn account(&self) -> String {
        const NAMED: usize = 20;
        let items = self.items.iter().filter(|item| item.verb != Verb::CouldMove).take(NAMED);
        let items = items
            .map(|Item { verb, subject, detail }| format!("{subject} {} ({detail})", verb.name()).replace(" ()", ""));
        [self.summary()].into_iter().chain(items).collect::<Vec<_>>().join("; ")
    }

    /// One line, such as `2 added, 1 retuned`.
    pub fn summary(&self) -> String {
        let changes =
            self.items.chunk_by(|one, next| one.verb == next.verb).filter(|items| items[0].verb < Verb::CouldMove);
        let counts = changes.map(|items| format!("{} {}", items.len(), items[0].verb.name()));
        counts.chain([format!("{} kept", self.kept.len())]).collect::<Vec<_>>().join(", ")
    }
}
