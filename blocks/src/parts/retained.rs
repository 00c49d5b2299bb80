//! State that outlasts a power cycle and a cold start, and that moves with its block over the bus.
//!
//! A block declares such a field as a [`retained`] parameter. The parameter is the field itself, so nothing is copied,
//! and whatever handles parameters carries it: a device's non-volatile memory, the views, the handover and the store.
//! The field stays in `inner_state!` too, under the name by which stored state finds it.
//! [`Algorithm::restarted`](crate::block::Algorithm::restarted) adjusts it after a power cycle.

use std::time::Duration;

use crate::parameter::{Field, Scalar};
use crate::snapshot::Visitor;
use crate::state::{State, Walker};
use crate::{Member, Named, Parameter, Type, Value};

/// A read-only parameter that holds a lock, a latch, the last state of a contact or the like.
pub(crate) const fn retained(help: &'static str) -> Parameter {
    Parameter::dynamic(help).non_volatile()
}

impl Scalar for bool {
    const TYPE: Type = Type::Choice(&[Named { code: 0, name: "no" }, Named { code: 1, name: "yes" }]);

    fn to_value(self) -> Value {
        Value::Code(self.into())
    }

    fn from_value(value: Value) -> Option<Self> {
        [false, true].into_iter().find(|state| state.to_value() == value)
    }
}

/// `PRESENT` comes first, because `VALUE` is ignored without it.
impl<S: Scalar + Default> Field for Option<S> {
    const MEMBERS: &'static [Member] = &[Member::new("PRESENT", bool::TYPE), Member::new("VALUE", S::TYPE)];

    fn get(&self, member: usize) -> Option<Value> {
        [self.is_some().to_value(), self.unwrap_or_default().to_value()].get(member).copied()
    }

    fn set(&mut self, member: usize, value: Value) -> Option<()> {
        *self = match member {
            0 => bool::from_value(value)?.then(|| self.unwrap_or_default()),
            1 => self.and(Some(S::from_value(value)?)),
            _ => return None,
        };
        Some(())
    }

    #[inline(always)]
    fn visit(&self, each: &mut impl Visitor) {
        self.is_some().visit(each);
        self.unwrap_or_default().visit(each);
    }
}

/// A length of time, which is a number of seconds as a parameter. A bare [`Duration`] would be a time stamp.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seconds(pub(crate) Duration);

impl Seconds {
    pub(crate) const ZERO: Self = Self(Duration::ZERO);

    pub(crate) fn add(&mut self, time: Duration) {
        self.0 = self.0.saturating_add(time);
    }
}

impl Scalar for Seconds {
    const TYPE: Type = Type::Number;

    fn to_value(self) -> Value {
        Value::Number(self.0.as_secs_f64())
    }

    fn from_value(value: Value) -> Option<Self> {
        Some(Self(Duration::try_from_secs_f64(f64::from_value(value)?.max(0.0)).unwrap_or(Duration::MAX)))
    }
}

impl State for Seconds {
    fn walk(&mut self, walker: &mut dyn Walker) {
        self.0.walk(walker);
    }
}
