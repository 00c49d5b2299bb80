//! Alarms, written once for every block type.
//!
//! An alarm is a state that its block keeps, and not a message in a queue. However many alarms change at once, whoever
//! reads the records next finds the present state of each, and whether it has been acknowledged.

mod detector;
mod record;
mod report;
pub(crate) mod table;

use detector::{Band, Detector};
use record::{Latch, Record, Summary, Update};
pub use report::{Alarm, Alert};

use crate::options::{AlarmSet, BlockErr};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Cycle, Signal, Status};

/// The alarms that a block can have, in the order of their bits in `ALARM_SUM`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum AlarmKind {
    /// A state equals `DISC_LIM`.
    Discrete,
    /// A value has reached `HI_HI_LIM`.
    HighHigh,
    /// A value has reached `HI_LIM`.
    High,
    /// A value has reached `LO_LO_LIM`.
    LowLow,
    /// A value has reached `LO_LIM`.
    Low,
    /// PV - SP has reached `DV_HI_LIM`.
    DeviationHigh,
    /// PV - SP has reached `DV_LO_LIM`.
    DeviationLow,
    /// `BLOCK_ERR` shows a fault.
    Block,
    /// A program shows a step or a message.
    Message,
    /// A program waits for an operator's answer.
    Prompt,
    /// A step has outlasted its watchdog.
    Watchdog,
    /// A step's communication function fails.
    Call,
}

impl AlarmKind {
    /// Every kind.
    pub const ALL: [Self; 12] = {
        use AlarmKind::*;
        [Discrete, HighHigh, High, LowLow, Low, DeviationHigh, DeviationLow, Block, Message, Prompt, Watchdog, Call]
    };

    /// The parameter that holds its record.
    pub const fn record(self) -> &'static str {
        [
            "DISC_ALM",
            "HI_HI_ALM",
            "HI_ALM",
            "LO_LO_ALM",
            "LO_ALM",
            "DV_HI_ALM",
            "DV_LO_ALM",
            "BLOCK_ALM",
            "MESSAGE_ALM",
            "PROMPT_ALM",
            "WATCHDOG_ALM",
            "CALL_ALM",
        ][self as usize]
    }

    /// Its name, with which the names of its parameters start: `HI_HI`, `DV_LO`, `BLOCK`.
    pub fn name(self) -> &'static str {
        self.record().trim_end_matches("_ALM")
    }

    /// Its position among the alarms that a program raises.
    const fn notice(self) -> Option<usize> {
        (self as usize).checked_sub(Self::Message as usize)
    }

    const fn bit(self) -> AlarmSet {
        AlarmSet::from_bits_retain(0x8000 >> self as u16)
    }
}

/// An alarm of this priority is detected, but needs no acknowledgement and is not reported.
const SILENT: u8 = 1;
/// The priority of block alarms and update events.
const BLOCK_PRIORITY: u8 = 2;
/// The lowest priority that is critical and not advisory.
const CRITICAL: u8 = 8;

/// Errors that somebody chose, or that pass by themselves, and so are nothing to respond to.
const NO_FAULTS: BlockErr = BlockErr::LOCAL_OVERRIDE.union(BlockErr::POWER_UP).union(BlockErr::OUT_OF_SERVICE);

/// The alarms that a program raises.
const NOTICES: AlarmSet = AlarmSet::MESSAGE.union(AlarmSet::PROMPT).union(AlarmSet::WATCHDOG).union(AlarmSet::CALL);

/// What a block's process alarms look at.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Watched {
    /// While it is Bad every alarm keeps its state, and its delays stand still.
    pub(crate) signal: Signal,
    pub(crate) setpoint: f64,
    /// What `ALARM_HYS` is a percentage of.
    pub(crate) span: f64,
    /// Limits that stand in for `HI_HI_LIM`, `HI_LIM`, `LO_LO_LIM` and `LO_LIM`.
    pub(crate) limits: Option<[f64; 4]>,
    /// The shortest on-delay.
    pub(crate) ignore_time: f64,
}

impl Watched {
    #[inline(always)]
    pub(crate) fn analog(signal: Signal, scale: &Scale) -> Self {
        Self { signal, span: scale.span().abs(), ..Self::default() }
    }

    pub(crate) fn discrete(signal: Signal<u8>) -> Self {
        Self { signal: signal.to_analog(), ..Self::default() }
    }

    #[inline(always)]
    pub(crate) fn deviation(&self) -> f64 {
        self.signal.value - self.setpoint
    }
}

/// What an execution needs of a block's alarms. The rest lies in a box that a calm block never opens.
#[derive(Clone, Debug, Default)]
pub(crate) struct Alarms {
    pub(crate) summary: Summary,
    /// The faults that the block alarm stands for.
    faults: BlockErr,
    /// How many of the two snapshot buffers have the records as they are.
    pub(crate) fresh_buffers: u8,
    /// Where the value and the deviation can move without any alarm noticing.
    calm: Band,
    calm_deviation: Band,
    pub(crate) detail: Box<Detail>,
}

