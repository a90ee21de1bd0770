//! Tiles in one AVX-512 register. Planes are its masks, so most operations are one instruction.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Job, Lanes, TileBytes};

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

impl Lanes for Avx512 {
    type Tile = __m512i;
    type Table = [__m512i; 2];

    #[inline(always)]
    fn load(self, bytes: &TileBytes) -> __m512i {
        // SAFETY: both types are 64 bytes for which any value is valid.
        unsafe { transmute(*bytes) }
    }

    #[inline(always)]
    fn store(self, tile: __m512i) -> TileBytes {
        // SAFETY: both types are 64 bytes for which any value is valid.
        unsafe { transmute(tile) }
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> __m512i {
        // SAFETY: `self` proves AVX-512 F.
        unsafe { _mm512_set1_epi8(byte.cast_signed()) }
    }

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        let (halves, _) = entries.as_chunks();
        [self.load(&halves[0]), self.load(&halves[1])]
    }

    #[inline(always)]
    fn encode(self, &[low, high]: &Self::Table, bytes: &TileBytes) -> __m512i {
        let bytes = self.load(bytes);
        // SAFETY: `self` proves AVX-512 F, BW and VBMI.
        unsafe {
            let folded = _mm512_min_epu8(bytes, _mm512_xor_si512(bytes, self.splat(0xff)));
            _mm512_permutex2var_epi8(low, folded, high)
        }
    }

    #[inline(always)]
    fn decode(self, &[low, high]: &Self::Table, codes: __m512i, p: u64) -> TileBytes {
        // SAFETY: `self` proves AVX-512 BW and VBMI.
        self.store(unsafe {
            let folded = _mm512_permutex2var_epi8(low, codes, high);
            _mm512_mask_sub_epi8(folded, p, self.splat(0xff), folded)
        })
    }

    #[inline(always)]
    fn plane(self, tile: __m512i, bit: u32) -> u64 {
        // SAFETY: `self` proves AVX-512 BW.
        unsafe { _mm512_test_epi8_mask(tile, self.splat(1 << bit)) }
    }

    #[inline(always)]
    fn push_plane(self, tile: __m512i, plane: u64) -> __m512i {
        // SAFETY: `self` proves AVX-512 BW.
        unsafe {
            let doubled = _mm512_add_epi8(tile, tile);
            _mm512_mask_add_epi8(doubled, plane, doubled, self.splat(1))
        }
    }

    #[inline(always)]
    fn partition(self, tile: __m512i, plane: u64, zeros: &mut TileBytes, ones: &mut TileBytes) {
        // The forms that compress straight to memory are microcoded on some processors.
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            *zeros = self.store(_mm512_mask_compress_epi8(tile, !plane, tile));
            *ones = self.store(_mm512_mask_compress_epi8(tile, plane, tile));
        }
    }

    #[inline(always)]
    fn merge(self, plane: u64, zeros: &TileBytes, ones: &TileBytes) -> __m512i {
        let (zeros, ones) = (self.load(zeros), self.load(ones));
        // SAFETY: `self` proves AVX-512 VBMI2.
        unsafe {
            let spread = _mm512_mask_expand_epi8(zeros, !plane, zeros);
            _mm512_mask_expand_epi8(spread, plane, ones)
        }
    }
}
