//! Keeps track of a file that comes in stretches, and of which bytes never came.

use std::ops::Range;

use rustix::io::Errno;
use tercet_format::{Entry, ReadStatus};

use crate::ops::unpack::file_writer::Outcome;

pub(super) struct MultiShardFile {
    pub entry: Entry,
    pub size: u64,
    /// The end of the last stretch so far.
    pub reached: u64,
    pub data_len: u64,
    pub has_changed: bool,
    /// Why a stretch could not be written.
    pub failure: Option<Errno>,
    was_unreadable: bool,
    lost: Vec<Range<u64>>,
}

impl MultiShardFile {
    pub fn new(entry: &Entry) -> Self {
        Self {
            entry: entry.clone(),
            size: u64::MAX,
            reached: 0,
            data_len: 0,
            has_changed: false,
            failure: None,
            was_unreadable: false,
            lost: Vec::new(),
        }
    }

    pub fn add(&mut self, entry: &Entry, outcome: rustix::io::Result<Outcome>) {
        let Some(content) = entry.content() else { return };
        self.lose(self.reached..content.start);
        self.reached = content.end;
        self.size = self.size.min(content.size);
        match content.status {
            ReadStatus::Steady => {}
            ReadStatus::Changed => self.has_changed = true,
            ReadStatus::Shrank(size) => (self.size, self.has_changed) = (self.size.min(size), true),
            ReadStatus::Unreadable => self.was_unreadable = true,
        }
        match outcome {
            Ok(Outcome::Lost) => self.lose(content.start..content.end),
            Ok(_) => self.data_len += entry.data_len(),
            Err(cause) => self.failure = self.failure.or(Some(cause)),
        }
    }

    fn lose(&mut self, range: Range<u64>) {
        match self.lost.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.lost.push(range),
        }
    }

    /// The bytes that are missing, now that no more will come.
    pub fn losses(&mut self) -> Vec<Range<u64>> {
        self.lose(self.reached..self.size);
        let within = self.lost.iter().map(|range| range.start..range.end.min(self.size));
        within.filter(|range| !range.is_empty()).collect()
    }

    pub fn cause(&self) -> &'static str {
        if self.was_unreadable {
            "it could not be read when it was packed"
        } else {
            "the damage is beyond mending"
        }
    }
}
