//! HART's frames: a preamble, a delimiter, an address, a command, a count, the data, and the XOR of all but the first.

const PREAMBLE: u8 = 0xFF;
/// A receiver may miss the others while its carrier detection settles.
const FEWEST_PREAMBLES: usize = 2;
const REQUEST: u8 = 0x02;
const RESPONSE: u8 = 0x06;
const LONG: u8 = 0x80;
/// The two highest bits of an address.
const PRIMARY_MASTER: u8 = 0x80;
const BURST: u8 = 0x40;

/// Whom a frame is for, or from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Address {
    /// A polling address, up to 63.
    Short(u8),
    /// The low 38 bits of a device's type and id.
    Long([u8; 5]),
}

/// What a device has answered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Response {
    /// The device.
    pub(super) address: Address,
    /// Whether it is for the primary master.
    pub(super) primary: bool,
    /// The command that it answers.
    pub(super) command: u8,
    /// Zero, or a warning or an error. With its highest bit set it says that the request was damaged.
    pub(super) code: u8,
    /// The device's status.
    pub(super) status: u8,
    /// The rest.
    pub data: Vec<u8>,
}

fn checksum(octets: &[u8]) -> u8 {
    octets.iter().fold(0, |sum, octet| sum ^ octet)
}

/// A request that has no data.
pub(super) fn request(address: Address, primary: bool, command: u8, preambles: u8) -> Vec<u8> {
    let mut frame = match address {
        Address::Short(address) => vec![REQUEST, address],
        Address::Long(address) => [&[REQUEST | LONG], &address[..]].concat(),
    };
    frame[1] = frame[1] & !(PRIMARY_MASTER | BURST) | if primary { PRIMARY_MASTER } else { 0 };
    frame.extend([command, 0]);
    frame.push(checksum(&frame));
    [vec![PREAMBLE; preambles.into()], frame].concat()
}

impl Response {
    /// Every whole and sound response in what has been heard. Echoes, bursts and noise are passed over.
    pub fn all_in(heard: &[u8]) -> impl Iterator<Item = Self> {
        let starts = (FEWEST_PREAMBLES..heard.len())
            .filter(|&at| heard[at - FEWEST_PREAMBLES..at] == [PREAMBLE; FEWEST_PREAMBLES]);
        starts.filter_map(|start| Self::parse(&heard[start..]))
    }

    fn parse(frame: &[u8]) -> Option<Self> {
        let unflagged = |first: u8| first & !(PRIMARY_MASTER | BURST);
        let (address, rest) = match *frame {
            [RESPONSE, address, ref rest @ ..] => (Address::Short(unflagged(address)), rest),
            [delimiter, a, b, c, d, e, ref rest @ ..] if delimiter == RESPONSE | LONG => {
                (Address::Long([unflagged(a), b, c, d, e]), rest)
            }
            _ => return None,
        };
        let [command, count, ref rest @ ..] = *rest else { return None };
        let [code, status, ref data @ .., _] = *rest.get(..=count.into())? else { return None };
        let length = frame.len() - rest.len() + usize::from(count) + 1;
        let primary = frame[1] & PRIMARY_MASTER != 0;
        (checksum(&frame[..length]) == 0).then(|| Self { address, primary, command, code, status, data: data.to_vec() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_response_is_found_behind_an_echo_and_is_lost_with_any_one_bit() {
        let echo = request(Address::Short(3), true, 0, 2);
        assert_eq!(echo, [0xFF, 0xFF, 0x02, 0x83, 0x00, 0x00, 0x02 ^ 0x83]);
        let heard =
            [&echo[..], &[0xFF, 0xFF, 0x06, 0xC3, 0x01, 0x03, 0x00, 0x40, 0x2D, 0x06 ^ 0xC3 ^ 0x02 ^ 0x40 ^ 0x2D]]
                .concat();
        let expected =
            Response { address: Address::Short(3), primary: true, command: 1, code: 0, status: 0x40, data: vec![0x2D] };
        assert_eq!(Response::all_in(&heard).collect::<Vec<_>>(), [expected]);
        for bit in 8 * echo.len()..8 * heard.len() {
            let mut damaged = heard.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Response::all_in(&damaged).count() + Response::all_in(&heard[..bit / 8]).count(), 0, "{bit}");
        }
    }
}