inner_state!(Alarms { faults, detail });

#[derive(Clone, Debug, Default)]
pub(crate) struct Detail {
    pub(crate) auto_acknowledged: AlarmSet,
    pub(crate) hysteresis: f64,
    pub(crate) discrete_limit: u8,
    /// By [`AlarmKind`].
    pub(crate) detectors: [Detector; 7],
    pub(crate) discrete: Record<u8>,
    /// From [`AlarmKind::HighHigh`] on.
    pub(crate) analog: [Record<f64>; 6],
    pub(crate) block: Record<u8>,
    /// From [`AlarmKind::Message`] on.
    pub(crate) notices: [Record<u8>; 4],
    pub(crate) notice_priorities: [u8; 4],
    pub(crate) update: Update,
    /// Whether a setting has been written since the last execution, which is to give the event its time.
    updated: bool,
}

inner_state!(Detail { detectors, updated });

impl Detail {
    fn latch(&self, kind: AlarmKind) -> &Latch {
        match kind {
            AlarmKind::Discrete => &self.discrete.latch,
            AlarmKind::Block => &self.block.latch,
            _ if let Some(notice) = kind.notice() => &self.notices[notice].latch,
            _ => &self.analog[kind as usize - 1].latch,
        }
    }

    fn latch_mut(&mut self, kind: AlarmKind) -> &mut Latch {
        match kind {
            AlarmKind::Discrete => &mut self.discrete.latch,
            AlarmKind::Block => &mut self.block.latch,
            _ if let Some(notice) = kind.notice() => &mut self.notices[notice].latch,
            _ => &mut self.analog[kind as usize - 1].latch,
        }
    }

    fn priority(&self, kind: AlarmKind) -> u8 {
        let others = || kind.notice().map_or(BLOCK_PRIORITY, |notice| self.notice_priorities[notice]);
        self.detectors.get(kind as usize).map_or_else(others, |detector| detector.priority)
    }
}

impl Alarms {
    /// Whether these errors leave the block alarm as it is.
    #[inline]
    pub(crate) fn knows_of(&self, errors: BlockErr) -> bool {
        errors.difference(NO_FAULTS) == self.faults
    }

    /// Whether no process alarm can have changed since the last [`Alarms::evaluate`].
    #[inline(always)]
    pub(crate) fn is_calm(&self, watched: &Watched) -> bool {
        self.calm.holds(watched.signal.value) && self.calm_deviation.holds(watched.deviation())
    }

    /// Whether the alarm of this kind would come to an operator's notice.
    pub(crate) fn annunciates(&self, kind: AlarmKind) -> bool {
        self.is_enabled(kind) && self.detail.priority(kind) > SILENT
    }

    fn is_enabled(&self, kind: AlarmKind) -> bool {
        self.detail.priority(kind) > 0 && !self.summary.disabled.contains(kind.bit())
    }

    /// `HI_HI_LIM`, `HI_LIM`, `LO_LO_LIM` and `LO_LIM`.
    pub(crate) fn fixed_limits(&self) -> [f64; 4] {
        std::array::from_fn(|level| self.detail.detectors[AlarmKind::HighHigh as usize + level].limit)
    }

    /// Notes a write of the setting with this index.
    pub(crate) fn setting_written(&mut self, index: u8, revision: u16) {
        self.detail.update.describe(index, revision);
        self.detail.updated = true;
    }

    /// Brings every alarm up to date, and tells whether they need watching while the block's errors stay the same.
    pub(crate) fn evaluate(&mut self, watched: &Watched, errors: BlockErr, cycle: &Cycle) -> bool {
        if std::mem::take(&mut self.detail.updated) {
            self.detail.update.stamp(cycle);
            self.fresh_buffers = 0;
        }
        self.follow_faults(errors.difference(NO_FAULTS), cycle);
        (self.calm, self.calm_deviation) = (Band::EVERYTHING, Band::EVERYTHING);
        let mut any_enabled = false;
        for &kind in &AlarmKind::ALL[..AlarmKind::Block as usize] {
            let enabled = self.is_enabled(kind) && !errors.contains(BlockErr::OUT_OF_SERVICE);
            any_enabled |= enabled;
            if !enabled {
                self.detail.detectors[kind as usize].interrupt();
                if self.detail.latch(kind).is_active() {
                    self.change(kind, false, cycle);
                }
            } else if !watched.signal.status.is_bad() {
                self.detect(kind, watched, cycle);
            }
        }
        any_enabled || !(self.summary.current | self.summary.unacknowledged).is_empty()
    }

    /// Raises again those of these level `alarms` whose records a restart or a move has cleared.
    pub(crate) fn resume(&mut self, alarms: AlarmSet, value: f64, cycle: &Cycle) {
        for kind in AlarmKind::ALL.into_iter().filter(|kind| alarms.contains(kind.bit())) {
            if self.is_enabled(kind) && !self.detail.latch(kind).is_active() {
                if let Some(record) = (kind as usize).checked_sub(1).and_then(|it| self.detail.analog.get_mut(it)) {
                    record.value = value;
                }
                self.change(kind, true, cycle);
            }
        }
    }

