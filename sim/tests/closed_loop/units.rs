//! The ranges in which a plant's blocks see its signals. The process and the checks use percent of the physical
//! quantity, so two plants that differ only in their ranges must move their valves alike.

/// How one signal is ranged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Range {
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// Whether the number falls as the physical quantity rises, as with a reversed transmitter.
    pub(crate) is_mirrored: bool,
    /// Whether the blocks' scales are written with the higher number first.
    pub(crate) is_descending: bool,
}

impl Range {
    pub(crate) const PERCENT: Self = Self { low: 0.0, high: 100.0, is_mirrored: false, is_descending: false };

    pub(crate) fn span(self) -> f64 {
        self.high - self.low
    }

    /// The number that stands for this physical percentage.
    pub(crate) fn value(self, percent: f64) -> f64 {
        let percent = if self.is_mirrored { 100.0 - percent } else { percent };
        self.low + self.amount(percent)
    }

    /// The size of a change of this many percent.
    pub(crate) fn amount(self, percent: f64) -> f64 {
        percent * self.span() / 100.0
    }

    /// The numbers for two physical percentages, the lower number first.
    pub(crate) fn sorted(self, percentages: [f64; 2]) -> [f64; 2] {
        let [one, other] = percentages.map(|percent| self.value(percent));
        [one.min(other), one.max(other)]
    }

    /// The scale of a block that takes the signal.
    pub(crate) fn scale(self) -> [f64; 2] {
        if self.is_descending { [self.high, self.low] } else { [self.low, self.high] }
    }

    /// 1 if the percentage of that scale rises with the physical quantity, and else -1.
    pub(crate) fn sign(self) -> f64 {
        if self.is_mirrored == self.is_descending { 1.0 } else { -1.0 }
    }

    /// The change of the number for one physical percent.
    pub(crate) fn slope(self) -> f64 {
        self.value(1.0) - self.value(0.0)
    }
}

/// A signal that has a range of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantity {
    /// The main controller's measurement.
    Measurement,
    /// A slave's or a constraint's measurement, or a splitter's input.
    Secondary,
    /// The load, where it is measured.
    Load,
    Valve,
}

impl Quantity {
    pub(crate) const ALL: [Self; 4] = [Self::Measurement, Self::Secondary, Self::Load, Self::Valve];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Units {
    pub(crate) ranges: [Range; 4],
    /// Whether contacts open when they are active.
    pub(crate) inverts_contacts: bool,
}

impl Units {
    pub(crate) const PERCENT: Self = Self { ranges: [Range::PERCENT; 4], inverts_contacts: false };

    pub(crate) fn of(&self, quantity: Quantity) -> Range {
        self.ranges[quantity as usize]
    }
}
