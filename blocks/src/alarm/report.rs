//! Alarms as others see them: listed for an operator, and carried from a device to the host as alerts.

use std::time::Duration;

use super::record::{Acknowledgement, UpdateState};
use super::{AlarmKind, BLOCK_PRIORITY, SILENT};
use crate::options::BlockErr;
use crate::parameter::Scalar;
use crate::view::Octets;
use crate::{Block, Class, Parameter, Refusal, Type, Write};

const UPDATE_EVT: &str = "UPDATE_EVT";

/// An alarm that is active, or has cleared and is not yet acknowledged.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alarm {
    /// Which of its block's alarms it is.
    pub kind: AlarmKind,
    /// From 2 to 15, or less if it has been lowered since the alarm was raised. From 8 up it is critical.
    pub priority: u8,
    /// Whether its condition holds.
    pub active: bool,
    /// Whether an operator has seen it.
    pub acknowledged: bool,
    /// When it became active, or cleared.
    pub since: Duration,
    /// The value that raised a process alarm.
    pub value: Option<f64>,
    /// The error that raised a block alarm, as `BLOCK_ERR` names it.
    pub fault: Option<&'static str>,
}

/// A change of an alarm, or of a setting, that a device has to report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alert {
    /// The relative index of its record.
    pub index: u8,
    /// From 2 to 15, or less if it has been lowered since the alarm was raised.
    pub priority: u8,
    /// The record as it crosses the bus: at most 16 octets.
    pub octets: Octets,
}

fn fault_name(bit: u16) -> Option<&'static str> {
    let Type::Options { names, .. } = BlockErr::TYPE else { return None };
    names.get(usize::from(bit)).map(|named| named.name)
}

impl Parameter {
    /// All that can be written to a record is its acknowledgement.
    pub(crate) fn check_acknowledgement(&self, write: &Write) -> Result<(), Refusal> {
        let acknowledges = write.members().all(|(_, value)| value == Acknowledgement::Acknowledged.to_value());
        if self.class != Class::Alert || acknowledges { Ok(()) } else { Err(Refusal::NotAnAcknowledgement) }
    }
}

impl Alarm {
    /// A critical alarm that no block has, and that needs no acknowledgement.
    pub fn of_controller(fault: &'static str, since: Duration) -> Self {
        let (kind, priority) = (AlarmKind::Block, super::CRITICAL);
        Self { kind, priority, active: true, acknowledged: true, since, value: None, fault: Some(fault) }
    }
}

impl Block {
    /// The alarms that an operator should see.
    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let detail = &self.header().alarms.detail;
        let alarms = AlarmKind::ALL.into_iter().map(|kind| Alarm {
            kind,
            priority: detail.priority(kind),
            active: detail.latch(kind).is_active(),
            acknowledged: !detail.latch(kind).is_unacknowledged(),
            since: detail.latch(kind).time,
            value: match kind {
                _ if kind >= AlarmKind::Block => None,
                AlarmKind::Discrete => Some(detail.discrete.value.into()),
                _ => Some(detail.analog[kind as usize - 1].value),
            },
            fault: fault_name(detail.block.subcode).filter(|_| kind == AlarmKind::Block),
        });
        alarms.filter(|alarm| !alarm.acknowledged || (alarm.active && alarm.priority > SILENT))
    }

    /// The most urgent alert that has not been confirmed. There are some only in a resource that
    /// [reports alerts](crate::Resource::reports_alerts).
    pub fn pending_alert(&self) -> Option<Alert> {
        let alarms = &self.header().alarms;
        let unreported = AlarmKind::ALL.into_iter().filter(|kind| alarms.summary.unreported.contains(kind.bit()));
        let update = (alarms.detail.update.state == UpdateState::NotReported).then_some((BLOCK_PRIORITY, UPDATE_EVT));
        let (priority, record) =
            unreported.map(|kind| (alarms.detail.priority(kind), kind.record())).max().or(update)?;
        let index = self.block_type().named(record)?.index;
        Some(Alert { index, priority, octets: self.encode_parameter(index, None)? })
    }

    /// Notes that the host has `alert`. If the record has changed since, it stays pending.
    pub fn confirm_alert(&mut self, alert: &Alert) {
        let unchanged = self.encode_parameter(alert.index, None).is_some_and(|octets| octets == alert.octets);
        let Some(record) = self.block_type().parameter(alert.index).filter(|_| unchanged) else { return };
        let header = self.header_mut();
        if let Some(kind) = AlarmKind::ALL.into_iter().find(|kind| kind.record() == record.name) {
            let latch = header.alarms.detail.latch_mut(kind);
            latch.set_state(latch.is_active(), false);
        } else if record.name == UPDATE_EVT {
            header.alarms.detail.update.state = UpdateState::Reported;
        }
        header.alarms.summarize();
        header.stir();
    }

    /// Makes this block, a mirror of one in a device, take the record in an alert.
    /// `None`, and no change, if the octets are not such a record.
    pub fn load_alert(&mut self, index: u8, octets: &[u8]) -> Option<()> {
        let record = self.block_type().parameter(index).filter(|record| record.class == Class::Alert)?;
        self.load(|| std::iter::once(record), octets)?;
        self.header_mut().alarms.summarize();
        Some(())
    }

    /// For a mirror: the views to read again, one bit for each, because `ALARM_SUM` shows that its records are old.
    pub fn outdated_alarm_views(&self) -> u16 {
        let alarms = &self.header().alarms;
        let (heard, known) = (alarms.summary, alarms.summary_of_records());
        if (heard.current, heard.unacknowledged) == (known.current, known.unacknowledged) {
            return 0;
        }
        let records = self.block_type().viewed().filter(|(_, parameter)| parameter.class == Class::Alert);
        records.fold(0, |views, (view, _)| views | 1 << view)
    }
}
