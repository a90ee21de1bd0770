//! Tracks the ranges written to a file. They arrive out of order and must cover it exactly once.

use std::collections::VecDeque;
use std::fmt::Display;
use std::ops::Range;

use crate::error::{Error, ErrorKind, Result};

/// Which bytes of a file are written, or being written. It stores only the ranges that are out of order.
#[derive(Default)]
pub(crate) struct Coverage {
    /// Every byte before this is written.
    contiguous_len: u64,
    /// The claims after `contiguous_len`, sorted and disjoint.
    ahead: VecDeque<Claim>,
}

struct Claim {
    range: Range<u64>,
    written: bool,
}

impl Coverage {
    /// Grants a range that is not empty to one caller only, ever.
    pub fn claim(&mut self, offset: u64, len: usize, file: impl Display) -> Result<Range<u64>> {
        let refuse = |why| {
            let reason = format_args!("the {len} bytes at {offset} {why}; this is a bug");
            Error::cannot(ErrorKind::Invalid, "write", &file, reason)
        };
        let end = offset
            .checked_add(len as u64)
            .filter(|&end| i64::try_from(end).is_ok())
            .ok_or_else(|| refuse("lie beyond the end of any file"))?;
        let index = self.index_of(offset);
        let next = self.ahead.get(index);
        if offset < self.contiguous_len || next.is_some_and(|claim| claim.range.start < end) {
            return Err(refuse("overlap an earlier write"));
        }
        let claim = Claim { range: offset..end, written: false };
        self.ahead.insert(index, claim);
        Ok(offset..end)
    }

    /// Marks the claim at `offset` as written, and returns how far the file now has no gap.
    pub fn complete(&mut self, offset: u64) -> u64 {
        let index = self.index_of(offset);
        self.ahead[index].written = true;
        while let Some(claim) = self
            .ahead
            .pop_front_if(|claim| claim.written && claim.range.start == self.contiguous_len)
        {
            self.contiguous_len = claim.range.end;
        }
        self.contiguous_len
    }

    /// The length of the file, unless a range is missing or its write failed.
    pub fn whole_len(&self, file: impl Display) -> Result<u64> {
        if self.ahead.is_empty() {
            return Ok(self.contiguous_len);
        }
        let reason = format_args!("the bytes at {} were never written", self.contiguous_len);
        Err(Error::cannot(ErrorKind::Invalid, "finish", file, reason))
    }

    /// The first claim that ends after `offset`.
    fn index_of(&self, offset: u64) -> usize {
        self.ahead.partition_point(|claim| claim.range.end <= offset)
    }
}
