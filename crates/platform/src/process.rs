//! This process and its children: signals, limits, the user and the shell.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::process::{Child, ExitStatus, Stdio};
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

/// A shell command whose output this process reads. Dropping it stops the command, if that still runs.
pub struct Producer {
    child: Child,
    /// While this lives, the command and all that it has started may run.
    leash: Option<sys::Leash>,
}

impl Producer {
    /// Also returns its standard output. Its standard input is the terminal or nothing, since this
    /// process's own may be data.
    pub fn start(line: &OsStr) -> io::Result<(Self, File)> {
        let (mut command, terminal) = (shell_command(line), sys::open_terminal().ok());
        // A command that is to ask at the terminal must stay in this process's group.
        let leash = terminal.is_none().then(|| sys::Leash::put_on(&mut command)).transpose()?;
        let (output, input) = io::pipe()?;
        let output = sys::duplicate(output)?;
        let child =
            command.stdin(terminal.map_or(Stdio::null(), Stdio::from)).stdout(input).spawn()?;
        Ok((Self { child, leash }, output))
    }

    /// How it has ended, or `None` if it still runs after a short wait.
    pub fn status(&mut self) -> io::Result<Option<ExitStatus>> {
        let status = self.child.try_wait()?;
        match status {
            Some(status) if status.success() => {
                self.leash.take().into_iter().for_each(sys::Leash::release)
            }
            Some(_) => {}
            None => std::thread::sleep(Duration::from_millis(5)),
        }
        Ok(status)
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        if !self.leash.take().is_some_and(sys::Leash::pull) {
            let _ = self.child.kill();
        }
        let _ = self.child.wait();
    }
}
