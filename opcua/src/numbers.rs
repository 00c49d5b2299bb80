//! A number as a Variant, and back.

use opcua::types::{DataTypeId, Variant};

/// The nearest to `raw` that the type holds. Nothing wraps round: the casts saturate.
pub(crate) fn variant(data_type: DataTypeId, raw: f64) -> Option<Variant> {
    let whole = raw.round();
    Some(match data_type {
        DataTypeId::Boolean => (raw != 0.0).into(),
        DataTypeId::SByte => (whole as i8).into(),
        DataTypeId::Byte => (whole as u8).into(),
        DataTypeId::Int16 => (whole as i16).into(),
        DataTypeId::UInt16 => (whole as u16).into(),
        DataTypeId::Int32 => (whole as i32).into(),
        DataTypeId::UInt32 => (whole as u32).into(),
        DataTypeId::Int64 => (whole as i64).into(),
        DataTypeId::UInt64 => (whole as u64).into(),
        DataTypeId::Float => (raw as f32).clamp(f32::MIN, f32::MAX).into(),
        DataTypeId::Double => raw.into(),
        _ => return None,
    })
}

pub(crate) fn number(value: &Variant) -> Option<f64> {
    if let Variant::Boolean(flag) = value { Some((*flag).into()) } else { value.as_f64() }
}
