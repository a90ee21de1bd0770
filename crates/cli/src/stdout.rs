//! Standard output, when it carries the user's data.

use std::fs::File;
use std::io::{self, Write};

use tercet_platform::error::cause;
use tercet_platform::types::{Cause, FileKind};
use tercet_platform::{file, stdio, sync};

use crate::outcome::Failure;

/// Gives `write` standard output for binary data.
pub fn write_checked<T>(
    write: impl FnOnce(&File) -> tercet_archive::Result<T>,
) -> Result<(), Failure> {
    let out = stdio::raw_stdout()?;
    write(&out)?;
    Ok(sync_and_close(out)?)
}

/// Call this after the last write to standard output.
pub fn confirm_written() -> io::Result<()> {
    io::stdout().flush()?;
    sync_and_close(stdio::raw_stdout()?)
}

/// A file on a full network drive reports a failed write only now, and only once.
fn sync_and_close(out: File) -> io::Result<()> {
    if !file::stat(&out).is_ok_and(|stat| stat.kind == FileKind::File) {
        return Ok(());
    }
    match sync::sync_file(&out) {
        Err(error) if cause(&error) != Cause::Unsupported => Err(error),
        _ => file::close(out),
    }
}

pub fn refuse_terminal(what: &str) -> Failure {
    Failure::Usage(format!(
        "refusing to write {what} to a terminal\nhint: add > FILE or | PROGRAM to the command"
    ))
}

/// Passes UTF-8 text on to standard output, and fails at the first write that has anything else.
#[derive(Default)]
pub struct TextOnly {
    /// The start of a character that the next write must complete.
    unfinished: Vec<u8>,
    pub has_refused: bool,
}

impl TextOnly {
    fn refuse(&mut self) -> io::Error {
        self.has_refused = true;
        io::ErrorKind::InvalidData.into()
    }
}

impl Write for TextOnly {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut pending = std::mem::take(&mut self.unfinished);
        pending.extend(bytes);
        let text = pending.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        let is_invalid = str::from_utf8(&pending).is_err_and(|error| error.error_len().is_some());
        if is_invalid || text.contains(|c: char| c.is_control() && !"\n\r\t\x0c".contains(c)) {
            return Err(self.refuse());
        }
        io::stdout().write_all(text.as_bytes())?;
        self.unfinished = pending[text.len()..].to_vec();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.unfinished.is_empty() { io::stdout().flush() } else { Err(self.refuse()) }
    }
}
