//! A publication's payload: a head of our own, then for each value a status, and a big-endian `f32` or a state octet.
//!
//! The head of a Multi-Variable Container is a sequence octet and the 16-bit revision. That of a single value is four
//! bits of sequence and the low twelve of the revision.

use crate::{Container, Sample, fms};

const SHORT_REVISION: u16 = 0x0FFF;

fn size(discrete: bool) -> usize {
    if discrete { 2 } else { 5 }
}

pub(crate) fn length(discrete: impl IntoIterator<Item = bool>) -> usize {
    let (count, octets) = discrete.into_iter().fold((0, 0), |(count, octets), it| (count + 1, octets + size(it)));
    octets + if count > 1 { 3 } else { 2 }
}

pub(super) fn emit_sample(sample: Sample, out: &mut fms::Octets) -> Option<()> {
    match sample {
        Sample::Analog { status, value } => {
            let [a, b, c, d] = value.to_be_bytes();
            out.try_extend_from_slice(&[status, a, b, c, d]).ok()
        }
        Sample::Discrete { status, value } => out.try_extend_from_slice(&[status, value]).ok(),
    }
}

pub(super) fn parse_sample(octets: &[u8]) -> Option<Sample> {
    match *octets {
        [status, value] => Some(Sample::Discrete { status, value }),
        [status, a, b, c, d] => Some(Sample::Analog { status, value: f32::from_be_bytes([a, b, c, d]) }),
        _ => None,
    }
}

/// `None` if a value is missing, or if there are too many.
pub(crate) fn emit(sequence: u8, revision: u16, samples: &[Option<Sample>]) -> Option<fms::Octets> {
    let mut out = fms::Octets::new();
    if samples.len() > 1 {
        out.push(sequence);
        out.extend(revision.to_be_bytes());
    } else {
        out.extend((u16::from(sequence) << 12 | revision & SHORT_REVISION).to_be_bytes());
    }
    samples.iter().try_for_each(|sample| emit_sample((*sample)?, &mut out))?;
    Some(out)
}

/// The sequence number and the values; `None` unless the payload has the container's revision and length.
pub(crate) fn parse(payload: &[u8], container: &Container) -> Option<(u8, impl Iterator<Item = Option<Sample>>)> {
    let discrete = container.members.iter().map(|member| member.discrete);
    let (sequence, mut rest) = match *payload {
        _ if payload.len() != length(discrete.clone()) => return None,
        [sequence, ref rest @ ..] if container.members.len() > 1 => {
            (sequence, rest.strip_prefix(&container.revision.to_be_bytes())?)
        }
        [high, low, ref rest @ ..] if (u16::from_be_bytes([high, low]) ^ container.revision) & SHORT_REVISION == 0 => {
            (high >> 4, rest)
        }
        _ => return None,
    };
    Some((sequence, discrete.map(move |discrete| parse_sample(rest.split_off(..size(discrete))?))))
}

/// The value of a publication that seems to have just one, for an observer who does not know its container.
pub(crate) fn guess_sample(payload: &[u8]) -> Option<Sample> {
    // A container of two states is as long as one number, and cannot be told from it.
    parse_sample(payload.get(2..)?)
}
