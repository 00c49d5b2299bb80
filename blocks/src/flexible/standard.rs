//! The function blocks that Structured Text can have instances of.

use super::code::{flag, is_true};
use super::symbol::{Kind, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Standard {
    OnDelay,
    OffDelay,
    Pulse,
    RisingEdge,
    FallingEdge,
    SetDominant,
    ResetDominant,
    UpCounter,
    DownCounter,
    UpDownCounter,
    /// Our own: shows the instance's name in the alarm list.
    Alarm,
}

/// An input or output of an instance. Its position among them is that of its cell.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pin {
    pub(super) name: &'static str,
    /// What CODESYS calls it.
    pub(super) alias: &'static str,
    pub(super) kind: Kind,
    pub(super) is_input: bool,
}

const fn input(name: &'static str, alias: &'static str, kind: Kind) -> Pin {
    Pin { name, alias, kind, is_input: true }
}

const fn switch(name: &'static str, alias: &'static str) -> Pin {
    input(name, alias, Kind::Bool)
}

const fn output(name: &'static str, kind: Kind) -> Pin {
    Pin { name, alias: name, kind, is_input: false }
}

const COUNT: Kind = Kind::Integer(Width::signed(32));
const Q: Pin = output("Q", Kind::Bool);
const Q1: Pin = output("Q1", Kind::Bool);
const PV: Pin = input("PV", "PV", COUNT);
const CV: Pin = output("CV", COUNT);
const CU: Pin = switch("CU", "CU");
const CD: Pin = switch("CD", "CD");
const R: Pin = switch("R", "RESET");
const LD: Pin = switch("LD", "LOAD");

/// After its pins, an instance has two cells of its own.
const INNER_CELLS: usize = 2;

impl Standard {
    pub(super) const NAMED: [(&'static str, Self); 11] = [
        ("TON", Self::OnDelay),
        ("TOF", Self::OffDelay),
        ("TP", Self::Pulse),
        ("R_TRIG", Self::RisingEdge),
        ("F_TRIG", Self::FallingEdge),
        ("SR", Self::SetDominant),
        ("RS", Self::ResetDominant),
        ("CTU", Self::UpCounter),
        ("CTD", Self::DownCounter),
        ("CTUD", Self::UpDownCounter),
        ("ALARM", Self::Alarm),
    ];

    pub(super) fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    pub(super) const fn pins(self) -> &'static [Pin] {
        match self {
            Self::OnDelay | Self::OffDelay | Self::Pulse => {
                const { &[switch("IN", "IN"), input("PT", "PT", Kind::Time), Q, output("ET", Kind::Time)] }
            }
            Self::RisingEdge | Self::FallingEdge => const { &[switch("CLK", "CLK"), Q] },
            Self::SetDominant => const { &[switch("S1", "SET1"), R, Q1] },
            Self::ResetDominant => const { &[switch("S", "SET"), switch("R1", "RESET1"), Q1] },
            Self::UpCounter => &[CU, R, PV, Q, CV],
            Self::DownCounter => &[CD, LD, PV, Q, CV],
            Self::UpDownCounter => {
                const { &[CU, CD, R, LD, PV, output("QU", Kind::Bool), output("QD", Kind::Bool), CV] }
            }
            Self::Alarm => const { &[switch("IN", "IN"), Q] },
        }
    }

    /// The position of the first output, which stands for the whole.
    pub(super) fn main_output(self) -> usize {
        self.pins().iter().take_while(|pin| pin.is_input).count()
    }

    pub(super) const fn cells(self) -> usize {
        self.pins().len() + INNER_CELLS
    }

    /// The position of the cell that the machine adds the passing time to, whether the instance is called or not.
    pub(super) fn stopwatch(self) -> Option<usize> {
        matches!(self, Self::OnDelay | Self::OffDelay | Self::Pulse).then_some(self.cells() - 1)
    }

