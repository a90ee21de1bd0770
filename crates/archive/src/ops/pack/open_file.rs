//! An input file that the planner has opened, so that all its segments read the same file.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::atomic::AtomicBool;

use tercet_platform::file::{read_full_at, stat};

use crate::input::stat::{ChangeKey, SourceEntry};
use crate::input::warnings::Problem;

/// The most that is read of a file whose size is false. Some in `/proc` have no practical end.
const MAX_MEMORY_LEN: u64 = 256 << 20;

pub(super) struct OpenFile {
    pub data: Data,
    /// Each warning is given once for the file, and not for each segment.
    pub was_reported_changed: AtomicBool,
    pub was_reported_incomplete: AtomicBool,
}

pub(super) enum Data {
    OnDisk(File),
    /// A file whose size is false, as in `/proc` and `/sys`. It has been read to its end.
    InMemory(Vec<u8>),
}

impl OpenFile {
    /// Also gives the problem, if the file had to be read now and its copy is not exact.
    pub fn new(mut file: File, found: &SourceEntry<'_>) -> io::Result<(Self, Option<Problem>)> {
        if ends_at(&file, found.stat.len) {
            return Ok((Self::of(Data::OnDisk(file)), None));
        }
        // A file that has grown or shrunk since the walk has a true size, and has merely changed.
        let opened = stat(&file)?;
        if opened.len != found.stat.len {
            return Ok((Self::of(Data::OnDisk(file)), None));
        }
        if found.stat.len > 0 {
            file.rewind()?;
        }
        let mut bytes = Vec::new();
        (&file).take(MAX_MEMORY_LEN).read_to_end(&mut bytes)?;
        let problem = match bytes.len() as u64 {
            MAX_MEMORY_LEN => Some(Problem::WrongSize),
            _ if ChangeKey::of(&stat(&file)?).has_changed_since(ChangeKey::of(&opened)) => {
                Some(Problem::Changed)
            }
            _ => None,
        };
        Ok((Self::of(Data::InMemory(bytes)), problem))
    }

    fn of(data: Data) -> Self {
        Self { data, was_reported_changed: false.into(), was_reported_incomplete: false.into() }
    }

    pub fn on_disk(&self) -> Option<&File> {
        match &self.data {
            Data::OnDisk(file) => Some(file),
            Data::InMemory(_) => None,
        }
    }
}

/// False for a size of 0, as reading such a file to its end costs no more than this test. An error
/// is left for the worker that reads that segment.
fn ends_at(file: &File, len: u64) -> bool {
    len > 0 && !matches!(read_full_at(file, &mut [0; 2], len - 1), Ok(0 | 2))
}
