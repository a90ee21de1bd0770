//! The standard streams and the terminal.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use rustix::event::Timespec;
use rustix::fs;

use super::stat::convert;
use super::{os, path};
use crate::types::FileKind;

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
