//! This process and its children: signals, limits, the user and the shell.

use std::io;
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
    sys::watch_stop_requests(Box::new(move || {
        let first = first_request.get_or_init(|| {
            on_stop();
            Instant::now()
        });
        first.elapsed() > REPEAT_AFTER
    }))
}

/// Ends the process as `cat` ends when its reader has gone: by `SIGPIPE`, or with status 1 on Windows.
pub fn exit_on_broken_pipe() -> ! {
    sys::raise_broken_pipe();
    std::process::exit(1)
}

/// Raises the limit on open files as far as is allowed.
pub use sys::raise_open_file_limit;

/// How many files this process may have open, if there is a limit.
pub use sys::open_file_limit;

/// A count that grows whenever this process reads from a disk, and not from the cache. It stays 0
/// on Windows.
pub use sys::disk_reads;

/// The effective user ID, which is 0 for root. Windows has none.
pub use sys::user_id;

/// A command that runs `line` through `sh -c`, or `cmd /C` on Windows.
pub use sys::shell_command;

/// Bytes that are equal for processes that see the same process IDs, and differ after a restart
/// of the machine. `None` where the system does not tell.
pub use sys::process_id_scope;

/// Whether it is certain that no process has this ID.
pub use sys::has_ended;
