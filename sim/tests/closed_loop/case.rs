//! A design with the events that happen to it.

use crate::design::{BALANCE_CYCLES, Design, Group, Placement, Site, Strategy};
use crate::units::{Quantity, Units};

/// The cycle by which the cascades have closed and a motor runs. No event comes earlier.
pub(crate) const FIRST_EVENT: u32 = 60;
/// The cycle at which a motor is first asked to run.
pub(crate) const FIRST_REQUEST: u32 = 36;

/// A block whose mode the operator changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operated {
    Controller,
    /// The slave, ratio, selector or splitter.
    Helper,
    Valve,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// A block is in Man for the event's length, and the operator may put its output at a physical percentage.
    Manual {
        block: Operated,
        output: Option<f64>,
    },
    /// A load comes and goes. A large one saturates the valve.
    Load(f64),
    /// The setpoint moves by this much, and back.
    Setpoint(f64),
    /// One reading is Bad and wrong. The next may be Good and this far off.
    BadSample {
        of: Quantity,
        spike: Option<f64>,
    },
    /// The main transmitter fails for the event's length. For a motor it is the readback of the output.
    FailedSensor,
    /// The spare trip switch fails for the event's length.
    FailedSwitch,
    /// Enough healthy switches demand a trip for the event's length.
    Trip,
    /// The contact that requests a motor goes off and on again, with no reset.
    Request,
    /// A slave is bypassed, for the event's length or for good.
    Bypass {
        is_for_good: bool,
    },
    Retune {
        gain_factor: f64,
        time_factor: f64,
        by_apply: bool,
    },
    /// A range is shifted by a percentage of its span, and its numbers are then multiplied by a factor.
    Rerange {
        quantity: Quantity,
        shift: f64,
        factor: f64,
    },
    /// An input is linked to the spare transmitter, or back.
    Relink {
        of_load: bool,
    },
    Move(Group, Site),
    Rename,
    /// A device is off the bus for the event's length.
    Outage(Site),
    PowerCycle(Site),
    /// The host is down for the event's length.
    Restart {
        is_warm: bool,
        is_orderly: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Event {
    pub(crate) kind: Kind,
    /// An even cycle, so that a slow task executes in it.
    pub(crate) start: u32,
    pub(crate) length: u32,
}

impl Kind {
    /// Whether it gives the valve a cause to move. All other events must leave a plant at rest where it is.
    pub(crate) fn disturbs(self) -> bool {
        match self {
            Self::Manual { output, .. } => output.is_some(),
            Self::BadSample { spike, .. } => spike.is_some(),
            Self::Relink { of_load } => of_load,
            Self::Load(_) | Self::Setpoint(_) | Self::Trip | Self::Request => true,
            _ => false,
        }
    }

    /// Whether other events can happen while it lasts.
    pub(crate) fn can_enclose(self) -> bool {
        matches!(
            self,
            Self::Manual { .. }
                | Self::Load(_)
                | Self::Setpoint(_)
                | Self::FailedSensor
                | Self::FailedSwitch
                | Self::Trip
                | Self::Bypass { .. }
        )
    }

    pub(crate) fn needs_apply(self) -> bool {
        matches!(
            self,
            Self::Retune { by_apply: true, .. }
                | Self::Rerange { .. }
                | Self::Relink { .. }
                | Self::Move(..)
                | Self::Rename
        )
    }

    /// How many cycles the plant is given after its end to take writes and close its cascades again.
    pub(crate) fn aftermath(self, design: &Design) -> u32 {
        let handshakes = 2 * (4 * design.transport_delay()).div_ceil(2);
        match (self, design.placement) {
            (Self::Load(_) | Self::Setpoint(_), _) => 0,
            (Self::Outage(_) | Self::PowerCycle(_) | Self::Restart { .. }, Placement::Field) => 40 + handshakes,
            (_, Placement::Field) if self.needs_apply() => 50 + handshakes,
            (Self::Restart { .. } | Self::Move(..), Placement::Module) => 30 + handshakes,
            _ => handshakes,
        }
    }

    /// Makes the change that it leaves in the plant's design.
    pub(crate) fn revise(self, design: &mut Design) {
        match self {
            Self::Retune { gain_factor, time_factor, .. } => {
                design.gain_factor = gain_factor;
                design.time_factor = time_factor;
            }
            Self::Rerange { quantity, shift, factor } => {
                let range = &mut design.units.ranges[quantity as usize];
                let shift = range.amount(shift);
                range.low = factor * (range.low + shift);
                range.high = factor * (range.high + shift);
            }
            Self::Relink { of_load: false } => design.uses_spare ^= true,
            Self::Relink { of_load: true } => design.uses_spare_load ^= true,
            Self::Move(group, site) => design.sites[group as usize] = site,
            Self::Rename => design.renames += 1,
            _ => {}
        }
    }
}

impl Event {
    pub(crate) fn end(&self) -> u32 {
        self.start + self.length
    }

    /// The cycle by which the plant has taken it in.
    pub(crate) fn settled(&self, design: &Design) -> u32 {
        self.end() + self.kind.aftermath(design)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Case {
    pub(crate) design: Design,
    /// By their starts.
    pub(crate) events: Vec<Event>,
    /// The units of the mirrored and rescaled plant that it is compared with.
    pub(crate) other_units: Units,
}

impl Case {
    /// The design at the start, and after each event.
    pub(crate) fn designs(&self) -> Vec<Design> {
        let mut design = self.design.clone();
        let mut designs = vec![design.clone()];
        for event in &self.events {
            event.kind.revise(&mut design);
            designs.push(design.clone());
        }
        designs
    }

    pub(crate) fn has_event(&self, wanted: impl Fn(Kind) -> bool) -> bool {
        self.events.iter().any(|event| wanted(event.kind))
    }

    /// The cycle by which the plant has taken in all events.
    pub(crate) fn quiet_from(&self) -> u32 {
        self.events.iter().map(|event| event.settled(&self.design)).max().unwrap_or(FIRST_EVENT)
    }

    /// The cycle by which every upset has died away: its ramps have ended, and seven time constants have left less
    /// than a thousandth of it.
    pub(crate) fn recovered(&self) -> u32 {
        let design = &self.design;
        if design.strategy == Strategy::Motor {
            return self.quiet_from() + 60;
        }
        let setpoint_ramp = design.setpoint_rate.map_or(0.0, |rate| 30.0 / rate);
        self.quiet_from()
            + (design.stroke_time() + setpoint_ramp + BALANCE_CYCLES + 7.0 * design.response_time()) as u32
    }

    /// How many cycles it runs.
    pub(crate) fn length(&self) -> u32 {
        self.recovered() + if self.design.strategy == Strategy::Motor { 4 } else { self.design.response_time() as u32 }
    }

    /// The cycle at which the plant is first given a cause to move.
    pub(crate) fn disturbed_from(&self) -> u32 {
        self.events.iter().find(|event| event.kind.disturbs()).map_or(self.length(), |event| event.start)
    }

    /// The same plant with nothing happening to it.
    pub(crate) fn undisturbed(&self) -> Self {
        Self { events: Vec::new(), ..self.clone() }
    }

    /// The same plant and events in the other units.
    pub(crate) fn in_other_units(&self) -> Self {
        let design = Design { units: self.other_units, ..self.design.clone() };
        Self { design, events: self.events.clone(), other_units: self.design.units }
    }
}
