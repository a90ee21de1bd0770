//! The NEON kernel: a row is four registers, and table look-ups partition and merge each of them.

#![allow(unsafe_code)]

use std::arch::aarch64::*;
use std::array;
use std::mem::transmute;

use super::row_ops::{Mask, PartitionByRow, ROW, RowBytes, RowOps, Task, transpose_with};
use super::shuffles::SHUFFLES;

/// Proof that the processor has NEON: only [`detect`](Self::detect) makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Neon(());

impl Neon {
    pub fn detect() -> Option<Self> {
        std::arch::is_aarch64_feature_detected!("neon").then_some(Self(()))
    }

    pub fn run<T: Task>(self, task: T) -> T::Output {
        #[target_feature(enable = "neon")]
        fn with_features<T: Task>(ops: Neon, task: T) -> T::Output {
            task.run(ops)
        }
        // SAFETY: `self` proves that `detect` found NEON.
        unsafe { with_features(self, task) }
    }

    /// For each byte of one quarter of a row, the byte of `mask` that holds its bit.
    #[inline(always)]
    fn mask_bytes(self, mask: &Mask, quarter: usize) -> uint8x16_t {
        let indices = vector(|position| 2 * quarter as u8 + position / 8);
        // SAFETY: `self` proves NEON, and `mask` has the 8 bytes that are loaded.
        unsafe { vqtbl1q_u8(vcombine_u8(vld1_u8(mask.as_ptr()), vdup_n_u8(0)), indices) }
    }

    /// The number of set bits in each byte of `mask`, as the bytes of a little-endian number.
    #[inline(always)]
    fn byte_counts(self, mask: &Mask) -> u64 {
        // SAFETY: `self` proves NEON, and `mask` has the 8 bytes that are loaded.
        unsafe { vget_lane_u64::<0>(vreinterpret_u64_u8(vcnt_u8(vld1_u8(mask.as_ptr())))) }
    }

    #[inline(always)]
    fn transpose_quarter(self, rows: &mut [RowBytes; 8], quarter: usize) {
        let mut vectors = [load(&rows[0])[quarter]; 8];
        for (vector, row) in vectors.iter_mut().zip(&*rows) {
            *vector = load(row)[quarter];
        }
        transpose_with(
            &mut vectors,
            #[inline(always)]
            |high, low, distance, bits| {
                // SAFETY: `self` proves NEON.
                unsafe {
                    let moved_down = vshlq_u8(*high, vdupq_n_s8(-distance as i8));
                    let moved_up = vshlq_u8(*low, vdupq_n_s8(distance as i8));
                    *high = vbslq_u8(vdupq_n_u8(bits << distance), moved_up, *high);
                    *low = vbslq_u8(vdupq_n_u8(bits), moved_down, *low);
                }
            },
        );
        for (vector, row) in vectors.into_iter().zip(rows) {
            let mut parts = load(row);
            parts[quarter] = vector;
            *row = to_row(parts);
        }
    }

    #[inline(always)]
    fn look_up_quarter(
        self,
        table: &[uint8x16x4_t; 2],
        index_bits: u32,
        indices: uint8x16_t,
    ) -> uint8x16_t {
        let [low, high] = *table;
        // SAFETY: `self` proves NEON.
        unsafe {
            match index_bits {
                ..=4 => vqtbl1q_u8(low.0, indices),
                5 => vqtbl2q_u8(uint8x16x2_t(low.0, low.1), indices),
                6 => vqtbl4q_u8(low, indices),
                _ => vqtbx4q_u8(vqtbl4q_u8(low, indices), high, vsubq_u8(indices, vdupq_n_u8(64))),
            }
        }
    }
}

/// Each byte becomes the sum of the bytes up to and including it.
#[inline(always)]
fn running_totals(counts: u64) -> u64 {
    counts.wrapping_mul(0x0101_0101_0101_0101)
}

#[inline(always)]
fn byte_of(number: u64, index: usize) -> usize {
    number.to_le_bytes()[index].into()
}

