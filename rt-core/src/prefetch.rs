//! Asking the CPU for memory ahead of its use.

#![expect(unsafe_code, reason = "the hint is an instruction that Rust has no safe name for")]

const CACHE_LINE: usize = 64;

/// Starts to bring these items into the cache. On a CPU that is not listed here it does nothing.
#[inline]
pub(crate) fn prefetch<T>(items: *const [T]) {
    for offset in (0..items.len() * size_of::<T>()).step_by(CACHE_LINE) {
        let address = items.cast::<i8>().wrapping_add(offset);
        // SAFETY: A prefetch changes nothing that a program can observe and cannot fault, whatever the address. Each
        // instruction is part of the base set of its architecture.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::x86_64::_mm_prefetch(address, std::arch::x86_64::_MM_HINT_T0);
            #[cfg(target_arch = "aarch64")]
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags));
        }
    }
}
