//! The standard streams as plain files, and the user's terminal.

use std::fs::File;
use std::io;

use crate::sys;

/// Standard input, binary and unbuffered. On Linux a pipe is made larger.
pub fn raw_stdin() -> io::Result<File> {
    sys::duplicate(io::stdin())
}

/// Standard output, binary and unbuffered. On Linux a pipe is made larger.
/// Fails if the process was started without one, where [`io::stdout`] would discard all in silence.
pub fn raw_stdout() -> io::Result<File> {
    if !sys::has_stdout() {
        return Err(io::Error::other("it is closed"));
    }
    sys::duplicate(io::stdout())
}

/// Whether `path` leads to the pipe or device that is standard input, as `/dev/stdin` does.
pub use sys::is_stdin;

/// Opens the user's terminal to read answers, even if standard input is redirected. Fails if the
/// process has no terminal.
pub use sys::open_terminal;

/// Reads a pipe or terminal, and fails with [`io::ErrorKind::Interrupted`] after each 100 ms without
/// input, so that the caller can notice a request to stop.
pub use sys::InterruptibleReader;
