//! Signals, limits and child processes.

use std::ffi::OsStr;
use std::io;
use std::process::Command;

use rustix::io::Errno;
use rustix::process::{Pid, Resource, geteuid, getrlimit, setrlimit, test_kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use super::os;
pub use super::os::process_id_scope;

/// `must_exit` is called for each request, and tells whether to end the process at once.
pub fn watch_stop_requests(must_exit: Box<dyn Fn() -> bool + Send + Sync>) -> io::Result<()> {
    let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGXFSZ].into_iter().chain(hangup))?;
    let watch = move || {
        for signal in signals.forever().filter(|signal| *signal != SIGXFSZ) {
            if must_exit() {
                let _ = emulate_default_handler(signal);
            }
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}

#[expect(unsafe_code)]
fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with a null new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

pub fn raise_broken_pipe() {
    let _ = emulate_default_handler(SIGPIPE);
}

pub fn raise_open_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    let highest = [limit.maximum, os::MAX_OPEN_FILES].into_iter().flatten().min();
    if limit.current.is_some_and(|current| highest.is_none_or(|highest| current < highest)) {
        limit.current = highest;
        let _ = setrlimit(Resource::Nofile, limit);
    }
}

pub fn open_file_limit() -> Option<u64> {
    getrlimit(Resource::Nofile).current
}

#[expect(unsafe_code)]
pub fn disk_reads() -> u64 {
    // SAFETY: zeros are a valid `rusage`, and the call only fills it in.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage.ru_inblock as u64
    }
}

pub fn user_id() -> Option<u32> {
    Some(geteuid().as_raw())
}

pub fn shell_command(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(line);
    command
}

pub fn has_ended(process_id: u32) -> bool {
    let process = i32::try_from(process_id).ok().and_then(Pid::from_raw);
    process.is_some_and(|process| test_kill_process(process) == Err(Errno::SRCH))
}
