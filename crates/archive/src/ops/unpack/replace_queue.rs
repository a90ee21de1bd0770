//! Holds a replacement back until it is durable. Otherwise a power cut could leave an empty file
//! where a good one was. One sync serves many files, and the entries after them wait too, to keep
//! the order.

use crate::error::Result;
use crate::ops::unpack::file_writer::Written;
use crate::ops::unpack::target::Target;

/// The most file data that waits beside the old files.
const MAX_DATA_LEN: u64 = 256 << 20;
/// The most memory that the waiting entries take.
const MAX_ENTRIES_LEN: usize = 8 << 20;

pub(super) struct ReplaceQueue<'a> {
    target: &'a Target<'a>,
    waiting: Vec<Written<'a>>,
    data_len: u64,
    max_data_len: u64,
    entries_len: usize,
}

impl<'a> ReplaceQueue<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        let space = tercet_platform::disk::space(target.path);
        let max_data_len =
            space.map_or(MAX_DATA_LEN, |space| MAX_DATA_LEN.min(space.available / 4));
        Self { target, waiting: Vec::new(), data_len: 0, max_data_len, entries_len: 0 }
    }

    /// Takes the next entry, and calls `deliver` for each that need wait no longer.
    pub fn add(
        &mut self,
        written: Written<'a>,
        mut deliver: impl FnMut(Written<'a>) -> Result<()>,
    ) -> Result<()> {
        if self.waiting.is_empty() && !written.is_replacement() {
            return deliver(written);
        }
        // Even a tiny file takes a block.
        self.data_len += written.data_len.next_multiple_of(4096);
        self.entries_len += size_of::<Written<'_>>() + written.entry.max_encoded_len();
        self.waiting.push(written);
        let is_full = self.data_len >= self.max_data_len || self.entries_len >= MAX_ENTRIES_LEN;
        if is_full { self.drain(deliver) } else { Ok(()) }
    }

    pub fn drain(&mut self, deliver: impl FnMut(Written<'a>) -> Result<()>) -> Result<()> {
        if !self.waiting.is_empty() {
            self.target.flush()?;
        }
        (self.data_len, self.entries_len) = (0, 0);
        self.waiting.drain(..).try_for_each(deliver)
    }
}
