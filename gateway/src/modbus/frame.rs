//! Requests and responses on TCP.
//!
//! The Modbus library's server has no limits on time or size, and its decoder panics if a request has fewer octets
//! than it says. So the framing is done here, and the decoder sees only requests whose counts agree.

use fieldloop_schedules::io::modbus::Table;
use tokio_modbus::bytes::Bytes;
use tokio_modbus::{ExceptionCode, Request};

/// The transaction id, a zero, the length of the rest, and the unit id.
pub const HEADER: usize = 7;
const LONGEST_REQUEST: usize = 253;

/// The length of the request that follows this header; `None` if it is not one.
pub fn length(header: [u8; HEADER]) -> Option<usize> {
    let [_, _, 0, 0, high, low, _] = header else { return None };
    usize::from(u16::from_be_bytes([high, low])).checked_sub(1).filter(|it| (1..=LONGEST_REQUEST).contains(it))
}

/// A read or a write of consecutive addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// Their table.
    pub(crate) table: Table,
    /// The first.
    pub(crate) address: u16,
    /// How many: at least one, and no more than a request may have.
    pub count: u16,
    /// For a write, a word for each.
    pub words: Option<Vec<u16>>,
}

impl Query {
    /// Functions 1 to 6, 15 and 16.
    pub fn parse(request: &[u8]) -> Result<Self, ExceptionCode> {
        let is_whole = match *request {
            [1..=6, ..] => true,
            [function @ (15 | 16), _, _, high, low, octets, ..] => {
                let count = usize::from(u16::from_be_bytes([high, low]));
                usize::from(octets) == if function == 15 { count.div_ceil(8) } else { 2 * count }
            }
            [15 | 16, ..] => false,
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        let read = |table, address, count| Self { table, address, count, words: None };
        let write =
            |table, address, words: Vec<u16>| Self { table, address, count: words.len() as u16, words: Some(words) };
        let query = match is_whole.then(|| Request::try_from(Bytes::copy_from_slice(request)).ok()).flatten() {
            Some(Request::ReadCoils(address, count)) => read(Table::Coil, address, count),
            Some(Request::ReadDiscreteInputs(address, count)) => read(Table::DiscreteInput, address, count),
            Some(Request::ReadHoldingRegisters(address, count)) => read(Table::HoldingRegister, address, count),
            Some(Request::ReadInputRegisters(address, count)) => read(Table::InputRegister, address, count),
            Some(Request::WriteSingleCoil(address, bit)) => write(Table::Coil, address, vec![bit.into()]),
            Some(Request::WriteSingleRegister(address, word)) => write(Table::HoldingRegister, address, vec![word]),
            Some(Request::WriteMultipleCoils(address, bits)) => {
                write(Table::Coil, address, bits.iter().map(|&it| it.into()).collect())
            }
            Some(Request::WriteMultipleRegisters(address, words)) => {
                write(Table::HoldingRegister, address, words.into_owned())
            }
            _ => return Err(ExceptionCode::IllegalDataValue),
        };
        let most = if query.words.is_some() { query.table.most_written() } else { query.table.most_read() };
        if (1..=most).contains(&query.count) { Ok(query) } else { Err(ExceptionCode::IllegalDataValue) }
    }
}

/// The frame that answers a request, given the words that it has read.
pub fn response(header: [u8; HEADER], request: &[u8], outcome: Result<Vec<u16>, ExceptionCode>) -> Vec<u8> {
    let function = request.first().copied().unwrap_or_default();
    let counted = |data: Vec<u8>| [vec![function, data.len() as u8], data].concat();
    let packed = |bits: &[u16]| bits.iter().rev().fold(0, |octet, &bit| octet << 1 | u8::from(bit != 0));
    let body = match outcome {
        Err(code) => vec![function | 0x80, code.into()],
        Ok(bits) if function <= 2 => counted(bits.chunks(8).map(packed).collect()),
        Ok(words) if function <= 4 => counted(words.into_iter().flat_map(u16::to_be_bytes).collect()),
        // A write is confirmed by its address, and its value or count.
        Ok(_) => request.iter().copied().take(5).collect(),
    };
    [&header[..4], &(body.len() as u16 + 1).to_be_bytes(), &header[6..], &body].concat()
}
