//! Signals, limits and the standard streams.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Resource, getrlimit, setrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::outcome::Failure;

/// One request to stop can arrive twice, for the process and for its group.
const REPEAT_AFTER: Duration = Duration::from_secs(1);

/// Small volumes on many places keep many files open.
pub fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}

/// For commands that have something to clean up. A repeated signal ends the process at once.
pub fn cancel_on_signals(cancel: &Arc<AtomicBool>) -> Result<(), Failure> {
    let failed = |cause| Failure::Failed(format!("cannot watch for Ctrl-C: {cause}"));
    // Caught, SIGXFSZ becomes an ordinary write error.
    let wanted =
        [SIGINT, SIGTERM, SIGXFSZ].into_iter().chain((!ignores_hangup()).then_some(SIGHUP));
    let mut signals = Signals::new(wanted).map_err(failed)?;
    let cancel = Arc::clone(cancel);
    let watch = move || {
        let mut first = None;
        for signal in signals.forever().filter(|signal| *signal != SIGXFSZ) {
            cancel.store(true, Ordering::Relaxed);
            if first.get_or_insert_with(Instant::now).elapsed() > REPEAT_AFTER {
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop).map_err(failed)
}

/// Under `nohup`, a closed terminal must not stop the run.
fn ignores_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 1)
}

/// A standard stream without the line buffer, and with a larger pipe if it is one.
pub fn raw(stream: impl AsFd) -> io::Result<File> {
    let file = File::from(stream.as_fd().try_clone_to_owned()?);
    let _ = rustix::pipe::fcntl_setpipe_size(&file, 1 << 20);
    Ok(file)
}

/// Returns now and then while no input comes, so that the reader can notice Ctrl-C.
pub struct Interruptible(pub File);

impl Read for Interruptible {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let patience = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&patience))? {
            0 => Err(io::ErrorKind::Interrupted.into()),
            _ => self.0.read(buffer),
        }
    }
}
