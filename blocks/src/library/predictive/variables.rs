//! The variables of an MPC: those that it moves, those that it controls, and those that disturb it.

use super::slave::{Slave, SlaveLimit};
use crate::options::{ControlOpts, StatusOpts};
use crate::parameter::{Member, Scalar, Type, choice, record};
use crate::parts::input::Switch;
use crate::parts::master::{Master, OutputLimits};
use crate::parts::tracking::Tracking;
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Limits, Mode, Refusal, Signal};

choice! {
    /// `MV_n.MODE`.
    MvMode {
        Auto = 1 "auto",
        Manual = 2 "man",
    }
}

choice! {
    /// `MV_STATE`: who sets a manipulated variable.
    MvState {
        Unused = 1 "unused",
        Open = 2 "open",
        Manual = 3 "man",
        Shed = 4 "shed",
        Controlled = 5 "controlled",
        Tracking = 6 "tracking",
    }
}

choice! {
    /// `CV_n.MODE`.
    CvMode {
        Setpoint = 1 "setpoint",
        Range = 2 "range",
        Off = 3 "off",
    }
}

choice! {
    /// `CV_n.IF_BAD`.
    IfBad {
        Shed = 1 "shed",
        Drop = 2 "drop",
    }
}

choice! {
    /// `CV_STATE`.
    CvState {
        Unused = 1 "unused",
        Off = 2 "off",
        Bad = 3 "bad",
        Within = 4 "within_limits",
        Above = 5 "above_limit",
        Below = 6 "below_limit",
    }
}

choice! {
    /// `DV_MODE_n`.
    DvMode {
        On = 1 "on",
        Off = 2 "off",
    }
}

const UNLIMITED: OutputLimits = OutputLimits { high: f64::INFINITY, low: f64::NEG_INFINITY };

