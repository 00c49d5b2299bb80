//! Each change of an alarm, as an event of the Server object.

use std::time::Duration;

use fieldloop_gateway::Sight;
use fieldloop_gateway::view::AlarmRow;
use opcua::nodes::{BaseEventType, Event};
use opcua::server::EventField;
use opcua::types::{AttributeId, DateTime, LocalizedText, NodeId, NumericRange, ObjectTypeId, QualifiedName, Variant};

use super::attributes::Moment;

pub(super) const EVENT_TYPE: ObjectTypeId = ObjectTypeId::AlarmConditionType;
const HIGHEST_PRIORITY: u16 = 15;

pub(super) struct AlarmEvent {
    base: BaseEventType,
    alarm: AlarmRow,
    /// The node of its record.
    record: NodeId,
}

impl AlarmEvent {
    /// Its id is the time at which the server started and then its number, so a client can tell that it has missed one.
    pub(super) fn new(alarm: AlarmRow, sight: &Sight, id: [i64; 2], namespace: u16) -> Self {
        // The list has the time at which an alarm became active or cleared, and none for an acknowledgement.
        let age = Duration::try_from_secs_f64(alarm.age_s).ok().filter(|_| !alarm.acknowledged).unwrap_or_default();
        let time = Moment::of(sight.image()).calendar(sight.survey.at.saturating_sub(age));
        let state = if alarm.active || !alarm.acknowledged { alarm.state() } else { "cleared" };
        let message = format!("{} is {state}: {} {}", alarm.name, alarm.cause(), alarm.description);
        let base = BaseEventType::new(EVENT_TYPE, id.map(i64::to_be_bytes).concat().into(), message.trim_end(), time)
            .set_source_node(NodeId::new(namespace, alarm.tag().to_owned()))
            .set_source_name(alarm.tag().into())
            .set_receive_time(DateTime::now())
            .set_severity(u16::from(alarm.priority).max(1) * 1000 / HIGHEST_PRIORITY);
        Self { base, record: NodeId::new(namespace, format!("{}_ALM", alarm.name)), alarm }
    }

    /// That of its alarm.
    pub(super) fn name(&self) -> &str {
        &self.alarm.name
    }

    /// Whether its alarm is still on the list.
    pub(super) fn is_retained(&self) -> bool {
        self.alarm.active || !self.alarm.acknowledged
    }
}

impl EventField for AlarmEvent {
    fn get_value(&self, attribute: AttributeId, range: &NumericRange, path: &[QualifiedName]) -> Variant {
        let (alarm, names) = (&self.alarm, Vec::from_iter(path.iter().map(|step| step.name.as_ref())));
        let state = |is: bool, [no, yes]: [&str; 2]| match names[1..] {
            [] => LocalizedText::from(if is { yes } else { no }).into(),
            ["Id"] => is.into(),
            _ => Variant::Empty,
        };
        match names[..] {
            [] if attribute == AttributeId::NodeId => self.record.clone().into(),
            ["ConditionName"] => alarm.name.rsplit('.').next().into(),
            ["Retain"] => self.is_retained().into(),
            ["SuppressedOrShelved"] => alarm.shelved.into(),
            ["EnabledState", ..] => state(true, ["Disabled", "Enabled"]),
            ["ActiveState", ..] => state(alarm.active, ["Inactive", "Active"]),
            ["AckedState", ..] => state(alarm.acknowledged, ["Unacknowledged", "Acknowledged"]),
            _ => self.base.get_value(attribute, range, path),
        }
    }
}

impl Event for AlarmEvent {
    fn get_field(
        &self,
        _type: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.base.time
    }

    fn event_type_id(&self) -> &NodeId {
        &self.base.event_type
    }
}
