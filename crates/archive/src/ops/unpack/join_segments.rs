//! Ends each file that spans shards or has lost bytes, once its last segment has been written.

use std::io;
use std::ops::Range;

use tercet_platform::error::{affects_whole_medium, copy};

use crate::error::{Error, Result};
use crate::extract::batch::UNKNOWN_SIZE;
use crate::extract::segments::Segments;
use crate::ops::unpack::file_writer::{FileWriter, State, Written};
use crate::ops::unpack::target::Target;
use tercet_text::join_and;

/// Turns the segments of a file into one [`Written`]. Other entries pass through.
pub(super) struct SegmentJoiner<'a, 'w> {
    target: &'a Target<'a>,
    file_writer: &'w FileWriter<'a>,
    current: Option<(Written<'a>, Segments)>,
}

impl<'a, 'w> SegmentJoiner<'a, 'w> {
    pub fn new(target: &'a Target<'a>, file_writer: &'w FileWriter<'a>) -> Self {
        Self { target, file_writer, current: None }
    }

    /// Takes the next entry or segment, and calls `deliver` for each entry that is now whole.
    pub fn add(
        &mut self,
        next: Written<'a>,
        mut deliver: impl FnMut(Written<'a>) -> Result<()>,
    ) -> Result<()> {
        if self.current.as_ref().is_some_and(|(file, _)| file.entry.path != next.entry.path) {
            self.finish(&mut deliver)?;
        }
        if let State::Failed(cause) = &next.state
            && affects_whole_medium(cause)
        {
            return Err(Error::io("write", self.target.on_disk(&next.entry.path), copy(cause)));
        }
        if self.current.is_none() && !matches!(next.state, State::Exists) {
            self.target.control.reach_entry(&next.entry);
        }
        let is_lost = matches!(next.state, State::SegmentLost);
        let Some(content) = next.entry.content().filter(|content| is_lost || !content.is_whole())
        else {
            return deliver(next);
        };
        let (file, mut segments) = self.current.take().unzip();
        let segments_so_far = segments.get_or_insert_default();
        segments_so_far.add(content);
        if is_lost {
            segments_so_far.mark_missing(content.start..content.end);
        }
        let is_last = content.is_last();
        self.current = Some(merge(file, next)).zip(segments);
        if is_last { self.finish(deliver) } else { Ok(()) }
    }

    /// Ends the current file, whether or not its last segment has come.
    pub fn finish(&mut self, deliver: impl FnOnce(Written<'a>) -> Result<()>) -> Result<()> {
        let Some((mut file, mut segments)) = self.current.take() else { return Ok(()) };
        if matches!(file.state, State::Exists | State::Failed(_)) {
            drop(self.file_writer.take_long_file(&file.entry.path));
        } else {
            let state = self.close(&file, &mut segments);
            let state = self.target.stop_if_fatal(&file.entry.path, state)?;
            file.state = state.unwrap_or_else(State::Failed);
        }
        file.has_changed = segments.has_changed;
        deliver(file)
    }

    fn close(&self, file: &Written<'a>, segments: &mut Segments) -> io::Result<State<'a>> {
        let (missing, cause) = (segments.missing(), segments.cause_of_loss());
        let output = self.file_writer.take_long_file(&file.entry.path).transpose()?;
        let Some(output) = output.filter(|_| missing.is_empty() || file.data_len > 0) else {
            return Ok(State::Incomplete { what: format!("is lost: {cause}"), rest: None });
        };
        let size = if segments.size == UNKNOWN_SIZE { segments.end } else { segments.size };
        let temp_entry = output.finish(size, &file.entry)?;
        if missing.is_empty() {
            return Ok(State::Staged(temp_entry));
        }
        let what = format!("lacks bytes {} ({cause})", describe(&missing));
        Ok(State::Incomplete { what, rest: Some(temp_entry) })
    }
}

/// The first segment stands for the file. The first failure stays.
fn merge<'a>(file: Option<Written<'a>>, segment: Written<'a>) -> Written<'a> {
    let Some(mut file) = file else { return segment };
    file.data_len += segment.data_len;
    if !matches!(file.state, State::Exists | State::Failed(_)) {
        file.state = segment.state;
    }
    file
}

/// The first and last byte of each range, counted from 0.
fn describe(ranges: &[Range<u64>]) -> String {
    join_and(ranges.iter().map(|range| match range.end {
        UNKNOWN_SIZE => format!("from {} to its end", range.start),
        end => format!("{}-{}", range.start, end - 1),
    }))
}
