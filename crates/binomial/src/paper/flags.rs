//! The two ways to write a class to the flag channel.

use std::ops::RangeInclusive;

use super::bits::BitReader;
use crate::{Flag, FlagForm, Word};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FlagCode {
    Binary { len: u32 },
    Unary { class_count: u32 },
}

impl FlagCode {
    pub fn new(form: FlagForm, class_count: u32) -> Self {
        match form {
            FlagForm::Binary => Self::Binary { len: class_count.next_power_of_two().ilog2() },
            FlagForm::Unary => Self::Unary { class_count },
        }
    }

    /// The lengths that a flag can have.
    pub fn lengths(self) -> RangeInclusive<u32> {
        match self {
            Self::Binary { len } => len..=len,
            Self::Unary { class_count } => 1..=class_count,
        }
    }

    pub fn flag(self, class: u32) -> Flag {
        match self {
            Self::Binary { len } => Flag::binary(Word::low(class.into(), len)),
            Self::Unary { .. } => Flag::unary(class),
        }
    }

    /// Reads one class, which may be out of range. A unary flag stops at the next 1 or at bit
    /// `end`, where the round's flags end; it is `None` if it does not start with a 1.
    pub fn read(self, flags: &mut BitReader<'_>, end: u64) -> Option<u32> {
        let class_count = match self {
            Self::Binary { len } => return Some(flags.take(len) as u32),
            Self::Unary { class_count } => class_count,
        };
        if flags.position >= end || flags.take(1) == 0 {
            return None;
        }
        let mut class = 0;
        loop {
            let zeros = u64::from(flags.peek().leading_zeros()).min(end - flags.position) as u32;
            flags.skip(zeros);
            class += zeros;
            if zeros < 64 || class >= class_count {
                return Some(class);
            }
        }
    }
}
