//! Block modes and the `MODE_BLK` parameter.

use crate::parameter::{Member, Named, Scalar, Type, Value, record};
use crate::state::inner_state;

/// A block mode, with its code on the bus. A lower code is a higher priority, so the lesser of two modes wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Mode {
    /// Out of service: the algorithm does not run.
    #[default]
    Oos = 0x01,
    /// Initialisation manual: the output follows the block downstream.
    IMan = 0x02,
    /// Local override: tracking or fault state drives the output.
    Lo = 0x04,
    /// Manual: the operator sets the output.
    Man = 0x08,
    /// Automatic: the operator sets the setpoint.
    Auto = 0x10,
    /// Cascade: another block sets the setpoint.
    Cas = 0x20,
    /// Remote cascade: a host application sets the setpoint.
    RCas = 0x40,
    /// Remote output: a host application sets the output.
    ROut = 0x80,
}

impl Mode {
    /// Every mode, highest priority first.
    pub const ALL: [Self; 8] =
        [Self::Oos, Self::IMan, Self::Lo, Self::Man, Self::Auto, Self::Cas, Self::RCas, Self::ROut];

    /// The mode's name as tools print it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Oos => "OOS",
            Self::IMan => "IMan",
            Self::Lo => "LO",
            Self::Man => "Man",
            Self::Auto => "Auto",
            Self::Cas => "Cas",
            Self::RCas => "RCas",
            Self::ROut => "ROut",
        }
    }

    /// IMan and LO are entered by the block alone.
    pub(crate) const fn can_be_target(self) -> bool {
        !matches!(self, Self::IMan | Self::Lo)
    }

    /// Whether the block's algorithm computes the output from a setpoint.
    pub(crate) const fn is_automatic(self) -> bool {
        matches!(self, Self::Auto | Self::Cas | Self::RCas)
    }

    pub(crate) const NAMES: [Named; 8] = {
        let mut names = [Named { code: 0, name: "" }; 8];
        let mut position = 0;
        while position < names.len() {
            names[position] = Named { code: Self::ALL[position] as u16, name: Self::ALL[position].name() };
            position += 1;
        }
        names
    };
}

impl Scalar for Mode {
    const TYPE: Type = Type::Mode;

    fn to_value(self) -> Value {
        Value::Code(self as u32)
    }

    fn from_value(value: Value) -> Option<Self> {
        Self::ALL.into_iter().find(|mode| mode.to_value() == value)
    }
}

/// A set of modes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Modes(u8);

impl Modes {
    /// Those of `modes` that can be a target.
    pub(crate) fn targets(modes: &[Mode]) -> Self {
        Self(modes.iter().filter(|mode| mode.can_be_target()).fold(0, |bits, &mode| bits | mode as u8))
    }

    pub(crate) const fn contains(self, mode: Mode) -> bool {
        self.0 & mode as u8 != 0
    }

    pub(crate) const fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }
}

impl Scalar for Modes {
    const TYPE: Type = Type::Options { names: &Mode::NAMES, octets: 1 };

    fn to_value(self) -> Value {
        self.0.to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        u8::from_value(value).map(Self)
    }
}

/// The `MODE_BLK` parameter, and what the block remembers of earlier targets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ModeBlock {
    pub(crate) target: Mode,
    pub(crate) actual: Mode,
    pub(crate) permitted: Modes,
    pub(crate) normal: Mode,
    /// The last target among Auto, Cas and RCas: where "SP track retained target" takes the setpoint from.
    pub(crate) retained: Mode,
    /// The last target among Auto and Cas: where "shed to retained target" goes.
    pub(crate) retained_local: Mode,
}

inner_state!(ModeBlock { retained, retained_local });

record!(ModeBlock {
    target: Member::new("TARGET", Type::TargetMode).primary(),
    actual: Member::new("ACTUAL", Type::Mode).read_only(),
    permitted: Member::new("PERMITTED", Modes::TYPE),
    normal: Member::new("NORMAL", Type::TargetMode),
});

impl Default for ModeBlock {
    fn default() -> Self {
        Self {
            target: Mode::Auto,
            actual: Mode::Oos,
            permitted: Modes::default(),
            normal: Mode::Auto,
            retained: Mode::Auto,
            retained_local: Mode::Auto,
        }
    }
}

impl ModeBlock {
    pub(crate) const TARGET: usize = 0;
    pub(crate) const ACTUAL: usize = 1;
    pub(crate) const PERMITTED: usize = 2;
    pub(crate) const NORMAL: usize = 3;

    /// OOS is always permitted.
    pub(crate) fn permits(&self, mode: Mode) -> bool {
        mode == Mode::Oos || self.permitted.contains(mode)
    }

    pub(crate) fn set_target(&mut self, target: Mode) {
        self.target = target;
        if target.is_automatic() {
            self.retained = target;
        }
        if matches!(target, Mode::Auto | Mode::Cas) {
            self.retained_local = target;
        }
    }

    /// The first permitted of Cas, Auto and Man, starting at `from`. A block can always be in Man.
    pub(crate) fn next_permitted(&self, from: Mode) -> Mode {
        [Mode::Cas, Mode::Auto].into_iter().find(|&mode| mode <= from && self.permits(mode)).unwrap_or(Mode::Man)
    }
}
