//! What the targets for stored files share.

use crc::{CRC_32_ISO_HDLC, Crc};

/// The file with each record's checksum put right, so that the fuzzer gets past them. In one input of sixteen they stay.
pub fn with_checksums(file: &[u8]) -> Vec<u8> {
    let (mut file, mut next) = (file.to_vec(), 16);
    let end = if file.len().is_multiple_of(16) { 0 } else { file.len() };
    while let Some((head, rest)) = file.get_mut(next..end).and_then(<[u8]>::split_first_chunk_mut::<8>) {
        let length = u32::from_le_bytes([head[0], head[1], head[2], head[3]]) as usize;
        let Some(record) = rest.get(..length) else { break };
        head[4..].copy_from_slice(&Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(record).to_le_bytes());
        next += 8 + length;
    }
    file
}