/// The vector whose byte at each position is `byte(position)`.
#[inline(always)]
fn vector(byte: impl Fn(u8) -> u8) -> uint8x16_t {
    let bytes: [u8; 16] = array::from_fn(|position| byte(position as u8));
    // SAFETY: both types are 16 bytes for which any value is valid.
    unsafe { transmute(bytes) }
}

/// For each position, its bit in a byte of a mask.
#[inline(always)]
fn own_bits() -> uint8x16_t {
    vector(|position| 1 << (position % 8))
}

#[inline(always)]
fn load(row: &RowBytes) -> [uint8x16_t; 4] {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(*row) }
}

#[inline(always)]
fn to_row(quarters: [uint8x16_t; 4]) -> RowBytes {
    // SAFETY: both types are 64 bytes for which any value is valid.
    unsafe { transmute(quarters) }
}

impl PartitionByRow for Neon {
    #[inline(always)]
    fn partition_row(
        self,
        row: &RowBytes,
        mask: &Mask,
        zeros: &mut RowBytes,
        ones: &mut RowBytes,
    ) -> usize {
        let counts = self.byte_counts(mask);
        let mut ones_len = 0;
        for (quarter, bytes) in load(row).into_iter().enumerate() {
            let (first, second) =
                (usize::from(mask[2 * quarter]), usize::from(mask[2 * quarter + 1]));
            let gap = &SHUFFLES.gaps[second % 128];
            // SAFETY: `self` proves NEON. The load from `gap` starts at most 8 bytes into its 32. At
            // most 48 bytes of either kind precede a quarter, so each store ends within its row.
            unsafe {
                let ends = vld1q_u8(SHUFFLES.ends[first].as_ptr());
                let gap = vld1q_u8(gap.as_ptr().add(8 - byte_of(counts, 2 * quarter)));
                let sorted = vqtbl1q_u8(bytes, vorrq_u8(ends, gap));
                let reversed = vqtbl1q_u8(sorted, vector(|position| 15 - position));
                vst1q_u8(ones.as_mut_ptr().add(ones_len), sorted);
                vst1q_u8(zeros.as_mut_ptr().add(16 * quarter - ones_len), reversed);
            }
            ones_len = byte_of(running_totals(counts), 2 * quarter + 1);
        }
        ones_len
    }

    #[inline(always)]
    fn merge_row(
        self,
        zeros: &RowBytes,
        ones: &RowBytes,
        mask: &Mask,
        row: &mut RowBytes,
    ) -> usize {
        let totals = running_totals(self.byte_counts(mask));
        let (mut quarters, mut ones_len) = (load(row), 0);
        for (quarter, merged) in quarters.iter_mut().enumerate() {
            let own_byte = self.mask_bytes(mask, quarter);
            // SAFETY: `self` proves NEON. At most 48 bytes of either kind precede a quarter, so
            // each load ends within its row.
            unsafe {
                let bits_below = vandq_u8(own_byte, vector(|position| (1 << (position % 8)) - 1));
                let byte_before = vextq_u8::<8>(vdupq_n_u8(0), own_byte);
                let ones_before = vaddq_u8(vcntq_u8(bits_below), vcntq_u8(byte_before));
                let indices = vbslq_u8(
                    vtstq_u8(own_byte, own_bits()),
                    ones_before,
                    vsubq_u8(vector(|position| 16 + position), ones_before),
                );
                let sources = uint8x16x2_t(
                    vld1q_u8(ones.as_ptr().add(ones_len)),
                    vld1q_u8(zeros.as_ptr().add(16 * quarter - ones_len)),
                );
                *merged = vqtbl2q_u8(sources, indices);
            }
            ones_len = byte_of(totals, 2 * quarter + 1);
        }
        *row = to_row(quarters);
        ones_len
    }
}

