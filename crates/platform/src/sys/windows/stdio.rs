//! The standard streams and the console.

use std::fs::File;
use std::io::{self, Read};
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

/// A handle is always binary: only the C runtime converts line ends.
pub fn duplicate(stream: impl AsHandle) -> io::Result<File> {
    Ok(stream.as_handle().try_clone_to_owned()?.into())
}

pub fn has_stdout() -> bool {
    !io::stdout().as_raw_handle().is_null()
}

/// No path leads to a redirected standard input.
pub fn is_stdin(_: &Path) -> bool {
    false
}

pub fn open_terminal() -> io::Result<File> {
    File::options().read(true).write(true).open("CONIN$")
}

/// Windows cannot wait for a pipe with a timeout, so another thread does the reading. It reads only
/// when asked to, and so takes no input that is meant for someone else.
#[derive(Debug)]
pub struct TimedReader {
    requests: Sender<usize>,
    answers: Receiver<io::Result<Vec<u8>>>,
    is_waiting: bool,
    unread: io::Cursor<Vec<u8>>,
}

impl TimedReader {
    pub fn new(mut file: File) -> Self {
        let (requests, wanted_lens) = mpsc::channel();
        let (answer, answers) = mpsc::channel();
        let serve = move || {
            let mut buffer = Vec::new();
            for len in wanted_lens {
                buffer.resize(buffer.len().max(len), 0);
                let read = file.read(&mut buffer[..len]).map(|count| buffer[..count].to_vec());
                let _ = answer.send(read);
            }
        };
        // If no thread can be started, the first read finds the channels closed.
        let _ = std::thread::Builder::new().spawn(serve);
        Self { requests, answers, is_waiting: false, unread: io::Cursor::default() }
    }

    pub fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        let count = self.unread.read(buffer)?;
        if count > 0 || buffer.is_empty() {
            return Ok(count);
        }
        let no_thread = || io::Error::other("cannot start a thread to read the input");
        if !self.is_waiting {
            self.requests.send(buffer.len()).map_err(|_| no_thread())?;
            self.is_waiting = true;
        }
        let answer = self.answers.recv_timeout(patience).map_err(|cause| match cause {
            RecvTimeoutError::Timeout => io::ErrorKind::Interrupted.into(),
            RecvTimeoutError::Disconnected => no_thread(),
        })?;
        self.is_waiting = false;
        self.unread = io::Cursor::new(answer?);
        self.unread.read(buffer)
    }
}
