//! What is amiss with the controller as a whole.

use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Image;
use super::layout::Header;
use crate::clock::nanos;

/// How a start has departed from what ran last. It is shown until the next change of plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Departure {
    OtherFile = 1,
    StateLost,
}

impl Departure {
    pub(crate) fn notice(self) -> &'static str {
        match self {
            Self::OtherFile => {
                "started from a file that differs from the last applied configuration; `fieldloop rollback` goes back to that"
            }
            Self::StateLost => {
                "no stored state could be read, so every online change is lost; check the setpoints and modes, and apply the plant"
            }
        }
    }
}

impl Image {
    /// Only the controller may call this. `storage` is the number of an error, and since when there has been one.
    pub(crate) fn post(&self, storage: Option<(i32, Duration)>, departure: Option<Departure>) {
        let (error, since) = storage.unwrap_or_default();
        self.header(Header::StorageErrorSince).store(nanos(since), Ordering::Relaxed);
        self.header(Header::StorageError).store(error.unsigned_abs().into(), Ordering::Relaxed);
        self.header(Header::Departure).store(departure.map_or(0, |it| it as u64), Ordering::Relaxed);
    }

    /// Why state or journal cannot be stored and since when, if that is so.
    pub(crate) fn storage_error(&self) -> Option<(io::Error, Duration)> {
        let [error, since] =
            [Header::StorageError, Header::StorageErrorSince].map(|it| self.header(it).load(Ordering::Relaxed));
        (error != 0).then(|| (io::Error::from_raw_os_error(error as i32), Duration::from_nanos(since)))
    }

    /// One line for each thing that is amiss.
    pub fn notices(&self) -> Vec<String> {
        let storage = self
            .storage_error()
            .map(|(error, _)| format!("state is not being stored: {error}; free or repair the disk"));
        let code = self.header(Header::Departure).load(Ordering::Relaxed);
        let departure = [Departure::OtherFile, Departure::StateLost].into_iter().find(|&it| it as u64 == code);
        storage.into_iter().chain(departure.map(|it| it.notice().to_owned())).collect()
    }
}
