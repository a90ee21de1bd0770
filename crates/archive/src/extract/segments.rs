//! Adds up the segments of one file: its final size, and which of its bytes are missing.

use std::ops::Range;

use tercet_format::{Content, ReadStatus};

pub(crate) struct Segments {
    /// The least size that any segment gives.
    pub size: u64,
    /// The end of the last segment so far.
    pub end: u64,
    /// Whether the file changed while it was packed.
    pub has_changed: bool,
    /// Whether a part of it could not be read when it was packed.
    pub was_unreadable: bool,
    missing: Vec<Range<u64>>,
}

impl Default for Segments {
    fn default() -> Self {
        Self {
            size: u64::MAX,
            end: 0,
            has_changed: false,
            was_unreadable: false,
            missing: Vec::new(),
        }
    }
}

impl Segments {
    /// Adds the next segment. A gap before it counts as missing.
    pub fn add(&mut self, content: &Content) {
        self.mark_missing(self.end..content.start);
        self.end = content.end;
        self.size = self.size.min(final_size(content));
        self.has_changed |= has_changed(content);
        if content.status == ReadStatus::Unreadable {
            self.was_unreadable = true;
            self.mark_missing(content.start..content.end);
        }
    }

    /// Ranges must come in ascending order of their start.
    pub fn mark_missing(&mut self, range: Range<u64>) {
        match self.missing.last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
            _ => self.missing.push(range),
        }
    }

    /// The bytes that are missing, if no further segment comes.
    pub fn missing(&mut self) -> Vec<Range<u64>> {
        self.mark_missing(self.end..self.size);
        let within_file = self.missing.iter().map(|range| range.start..range.end.min(self.size));
        within_file.filter(|range| !range.is_empty()).collect()
    }

    /// Why bytes are missing, as the end of a sentence about the file.
    pub fn cause_of_loss(&self) -> &'static str {
        if self.was_unreadable {
            "it could not be read when it was packed"
        } else {
            "the pieces that were read do not have enough intact data"
        }
    }
}

/// The size of the file as far as this segment tells.
pub(crate) fn final_size(content: &Content) -> u64 {
    match content.status {
        ReadStatus::Shrank(size) => size,
        _ => content.size,
    }
}

pub(crate) fn has_changed(content: &Content) -> bool {
    matches!(content.status, ReadStatus::Changed | ReadStatus::Shrank(_))
}