fn is_weight(number: f64) -> bool {
    (0.0..f64::INFINITY).contains(&number)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct MvTuning {
    pub(super) mode: MvMode,
    limits: OutputLimits,
    move_limit: f64,
    pub(super) move_weight: f64,
    pub(super) target: f64,
    pub(super) target_weight: f64,
}

record!(MvTuning {
    mode: Member::new("MODE", MvMode::TYPE),
    limits.high: Member::new("HI_LIM", Type::Number),
    limits.low: Member::new("LO_LIM", Type::Number),
    move_limit: Member::new("MOVE_LIM", Type::Number),
    move_weight: Member::new("MOVE_WEIGHT", Type::Number),
    target: Member::new("TARGET", Type::Number),
    target_weight: Member::new("TARGET_WEIGHT", Type::Number),
});

impl Default for MvTuning {
    fn default() -> Self {
        Self {
            mode: MvMode::Auto,
            limits: UNLIMITED,
            move_limit: f64::INFINITY,
            move_weight: 10.0,
            target: 0.0,
            target_weight: 0.0,
        }
    }
}

/// Where a manipulated variable may go.
#[derive(Clone, Copy, Debug)]
pub struct Freedom {
    /// Where it stands.
    pub position: f64,
    /// Its largest move in one sample.
    pub move_limit: f64,
    low: f64,
    high: f64,
    downstream: SlaveLimit,
}

impl Freedom {
    /// The lowest and highest positions after this many samples. One that is outside its limits must come back as
    /// fast as its move limit allows, and none may go where the block downstream cannot follow.
    pub fn after(&self, samples: usize) -> (f64, f64) {
        let reach = |direction: f64| {
            let travel =
                if self.downstream.limits().oppose(direction) { 0.0 } else { self.move_limit * samples as f64 };
            self.position + direction * travel
        };
        let within_reach = |limit: f64| Limits::clamp(limit, reach(-1.0), reach(1.0)).0;
        (within_reach(self.low), within_reach(self.high))
    }

    /// 1 or -1 if the block downstream stands short of the output at a high or a low limit. The next move may then go
    /// past that limit: the process does not get it, and the limit goes on being reported while the plan presses on it.
    pub fn clipped(&self) -> Option<f64> {
        self.downstream.is_clipped().then(|| if self.downstream.limits() == Limits::High { 1.0 } else { -1.0 })
    }

    /// The same freedom without a limit that [clips](Freedom::clipped).
    #[must_use]
    pub fn unclipped(self) -> Self {
        if self.downstream.is_clipped() { Self { downstream: SlaveLimit::None, ..self } } else { self }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Manipulated {
    pub(super) master: Master,
    pub(super) scale: Scale,
    pub(super) tuning: MvTuning,
    /// Whether it has been controlled ever since the last sample, so that the answer to that one may move it.
    pub(super) awaits_move: bool,
    pub(super) slave: Slave,
    pub(super) tracking: Tracking,
}

inner_state!(Manipulated { master, awaits_move, slave, tracking });

impl Manipulated {
    pub(super) fn span(&self) -> f64 {
        self.scale.span().abs()
    }

    /// Its limits, kept within its scale.
    pub(super) fn limits(&self) -> OutputLimits {
        let on_scale = |limit: f64| self.scale.clamp(limit).0;
        OutputLimits { high: on_scale(self.tuning.limits.high), low: on_scale(self.tuning.limits.low) }
    }

    /// What the process gets, unless the block downstream does not say.
    pub(super) fn position(&self) -> Option<f64> {
        let master = &self.master;
        let position =
            if master.is_cut_off() || self.slave.is_limited() { master.feedback() } else { master.out.value };
        master.back.status.if_connected().is_good().then_some(position)
    }

    pub(super) fn freedom(&self, position: f64, downstream: SlaveLimit) -> Freedom {
        let OutputLimits { high, low } = self.limits();
        Freedom { position, move_limit: self.tuning.move_limit, low, high, downstream }
    }

    /// Samples the tracking inputs, and tells whether they override it in a block with this target.
    pub(super) fn is_tracking(&mut self, switch: Signal<u8>, target: Mode, options: ControlOpts) -> bool {
        self.tracking.switch = switch;
        self.tracking.scale = self.scale;
        let target = if self.tuning.mode == MvMode::Manual { Mode::Man } else { target };
        self.tracking.sample(target, options, StatusOpts::empty())
    }

    /// Sets the output to the tracked value. If there has never been one, the output holds.
    pub(super) fn track(&mut self, options: ControlOpts) {
        if let Some(value) = self.tracking.value(&self.scale) {
            let unlimited = options.contains(ControlOpts::NO_OUT_LIMITS_IN_TRACKING);
            self.master.out.value = if unlimited { self.scale.clamp(value).0 } else { self.limits().clamp(value).0 };
        }
    }

    /// Decides who sets it in a block that is `controlling`, or has `shed` although its target is Auto or Cas.
    pub(super) fn state(&self, tracking: bool, controlling: bool, shed: bool) -> MvState {
        match self.tuning.mode {
            MvMode::Auto if shed && !tracking => MvState::Shed,
            _ if self.master.is_cut_off() => MvState::Open,
            _ if tracking => MvState::Tracking,
            MvMode::Auto if controlling => MvState::Controlled,
            _ => MvState::Manual,
        }
    }

    /// Follows the block downstream while the cascade is open, and sets the output's status.
    pub(super) fn publish(&mut self, state: MvState, initiate_fault_state: bool) {
        let (open, limits, out) = (self.master.is_cut_off(), self.limits(), self.master.out.value);
        if open {
            self.master.out.value = self.master.feedback();
        }
        let reached = match state {
            MvState::Controlled if out >= limits.high => Limits::High,
            MvState::Controlled if out <= limits.low => Limits::Low,
            MvState::Controlled => Limits::None,
            _ => Limits::Constant,
        };
        self.master.announce(if open { Mode::IMan } else { Mode::Auto }, reached, initiate_fault_state);
    }

    pub(super) fn conflict(&self) -> Option<Refusal> {
        let MvTuning { limits, move_limit, move_weight, target, target_weight, .. } = self.tuning;
        let valid = move_limit > 0.0 && target.is_finite() && is_weight(move_weight) && is_weight(target_weight);
        limits.conflict().or((!valid).then_some(Refusal::InvalidWeight))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct CvTuning {
    pub(super) mode: CvMode,
    pub(super) limits: OutputLimits,
    pub(super) weight: f64,
    pub(super) limit_weight: f64,
    pub(super) if_bad: IfBad,
    pub(super) correction: f64,
    pub(super) sampled: Switch,
}

record!(CvTuning {
    mode: Member::new("MODE", CvMode::TYPE),
    limits.high: Member::new("HI_LIM", Type::Number),
    limits.low: Member::new("LO_LIM", Type::Number),
    weight: Member::new("WEIGHT", Type::Number),
    limit_weight: Member::new("LIMIT_WEIGHT", Type::Number),
    if_bad: Member::new("IF_BAD", IfBad::TYPE),
    correction: Member::new("CORRECTION", Type::Number),
    sampled: Member::new("ANALYSER", Switch::TYPE),
});

impl Default for CvTuning {
    fn default() -> Self {
        Self {
            mode: CvMode::Setpoint,
            limits: UNLIMITED,
            weight: 1.0,
            limit_weight: 1000.0,
            if_bad: IfBad::Shed,
            correction: 1.0,
            sampled: Switch::Off,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Controlled {
    pub(super) input: Signal,
    pub(super) setpoint: f64,
    pub(super) scale: Scale,
    pub(super) tuning: CvTuning,
}

impl Controlled {
    pub(super) fn measurement(&self) -> Option<f64> {
        (self.tuning.mode != CvMode::Off && self.input.status.is_good()).then_some(self.input.value)
    }

    pub(super) fn state(&self) -> CvState {
        match self.measurement().map(|value| self.tuning.limits.clamp(value).1) {
            None if self.tuning.mode == CvMode::Off => CvState::Off,
            None => CvState::Bad,
            Some(Limits::High) => CvState::Above,
            Some(Limits::Low) => CvState::Below,
            Some(_) => CvState::Within,
        }
    }

    pub(super) fn conflict(&self) -> Option<Refusal> {
        let CvTuning { limits, weight, limit_weight, correction, .. } = self.tuning;
        let valid = is_weight(weight) && is_weight(limit_weight) && correction > 0.0 && correction <= 1.0;
        limits.conflict().or((!valid).then_some(Refusal::InvalidWeight))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Disturbance {
    pub(super) input: Signal,
    pub(super) mode: DvMode,
}

impl Disturbance {
    pub(super) fn measurement(&self) -> Option<f64> {
        (self.mode == DvMode::On && self.input.status.is_good()).then_some(self.input.value)
    }
}
