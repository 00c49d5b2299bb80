//! The status byte that travels with every value.

use serde::{Deserialize, Serialize};

/// Whether a value may be used for control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// It may not.
    Bad,
    /// It is doubtful, and counts as Bad unless an option says otherwise.
    Uncertain,
    /// It may, and its source takes no part in a cascade handshake.
    Good,
    /// It may, and the substatus carries the cascade handshake.
    GoodCascade,
}

/// The direction in which a value cannot move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Limits {
    /// It is free.
    #[default]
    None,
    /// It cannot fall.
    Low,
    /// It cannot rise.
    High,
    /// It can do neither.
    Constant,
}

impl Limits {
    const fn from_bits(bits: u8) -> Self {
        match bits & 0b11 {
            0 => Self::None,
            1 => Self::Low,
            2 => Self::High,
            _ => Self::Constant,
        }
    }

    /// Limited wherever either is.
    pub(crate) const fn union(self, other: Self) -> Self {
        Self::from_bits(self as u8 | other as u8)
    }

    /// Limited wherever both are.
    pub(crate) const fn intersection(self, other: Self) -> Self {
        Self::from_bits(self as u8 & other as u8)
    }

    /// The same limits seen through this gain.
    pub(crate) fn through_gain(self, gain: f64) -> Self {
        if gain < 0.0 { self.reversed() } else { self }
    }

    /// The same limits seen through a negative gain.
    pub(crate) const fn reversed(self) -> Self {
        match self {
            Self::Low => Self::High,
            Self::High => Self::Low,
            other => other,
        }
    }

    /// Whether a change with this sign pushes into a limit.
    pub(crate) fn oppose(self, change: f64) -> bool {
        // Not a match, which would cost every cycle an indirect jump.
        self != Self::None && (self == Self::Constant || if self == Self::Low { change < 0.0 } else { change > 0.0 })
    }

    /// Holds `value` within the bounds and says which one, if any, it had passed.
    #[inline]
    pub(crate) fn clamp(value: f64, low: f64, high: f64) -> (f64, Self) {
        if value > high {
            std::hint::cold_path();
            (high, Self::High)
        } else if value < low {
            std::hint::cold_path();
            (low, Self::Low)
        } else {
            (value, Self::None)
        }
    }
}

/// Quality in bits 7-6, substatus in bits 5-2, limits in bits 1-0. Every byte is a status, named or not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status(pub u8);

impl Status {
    /// Bad, for no stated reason.
    pub const BAD: Self = Self(0x00);
    /// Bad: the source is configured wrongly.
    pub const CONFIGURATION_ERROR: Self = Self(0x04);
    /// Bad: no link refers to the input.
    pub const NOT_CONNECTED: Self = Self(0x08);
    /// Bad: the device has failed.
    pub const DEVICE_FAILURE: Self = Self(0x0C);
    /// Bad: the sensor has failed.
    pub const SENSOR_FAILURE: Self = Self(0x10);
    /// Bad: a link that worked has stopped.
    pub const NO_COMM_LAST_VALUE: Self = Self(0x14);
    /// Bad: the link has never delivered.
    pub const NO_COMM_NO_VALUE: Self = Self(0x18);
    /// Bad, but not a failure: the source has only just started and its first value is not overdue.
    /// Blocks do not use the value, and do not trip on it either.
    pub const AWAITED: Self = Self::NO_COMM_NO_VALUE.with_limits(Limits::Constant);
    /// Bad: the source block is out of service.
    pub const OUT_OF_SERVICE: Self = Self(0x1C);
    /// Uncertain, for no stated reason.
    pub const UNCERTAIN: Self = Self(0x40);
    /// Uncertain: the value is the last one that could be computed.
    pub const LAST_USABLE_VALUE: Self = Self(0x44);
    /// Uncertain: no value has been entered yet.
    pub const INITIAL_VALUE: Self = Self(0x4C);
    /// Uncertain: the measurement is past the sensor's limits.
    pub const RANGE_VIOLATION: Self = Self(0x54);
    /// Good, outside any cascade.
    pub const GOOD: Self = Self(0x80);
    /// Good, and set by hand.
    pub(crate) const HELD: Self = Self::GOOD.with_limits(Limits::Constant);
    /// Good, in a closed cascade.
    pub const GOOD_CASCADE: Self = Self(0xC0);
    /// The master has initialised to the slave's value (IA).
    pub const INITIALIZATION_ACKNOWLEDGE: Self = Self(0xC4);
    /// The slave asks the master to initialise (IR).
    pub const INITIALIZATION_REQUEST: Self = Self(0xC8);
    /// The slave does not want this cascade (NI).
    pub const NOT_INVITED: Self = Self(0xCC);
    /// A selector follows another master (NS).
    pub(crate) const NOT_SELECTED: Self = Self(0xD0);
    /// The slave is in local override (LO).
    pub const LOCAL_OVERRIDE: Self = Self(0xD8);
    /// The slave is in its fault state (FSA).
    pub const FAULT_STATE_ACTIVE: Self = Self(0xDC);

