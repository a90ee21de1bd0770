//! Signals, limits, child processes, the standard streams and the terminal.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::event::Timespec;
use rustix::fs;
use rustix::io::Errno;
use rustix::process::{Pid, Resource, geteuid, getrlimit, setrlimit, test_kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use super::convert::convert;
use super::file::stat;
use super::os;
use crate::types::{FileKind, INPUT_PATIENCE};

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

/// A shell that leads a process group, and ends the group when its own input closes. That also
/// happens when this process is killed.
pub struct Leash(Child);

impl Leash {
    pub fn put_on(command: &mut Command) -> io::Result<Self> {
        let script = "trap '' TERM; read -r line; kill -s TERM 0; sleep 5; kill -s KILL 0";
        let mut leader = shell_command(script.as_ref());
        leader.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).current_dir("/");
        let leader = leader.process_group(0).spawn()?;
        command.process_group(leader.id() as i32);
        Ok(Self(leader))
    }

    /// Asks the group to end, and tells whether that can be done on this system.
    pub fn pull(mut self) -> bool {
        drop(self.0.stdin.take());
        true
    }

    /// Lets what is left of the group run on.
    pub fn release(mut self) {
        let _input = self.0.stdin.take();
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub fn has_ended(process_id: u32) -> bool {
    let process = i32::try_from(process_id).ok().and_then(Pid::from_raw);
    process.is_some_and(|process| test_kill_process(process) == Err(Errno::SRCH))
}

static HAS_STDOUT: AtomicBool = AtomicBool::new(true);

/// Runs before `main`, and so before Rust's runtime opens `/dev/null` for a closed descriptor.
// SAFETY: the section is a list of C functions to call, and this one needs no part of the runtime.
#[expect(unsafe_code)]
#[cfg_attr(target_os = "macos", unsafe(link_section = "__DATA,__mod_init_func"))]
#[cfg_attr(not(target_os = "macos"), unsafe(link_section = ".init_array"))]
#[used]
static AT_START: extern "C" fn() = look_at_stdout;

#[expect(unsafe_code)]
extern "C" fn look_at_stdout() {
    // SAFETY: the call takes no pointer, changes nothing, and only fails for a closed descriptor.
    let flags = unsafe { libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFL) };
    HAS_STDOUT.store(flags != -1 && flags & libc::O_ACCMODE != libc::O_RDONLY, Ordering::Relaxed);
}

pub fn has_stdout() -> bool {
    HAS_STDOUT.load(Ordering::Relaxed)
}

pub fn duplicate(stream: impl AsFd) -> io::Result<File> {
    let file = File::from(stream.as_fd().try_clone_to_owned()?);
    os::enlarge_pipe(&file);
    Ok(file)
}

pub fn is_stdin(path: &Path) -> bool {
    match (stat(path), fs::fstat(io::stdin())) {
        (Ok(named), Ok(input)) => named.kind != FileKind::File && named.id == convert(input).id,
        _ => false,
    }
}

pub fn open_terminal() -> io::Result<File> {
    File::options().read(true).write(true).open("/dev/tty")
}

#[derive(Debug)]
pub struct InterruptibleReader(File);

impl InterruptibleReader {
    pub fn new(file: File) -> Self {
        Self(file)
    }
}

impl Read for InterruptibleReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let patience = Timespec::try_from(INPUT_PATIENCE).map_err(io::Error::other)?;
        if os::wait_readable(&self.0, &patience)? {
            self.0.read(buffer)
        } else {
            Err(io::ErrorKind::Interrupted.into())
        }
    }
}
