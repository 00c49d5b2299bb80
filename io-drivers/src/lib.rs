//! Drivers that put a real H1 segment behind the [`Port`] of the real-time core, and in [`peer`] those of other
//! systems.
//!
//! ```text
//! worker ── Kept ─┬─ Modem ── serial port ── DAC8740H ─┬─ H1
//!            │    └─ Card ─── mapped registers ────────┘
//!         keeper: closes an interface that has failed, and opens it again
//! ```
//!
//! A [`Modem`] and a [`Card`] are told the time and given their line or their registers, so tests run them in virtual
//! time. [`open`] connects one to the kernel. `docs/hardware.md` describes both interfaces.

mod card;
mod keeper;
mod modem;
pub mod peer;
mod survey;
mod tty;

use std::time::{Duration, Instant};

pub use card::{Card, Window};
use fieldloop_blocks::text::Problem;
use fieldloop_rt::Port;
use fieldloop_schedules::plan::{Interface, SegmentPlan};
pub use modem::Modem;
pub use survey::{Candidate, Kind, survey};

/// What the host will do on a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Run it.
    Host,
    /// Listen, and never transmit.
    Listener,
}

/// Lets a fraction of a millisecond pass while an interface is being opened, and tells the time.
pub(crate) type Pause<'a> = &'a mut dyn FnMut() -> Duration;

/// Opens a segment's interface, unless it is simulated. This takes a moment, and starts an ordinary thread that opens
/// the interface again whenever it fails, for as long as the port exists.
pub fn open(segment: &SegmentPlan, role: Role) -> Result<Option<Box<dyn Port>>, Problem> {
    let settings = segment.settings;
    let port = match &segment.interface {
        Interface::Sim => return Ok(None),
        Interface::Modem(path) => {
            let (path, devices) = (tty::stable_name(path.as_ref()), segment.devices.iter().map(|it| it.node));
            let devices: Vec<_> = devices.collect();
            keeper::keep(&segment.name, move || {
                let modem =
                    Modem::start(tty::Tty::open(&path, modem::FRAMING)?, settings, &devices, role, &mut real_pause());
                modem.map_err(|problem| problem.of(path.display()))
            })
        }
        Interface::Pcie { card, port } => {
            let (place, port) = (card.clone(), *port);
            keeper::keep(&segment.name, move || {
                Card::start(card::attach(&place)?, port, settings, role, &mut real_pause()).map_err(|it| it.of(&place))
            })
        }
        _ => Err(no_driver("its interface")),
    };
    port.map(Some).map_err(|problem| problem.of(&segment.name))
}

fn no_driver(subject: impl std::fmt::Display) -> Problem {
    Problem::new(format!("this program has no driver for {subject}"), "use the fieldloop binary")
}

fn real_pause() -> impl FnMut() -> Duration {
    let began = Instant::now();
    move || {
        std::thread::sleep(Duration::from_micros(100));
        began.elapsed()
    }
}

/// Compiles and runs the manual's example.
#[cfg(doctest)]
#[doc = include_str!("../../docs/extending.md")]
struct Manual;
