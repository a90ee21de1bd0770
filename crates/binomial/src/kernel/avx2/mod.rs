//! The AVX2 kernel. A row is two registers of two 16-byte lanes each.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use crate::kernel::row_ops::{Mask, RowBytes, RowOps, Task, transpose_with};

mod partition;

/// Proof that the processor has the features below: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let supported = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("movbe")
            && is_x86_feature_detected!("popcnt");
        supported.then_some(Self(()))
    }

    pub fn run<T: Task>(self, task: T) -> T::Output {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn with_features<T: Task>(ops: Avx2, task: T) -> T::Output {
            task.run(ops)
        }
        // SAFETY: `self` proves that `detect` found each of these features.
        unsafe { with_features(self, task) }
    }
}

/// By nibble: how many of its bits are set.
const NIBBLE_ONES: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

/// The vector whose byte at each position is `byte(position)`.
#[inline(always)]
fn vector(byte: impl Fn(u8) -> u8) -> __m256i {
    let bytes: [u8; 32] = std::array::from_fn(|position| byte(position as u8));
    // SAFETY: both types are 32 bytes for which any value is valid.
    unsafe { transmute(bytes) }
}

/// The same 16 bytes in both lanes.
#[inline(always)]
fn twice(lane: [u8; 16]) -> __m256i {
    // SAFETY: both types are 32 bytes for which any value is valid.
    unsafe { transmute([lane; 2]) }
}

#[inline(always)]
fn load(row: &RowBytes) -> [__m256i; 2] {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(*row) }
}

#[inline(always)]
fn to_row(halves: [__m256i; 2]) -> RowBytes {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(halves) }
}

/// A table of 128 bytes, which is looked up by one shuffle for each line of 16 entries.
pub(super) struct Table {
    /// Each line is stored XORed with the one before.
    lines: [__m256i; 8],
    /// 16 in every byte. From a constant, the compiler would make seven and run out of registers.
    line_len: __m256i,
}

const EACH_BYTE: i64 = 0x0101_0101_0101_0101;

impl RowOps for Avx2 {
    type Table = Table;

    #[inline(always)]
    fn prefetch(self, address: *const u8) {
        // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Table {
        let mut lines = [[0u8; 16]; 8];
        for (index, entry) in lines.as_flattened_mut().iter_mut().enumerate() {
            *entry = entries[index] ^ index.checked_sub(16).map_or(0, |above| entries[above]);
        }
        Table { lines: lines.map(twice), line_len: std::hint::black_box(twice([16; 16])) }
    }

    #[inline(always)]
    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        let mut halves = load(bytes);
        for half in &mut halves {
            // SAFETY: `self` proves AVX2.
            let folded =
                unsafe { _mm256_min_epu8(*half, _mm256_xor_si256(*half, _mm256_set1_epi8(-1))) };
            *half = self.look_up_half(table, 7, folded);
        }
        *found = to_row(halves);
    }

    #[inline(always)]
    fn look_up(self, table: &Self::Table, index_bits: u32, indices: &RowBytes) -> RowBytes {
        let [low, high] = load(indices);
        to_row([
            self.look_up_half(table, index_bits, low),
            self.look_up_half(table, index_bits, high),
        ])
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let mut halves = load(row);
        // SAFETY: `self` proves AVX2.
        unsafe {
            let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
            let mask = _mm256_set1_epi64x(i64::from_le_bytes(*mask));
            let own_bytes = [
                _mm256_setr_epi64x(0, EACH_BYTE, 2 * EACH_BYTE, 3 * EACH_BYTE),
                _mm256_setr_epi64x(4 * EACH_BYTE, 5 * EACH_BYTE, 6 * EACH_BYTE, 7 * EACH_BYTE),
            ];
            for (half, own_byte) in halves.iter_mut().zip(own_bytes) {
                let bits = _mm256_and_si256(_mm256_shuffle_epi8(mask, own_byte), own_bit);
                *half = _mm256_xor_si256(*half, _mm256_cmpeq_epi8(bits, own_bit));
            }
        }
        to_row(halves)
    }

    #[inline(always)]
    fn reverse(self, row: &RowBytes) -> RowBytes {
        let [low, high] = load(row);
        let mut halves = [high, low];
        for half in &mut halves {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let lanes = _mm256_shuffle_epi8(*half, vector(|position| 15 - position % 16));
                *half = _mm256_permute2x128_si256::<1>(lanes, lanes);
            }
        }
        to_row(halves)
    }

    #[inline(always)]
    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        let mut mask = Mask::default();
        for (bits, half) in mask.as_chunks_mut().0.iter_mut().zip(load(row)) {
            // SAFETY: `self` proves AVX2.
            unsafe {
                let on_top = _mm256_sll_epi16(half, _mm_cvtsi32_si128(7 - bit.cast_signed()));
                *bits = _mm256_movemask_epi8(on_top).to_le_bytes();
            }
        }
        mask
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        // One half at a time, so that it stays in registers.
        self.transpose_half(rows, 0);
        self.transpose_half(rows, 1);
    }

    #[inline(always)]
    fn concatenate(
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
    fn pack_3_bits(self, numbers: &RowBytes, packed: &mut [u8; 24]) {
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

impl Avx2 {
    /// A shuffle gives zero for a negative index, so only the lines up to an index's own
    /// contribute, and the earlier ones among them cancel.
    #[inline(always)]
    fn look_up_half(self, table: &Table, index_bits: u32, mut indices: __m256i) -> __m256i {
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

    #[inline(always)]
    fn transpose_half(self, rows: &mut [RowBytes; 8], half: usize) {
        let mut vectors = [load(&rows[0])[half]; 8];
        for (vector, row) in vectors.iter_mut().zip(&*rows) {
            *vector = load(row)[half];
        }
        transpose_with(
            &mut vectors,
            #[inline(always)]
            |high, low, distance, bits| {
                // SAFETY: `self` proves AVX2.
                unsafe {
                    let distance = _mm_cvtsi32_si128(distance);
                    let difference = _mm256_and_si256(
                        _mm256_xor_si256(_mm256_srl_epi64(*high, distance), *low),
                        _mm256_set1_epi8(bits.cast_signed()),
                    );
                    *high = _mm256_xor_si256(*high, _mm256_sll_epi64(difference, distance));
                    *low = _mm256_xor_si256(*low, difference);
                }
            },
        );
        for (vector, row) in vectors.into_iter().zip(rows) {
            let mut parts = load(row);
            parts[half] = vector;
            *row = to_row(parts);
        }
    }
}
