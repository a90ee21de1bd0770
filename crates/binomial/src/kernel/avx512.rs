//! A row in one AVX-512 register and its marks in a mask, which leaves little to do.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Job, Lanes, Marks, RowBytes};

/// Proof that the processor has the features below: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx512(());

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("avx512vbmi2")
            && is_x86_feature_detected!("popcnt");
        supported.then_some(Self(()))
    }

    pub fn run<J: Job>(self, job: J) -> J::Output {
        #[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2,popcnt")]
        fn with_features<J: Job>(lanes: Avx512, job: J) -> J::Output {
            job.run(lanes)
        }
        // SAFETY: `self` proves that `detect` found each of these features.
        unsafe { with_features(self, job) }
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

impl Lanes for Avx512 {
    type Table = [__m512i; 2];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        let (halves, _) = entries.as_chunks();
        [load(&halves[0]), load(&halves[1])]
    }

    #[inline(always)]
    fn encode(self, &[low, high]: &Self::Table, bytes: &RowBytes, codes: &mut RowBytes) {
        let bytes = load(bytes);
        // SAFETY: `self` proves AVX-512 F, BW and VBMI.
        unsafe {
            let folded = _mm512_min_epu8(bytes, _mm512_xor_si512(bytes, _mm512_set1_epi8(-1)));
            store(_mm512_permutex2var_epi8(low, folded, high), codes);
        }
    }

    #[inline(always)]
    fn decode(self, &[low, high]: &Self::Table, codes: &RowBytes, p: &Marks) -> RowBytes {
        let (p, mut bytes) = (u64::from_le_bytes(*p), [0; _]);
        // SAFETY: `self` proves AVX-512 F, BW and VBMI.
        unsafe {
            let folded = _mm512_permutex2var_epi8(low, load(codes), high);
            store(_mm512_mask_sub_epi8(folded, p, _mm512_set1_epi8(-1), folded), &mut bytes);
        }
        bytes
    }

    #[inline(always)]
    fn marks(self, row: &RowBytes, bit: u32) -> Marks {
        // SAFETY: `self` proves AVX-512 F and BW.
        unsafe { _mm512_test_epi8_mask(load(row), _mm512_set1_epi8(1 << bit)) }.to_le_bytes()
    }

    #[inline(always)]
    fn swap_bits(self, high: &mut RowBytes, low: &mut RowBytes, distance: i32, mask: u8) {
        let (upper, lower) = (load(high), load(low));
        // SAFETY: `self` proves AVX-512 F.
        unsafe {
            let (distance, mask) =
                (_mm_cvtsi32_si128(distance), _mm512_set1_epi8(mask.cast_signed()));
            let difference =
                _mm512_and_si512(_mm512_xor_si512(_mm512_srl_epi64(upper, distance), lower), mask);
            store(_mm512_xor_si512(upper, _mm512_sll_epi64(difference, distance)), high);
            store(_mm512_xor_si512(lower, difference), low);
        }
    }

    #[inline(always)]
    fn partition(
        self,
        row: &RowBytes,
        marks: &Marks,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let (row, marks) = (load(row), u64::from_le_bytes(*marks));
        // The forms that compress straight to memory are microcoded on some processors.
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            store(_mm512_mask_compress_epi8(row, !marks, row), zeros);
            store(_mm512_mask_compress_epi8(row, marks, row), ones);
        }
        marks.count_ones() as usize
    }

    #[inline(always)]
    fn merge(self, zeros: &RowBytes, ones: &RowBytes, marks: &Marks, row: &mut RowBytes) -> usize {
        let (zeros, marks) = (load(zeros), u64::from_le_bytes(*marks));
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            let unmarked = _mm512_mask_expand_epi8(zeros, !marks, zeros);
            store(_mm512_mask_expand_epi8(unmarked, marks, load(ones)), row);
        }
        marks.count_ones() as usize
    }
}
