//! Engineering ranges.

use crate::parameter::{Member, Scalar, Text, Type, record};
use crate::signal::LARGEST;
use crate::{Limits, Refusal};

/// The engineering values at 0 % and 100 %. They always differ, and may fall.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    pub(crate) eu_0: f64,
    pub(crate) eu_100: f64,
    unit: Text,
    decimals: u8,
}

record!(Scale {
    eu_100: Member::new("EU_100", Type::Number),
    eu_0: Member::new("EU_0", Type::Number),
    unit: Member::new("UNITS_INDEX", Type::Unit),
    decimals: Member::new("DECIMAL", u8::TYPE),
});

impl Default for Scale {
    fn default() -> Self {
        Self { eu_0: 0.0, eu_100: 100.0, unit: Text::default(), decimals: 2 }
    }
}

impl Scale {
    pub(crate) const EU_100: usize = 0;
    pub(crate) const EU_0: usize = 1;
    pub(crate) const UNIT: usize = 2;

    /// How far past its ends, as a fraction of the span, an output may be driven.
    const OVERRANGE: f64 = 0.1;

    #[inline]
    pub(crate) fn span(&self) -> f64 {
        self.eu_100 - self.eu_0
    }

    /// By how much a value on it can differ from itself after conversions and a trip over the bus.
    pub(crate) fn rounding(&self) -> f64 {
        1e-6 * (self.eu_0.abs() + self.eu_100.abs())
    }

    /// Where `value` lies: 0 at 0 %, 1 at 100 %.
    #[inline]
    pub(crate) fn fraction(&self, value: f64) -> f64 {
        (value - self.eu_0) / self.span()
    }

    #[inline]
    pub(crate) fn at(&self, fraction: f64) -> f64 {
        self.eu_0 + fraction * self.span()
    }

    /// The value on `other` that has the same percentage. Between equal scales it is exact.
    #[inline]
    pub(crate) fn convert(&self, value: f64, other: &Self) -> f64 {
        if self.eu_0 == other.eu_0 && self.eu_100 == other.eu_100 { value } else { other.at(self.fraction(value)) }
    }

    /// The lowest and highest values within 10 % of the scale.
    #[inline]
    pub(crate) fn overrange(&self) -> (f64, f64) {
        let margin = Self::OVERRANGE * self.span();
        let (start, end) = (self.eu_0 - margin, self.eu_100 + margin);
        (start.min(end).max(-LARGEST), start.max(end).min(LARGEST))
    }

    /// Holds `value` between the two ends.
    #[inline]
    pub(crate) fn clamp(&self, value: f64) -> (f64, Limits) {
        Limits::clamp(value, self.eu_0.min(self.eu_100), self.eu_0.max(self.eu_100))
    }

    pub(crate) fn value_conflict(&self, value: f64) -> Option<Refusal> {
        let (low, high) = self.overrange();
        (!(low..=high).contains(&value)).then_some(Refusal::OutsideScale)
    }
}
