//! The console, the standard streams and child processes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::os::windows::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use windows_sys::Win32::Foundation::{CloseHandle, ERROR_INVALID_PARAMETER};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION};

use super::api::{check, has_code};
use crate::types::INPUT_PATIENCE;

/// Windows ends the process five seconds after its console is closed.
const CLEAN_UP_TIME: Duration = Duration::from_secs(5);

static MUST_EXIT: OnceLock<Box<dyn Fn() -> bool + Send + Sync>> = OnceLock::new();

/// `must_exit` is called for each request, and tells whether to end the process at once.
pub fn watch_stop_requests(must_exit: Box<dyn Fn() -> bool + Send + Sync>) -> io::Result<()> {
    MUST_EXIT.set(must_exit).map_err(|_| io::Error::other("Ctrl-C is being watched already"))?;
    // SAFETY: the handler has the right signature, and lives as long as the process.
    check(unsafe { SetConsoleCtrlHandler(Some(on_console_event), 1) })
}

/// Runs on a thread of its own. Returning 0 leaves the event to the default handler, which exits.
extern "system" fn on_console_event(event: u32) -> i32 {
    let must_exit = MUST_EXIT.get().is_none_or(|must_exit| must_exit());
    if !must_exit && !matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) {
        // After the other events, the process ends as soon as this returns.
        std::thread::sleep(CLEAN_UP_TIME);
    }
    i32::from(!must_exit)
}

pub fn raise_broken_pipe() {}

pub fn raise_open_file_limit() {}

pub fn open_file_limit() -> Option<u64> {
    None
}

pub fn disk_reads() -> u64 {
    0
}

pub fn user_id() -> Option<u32> {
    None
}

pub fn shell_command(line: &OsStr) -> Command {
    let mut command = Command::new(std::env::var_os("ComSpec").unwrap_or_else(|| "cmd.exe".into()));
    // With /S, cmd takes off the outer quotes and leaves the rest as it was typed.
    let quoted: std::ffi::OsString = ["\"".as_ref(), line, "\"".as_ref()].into_iter().collect();
    command.args(["/D", "/S", "/C"]).raw_arg(quoted);
    command
}

/// Windows has no process groups of that kind. What a command has started ends at its next write.
pub struct Leash;

impl Leash {
    pub fn put_on(_command: &mut Command) -> io::Result<Self> {
        Ok(Self)
    }

    pub fn pull(self) -> bool {
        false
    }

    pub fn release(self) {}
}

pub fn process_id_scope() -> Option<Vec<u8>> {
    None
}

pub fn has_ended(process_id: u32) -> bool {
    // SAFETY: the call takes no pointers.
    let process = unsafe { OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, process_id) };
    if process.is_null() {
        return has_code(&io::Error::last_os_error(), ERROR_INVALID_PARAMETER);
    }
    // SAFETY: the handle was opened above, and is not used again.
    unsafe { CloseHandle(process) };
    false
}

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
pub struct InterruptibleReader {
    requests: Sender<usize>,
    answers: Receiver<io::Result<Vec<u8>>>,
    is_waiting: bool,
    unread: io::Cursor<Vec<u8>>,
}

impl InterruptibleReader {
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
}

impl Read for InterruptibleReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.unread.read(buffer)?;
        if count > 0 || buffer.is_empty() {
            return Ok(count);
        }
        let no_thread = || io::Error::other("cannot start a thread to read the input");
        if !self.is_waiting {
            self.requests.send(buffer.len()).map_err(|_| no_thread())?;
            self.is_waiting = true;
        }
        let answer = self.answers.recv_timeout(INPUT_PATIENCE).map_err(|cause| match cause {
            RecvTimeoutError::Timeout => io::ErrorKind::Interrupted.into(),
            RecvTimeoutError::Disconnected => no_thread(),
        })?;
        self.is_waiting = false;
        self.unread = io::Cursor::new(answer?);
        self.unread.read(buffer)
    }
}
