//! The 7-bit code of each byte, derived from the binomial alphabets and equation (4).
//!
//! Equation (4) numbers the words of a class without gaps. The binary digits of the class's size
//! cut those numbers into runs of 32, 16, 4, 2 or 1. A code is the run's flag followed by the
//! offset in the run, and the two always add up to 7 bits.

use std::sync::LazyLock;

use crate::paper::recoding::Recoding;
use crate::radix::{choose, rank};
use crate::word::{Flag, Row, Word};

pub(super) const CODE_BITS: u32 = 7;

/// The codes of the bytes below 128, in both directions. Other bytes share their complement's.
pub(crate) struct Codes {
    pub code_of: [u8; 128],
    pub byte_of: [u8; 128],
    class_of: [u8; 128],
    offset_bits_of: [u8; 128],
}

pub(crate) static CODES: LazyLock<Codes> = LazyLock::new(|| {
    let binomial = Recoding::binomial(8);
    let mut codes = Codes {
        code_of: [0; 128],
        byte_of: [0; 128],
        class_of: [0; 128],
        offset_bits_of: [0; 128],
    };
    for byte in 0..128 {
        let (class, word) = binomial.encode(byte as u64);
        let value = rank(word.bits() << (CODE_BITS - word.len()));
        let (code, offset_bits) = locate(class, value);
        codes.code_of[byte] = code;
        codes.byte_of[usize::from(code)] = byte as u8;
        codes.class_of[byte] = class as u8;
        codes.offset_bits_of[byte] = offset_bits as u8;
    }
    codes
});

/// The code of `value` in `class`, and how many of its bits are the offset.
///
/// Runs take consecutive codes, larger runs first and equal ones in class order. Each therefore
/// starts at a multiple of its size, which makes the flags a prefix code.
fn locate(class: u32, value: u64) -> (u8, u32) {
    let class_size = |class| choose(CODE_BITS, class);
    // A value is in the run for the highest digit at which it differs from the class's size.
    let offset_bits = (class_size(class) ^ value).ilog2();
    let run_size = 1 << offset_bits;
    let codes_before: u64 = (0..=CODE_BITS)
        .map(|other| {
            let smallest_earlier = if other < class { run_size } else { 2 * run_size };
            class_size(other) / smallest_earlier * smallest_earlier
        })
        .sum();
    ((codes_before + value % run_size) as u8, offset_bits)
}

/// The byte without its P bit: complemented if its top bit is set.
pub(crate) fn fold(byte: u8) -> u8 {
    byte.min(!byte)
}

pub(crate) fn row(byte: u8) -> Row {
    let folded = usize::from(fold(byte));
    let code = u64::from(CODES.code_of[folded]);
    let offset_bits = u32::from(CODES.offset_bits_of[folded]);
    Row {
        symbol: Word::low(byte.into(), 8),
        class: CODES.class_of[folded].into(),
        flag: Flag::binary(Word::low(code >> offset_bits, CODE_BITS - offset_bits)),
        core: Word::low(code, offset_bits),
        p: Some(byte >= 128),
    }
}

/// The core bits of all 256 bytes together.
pub(crate) fn total_core_bits() -> u128 {
    let offsets = CODES.offset_bits_of.iter();
    2 * offsets.map(|&bits| u128::from(bits)).sum::<u128>()
}
