//! Setpoints that come from masters. The block is in Cas only when every master has been through the handshake.

use super::Predictive;
use super::exchange::CVS;
use super::slave::SlaveLimit;
use super::variables::{Controlled, CvMode, MvState};
use crate::options::StatusOpts;
use crate::parts::cascade::Offer;
use crate::state::inner_state;
use crate::{Limits, Mode, Signal, Status};

/// How many setpoints can have a master. Four outputs cannot hold more variables at setpoints of their own.
pub(super) const CASCADES: usize = 4;
/// A plan that ends further from a setpoint than this share of the span does not reach it.
const SHORTFALL: f64 = 0.005;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SetpointLink {
    pub(super) input: Signal,
    pub(super) reply: Signal,
    /// The way in which the last plan could not follow the setpoint.
    limits: Limits,
}

inner_state!(SetpointLink { limits });

impl SetpointLink {
    pub(super) fn serves(&self, cv: &Controlled) -> bool {
        self.input.status.is_connected() && cv.tuning.mode == CvMode::Setpoint
    }
}

impl Predictive {
    /// The links that the block relies on. There are none unless its target is Cas.
    fn links(&self) -> impl Iterator<Item = &SetpointLink> {
        let count = if self.header.mode.target == Mode::Cas { self.shape.cvs.into() } else { 0 };
        let pairs = self.inner.links.iter().zip(&self.inner.cvs).take(count);
        pairs.filter(|(link, cv)| link.serves(cv)).map(|(link, _)| link)
    }

    /// The mode of a block that could control: Cas, or where it waits for its masters.
    pub(super) fn automatic_mode(&self) -> Mode {
        let mode = &self.header.mode;
        let is_ready = |link: &SetpointLink| {
            let engaged = mode.actual == Mode::Cas && link.reply.status.is(Status::GOOD_CASCADE);
            Offer::of(link.input.status, link.reply.status, engaged, StatusOpts::empty()) == Offer::Ready
        };
        match mode.target {
            Mode::Cas if self.links().next().is_some() && self.links().all(is_ready) => Mode::Cas,
            Mode::Cas => mode.next_permitted(Mode::Auto),
            target => target,
        }
    }

    pub(super) fn is_ordered_to_fault_state(&self) -> bool {
        self.links().any(|link| link.input.status.initiates_fault_state())
    }

    pub(super) fn has_lost_a_master(&self) -> bool {
        self.links().any(|link| link.input.status.is_communication_failure())
    }

    /// Takes the masters' setpoints in Cas, and answers them. `could_control` says that only they keep it from Cas.
    pub(super) fn exchange_setpoints(&mut self, could_control: bool) {
        let (mode, inner) = (self.header.mode, &mut *self.inner);
        for (position, (link, cv)) in inner.links.iter_mut().zip(&mut inner.cvs).enumerate() {
            let is_wanted = mode.target == Mode::Cas && position < self.shape.cvs.into() && link.serves(cv);
            let status = match mode.actual {
                Mode::Cas if is_wanted => {
                    let (low, high) = cv.scale.overrange();
                    let (wanted, reached) = Limits::clamp(link.input.value, low, high);
                    if !link.input.status.initiates_fault_state() && !inner.changes.is_settling() {
                        cv.setpoint = wanted;
                    }
                    let limits = if cv.measurement().is_some() { reached.union(link.limits) } else { Limits::Constant };
                    Status::GOOD_CASCADE.with_limits(limits)
                }
                Mode::Lo => Status::LOCAL_OVERRIDE,
                _ if is_wanted && could_control => Status::INITIALIZATION_REQUEST,
                _ => Status::NOT_INVITED,
            };
            link.reply = Signal::new(cv.setpoint, status);
        }
    }

    /// Notes the setpoints that a limit keeps a new plan from reaching, so that their masters do not wind up.
    pub(super) fn note_shortfalls(&mut self) {
        let inner = &mut *self.inner;
        let is_any_held = inner.mvs.iter().enumerate().take(self.shape.mvs.into()).any(|(position, mv)| {
            let (limits, planned) = (mv.limits(), inner.solution.planned[position]);
            inner.mv_states[position] != MvState::Controlled
                || inner.sampled_limits[position] != SlaveLimit::None
                || (limits.high - planned).min(planned - limits.low) <= SHORTFALL * mv.span()
        });
        let ends: [f64; CVS] = inner.solution.predicted;
        for ((link, cv), end) in inner.links.iter_mut().zip(&inner.cvs).zip(ends) {
            let band = SHORTFALL * cv.scale.span().abs();
            let shortfall = Limits::clamp(cv.setpoint, end - band, end + band).1;
            let own = cv.tuning.limits.clamp(cv.setpoint).1;
            let is_planned_for = link.serves(cv) && cv.measurement().is_some();
            link.limits = match own {
                _ if !is_planned_for => Limits::None,
                Limits::None if is_any_held => shortfall,
                _ => own,
            };
        }
    }
}
