//! Where values lie in Modbus's four tables, how they are coded there, and which requests fetch them.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Framing, Location, Point};

/// What a usual device takes to start its answer.
const TURNAROUND: Duration = Duration::from_millis(10);

/// The four tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[expect(missing_docs, reason = "Modbus's names")]
pub enum Table {
    Coil,
    DiscreteInput,
    InputRegister,
    HoldingRegister,
}

impl Table {
    /// Every table, with its key in plant files and the digit that leads its references.
    pub(crate) const ALL: [(Self, &'static str, u32); 4] = [
        (Self::Coil, "coil", 0),
        (Self::DiscreteInput, "discrete_input", 1),
        (Self::InputRegister, "input_register", 3),
        (Self::HoldingRegister, "holding_register", 4),
    ];

    /// Whether it holds bits, and not words.
    pub(crate) fn holds_bits(self) -> bool {
        self <= Self::DiscreteInput
    }

    /// Whether a client can write it.
    pub(crate) fn is_writable(self) -> bool {
        matches!(self, Self::Coil | Self::HoldingRegister)
    }

    /// How many of its entries one request can read.
    pub fn most_read(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }

    /// How many one can write.
    pub fn most_written(self) -> u16 {
        if self.holds_bits() { 1968 } else { 123 }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(Self::ALL[*self as usize].1)
    }
}

/// How a value is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names of the types")]
#[non_exhaustive]
pub enum Format {
    Bit,
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl Format {
    /// Those of registers, with their names.
    pub(crate) const NAMES: [(&'static str, Self); 5] =
        [("u16", Self::U16), ("i16", Self::I16), ("u32", Self::U32), ("i32", Self::I32), ("f32", Self::F32)];

    /// The raw value that says "no value": NaN, or the far end of an integer's range. A bit has none.
    pub fn no_value(self) -> Option<f64> {
        Some(match self {
            Self::Bit => return None,
            Self::U16 => u16::MAX.into(),
            Self::I16 => i16::MIN.into(),
            Self::U32 => u32::MAX.into(),
            Self::I32 => i32::MIN.into(),
            Self::F32 => f64::NAN,
        })
    }
}

/// The order on the wire of a value's octets, of which A is the most significant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Order {
    #[default]
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

impl Order {
    pub(crate) const NAMES: [(&'static str, Self); 4] =
        [("abcd", Self::Abcd), ("cdab", Self::Cdab), ("badc", Self::Badc), ("dcba", Self::Dcba)];

    /// Turns words that have the most significant octet first into those on the wire, and back.
    fn arrange(self, mut words: Vec<u16>) -> Vec<u16> {
        if matches!(self, Self::Cdab | Self::Dcba) {
            words.reverse();
        }
        if matches!(self, Self::Badc | Self::Dcba) {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }
}

/// One value's place and coding. A coil or a discrete input counts as a word that is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Register {
    /// Its table.
    pub table: Table,
    /// Its first address, counted from 0.
    pub address: u16,
    /// Its coding.
    pub format: Format,
    pub(crate) order: Order,
    /// The one bit of the word that is the value, counted from the least significant.
    pub(crate) bit: Option<u8>,
}

impl Register {
    /// How many addresses it takes.
    pub fn width(self) -> u16 {
        if matches!(self.format, Format::U32 | Format::I32 | Format::F32) { 2 } else { 1 }
    }

    /// The address after its last.
    pub fn end(self) -> u32 {
        u32::from(self.address) + u32::from(self.width())
    }

    /// Its raw value, in `words` that start at the address `first`. `None` if they do not hold it.
    pub fn decode(self, first: u16, words: &[u16]) -> Option<f64> {
        let own = words.get(self.address.checked_sub(first)?.into()..)?.get(..self.width().into())?;
        let bits = self.order.arrange(own.to_vec()).into_iter().fold(0, |bits, word| bits << 16 | u32::from(word));
        Some(match self.format {
            _ if let Some(bit) = self.bit => (bits >> bit & 1).into(),
            Format::Bit | Format::U16 | Format::U32 => bits.into(),
            Format::I16 => (bits as u16).cast_signed().into(),
            Format::I32 => bits.cast_signed().into(),
            Format::F32 => f32::from_bits(bits).into(),
        })
    }

    /// The words of the nearest value to `raw` that it can hold. Nothing wraps round: the casts saturate.
    pub fn encode(self, raw: f64) -> Vec<u16> {
        let bits = match self.format {
            Format::Bit => (raw != 0.0).into(),
            Format::U16 => (raw.round() as u16).into(),
            Format::I16 => (raw.round() as i16).cast_unsigned().into(),
            Format::U32 => raw.round() as u32,
            Format::I32 => (raw.round() as i32).cast_unsigned(),
            Format::F32 => (raw.clamp(f32::MIN.into(), f32::MAX.into()) as f32).to_bits(),
        };
        self.order.arrange([(bits >> 16) as u16, bits as u16][usize::from(2 - self.width())..].to_vec())
    }
}

/// How a client reaches its units.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Line {
    /// At this host and port.
    Tcp(String),
    /// On this serial port.
    Rtu(String, Framing),
}

/// The settings of a client.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Client {
    /// How it reaches its units.
    pub line: Line,
    /// Whether one coil or register is written by function 5 or 6, and not 15 or 16.
    pub single_writes: bool,
    /// How many addresses that nothing uses a read may pass over.
    pub(crate) gap: u16,
}

/// The addresses that one request reads or writes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The id of the unit.
    pub unit: u8,
    /// Its table.
    pub table: Table,
    /// The first address.
    pub address: u16,
    /// How many.
    pub count: u16,
    /// The points in it, each with its position in the peer, by address.
    pub points: Vec<(usize, Register)>,
}

impl Span {
    /// The most characters that its request and the answer take on a serial line, with the silence after each.
    pub fn characters(&self) -> usize {
        24 + if self.table.holds_bits() { self.count.div_ceil(8).into() } else { 2 * usize::from(self.count) }
    }
}

/// Such as `holding_register 10 to 13 of unit 1`.
impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let last = (self.count > 1).then(|| format!(" to {}", self.address + (self.count - 1)));
        write!(out, "{} {}{} of unit {}", self.table, self.address, last.unwrap_or_default(), self.unit)
    }
}

/// The fewest requests that cover the points at these positions. No value is split between two.
fn merge(points: &[Point], wanted: impl Iterator<Item = usize>, gap: u16, most: fn(Table) -> u16) -> Vec<Span> {
    let place = |position: usize| match points.get(position)?.location {
        Location::Modbus { unit, register } => Some((unit, register, position)),
        _ => None,
    };
    let mut places: Vec<_> = wanted.filter_map(place).collect();
    places.sort_by_key(|&(unit, register, _)| (unit, register.table, register.address));
    let mut spans = Vec::<Span>::new();
    for (unit, register @ Register { table, address, .. }, position) in places {
        let reach = |span: &Span| register.end() - u32::from(span.address);
        let joins = |span: &&mut Span| {
            (span.unit, span.table) == (unit, table)
                && address - span.address <= span.count + gap
                && reach(span) <= most(table).into()
        };
        match spans.last_mut().filter(joins) {
            Some(span) => {
                span.count = span.count.max(reach(span) as u16);
                span.points.push((position, register));
            }
            None => {
                spans.push(Span { unit, table, address, count: register.width(), points: vec![(position, register)] })
            }
        }
    }
    spans
}

impl Client {
    /// The requests that read all that is read of these points.
    pub fn reads(&self, points: &[Point]) -> Vec<Span> {
        merge(points, (0..points.len()).filter(|&position| points[position].is_read), self.gap, Table::most_read)
    }

