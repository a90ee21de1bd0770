//! The standard streams as plain files, and the user's terminal.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use crate::sys;

const INPUT_PATIENCE: Duration = Duration::from_millis(100);

/// Standard input, binary and unbuffered. On Linux a pipe is made larger.
pub fn raw_stdin() -> io::Result<File> {
    sys::stdio::duplicate(io::stdin())
}

/// Standard output, binary and unbuffered. On Linux a pipe is made larger.
/// Fails if the process was started without one, where [`io::stdout`] would discard all in silence.
pub fn raw_stdout() -> io::Result<File> {
    if !sys::stdio::has_stdout() {
        return Err(io::Error::other("it is closed"));
    }
    sys::stdio::duplicate(io::stdout())
}

/// Whether `path` leads to the pipe or device that is standard input, as `/dev/stdin` does.
pub fn is_stdin(path: &Path) -> bool {
    sys::stdio::is_stdin(path)
}

/// Opens the user's terminal to read answers, even if standard input is redirected. Fails if the
/// process has no terminal.
pub fn open_terminal() -> io::Result<File> {
    sys::stdio::open_terminal()
}

/// Reads a pipe or terminal, and fails with [`io::ErrorKind::Interrupted`] after each 100 ms without
/// input, so that the caller can notice a request to stop.
#[derive(Debug)]
pub struct InterruptibleReader(sys::stdio::TimedReader);

impl InterruptibleReader {
    /// Wraps any readable file.
    pub fn new(file: File) -> Self {
        Self(sys::stdio::TimedReader::new(file))
    }
}

impl Read for InterruptibleReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_within(buffer, INPUT_PATIENCE)
    }
}
