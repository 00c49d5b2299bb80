//! A text file that a user wrote, however their editor saved it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use fieldloop_blocks::text::Problem;
use serde::{Deserialize, Serialize};

use crate::limits::{FILE_OCTETS, INCLUDED_OCTETS};

/// A file's name and its text, with `\n` for every line end.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub struct Source {
    name: String,
    text: String,
    /// In 32 bits, since a file can be all line ends.
    line_starts: Vec<u32>,
    /// Whether the files that it names may be looked for on the disk.
    on_disk: bool,
    included: Arc<Mutex<Included>>,
    missing: Arc<Mutex<BTreeSet<String>>>,
}

/// A source as it is stored and sent.
#[derive(Serialize, Deserialize)]
struct Stored {
    name: String,
    text: String,
    included: Included,
}

impl From<Stored> for Source {
    fn from(Stored { name, text, included }: Stored) -> Self {
        Self::new(name, &text).with_included(included)
    }
}

impl From<Source> for Stored {
    fn from(source: Source) -> Self {
        Self { included: source.included(), name: source.name, text: source.text }
    }
}

/// The files that a plant file names: each path as it is written there, and the file's bytes.
pub(crate) type Included = BTreeMap<String, Vec<u8>>;

fn read_bytes(path: &Path) -> Result<Vec<u8>, Problem> {
    let (name, mut bytes) = (path.display(), Vec::new());
    File::open(path).and_then(|file| file.take(FILE_OCTETS + 1).read_to_end(&mut bytes)).map_err(|error| {
        let remedy = match error.kind() {
            io::ErrorKind::PermissionDenied => "make it readable to this user",
            io::ErrorKind::IsADirectory => "name a file in it",
            _ => "check the path",
        };
        Problem::new(format!("cannot read {name}: {error}"), remedy)
    })?;
    if bytes.len() as u64 > FILE_OCTETS {
        return Err(Problem::new(
            format!("{name} is larger than {} MiB", FILE_OCTETS >> 20),
            "check that it is the right file",
        ));
    }
    Ok(bytes)
}

/// Ctrl-Z, which old Windows tools append.
const END_OF_FILE: char = '\u{1A}';

/// Whether it has what in Windows-1252 would be Â, Ã or â and then signs, which nobody writes.
fn has_utf8(bytes: &[u8]) -> bool {
    let is_telling = |letter: char| matches!(letter, '\u{A0}'..='\u{FF}' | '\u{2000}'..='\u{2FFF}');
    bytes.utf8_chunks().any(|chunk| chunk.valid().contains(is_telling))
}

impl Source {
    /// Text that messages will call `name`.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(end, _)| end as u32 + 1)).collect();
        Self { name: name.into(), text, line_starts, on_disk: false, included: Arc::default(), missing: Arc::default() }
    }

    /// Reads a file in UTF-8, UTF-16 or Windows-1252.
    pub fn read(path: &Path) -> Result<Self, Problem> {
        Ok(Self { on_disk: true, ..Self::decode(path.display().to_string(), &read_bytes(path)?)? })
    }

    /// The file that this one names as `path`, relative to its own folder. It is read once, and then kept.
    pub fn include(&self, path: &str) -> Result<Self, Problem> {
        let place = Path::new(&self.name).parent().unwrap_or(Path::new("")).join(path);
        let mut included = self.included.lock().unwrap_or_else(PoisonError::into_inner);
        if self.on_disk && !included.contains_key(path) {
            let bytes = read_bytes(&place)?;
            if included.values().map(Vec::len).sum::<usize>() + bytes.len() > INCLUDED_OCTETS {
                let cause = format!("the files that {} names are larger than {} MiB", self.name, INCLUDED_OCTETS >> 20);
                return Err(Problem::new(cause, "check that they are the right ones"));
            }
            included.insert(path.to_owned(), bytes);
        }
        let missing = || {
            self.missing.lock().unwrap_or_else(PoisonError::into_inner).insert(path.to_owned());
            Problem::new(format!("{} came without {path}", self.name), "load the plant from its folder")
        };
        Self::decode(place.display().to_string(), included.get(path).ok_or_else(missing)?)
    }

    /// The files that it was asked to include, and has not been given.
    pub fn missing(&self) -> Vec<String> {
        self.missing.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }

    /// What has been [included](Source::include) so far. After loading, this and the text are the whole configuration.
    pub fn included(&self) -> Included {
        self.included.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The same text with these files to include, and no others. It never looks at the disk.
    #[must_use]
    pub fn with_included(self, included: Included) -> Self {
        Self { on_disk: false, included: Arc::new(Mutex::new(included)), ..self }
    }

    fn decode(name: String, bytes: &[u8]) -> Result<Self, Problem> {
        let guess: &Encoding = match bytes {
            [1..=u8::MAX, 0, ..] => UTF_16LE,
            [0, 1..=u8::MAX, ..] => UTF_16BE,
            _ if str::from_utf8(bytes).is_ok() => UTF_8,
            _ if !matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) && has_utf8(bytes) => {
                let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
                let cause = format!("{name} is UTF-8, but for a character on line {}", valid.split('\n').count());
                return Err(Problem::new(cause, "retype that, and save the file as UTF-8"));
            }
            // The syntax is ASCII, so a wrong guess can only garble a comment or a label.
            _ => WINDOWS_1252,
        };
        // A byte-order mark overrides the guess.
        match guess.decode(bytes) {
            (text, _, false) if !text.contains('\0') => Ok(Self::new(name, text.trim_end_matches(END_OF_FILE))),
            _ => Err(Problem::new(format!("{name} is not a text file"), "save it as UTF-8")),
        }
    }

    /// The name for messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The line, counted from 1, that holds this byte offset.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start as usize <= offset)
    }

    pub(crate) fn line(&self, line: usize) -> &str {
        let start = line.checked_sub(1).and_then(|index| self.line_starts.get(index));
        start.and_then(|&start| self.text[start as usize..].split('\n').next()).unwrap_or_default()
    }
}