    const QUALITY_MASK: u8 = 0xC0;
    const LIMITS_MASK: u8 = 0x03;
    const INITIATE_FAULT_STATE: u8 = 0x20;

    /// The quality.
    pub const fn quality(self) -> Quality {
        match self.0 >> 6 {
            0 => Quality::Bad,
            1 => Quality::Uncertain,
            2 => Quality::Good,
            _ => Quality::GoodCascade,
        }
    }

    /// The substatus, 0 to 15. Its meaning depends on the quality.
    pub(crate) const fn substatus(self) -> u8 {
        (self.0 >> 2) & 0x0F
    }

    /// The limits.
    pub const fn limits(self) -> Limits {
        Limits::from_bits(self.0)
    }

    /// The same quality and substatus with other limits.
    pub const fn with_limits(self, limits: Limits) -> Self {
        Self(self.0 & !Self::LIMITS_MASK | limits as u8)
    }

    /// The same status seen through this gain: a negative one swaps the high and the low limit.
    pub(crate) fn through_gain(self, gain: f64) -> Self {
        self.with_limits(self.limits().through_gain(gain))
    }

    /// Whether quality and substatus equal those of `other`, whatever the limits.
    pub const fn is(self, other: Self) -> bool {
        (self.0 ^ other.0) & !Self::LIMITS_MASK == 0
    }

    /// Whether the quality is Bad.
    pub const fn is_bad(self) -> bool {
        self.0 < Self::UNCERTAIN.0
    }

    /// Whether the quality is Good, in a cascade or not.
    pub const fn is_good(self) -> bool {
        self.0 >= Self::GOOD.0
    }

    /// Whether the sender orders the output downstream into its fault state (IFS).
    pub const fn initiates_fault_state(self) -> bool {
        self.is_good() && self.0 & !(Self::QUALITY_MASK | Self::LIMITS_MASK) == Self::INITIATE_FAULT_STATE
    }

    /// The same Good quality and limits, with the substatus IFS.
    pub(crate) const fn initiating_fault_state(self) -> Self {
        Self(self.0 & (Self::QUALITY_MASK | Self::LIMITS_MASK) | Self::INITIATE_FAULT_STATE)
    }

    /// This status with the substatus of `alarms`, if it is Good non-cascade and carries no order.
    pub(crate) fn showing(self, alarms: Self) -> Self {
        let free = self.quality() == Quality::Good && !self.initiates_fault_state();
        if free { alarms.with_limits(self.limits()) } else { self }
    }

    /// Whether it is Bad, and not just awaited.
    pub(crate) fn has_failed(self) -> bool {
        self.is_bad() && self != Self::AWAITED
    }

    /// Whether a link or a constant feeds the input.
    pub(crate) const fn is_connected(self) -> bool {
        !self.is(Self::NOT_CONNECTED)
    }

    /// The status of an input that may be left out, which is then no fault.
    pub(crate) const fn if_connected(self) -> Self {
        if self.is_connected() { self } else { Self::GOOD }
    }

    /// The status of a value computed from two. A failure is worse than a value that is only awaited.
    pub(crate) fn worst(self, other: Self) -> Self {
        let rank = |status: Self| (status.passed_on().0 >> 6, status == Self::AWAITED);
        let worst = if rank(other) < rank(self) { other } else { self }.passed_on();
        if worst.is_bad() { worst } else { worst.with_limits(Limits::None) }
    }

    /// Whether a link has failed, or is overdue with its first value.
    pub(crate) fn is_communication_failure(self) -> bool {
        self.is(Self::NO_COMM_LAST_VALUE) || (self.is(Self::NO_COMM_NO_VALUE) && self != Self::AWAITED)
    }

    /// The status of a value computed from one that has this status. Handshake substatuses and "not connected"
    /// describe a single link, so they stop here.
    pub(crate) fn passed_on(self) -> Self {
        if self.is_good() {
            Self::GOOD.with_limits(self.limits())
        } else if self.is(Self::NOT_CONNECTED) {
            Self::BAD
        } else {
            self
        }
    }
}
