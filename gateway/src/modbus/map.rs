//! Reads and writes by the register map.

use std::time::Duration;

use fieldloop_blocks::text::as_on_bus;
use fieldloop_blocks::{Status, Type, Value};
use fieldloop_rt::image::Image;
use fieldloop_schedules::io::Mapping;
use fieldloop_schedules::io::modbus::Format;
use tokio_modbus::ExceptionCode;

use super::frame::Query;
use crate::Entry;
use crate::view::doubt_of;

/// The values that a query covers. It has to begin and end with a whole one, so that an address that is off by one is
/// refused, and both words of a value are always from the same cycle.
fn covered<'a>(image: &'a Image, query: &Query) -> Result<&'a [Mapping], ExceptionCode> {
    let (all, start) = (&image.served().modbus.mappings, u32::from(query.address));
    let before = |address: u32| {
        all.partition_point(|it| (it.register.table, it.register.address.into()) < (query.table, address))
    };
    let end = start + u32::from(query.count);
    let covered = &all[before(start)..before(end)];
    let ends =
        covered.first().zip(covered.last()).map(|(first, last)| (first.register.address.into(), last.register.end()));
    if ends == Some((start, end)) { Ok(covered) } else { Err(ExceptionCode::IllegalDataAddress) }
}

/// Addresses between two values read as zero.
pub(super) fn read(image: &Image, query: &Query, now: Duration) -> Result<Vec<u16>, ExceptionCode> {
    let (mappings, failure) = (covered(image, query)?, ExceptionCode::ServerDeviceFailure);
    let names: Vec<_> =
        mappings.iter().map(|it| image.resolve(&it.name)).collect::<Result<_, _>>().map_err(|_| failure)?;
    let observations = image.observe_all(&Vec::from_iter(names.iter().map(|name| name.block))).map_err(|_| failure)?;
    let mut words = vec![0; query.count.into()];
    for ((Mapping { register, scaling, when_bad, .. }, name), seen) in mappings.iter().zip(&names).zip(observations) {
        let is_usable = doubt_of(image, name, seen.origin, now).is_none()
            && !name.selector.status(&seen.block).is_some_and(Status::is_bad);
        let value = name.selector.read(&seen.block).and_then(Value::number).filter(|_| is_usable);
        let is_status =
            name.selector.member.is_some_and(|member| name.selector.parameter.members[member].kind == Type::Status);
        let no_value =
            when_bad.or(is_status.then_some(Status::NO_COMM_LAST_VALUE.0.into())).or(register.format.no_value());
        let raw = value.map(|value| scaling.raw(value)).or(no_value).ok_or(failure)?;
        words[usize::from(register.address - query.address)..][..register.width().into()]
            .copy_from_slice(&register.encode(raw));
    }
    Ok(words)
}

/// What a write of these words comes to, if all of it is writable.
pub(super) fn writes(image: &Image, query: &Query, words: &[u16]) -> Result<Vec<(String, Entry)>, ExceptionCode> {
    let mappings = covered(image, query)?;
    if mappings.iter().filter(|it| it.writable).map(|it| it.register.width()).sum::<u16>() != query.count {
        return Err(ExceptionCode::IllegalDataAddress);
    }
    let write = |Mapping { name, register, scaling, .. }: &Mapping| {
        let raw = register.decode(query.address, words)?;
        let text = scaling.value(if register.format == Format::F32 { as_on_bus(raw) } else { raw }).to_string();
        let selector = image.resolve(name).ok()?.selector;
        selector.parameter.check(&selector.parse(&text, None).ok()?).ok()?;
        Some((name.clone(), Entry::Text(text, None)))
    };
    mappings.iter().map(write).collect::<Option<_>>().ok_or(ExceptionCode::IllegalDataValue)
}
