//! This process and its children: signals, limits, the user and the shell.

use std::ffi::OsStr;
use std::io;
use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::sys;

/// One request to stop can arrive twice, for the process and for its group.
const REPEAT_AFTER: Duration = Duration::from_secs(1);

/// Calls `on_stop` once, from another thread, on Ctrl-C, a request to terminate or a closed
/// terminal (unless under `nohup`). A further request, over a second later, ends the process.
///
/// Exceeding `ulimit -f` becomes an ordinary write error. Call this only once.
pub fn on_stop_request(on_stop: impl Fn() + Send + Sync + 'static) -> io::Result<()> {
    let first_request = OnceLock::new();
    sys::process::watch_stop_requests(Box::new(move || {
        let first = first_request.get_or_init(|| {
            on_stop();
            Instant::now()
        });
        first.elapsed() > REPEAT_AFTER
    }))
}

/// Ends the process as `cat` ends when its reader has gone: by `SIGPIPE`, or with status 1 on Windows.
pub fn exit_on_broken_pipe() -> ! {
    sys::process::raise_broken_pipe();
    std::process::exit(1)
}

/// Raises the limit on open files as far as is allowed.
pub fn raise_open_file_limit() {
    sys::process::raise_open_file_limit();
}

/// How many files this process may have open, if there is a limit.
pub fn open_file_limit() -> Option<u64> {
    sys::process::open_file_limit()
}

/// A count that grows whenever this process reads from a disk, and not from the cache. It stays 0
/// on Windows.
pub fn disk_reads() -> u64 {
    sys::process::disk_reads()
}

/// The effective user ID, which is 0 for root. Windows has none.
pub fn user_id() -> Option<u32> {
    sys::process::user_id()
}

/// A command that runs `line` through `sh -c`, or `cmd /C` on Windows.
pub fn shell_command(line: &OsStr) -> Command {
    sys::process::shell_command(line)
}

/// Bytes that are equal for processes that see the same process IDs, and differ after a restart
/// of the machine. `None` where the system does not tell.
pub fn process_id_scope() -> Option<Vec<u8>> {
    sys::process::process_id_scope()
}

/// Whether it is certain that no process has this ID.
pub fn has_ended(process_id: u32) -> bool {
    sys::process::has_ended(process_id)
}
