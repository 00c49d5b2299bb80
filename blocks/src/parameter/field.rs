//! How the typed fields of a block appear as parameters.

use std::time::Duration;

use super::{MAX_MEMBERS, Member, Text, Type, Value};
use crate::{Signal, Status};

pub(crate) const SIGNAL_STATUS: usize = 0;
pub(crate) const SIGNAL_VALUE: usize = 1;

/// A Rust type that holds one member.
pub(crate) trait Scalar: Copy {
    const TYPE: Type;

    fn to_value(self) -> Value;

    fn from_value(value: Value) -> Option<Self>;
}

/// A Rust type that holds one parameter.
pub(crate) trait Field {
    const MEMBERS: &'static [Member];

    fn get(&self, member: usize) -> Option<Value>;

    /// `None`, and no change, if there is no such member or the value is of another type.
    fn set(&mut self, member: usize, value: Value) -> Option<()>;

    /// Calls `each` on every member in order. Once inlined, this is straight-line code.
    fn visit(&self, each: &mut impl crate::snapshot::Visitor);

    /// Takes the value of a link, and tells whether more than a number changed. Only signals can be linked.
    fn receive(&mut self, _link: Signal) -> bool {
        false
    }

    /// The value to put on a link.
    fn send(&self) -> Signal {
        Signal::default()
    }

    /// Puts the state of the block's alarms into an output's status.
    fn show_alarms(&mut self, _alarms: Status) {}
}

/// The members of the field that `_select` picks, so that a declaration need not repeat the field's type.
pub(crate) const fn members_of<B, F: Field>(_select: fn(&B) -> &F) -> &'static [Member] {
    F::MEMBERS
}

impl<S: Scalar> Field for S {
    const MEMBERS: &'static [Member] = &[Member::new("", S::TYPE).primary()];

    fn get(&self, member: usize) -> Option<Value> {
        (member == 0).then(|| self.to_value())
    }

    fn set(&mut self, member: usize, value: Value) -> Option<()> {
        *self = S::from_value(value).filter(|_| member == 0)?;
        Some(())
    }

    #[inline(always)]
    fn visit(&self, each: &mut impl crate::snapshot::Visitor) {
        each.member(S::TYPE, self.to_value());
    }
}

/// The elements of an array are its members, and are named from 1 up.
pub(crate) const fn elements<const N: usize>(kind: Type) -> [Member; N] {
    #[rustfmt::skip]
    const NAMES: [&str; MAX_MEMBERS] = [
        "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15", "16", "17", "18", "19", "20", "21",
    ];
    let mut elements = [Member::new("", kind); N];
    let mut position = 0;
    while position < N {
        elements[position].name = NAMES[position];
        position += 1;
    }
    elements
}

impl<S: Scalar, const N: usize> Field for [S; N] {
    const MEMBERS: &'static [Member] = &elements::<N>(S::TYPE);

    fn get(&self, member: usize) -> Option<Value> {
        self.as_slice().get(member).copied().map(S::to_value)
    }

    fn set(&mut self, member: usize, value: Value) -> Option<()> {
        self.get_mut(member)?.set(0, value)
    }

    fn visit(&self, each: &mut impl crate::snapshot::Visitor) {
        self.iter().for_each(|element| element.visit(each));
    }
}

/// Implements [`Field`] for a struct, given its members in bus order.
macro_rules! record {
    (
        $record:ty $(where $level:ident)? { $($($field:ident).+: $member:expr),* $(,)? }
        $($more:item)*
    ) => {
        impl$(<$level: $crate::signal::Level + $crate::parameter::Scalar>)? $crate::parameter::Field for $record {
            const MEMBERS: &'static [$crate::Member] = &[$($member),*];

            fn get(&self, member: usize) -> Option<$crate::Value> {
                [$($crate::parameter::Scalar::to_value(self.$($field).+)),*].get(member).copied()
            }

            fn set(&mut self, member: usize, value: $crate::Value) -> Option<()> {
                let mut positions = 0..;
                $(if positions.next() == Some(member) {
                    return $crate::parameter::Field::set(&mut self.$($field).+, 0, value);
                })*
                None
            }

            #[inline(always)]
            fn visit(&self, each: &mut impl $crate::snapshot::Visitor) {
                $($crate::parameter::Field::visit(&self.$($field).+, each);)*
            }

            $($more)*
        }
    };
}
pub(crate) use record;

/// Declares an enumeration parameter. Its first variant is the default.
macro_rules! choice {
    ($(#[$doc:meta])* $choice:ident { $default:ident = $default_code:literal $default_name:literal,
        $($variant:ident = $code:literal $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[repr(u8)]
        pub(crate) enum $choice {
            #[default]
            $default = $default_code,
            $($variant = $code,)*
        }

        $crate::state::coded_state!($choice);

        impl $crate::parameter::Scalar for $choice {
            const TYPE: $crate::Type = $crate::Type::Choice(&[
                $crate::Named { code: $default_code, name: $default_name },
                $($crate::Named { code: $code, name: $name },)*
            ]);

            fn to_value(self) -> $crate::Value {
                $crate::Value::Code(self as u32)
            }

            fn from_value(value: $crate::Value) -> Option<Self> {
                [Self::$default, $(Self::$variant),*].into_iter().find(|variant| variant.to_value() == value)
            }
        }
    };
}
pub(crate) use choice;

record!(
    Signal<T> where T { status: Member::new("STATUS", Type::Status), value: Member::new("VALUE", T::TYPE).primary() }

    #[inline(always)]
    fn receive(&mut self, link: Signal) -> bool {
        let calm = self.glide(link);
        if !calm {
            std::hint::cold_path();
            self.admit(link);
        }
        !calm
    }

    #[inline(always)]
    fn send(&self) -> Signal {
        self.to_analog()
    }

    fn show_alarms(&mut self, alarms: Status) {
        self.status = self.status.showing(alarms);
    }
);

impl Scalar for f64 {
    const TYPE: Type = Type::Number;

    fn to_value(self) -> Value {
        Value::Number(self)
    }

    fn from_value(value: Value) -> Option<Self> {
        if let Value::Number(number) = value { Some(number) } else { None }
    }
}

impl Scalar for Duration {
    const TYPE: Type = Type::Time;

    fn to_value(self) -> Value {
        Value::Number(self.as_secs_f64())
    }

    fn from_value(value: Value) -> Option<Self> {
        Self::try_from_secs_f64(f64::from_value(value)?).ok()
    }
}

macro_rules! integer {
    ($($integer:ty),*) => {$(
        impl Scalar for $integer {
            const TYPE: Type = Type::Integer { octets: size_of::<Self>() };

            fn to_value(self) -> Value {
                Value::Code(self.into())
            }

            fn from_value(value: Value) -> Option<Self> {
                if let Value::Code(code) = value { code.try_into().ok() } else { None }
            }
        }
    )*};
}
integer!(u8, u16, u32);

impl Scalar for Status {
    const TYPE: Type = Type::Status;

    fn to_value(self) -> Value {
        self.0.to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        u8::from_value(value).map(Self)
    }
}

impl Scalar for Text {
    const TYPE: Type = Type::Text;

    fn to_value(self) -> Value {
        Value::Text(self)
    }

    fn from_value(value: Value) -> Option<Self> {
        if let Value::Text(text) = value { Some(text) } else { None }
    }
}
