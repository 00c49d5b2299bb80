//! The plain types that inner state is made of.

use std::time::Duration;

use super::{State, Walker, inner_state};
use crate::parameter::Scalar;
use crate::{Limits, Mode, Signal, Status, Value};

/// Walks a value that fits one word.
fn walk_as<T: Copy>(value: &mut T, word: u64, walker: &mut dyn Walker, read: impl FnOnce(u64) -> Option<T>) {
    *value = super::replace([word], walker).and_then(|[word]| read(word)).unwrap_or(*value);
}

/// Walks a choice, an option word or another value that is a code.
pub(crate) fn walk_code<S: Scalar>(value: &mut S, walker: &mut dyn Walker) {
    let code = if let Value::Code(code) = value.to_value() { code } else { 0 };
    walk_as(value, code.into(), walker, |word| S::from_value(Value::Code(word.try_into().ok()?)));
}

/// Implements [`State`] for types whose values are codes.
macro_rules! coded_state {
    ($($coded:ty),*) => {$(
        impl $crate::state::State for $coded {
            fn walk(&mut self, walker: &mut dyn $crate::state::Walker) {
                $crate::state::walk_code(self, walker);
            }
        }
    )*};
}
pub(crate) use coded_state;

coded_state!(u8, u16, u32, Status, Mode);

impl State for u64 {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.word(self);
    }
}

impl State for usize {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walk_as(self, *self as u64, walker, |word| word.try_into().ok());
    }
}

impl State for bool {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walk_as(self, (*self).into(), walker, |word| Some(word != 0));
    }
}

impl State for f64 {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walk_as(self, self.to_bits(), walker, |word| Some(Self::from_bits(word)).filter(|number| number.is_finite()));
    }
}

impl State for Duration {
    fn walk(&mut self, walker: &mut dyn Walker) {
        if let Some([seconds, nanos]) = super::replace([self.as_secs(), self.subsec_nanos().into()], walker) {
            *self = Self::new(seconds, nanos.min(999_999_999) as u32);
        }
    }
}

impl State for Limits {
    fn walk(&mut self, walker: &mut dyn Walker) {
        let all = [Self::None, Self::Low, Self::High, Self::Constant];
        walk_as(self, *self as u64, walker, |word| all.get(usize::try_from(word).ok()?).copied());
    }
}

inner_state!(Signal<T> { value, status });

impl<T: State + Default> State for Option<T> {
    fn walk(&mut self, walker: &mut dyn Walker) {
        let (mut is_some, mut value) = (self.is_some(), self.take().unwrap_or_default());
        is_some.walk(walker);
        value.walk(walker);
        *self = is_some.then_some(value);
    }
}

impl<A: State, B: State> State for (A, B) {
    fn walk(&mut self, walker: &mut dyn Walker) {
        self.0.walk(walker);
        self.1.walk(walker);
    }
}

impl<T: State> State for [T] {
    fn walk(&mut self, walker: &mut dyn Walker) {
        self.iter_mut().for_each(|element| element.walk(walker));
    }
}

impl<T: State, const N: usize> State for [T; N] {
    fn walk(&mut self, walker: &mut dyn Walker) {
        self.as_mut_slice().walk(walker);
    }
}

impl<T: State + ?Sized> State for Box<T> {
    fn walk(&mut self, walker: &mut dyn Walker) {
        T::walk(self, walker);
    }
}