impl RowOps for Neon {
    type Table = [uint8x16x4_t; 2];

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        let (halves, _) = entries.as_chunks::<ROW>();
        [load(&halves[0]), load(&halves[1])].map(|[a, b, c, d]| uint8x16x4_t(a, b, c, d))
    }

    #[inline(always)]
    fn fold_and_look_up(self, table: &Self::Table, bytes: &RowBytes, found: &mut RowBytes) {
        let mut quarters = load(bytes);
        for quarter in &mut quarters {
            // SAFETY: `self` proves NEON.
            let folded = unsafe { vminq_u8(*quarter, vmvnq_u8(*quarter)) };
            *quarter = self.look_up_quarter(table, 7, folded);
        }
        *found = to_row(quarters);
    }

    #[inline(always)]
    fn look_up(self, table: &Self::Table, index_bits: u32, indices: &RowBytes) -> RowBytes {
        let mut quarters = load(indices);
        for quarter in &mut quarters {
            *quarter = self.look_up_quarter(table, index_bits, *quarter);
        }
        to_row(quarters)
    }

    #[inline(always)]
    fn complement(self, row: &RowBytes, mask: &Mask) -> RowBytes {
        let mut quarters = load(row);
        for (quarter, bytes) in quarters.iter_mut().enumerate() {
            let own_byte = self.mask_bytes(mask, quarter);
            // SAFETY: `self` proves NEON.
            *bytes = unsafe { veorq_u8(*bytes, vtstq_u8(own_byte, own_bits())) };
        }
        to_row(quarters)
    }

    #[inline(always)]
    fn mask(self, row: &RowBytes, bit: u32) -> Mask {
        let mut quarters = load(row);
        // SAFETY: `self` proves NEON.
        unsafe {
            for quarter in &mut quarters {
                *quarter = vandq_u8(vtstq_u8(*quarter, vdupq_n_u8(1 << bit)), own_bits());
            }
            // Three pairwise additions sum each eight neighbours.
            let [a, b, c, d] = quarters;
            let nibbles = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
            vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(nibbles, nibbles))).to_le_bytes()
        }
    }

    #[inline(always)]
    fn transpose(self, rows: &mut [RowBytes; 8]) {
        // One quarter at a time, so that it stays in registers.
        self.transpose_quarter(rows, 0);
        self.transpose_quarter(rows, 1);
        self.transpose_quarter(rows, 2);
        self.transpose_quarter(rows, 3);
    }

    #[inline(always)]
    fn concatenate(
        self,
        words: &RowBytes,
        lengths: &RowBytes,
        joined: &mut [u64; 8],
        sums: &mut [u64; 8],
    ) {
        for (quarter, (words, lengths)) in load(words).into_iter().zip(load(lengths)).enumerate() {
            // SAFETY: `self` proves NEON. Each store is to a slice of two numbers.
            unsafe {
                // Each step shifts the low half of every element by the length of its high half.
                let (both, shifts) =
                    (vreinterpretq_u16_u8(words), vshrq_n_u16::<8>(vreinterpretq_u16_u8(lengths)));
                let first =
                    vshlq_u16(vandq_u16(both, vdupq_n_u16(0xff)), vreinterpretq_s16_u16(shifts));
                let (pairs, lengths) = (vsraq_n_u16::<8>(first, both), vpaddlq_u8(lengths));

                let (both, shifts) = (
                    vreinterpretq_u32_u16(pairs),
                    vshrq_n_u32::<16>(vreinterpretq_u32_u16(lengths)),
                );
                let first =
                    vshlq_u32(vandq_u32(both, vdupq_n_u32(0xffff)), vreinterpretq_s32_u32(shifts));
                let (fours, lengths) = (vsraq_n_u32::<16>(first, both), vpaddlq_u16(lengths));

                let (both, shifts) = (
                    vreinterpretq_u64_u32(fours),
                    vshrq_n_u64::<32>(vreinterpretq_u64_u32(lengths)),
                );
                let first = vshlq_u64(
                    vandq_u64(both, vdupq_n_u64(0xffff_ffff)),
                    vreinterpretq_s64_u64(shifts),
                );
                vst1q_u64(joined[2 * quarter..][..2].as_mut_ptr(), vsraq_n_u64::<32>(first, both));
                vst1q_u64(sums[2 * quarter..][..2].as_mut_ptr(), vpaddlq_u32(lengths));
            }
        }
    }
}
