//! Option words and `BLOCK_ERR`.

use crate::Status;
use crate::parameter::{Member, Scalar, record};

/// Declares a bit string. Manuals number the bits from 0, and their bit 0 is the integer's most significant.
macro_rules! option_word {
    ($(#[$doc:meta])* $word:ident: $bits:ty { $($bit:literal $flag:ident,)* }) => {
        bitflags::bitflags! {
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            pub(crate) struct $word: $bits {
                $(const $flag = 1 << (<$bits>::BITS - 1 - $bit);)*
            }
        }

        $crate::state::coded_state!($word);

        impl $crate::parameter::Scalar for $word {
            const TYPE: $crate::Type = $crate::Type::Options {
                names: &[$($crate::Named { code: Self::$flag.bits() as u16, name: $crate::options::lower_case!($flag) }),*],
                octets: size_of::<$bits>(),
            };

            fn to_value(self) -> $crate::Value {
                $crate::parameter::Scalar::to_value(self.bits())
            }

            fn from_value(value: $crate::Value) -> Option<Self> {
                <$bits as $crate::parameter::Scalar>::from_value(value).map(Self::from_bits_retain)
            }
        }
    };
}
pub(crate) use option_word;

/// An identifier in lower case, as a `&'static str`.
macro_rules! lower_case {
    ($name:ident) => {{
        const UPPER: &[u8] = stringify!($name).as_bytes();
        const LOWER: [u8; UPPER.len()] = {
            let mut lower = [0; UPPER.len()];
            lower.copy_from_slice(UPPER);
            lower.make_ascii_lowercase();
            lower
        };
        match str::from_utf8(&LOWER) {
            Ok(name) => name,
            Err(_) => stringify!($name),
        }
    }};
}
pub(crate) use lower_case;

option_word! {
    /// `STATUS_OPTS`: how statuses are made and what they trigger.
    StatusOpts: u16 {
        0 IFS_IF_BAD_IN,
        1 IFS_IF_BAD_CAS_IN,
        2 USE_UNCERTAIN_AS_GOOD,
        3 PROPAGATE_FAULT_FORWARD,
        4 PROPAGATE_FAULT_BACKWARD,
        5 TARGET_TO_MAN_IF_BAD_IN,
        6 UNCERTAIN_IF_LIMITED,
        7 BAD_IF_LIMITED,
        8 UNCERTAIN_IF_MAN,
        9 TARGET_TO_NEXT_PERMITTED_MODE_IF_BAD_CAS_IN,
        10 TARGET_TO_MAN_IF_BAD_TRK_IN_D,
        11 IFS_IF_BAD_TRK_IN_D,
    }
}

impl StatusOpts {
    /// Whether a value with this status may be used for control.
    #[inline]
    pub(crate) fn usable(self, status: Status) -> bool {
        status.is_good() || (!status.is_bad() && self.contains(Self::USE_UNCERTAIN_AS_GOOD))
    }

    /// Whether this status is a failure to react to, and not just a first value that is still on its way.
    #[inline]
    pub(crate) fn failed(self, status: Status) -> bool {
        !self.usable(status) && status != Status::AWAITED
    }

    /// Whether `option` is set and `status` is a failure.
    #[inline]
    pub(crate) fn triggered(self, option: Self, status: Status) -> bool {
        self.contains(option) && self.failed(status)
    }
}

option_word! {
    /// `IO_OPTS`: options of input and output blocks.
    IoOpts: u16 {
        0 INVERT,
        1 SP_PV_TRACK_IN_MAN,
        3 SP_PV_TRACK_IN_LO,
        4 SP_TRACK_RETAINED_TARGET,
        5 INCREASE_TO_CLOSE,
        6 FAULT_STATE_TO_VALUE,
        7 USE_FAULT_STATE_VALUE_ON_RESTART,
        8 TARGET_TO_MAN_IF_FAULT_STATE,
        9 USE_PV_FOR_BKCAL_OUT,
        10 LOW_CUTOFF,
    }
}

impl IoOpts {
    /// A discrete state after the invert option, which maps every non-zero state to 0.
    pub(crate) fn polarity(self, state: u8) -> u8 {
        if self.contains(Self::INVERT) { u8::from(state == 0) } else { state }
    }
}

option_word! {
    /// `CONTROL_OPTS`: options of control blocks. Bit 14 is our own.
    ControlOpts: u16 {
        0 BYPASS_ENABLE,
        1 SP_PV_TRACK_IN_MAN,
        2 SP_PV_TRACK_IN_ROUT,
        3 SP_PV_TRACK_IN_LO_OR_IMAN,
        4 SP_TRACK_RETAINED_TARGET,
        5 DIRECT_ACTING,
        7 TRACK_ENABLE,
        8 TRACK_IN_MANUAL,
        9 USE_PV_FOR_BKCAL_OUT,
        10 ACT_ON_IR,
        11 USE_BKCAL_OUT_WITH_IN_1,
        12 OBEY_SP_LIMITS_IF_CAS_OR_RCAS,
        13 NO_OUT_LIMITS_IN_MAN,
        14 NO_OUT_LIMITS_IN_TRACKING,
    }
}

option_word! {
    /// `BLOCK_ERR`: what is wrong with a block.
    BlockErr: u16 {
        0 OTHER,
        1 BLOCK_CONFIGURATION,
        2 LINK_CONFIGURATION,
        3 SIMULATE_ACTIVE,
        4 LOCAL_OVERRIDE,
        5 DEVICE_FAULT_STATE,
        6 MAINTENANCE_SOON,
        7 INPUT_FAILURE,
        8 OUTPUT_FAILURE,
        9 MEMORY_FAILURE,
        10 LOST_STATIC_DATA,
        11 LOST_NV_DATA,
        12 READBACK_CHECK_FAILED,
        13 MAINTENANCE_NOW,
        14 POWER_UP,
        15 OUT_OF_SERVICE,
    }
}

impl BlockErr {
    /// This error if `condition` holds, else none.
    #[inline]
    pub(crate) fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::empty() }
    }
}

option_word! {
    /// Some of a block's alarms.
    AlarmSet: u16 {
        0 DISC,
        1 HI_HI,
        2 HI,
        3 LO_LO,
        4 LO,
        5 DV_HI,
        6 DV_LO,
        7 BLOCK,
        8 MESSAGE,
        9 PROMPT,
        10 WATCHDOG,
        11 CALL,
    }
}

option_word! {
    /// Kinds of change that an operator can hand to a program or a local panel.
    Permissions: u8 {
        0 PROGRAM,
        1 TUNE,
        2 ALARM,
        3 LOCAL,
    }
}

/// `GRANT_DENY`. The block only stores it; the applications that write to the block consult it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct GrantDeny {
    grant: Permissions,
    deny: Permissions,
}

impl GrantDeny {
    pub(crate) fn denies_programs(self) -> bool {
        self.deny.contains(Permissions::PROGRAM)
    }
}

record!(GrantDeny { grant: Member::new("GRANT", Permissions::TYPE), deny: Member::new("DENY", Permissions::TYPE) });
