//! The standard streams and the terminal.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::Timespec;
use rustix::fs;

use super::stat::convert;
use super::{os, path};
use crate::types::FileKind;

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
    match (path::stat(path), fs::fstat(io::stdin())) {
        (Ok(named), Ok(input)) => named.kind != FileKind::File && named.id == convert(input).id,
        _ => false,
    }
}

pub fn open_terminal() -> io::Result<File> {
    File::options().read(true).write(true).open("/dev/tty")
}

#[derive(Debug)]
pub struct TimedReader(File);

impl TimedReader {
    pub fn new(file: File) -> Self {
        Self(file)
    }

    pub fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        let patience = Timespec::try_from(patience).map_err(io::Error::other)?;
        if os::wait_readable(&self.0, &patience)? {
            self.0.read(buffer)
        } else {
            Err(io::ErrorKind::Interrupted.into())
        }
    }
}