    /// How many of its first inputs act by their edges. The last state of each is in one of its own cells, in order.
    pub(super) fn edge_inputs(self) -> usize {
        match self {
            Self::Pulse | Self::RisingEdge | Self::FallingEdge | Self::UpCounter | Self::DownCounter => 1,
            Self::UpDownCounter => 2,
            Self::OnDelay | Self::OffDelay | Self::SetDominant | Self::ResetDominant | Self::Alarm => 0,
        }
    }

    /// Works out an instance's own cells from its pins, which are all that crosses the bus.
    pub(super) fn infer_inner_cells(self, cells: &mut [f64]) {
        let Some((pins, [first, second, ..])) = cells.split_at_mut_checked(self.pins().len()) else { return };
        *first = pins[0];
        match self {
            Self::OnDelay | Self::OffDelay | Self::Pulse => *second = pins[pins.len() - 1],
            Self::UpDownCounter => *second = pins[1],
            _ => {}
        }
    }

    /// Executes an instance, and tells whether that has raised an alarm.
    #[inline]
    pub(super) fn invoke(self, cells: &mut [f64]) -> bool {
        let (fewest, most) = COUNT.range();
        match (self, cells) {
            (Self::OnDelay, [on, preset, q, elapsed, was, watch, ..]) => {
                if rises(*on, was) {
                    *watch = 0.0;
                }
                *elapsed = if is_true(*on) { watch.min(*preset).max(0.0) } else { 0.0 };
                *q = flag(is_true(*on) && *watch >= *preset);
            }
            (Self::OffDelay, [on, preset, q, elapsed, was, watch, ..]) => {
                if is_true(std::mem::replace(was, *on)) || is_true(*on) {
                    (*q, *watch) = (1.0, 0.0);
                }
                if is_true(*q) {
                    (*q, *elapsed) = (flag(is_true(*on) || *watch < *preset), watch.min(*preset).max(0.0));
                }
            }
            (Self::Pulse, [on, preset, q, elapsed, was, watch, ..]) => {
                if rises(*on, was) && !(is_true(*q) && *watch < *preset) {
                    (*q, *watch) = (1.0, 0.0);
                }
                if is_true(*q) {
                    (*q, *elapsed) = (flag(*watch < *preset), watch.min(*preset).max(0.0));
                }
                if !is_true(*q) && !is_true(*on) {
                    *elapsed = 0.0;
                }
            }
            (Self::RisingEdge, [clock, q, was, ..]) => *q = flag(rises(*clock, was)),
            (Self::FallingEdge, [clock, q, was, ..]) => {
                *q = flag(is_true(std::mem::replace(was, *clock)) && !is_true(*clock));
            }
            (Self::SetDominant, [set, reset, q, ..]) => *q = flag(is_true(*set) || (is_true(*q) && !is_true(*reset))),
            (Self::ResetDominant, [set, reset, q, ..]) => *q = flag((is_true(*set) || is_true(*q)) && !is_true(*reset)),
            (Self::UpCounter, [up, reset, preset, q, count, was, ..]) => {
                let counted = (*count + flag(rises(*up, was))).min(most);
                *count = if is_true(*reset) { 0.0 } else { counted };
                *q = flag(*count >= *preset);
            }
            (Self::DownCounter, [down, load, preset, q, count, was, ..]) => {
                let counted = (*count - flag(rises(*down, was))).max(fewest);
                *count = if is_true(*load) { *preset } else { counted };
                *q = flag(*count <= 0.0);
            }
            (Self::UpDownCounter, [up, down, reset, load, preset, full, empty, count, was_up, was_down, ..]) => {
                let counted = (*count + flag(rises(*up, was_up)) - flag(rises(*down, was_down))).clamp(fewest, most);
                let loaded = if is_true(*load) { *preset } else { counted };
                *count = if is_true(*reset) { 0.0 } else { loaded };
                (*full, *empty) = (flag(*count >= *preset), flag(*count <= 0.0));
            }
            (Self::Alarm, [on, q, ..]) => return rises(*on, q),
            _ => {}
        }
        false
    }
}

fn rises(now: f64, was: &mut f64) -> bool {
    !is_true(std::mem::replace(was, now)) && is_true(now)
}
