//! The last line while it takes keys: a search, a new value, or the confirmation of a write.

use ratatui::crossterm::event::KeyCode;

/// Writes that the operator has confirmed.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Order {
    /// Each a name and a value.
    pub(super) writes: Vec<(String, String)>,
    /// What to say once they are taken.
    pub(super) done: String,
}

pub(super) enum Entry {
    /// The words to search for are being typed.
    Search,
    /// A new value is being typed.
    Value { name: String, present: String, hint: String, typed: String },
    /// Nothing is written before a `y`.
    Confirmation { question: String, order: Order },
}

/// What a key makes of an entry.
pub(super) enum Progress {
    Open(Entry),
    Closed,
    Confirmed(Order),
}

fn edit(text: &mut String, key: KeyCode) {
    const LONGEST: usize = 64;
    match key {
        KeyCode::Char(character) if !character.is_control() && text.len() < LONGEST => text.push(character),
        KeyCode::Backspace => _ = text.pop(),
        _ => {}
    }
}

impl Entry {
    pub(super) fn press(self, key: KeyCode, search: &mut String) -> Progress {
        match (self, key) {
            (Self::Search, KeyCode::Esc) => {
                search.clear();
                Progress::Closed
            }
            (Self::Search, KeyCode::Enter | KeyCode::Up | KeyCode::Down) | (_, KeyCode::Esc) => Progress::Closed,
            (Self::Search, _) => {
                edit(search, key);
                Progress::Open(Self::Search)
            }
            (Self::Value { name, present, typed, .. }, KeyCode::Enter) if !typed.trim().is_empty() => {
                let value = typed.trim().to_owned();
                let question = format!("Change {name} from {present} to {value}?");
                let order = Order { done: format!("{name} is now {value}"), writes: vec![(name, value)] };
                Progress::Open(Self::Confirmation { question, order })
            }
            (Self::Value { name, present, hint, mut typed }, _) => {
                edit(&mut typed, key);
                Progress::Open(Self::Value { name, present, hint, typed })
            }
            (Self::Confirmation { order, .. }, KeyCode::Char('y' | 'Y')) => Progress::Confirmed(order),
            (Self::Confirmation { .. }, KeyCode::Char('n' | 'N')) => Progress::Closed,
            (waiting @ Self::Confirmation { .. }, _) => Progress::Open(waiting),
        }
    }

    pub(super) fn text(&self, search: &str) -> String {
        match self {
            Self::Search => format!("Search tag, type, place or description: {search}_"),
            Self::Value { name, hint, typed, .. } => format!("New {name}{hint}: {typed}_"),
            Self::Confirmation { question, .. } => format!("{question} y/n"),
        }
    }
}