    /// The requests that write the points at these positions, and nothing between them.
    pub fn writes(&self, points: &[Point], due: impl Iterator<Item = usize>) -> Vec<Span> {
        merge(points, due, 0, Table::most_written)
    }

    pub(super) fn line_time(&self, points: &[Point]) -> Duration {
        let Line::Rtu(_, framing) = self.line else { return Duration::ZERO };
        let writes = self.writes(points, (0..points.len()).filter(|&position| points[position].driven));
        self.reads(points).iter().chain(&writes).map(|span| framing.time(span.characters()) + TURNAROUND).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::Scaling;

    fn register(address: u16, format: Format, order: Order) -> Register {
        Register { table: Table::HoldingRegister, address, format, order, bit: None }
    }

    #[test]
    fn each_order_puts_the_octets_where_its_name_says() {
        let orders = [[0x0A0B, 0x0C0D], [0x0C0D, 0x0A0B], [0x0B0A, 0x0D0C], [0x0D0C, 0x0B0A]];
        for ((_, order), words) in Order::NAMES.into_iter().zip(orders) {
            let register = register(7, Format::U32, order);
            assert_eq!(register.encode(f64::from(0x0A0B_0C0D)), words);
            assert_eq!(register.decode(6, &[0, words[0], words[1]]), Some(f64::from(0x0A0B_0C0D)));
            assert_eq!(register.decode(7, &words[..1]), None);
        }
    }

    #[test]
    fn a_value_that_does_not_fit_stops_at_the_end_of_the_range() {
        let cases = [
            (Format::U16, -1.0, 0),
            (Format::U16, 7e4, 0xFFFF),
            (Format::I16, 4e4, 0x7FFF),
            (Format::I16, -1.5, 0xFFFE),
        ];
        for (format, raw, word) in cases {
            assert_eq!(register(0, format, Order::Abcd).encode(raw), [word]);
        }
    }

    #[test]
    fn neighbours_share_a_request_and_no_value_is_split_between_two() {
        let point = |address| Point {
            name: String::new(),
            location: Location::Modbus { unit: 1, register: register(address, Format::F32, Order::Abcd) },
            scaling: Scaling::NONE,
            driven: false,
            is_read: true,
            is_link: false,
        };
        let points: Vec<_> = (0..63).map(|it| 2 * it).chain([130, 65_534]).rev().map(point).collect();
        let spans = |gap| {
            let reads = Client { line: Line::Tcp(String::new()), single_writes: true, gap }.reads(&points);
            reads.iter().map(|span| (span.address, span.count)).collect::<Vec<_>>()
        };
        assert_eq!(spans(3), [(0, 124), (124, 2), (130, 2), (65_534, 2)]);
        assert_eq!(spans(4), [(0, 124), (124, 8), (65_534, 2)]);
    }
}
