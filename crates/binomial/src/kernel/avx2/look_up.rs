//! Looks up bytes in a table of 128, by one shuffle for each line of 16 entries.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::features::Avx2;
use super::vectors::twice;

pub(in crate::kernel) struct Table {
    /// Each line is stored XORed with the one before.
    lines: [__m256i; 8],
    /// 16 in every byte. From a constant, the compiler would make seven and run out of registers.
    line_len: __m256i,
}

impl Table {
    #[inline(always)]
    pub fn new(entries: &[u8; 128]) -> Self {
        let mut lines = [[0u8; 16]; 8];
        for (index, entry) in lines.as_flattened_mut().iter_mut().enumerate() {
            *entry = entries[index] ^ index.checked_sub(16).map_or(0, |above| entries[above]);
        }
        Self { lines: lines.map(twice), line_len: std::hint::black_box(twice([16; 16])) }
    }
}

impl Avx2 {
    /// A shuffle gives zero for a negative index, so only the lines up to an index's own
    /// contribute, and the earlier ones among them cancel.
    #[inline(always)]
    pub(super) fn look_up_half(
        self,
        table: &Table,
        index_bits: u32,
        mut indices: __m256i,
    ) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut found = _mm256_setzero_si256();
            for &line in &table.lines[..1 << index_bits.saturating_sub(4)] {
                found = _mm256_xor_si256(found, _mm256_shuffle_epi8(line, indices));
                indices = _mm256_sub_epi8(indices, table.line_len);
            }
            found
        }
    }
}
