//! Conversions between bytes and registers.

#![allow(unsafe_code)]

use std::arch::x86_64::__m256i;
use std::mem::transmute;

use crate::kernel::row_ops::RowBytes;

/// By nibble: how many of its bits are set.
pub(super) const NIBBLE_ONES: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

/// The vector whose byte at each position is `byte(position)`.
#[inline(always)]
pub(super) fn vector(byte: impl Fn(u8) -> u8) -> __m256i {
    let bytes: [u8; 32] = std::array::from_fn(|position| byte(position as u8));
    // SAFETY: both types are 32 bytes for which any value is valid.
    unsafe { transmute(bytes) }
}

/// The same 16 bytes in both lanes.
#[inline(always)]
pub(super) fn twice(lane: [u8; 16]) -> __m256i {
    // SAFETY: both types are 32 bytes for which any value is valid.
    unsafe { transmute([lane; 2]) }
}

#[inline(always)]
pub(super) fn load(row: &RowBytes) -> [__m256i; 2] {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(*row) }
}

#[inline(always)]
pub(super) fn to_row(halves: [__m256i; 2]) -> RowBytes {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(halves) }
}
