//! What a device says of itself and of its measurements.

use std::fmt;

use fieldloop_blocks::{Limits, Signal, Status};
use fieldloop_schedules::io::HartVariable;

use super::frame::{Address, Response};

/// The bits of the device status.
pub(super) const MALFUNCTION: u8 = 0x80;
const CURRENT_FIXED: u8 = 0x08;
const CURRENT_SATURATED: u8 = 0x04;
const OTHER_OUT_OF_LIMITS: u8 = 0x02;
const PV_OUT_OF_LIMITS: u8 = 0x01;

/// The unit code of a variable that a device does not have.
const NOT_USED: u8 = 250;
const MILLIAMPERES: u8 = 39;

/// The answer to command 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    device_type: u16,
    id: [u8; 3],
    revision: u8,
    pub(super) preambles: u8,
}

impl Identity {
    /// `None` if the data are not an identity.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let [254, high, low, preambles, revision, _, _, _, _, a, b, c, ..] = *data else { return None };
        Some(Self {
            device_type: u16::from_be_bytes([high, low]),
            id: [a, b, c],
            revision,
            preambles: preambles.clamp(5, 20),
        })
    }

    pub(super) fn address(self) -> Address {
        let ([high, low], [a, b, c]) = (self.device_type.to_be_bytes(), self.id);
        Address::Long([high & 0x3F, low, a, b, c])
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { device_type, revision, .. }, [a, b, c]) = (self, self.id);
        write!(out, "type {device_type:#06X}, id {}, HART {revision}", u32::from_be_bytes([0, a, b, c]))
    }
}

/// One variable in an answer to command 3, with its unit code. `None` if the device does not have it.
pub fn reading(response: &Response, variable: HartVariable) -> Option<(Signal, u8)> {
    let (unit, start) = match (variable as usize).checked_sub(1) {
        None => (MILLIAMPERES, 0),
        Some(dynamic) => (*response.data.get(4 + 5 * dynamic).filter(|&&unit| unit != NOT_USED)?, 5 + 5 * dynamic),
    };
    let (value, has) =
        (f32::from_be_bytes(*response.data.get(start..)?.first_chunk()?), |bit| response.status & bit != 0);
    let status = match variable {
        _ if has(MALFUNCTION) => Status::DEVICE_FAILURE,
        _ if !value.is_finite() => Status::SENSOR_FAILURE,
        // Data come with no other code than a warning, such as that they could not be updated.
        _ if response.code != 0 => Status::LAST_USABLE_VALUE,
        HartVariable::Current if has(CURRENT_FIXED) => Status::UNCERTAIN.with_limits(Limits::Constant),
        HartVariable::Current if has(CURRENT_SATURATED) => {
            Status::RANGE_VIOLATION.with_limits(if value < 12.0 { Limits::Low } else { Limits::High })
        }
        HartVariable::Current | HartVariable::Pv if has(PV_OUT_OF_LIMITS) => Status::RANGE_VIOLATION,
        HartVariable::Sv | HartVariable::Tv | HartVariable::Qv if has(OTHER_OUT_OF_LIMITS) => Status::RANGE_VIOLATION,
        _ => Status::GOOD,
    };
    Some((Signal::new(value.into(), status), unit))
}
