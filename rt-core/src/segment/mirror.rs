//! The host's copy of a block in a device, and what of it has to be read next.

use std::time::Duration;

use fieldloop_blocks::{Block, FIRST_FULL_VIEW, Mode};
use fieldloop_h1::unconfirmed::Object;

/// The view that holds a block's changing values.
pub(super) const VALUES: u8 = 0;

pub(super) struct Mirror {
    pub(super) block: Block,
    /// The position of its device in the plan.
    pub(super) device: usize,
    /// Its number in that device.
    pub(super) number: u8,
    /// How often its values are read.
    pub(super) interval: Duration,
    pub(super) read_at: Option<Duration>,
    /// One bit for each view of settings that has to be read.
    pub(super) outdated: u16,
    /// The views of a program that have been read at least once. They are outdated again with every read of the values.
    pub(super) circulating: u16,
    /// Its values are to be read out of turn.
    pub(super) urgent: bool,
}

impl Mirror {
    pub(super) fn new(block: &Block, device: usize, number: u8, interval: Duration) -> Self {
        let mut mirror = Self {
            block: block.clone(),
            device,
            number,
            interval,
            read_at: None,
            outdated: 0,
            circulating: 0,
            urgent: false,
        };
        mirror.forget();
        mirror
    }

    pub(super) fn succeed(&mut self, old: &mut Self) {
        std::mem::swap(&mut self.block, &mut old.block);
        (self.read_at, self.outdated, self.urgent) = (old.read_at, old.outdated, old.urgent);
    }

    /// A device may come back with other settings and the same `ST_REV`.
    pub(super) fn forget(&mut self) {
        (self.read_at, self.circulating) = (None, 0);
        self.outdate_settings();
    }

    fn outdate_settings(&mut self) {
        self.outdated = ((1u32 << self.block.block_type().view_count()) - 2) as u16;
    }

    pub(super) fn view(&self, view: u8) -> Object {
        Object::View { block: self.number, view: FIRST_FULL_VIEW + view }
    }

    /// When its values are next to be read, if they are read once in `slowdown` intervals.
    pub(super) fn due(&self, slowdown: u32) -> Duration {
        self.read_at.filter(|_| !self.urgent).map_or(Duration::ZERO, |read_at| read_at + self.interval * slowdown)
    }

    /// Takes a view that has been read.
    pub(super) fn load(&mut self, view: u8, octets: &[u8], now: Duration) -> Option<()> {
        let revision = self.block.static_revision();
        self.block.load_view(view, octets)?;
        if view != VALUES {
            self.outdated &= !(1 << view);
            self.circulating |= self.block.block_type().program_views() & 1 << view;
            return Some(());
        }
        (self.read_at, self.urgent) = (Some(now), false);
        self.outdated |= self.block.outdated_alarm_views() | self.circulating;
        self.notice_revision(revision);
        Some(())
    }

    /// Call it after anything that may have brought a new `ST_REV`.
    pub(super) fn notice_revision(&mut self, before: u16) {
        if self.block.static_revision() != before {
            self.outdate_settings();
        }
    }

    /// Whether the block drives nothing, or has been seen to leave its actuator to the fault state.
    pub(super) fn is_safe_since(&self, time: Duration) -> bool {
        let seen = self.read_at.is_some_and(|read_at| read_at > time);
        !self.block.block_type().drives_channel() || (seen && self.block.actual_mode() <= Mode::Lo)
    }
}
