//! A block's status as a StatusCode, and back.

use fieldloop_blocks::{Limits, Quality, Status};
use opcua::types::StatusCode;

/// The first that fits is taken, in either direction.
const PAIRS: [(Status, StatusCode); 16] = [
    (Status::CONFIGURATION_ERROR, StatusCode::BadConfigurationError),
    (Status::NOT_CONNECTED, StatusCode::BadNotConnected),
    (Status::DEVICE_FAILURE, StatusCode::BadDeviceFailure),
    (Status::SENSOR_FAILURE, StatusCode::BadSensorFailure),
    (Status::NO_COMM_LAST_VALUE, StatusCode::BadNoCommunication),
    (Status::NO_COMM_NO_VALUE, StatusCode::BadNoCommunication),
    (Status::NO_COMM_NO_VALUE, StatusCode::BadWaitingForInitialData),
    (Status::OUT_OF_SERVICE, StatusCode::BadOutOfService),
    (Status::LAST_USABLE_VALUE, StatusCode::UncertainLastUsableValue),
    (Status(0x48), StatusCode::UncertainSubstituteValue),
    (Status::INITIAL_VALUE, StatusCode::UncertainInitialValue),
    (Status(0x50), StatusCode::UncertainSensorNotAccurate),
    (Status::RANGE_VIOLATION, StatusCode::UncertainEngineeringUnitsExceeded),
    (Status(0x58), StatusCode::UncertainSubNormal),
    (Status::LOCAL_OVERRIDE, StatusCode::GoodLocalOverride),
    (Status::NO_COMM_LAST_VALUE, StatusCode::UncertainNoCommunicationLastUsableValue),
];

/// Says that the low bits are those of a data value, of which two are the limits, coded as a block's are.
const OF_A_VALUE: u32 = 1 << 10;
const LIMITS_SHIFT: u32 = 8;

/// A code without its limits and flags.
pub(crate) fn kind(code: StatusCode) -> StatusCode {
    StatusCode::from(code.bits() & 0xFFFF_0000)
}

pub(crate) fn code_of(status: Status) -> StatusCode {
    let code = match (PAIRS.into_iter().find(|(known, _)| status.is(*known)), status.quality()) {
        _ if status == Status::AWAITED => return StatusCode::BadWaitingForInitialData,
        (Some((_, code)), _) => code,
        (None, Quality::Bad) => StatusCode::Bad,
        (None, Quality::Uncertain) => StatusCode::Uncertain,
        (None, Quality::Good | Quality::GoodCascade) => StatusCode::Good,
    };
    match status.limits() {
        Limits::None => code,
        limits => StatusCode::from(code.bits() | OF_A_VALUE | (limits as u32) << LIMITS_SHIFT),
    }
}

/// Three statuses would mean something of this controller's own, and so are not taken over: a configuration error puts
/// a block out of service, a local override is part of a handshake, and nothing trips on a value that is awaited.
pub(crate) fn status_of(code: StatusCode) -> Status {
    let status = match PAIRS.into_iter().find(|(_, known)| *known == kind(code)) {
        _ if code.is_good() => Status::GOOD,
        Some((status, _)) if status != Status::CONFIGURATION_ERROR => status,
        _ if code.is_uncertain() => Status::UNCERTAIN,
        _ => Status::BAD,
    };
    let has_limits = code.bits() & OF_A_VALUE != 0 && !status.is_bad();
    if has_limits { status.with_limits(Status((code.bits() >> LIMITS_SHIFT) as u8).limits()) } else { status }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_status_changes_its_quality_or_its_limits_on_the_way() {
        for status in (0..=u8::MAX).map(Status) {
            let (code, back) = (code_of(status), status_of(code_of(status)));
            assert_eq!([code.is_bad(), code.is_good()], [status.is_bad(), status.is_good()], "{status}");
            assert_eq!([back.is_bad(), back.is_good()], [status.is_bad(), status.is_good()], "{status}");
            assert!(status.is_bad() || back.limits() == status.limits(), "{status}");
            assert!(back != Status::AWAITED && !back.is(Status::CONFIGURATION_ERROR));
        }
    }
}
