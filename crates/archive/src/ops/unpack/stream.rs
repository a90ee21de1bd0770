//! Writes one file's bytes in order. It cannot mark a gap, so it stops at the first.

use std::io::Write;

use tercet_format::{ArchivePathBuf, ReadStatus};

use crate::error::{Error, ErrorKind, Result};
use crate::notice::NoticeKind;
use crate::ops::unpack::batch::{Batch, extents};
use crate::ops::unpack::report::UnpackReport;
use crate::report::Contents;
use crate::runtime::control::Control;
use crate::text::escape;

const ZEROS: &[u8] = &[0; 64 << 10];

pub(super) struct StreamSink<'a> {
    output: &'a mut dyn Write,
    control: &'a Control,
    path: Option<ArchivePathBuf>,
    written: u64,
    is_complete: bool,
    has_changed: bool,
}

fn failed(cause: std::io::Error) -> Error {
    Error::stream_io("write to the output", cause)
}

impl<'a> StreamSink<'a> {
    pub fn new(output: &'a mut dyn Write, control: &'a Control) -> Self {
        Self { output, control, path: None, written: 0, is_complete: false, has_changed: false }
    }

    pub fn write(&mut self, batch: &Batch<'_>) -> Result<()> {
        for item in &batch.items {
            let Some(content) = item.entry.content() else { continue };
            if *self.path.get_or_insert_with(|| item.entry.path.clone()) != item.entry.path {
                return Err(Error::invalid("it holds more files than its catalogue says"));
            }
            if self.is_complete {
                continue;
            }
            let data = batch.data(item).filter(|_| content.start == self.written);
            for (offset, bytes) in extents(content, data.ok_or_else(|| self.cut_short())?) {
                self.write_zeros_to(offset)?;
                self.output.write_all(bytes).map_err(failed)?;
                self.written += bytes.len() as u64;
            }
            let early_end =
                if let ReadStatus::Shrank(size) = content.status { Some(size) } else { None };
            self.write_zeros_to(early_end.unwrap_or(content.end))?;
            self.is_complete = early_end.is_some() || content.is_last();
            self.has_changed |= content.status != ReadStatus::Steady;
        }
        Ok(())
    }

    fn write_zeros_to(&mut self, offset: u64) -> Result<()> {
        while self.written < offset {
            self.control.check()?;
            let len = (offset - self.written).min(ZEROS.len() as u64);
            self.output.write_all(&ZEROS[..len as usize]).map_err(failed)?;
            self.written += len;
        }
        Ok(())
    }

    fn cut_short(&self) -> Error {
        let message = format!(
            "the output stops after {} bytes, as what comes next is lost; unpack into a folder to \
             salvage the rest",
            self.written
        );
        Error::new(ErrorKind::DataLost, message)
    }

    pub fn finish(self) -> Result<UnpackReport> {
        self.output.flush().map_err(failed)?;
        if !self.is_complete {
            return Err(self.cut_short());
        }
        if self.has_changed {
            let name = escape(&self.path.unwrap_or_default());
            self.control.notice(NoticeKind::Changed, format!("{name} changed while it was packed"));
        }
        let contents = Contents { entries: 1, files: 1, bytes: self.written };
        Ok(UnpackReport { contents, changed: self.has_changed.into(), needs_repair: false })
    }
}
