//! A checksum that tells one model or layout from another.

use crate::Text;

/// 64-bit FNV-1a. It is the same in every version and on every machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(pub u64);

impl Default for Digest {
    fn default() -> Self {
        Self(0xCBF2_9CE4_8422_2325)
    }
}

impl Digest {
    /// That of these numbers.
    pub fn of(numbers: impl IntoIterator<Item = f64>) -> Self {
        let mut digest = Self::default();
        numbers.into_iter().for_each(|number| digest.mix(&number.to_le_bytes()));
        digest
    }

    pub(crate) fn mix(&mut self, octets: &[u8]) {
        self.0 = octets.iter().fold(self.0, |hash, &octet| (hash ^ u64::from(octet)).wrapping_mul(0x0100_0000_01B3));
    }

    /// Its 16 hexadecimal digits.
    pub fn text(self) -> Text {
        let digits: [u8; 16] =
            std::array::from_fn(|place| b"0123456789abcdef"[(self.0 >> (60 - 4 * place)) as usize & 15]);
        Text::from_octets(&digits).unwrap_or_default()
    }
}