    fn detect(&mut self, kind: AlarmKind, watched: &Watched, cycle: &Cycle) {
        use AlarmKind::*;
        let (detail, active) = (&mut *self.detail, self.summary.current.contains(kind.bit()));
        let detector = &mut detail.detectors[kind as usize];
        let (value, calm) = match kind {
            DeviationHigh | DeviationLow => (watched.deviation(), &mut self.calm_deviation),
            _ => (watched.signal.value, &mut self.calm),
        };
        let (in_alarm, unchanged) = if kind == Discrete {
            (value == f64::from(detail.discrete_limit), Band::NOTHING)
        } else {
            let moving = watched.limits.and_then(|limits| limits.get(kind as usize - 1).copied());
            let slack = if active { 0.01 * detail.hysteresis * watched.span } else { 0.0 };
            let high = matches!(kind, HighHigh | High | DeviationHigh);
            Band::around(value, moving.unwrap_or(detector.limit), slack, high)
        };
        calm.narrow(if in_alarm == active { unchanged } else { Band::NOTHING });
        if detector.confirms(in_alarm, active, watched.ignore_time, cycle) {
            match kind {
                _ if active => {}
                Discrete => detail.discrete.value = detail.discrete_limit,
                _ => detail.analog[kind as usize - 1].value = bounded(value),
            }
            self.change(kind, in_alarm, cycle);
        }
    }

    /// Each new fault raises the block alarm afresh, and the last to go clears it.
    fn follow_faults(&mut self, faults: BlockErr, cycle: &Cycle) {
        let faults = faults.when(self.is_enabled(AlarmKind::Block));
        let known = std::mem::replace(&mut self.faults, faults);
        if faults == known {
            return;
        }
        let new = faults.difference(known);
        if let Some(cause) = [new, faults].into_iter().find(|errors| !errors.is_empty()) {
            self.detail.block.subcode = cause.bits().leading_zeros() as u16;
            self.fresh_buffers = 0;
        }
        if faults.is_empty() || !new.is_empty() {
            self.change(AlarmKind::Block, !faults.is_empty(), cycle);
        }
    }

    /// Takes, for each of a program's alarms, whether it has a cause and whether it has a new one. A new cause raises
    /// it afresh, even if that has already gone. Tells whether any has changed.
    #[inline]
    pub(crate) fn follow_notices(&mut self, notices: [(bool, bool); 4], in_service: bool, cycle: &Cycle) -> bool {
        if notices == [(false, false); 4] && !self.summary.current.intersects(NOTICES) {
            return false;
        }
        let mut changed = false;
        for (&kind, (standing, new)) in AlarmKind::ALL[AlarmKind::Message as usize..].iter().zip(notices) {
            let active = (standing || new) && in_service && self.is_enabled(kind);
            if active != self.summary.current.contains(kind.bit()) || (active && new) {
                self.change(kind, active, cycle);
                changed = true;
            }
        }
        changed
    }

    fn change(&mut self, kind: AlarmKind, active: bool, cycle: &Cycle) {
        let silent = self.detail.priority(kind) == SILENT;
        let needs_acknowledgement = !silent && !self.detail.auto_acknowledged.contains(kind.bit());
        let needs_report = !silent && cycle.resource.reports_alerts;
        self.detail.latch_mut(kind).change(active, needs_acknowledgement, needs_report, cycle.now);
        self.summarize();
    }

    /// To be called whenever a record has changed.
    pub(crate) fn summarize(&mut self) {
        self.summary = self.summary_of_records();
        self.fresh_buffers = 0;
    }

    fn summary_of_records(&self) -> Summary {
        let those = |have: fn(&Latch) -> bool| {
            AlarmKind::ALL.into_iter().filter(|&kind| have(self.detail.latch(kind))).map(AlarmKind::bit).collect()
        };
        Summary {
            current: those(Latch::is_active),
            unacknowledged: those(Latch::is_unacknowledged),
            unreported: those(Latch::is_unreported),
            disabled: self.summary.disabled,
        }
    }

    /// What a Good non-cascade output says of the alarms. Unacknowledged outranks active, then critical outranks
    /// advisory, and that outranks the block alarm.
    pub(crate) fn status(&self) -> Status {
        let rank = |alarms: AlarmSet| {
            let class = |kind: AlarmKind| match self.detail.priority(kind) {
                _ if kind == AlarmKind::Block => 1,
                ..CRITICAL => 2,
                CRITICAL.. => 3,
            };
            AlarmKind::ALL.into_iter().filter(|kind| alarms.contains(kind.bit())).map(class).max()
        };
        let substatus: Option<u8> =
            rank(self.summary.unacknowledged).map(|class| class + 3).or(rank(self.summary.current));
        Status(Status::GOOD.0 | substatus.unwrap_or(0) << 2)
    }
}
