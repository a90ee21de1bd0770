//! Concatenates the words and the flags of the paper's schemes.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::features::Avx2;
use super::vectors::{load, twice, vector};
use crate::kernel::row_ops::RowBytes;

impl Avx2 {
    #[inline(always)]
    pub(super) fn concatenate_row(
        self,
        words: &RowBytes,
        lengths: &RowBytes,
        joined: &mut [u64; 8],
        sums: &mut [u64; 8],
    ) {
        for half in 0..2 {
            let (words, lengths) = (load(words)[half], load(lengths)[half]);
            // SAFETY: `self` proves AVX2. Each store is to a 32-byte slice.
            unsafe {
                // There is no variable shift of 16 bits, so pairs are joined by multiplying. The
                // factor is halved to fit a byte.
                let powers = vector(|len| (1u32 << (len % 16) >> 1) as u8);
                let factors = _mm256_srli_epi16::<8>(_mm256_shuffle_epi8(powers, lengths));
                let first =
                    _mm256_mullo_epi16(_mm256_and_si256(words, _mm256_set1_epi16(0xff)), factors);
                let pairs =
                    _mm256_add_epi16(_mm256_add_epi16(first, first), _mm256_srli_epi16::<8>(words));

                let shifts =
                    _mm256_srli_epi32::<16>(_mm256_maddubs_epi16(lengths, _mm256_set1_epi8(1)));
                let first =
                    _mm256_sllv_epi32(_mm256_and_si256(pairs, _mm256_set1_epi32(0xffff)), shifts);
                let fours = _mm256_or_si256(first, _mm256_srli_epi32::<16>(pairs));

                let zero = _mm256_setzero_si256();
                let shifts = _mm256_sad_epu8(_mm256_blend_epi32::<0x55>(lengths, zero), zero);
                let first = _mm256_sllv_epi64(_mm256_blend_epi32::<0xaa>(fours, zero), shifts);
                let eights = _mm256_or_si256(first, _mm256_srli_epi64::<32>(fours));
                _mm256_storeu_si256(joined[4 * half..][..4].as_mut_ptr().cast(), eights);
                _mm256_storeu_si256(
                    sums[4 * half..][..4].as_mut_ptr().cast(),
                    _mm256_sad_epu8(lengths, zero),
                );
            }
        }
    }

    #[inline(always)]
    pub(super) fn pack_row(self, numbers: &RowBytes, packed: &mut [u8; 24]) {
        let mut halves = load(numbers);
        // SAFETY: `self` proves AVX2, and any bytes are valid as either type.
        unsafe {
            for half in &mut halves {
                let pairs = _mm256_maddubs_epi16(*half, _mm256_set1_epi16(1 << 8 | 8));
                *half = _mm256_madd_epi16(pairs, _mm256_set1_epi32(1 << 16 | 64));
            }
            let fours = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packus_epi32(
                halves[0], halves[1],
            ));
            let eights = _mm256_madd_epi16(fours, _mm256_set1_epi32(1 << 16 | 4096));
            let big_endian = twice([2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 0, 0, 0, 0]);
            let lanes = _mm256_shuffle_epi8(eights, big_endian);
            let adjacent =
                _mm256_permutevar8x32_epi32(lanes, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 0, 0));
            packed.copy_from_slice(&transmute::<__m256i, [u8; 32]>(adjacent)[..24]);
        }
    }
}
