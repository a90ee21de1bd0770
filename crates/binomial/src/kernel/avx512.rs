//! The AVX-512 kernel: a row is one register, and most operations are one instruction.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::avx2::Avx2;
use super::row_ops::{Mask, PartitionByRow, RowBytes, RowOps, Task, transpose_with};

/// Proof that the processor has the features below: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx512(Avx2);

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("avx512vbmi2");
        Avx2::detect().filter(|_| supported).map(Self)
    }

    pub fn run<T: Task>(self, task: T) -> T::Output {
        #[target_feature(
            enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,bmi1,bmi2,lzcnt,movbe,popcnt"
        )]
        fn with_features<T: Task>(ops: Avx512, task: T) -> T::Output {
            task.run(ops)
        }
        // SAFETY: `self` proves that `detect` found each of these features.
        unsafe { with_features(self, task) }
    }

    #[inline(always)]
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, bits: u8) {
        let (upper, lower) = (load(high), load(low));
        // SAFETY: `self` proves AVX-512 F.
        unsafe {
            let (distance, bits) =
                (_mm_cvtsi32_si128(distance), _mm512_set1_epi8(bits.cast_signed()));
            let difference =
                _mm512_and_si512(_mm512_xor_si512(_mm512_srl_epi64(upper, distance), lower), bits);
            store(_mm512_xor_si512(upper, _mm512_sll_epi64(difference, distance)), high);
            store(_mm512_xor_si512(lower, difference), low);
        }
    }
}

#[inline(always)]
fn load(row: &RowBytes) -> __m512i {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(*row) }
}

#[inline(always)]
fn store(vector: __m512i, row: &mut RowBytes) {
    // SAFETY: both types are 64 bytes for which any value is valid.
    *row = unsafe { transmute::<__m512i, RowBytes>(vector) };
}

impl PartitionByRow for Avx512 {
    #[inline(always)]
    fn partition_row(
        self,
        row: &RowBytes,
        mask: &Mask,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let (row, mask) = (load(row), u64::from_le_bytes(*mask));
        // The forms that compress straight to memory are microcoded on some processors.
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            store(_mm512_mask_compress_epi8(row, !mask, row), zeros);
            store(_mm512_mask_compress_epi8(row, mask, row), ones);
        }
        mask.count_ones() as usize
    }

    #[inline(always)]
    fn merge_row(
        self,
        zeros: &RowBytes,
        ones: &RowBytes,
        mask: &Mask,
        row: &mut RowBytes,
    ) -> usize {
        let (zeros, mask) = (load(zeros), u64::from_le_bytes(*mask));
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            let from_zeros = _mm512_mask_expand_epi8(zeros, !mask, zeros);
            store(_mm512_mask_expand_epi8(from_zeros, mask, load(ones)), row);
        }
        mask.count_ones() as usize
    }
}

impl RowOps for Avx512 {
    type Table = [__m512i; 2];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        let (halves, _) = entries.as_chunks();
        [load(&halves[0]), load(&halves[1])]
    }

    #[inline(always)]
    fn fold_and_look_up(self, &[low, high]: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        let bytes = load(bytes);
        // SAFETY: `self` proves AVX-512 F, BW and VBMI.
        unsafe {
            let folded = _mm512_min_epu8(bytes, _mm512_xor_si512(bytes, _mm512_set1_epi8(-1)));
            store(_mm512_permutex2var_epi8(low, folded, high), found);
        }
    }

    #[inline(always)]
    fn look_up(self, &[low, high]: &Self::Table, _index_bits: u32, indices: &RowBytes) -> RowBytes {
        let mut found = [0; _];
        // SAFETY: `self` proves AVX-512 VBMI.
        store(unsafe { _mm512_permutex2var_epi8(low, load(indices), high) }, &mut found);
        found
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let (row, mask, mut bytes) = (load(row), u64::from_le_bytes(*mask), [0; _]);
        // SAFETY: `self` proves AVX-512 F and BW.
        store(unsafe { _mm512_mask_sub_epi8(row, mask, _mm512_set1_epi8(-1), row) }, &mut bytes);
        bytes
    }

    #[inline(always)]
    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        // SAFETY: `self` proves AVX-512 F and BW.
        unsafe { _mm512_test_epi8_mask(load(row), _mm512_set1_epi8(1 << bit)) }.to_le_bytes()
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        transpose_with(
            rows,
            #[inline(always)]
            |high, low, distance, bits| self.swap_bits(high, low, distance, bits),
        );
    }

    #[inline(always)]
    fn concatenate(
        self,
        words: &RowBytes,
        lengths: &RowBytes,
        joined: &mut [u64; 8],
        sums: &mut [u64; 8],
    ) {
        self.0.concatenate(words, lengths, joined, sums);
    }

    #[inline(always)]
    fn pack_3_bits(self, numbers: &RowBytes, packed: &mut [u8; 24]) {
        self.0.pack_3_bits(numbers, packed);
    }
}
