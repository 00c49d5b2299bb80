//! The memory behind the image: an anonymous file that is sealed, and passed to readers over the control socket.
//!
//! It has no name to go stale or be deleted, and is never written to disk. The seals mean that no reader can write to
//! it, and that nobody can shrink it under a mapping.

#![expect(unsafe_code, reason = "a mapping is viewed as atomics")]

use std::fs::File;
use std::io;
use std::ops::{Deref, Range};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

const SMALLEST_PAGE_WORDS: usize = 512;

/// A whole image. If it was opened and not created it is read-only, and only relaxed loads are allowed on it.
#[derive(Debug)]
pub(super) struct Memory {
    file: File,
    mapping: MmapRaw,
}

impl Memory {
    pub(super) fn create(words: usize) -> io::Result<Self> {
        let file = File::from(memfd_create("fieldloop-image", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?);
        file.set_len(8 * words as u64)?;
        let mapping = MmapOptions::new().populate().map_raw(&file)?;
        let seals =
            SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_FUTURE_WRITE | SealFlag::F_SEAL_SEAL;
        fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
        let memory = Self { file, mapping };
        // Populating only reads. Take every page fault now, and none on a worker.
        memory.iter().step_by(SMALLEST_PAGE_WORDS).for_each(|word| word.store(0, Ordering::Relaxed));
        Ok(memory)
    }

    pub(super) fn open(file: File) -> io::Result<Self> {
        if !SealFlag::from_bits_truncate(fcntl(&file, FcntlArg::F_GET_SEALS)?).contains(SealFlag::F_SEAL_SHRINK) {
            return Err(io::Error::other("it is not sealed"));
        }
        Ok(Self { mapping: MmapOptions::new().map_raw_read_only(&file)?, file })
    }
}

impl AsFd for Memory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Deref for Memory {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: The mapping is page-aligned, lives as long as `self`, and the seal keeps the file behind it from
        // shrinking. Any bits are a valid `AtomicU64`, and every process accesses these words atomically. Only the
        // controller writes. Readers do nothing but relaxed loads, which are defined on read-only memory.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast(), self.mapping.len() / 8) }
    }
}

/// A part of an image that keeps the whole alive.
#[derive(Clone, Debug)]
pub(super) struct Region {
    pub(super) memory: Arc<Memory>,
    pub(super) range: Range<usize>,
}

impl Deref for Region {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        self.memory.get(self.range.clone()).unwrap_or_default()
    }
}
