//! Only Linux can report a failed page fault as an error, so other systems never map their output.

use std::fs::File;
use std::io;
use std::ops::Range;

/// Has no values.
pub(super) enum Mapping {}

impl Mapping {
    pub fn for_file(_: &File) -> Option<Self> {
        None
    }

    pub fn try_write(&self, _: &File, _: Range<u64>, _: &mut dyn FnMut(&mut [u8])) -> bool {
        match *self {}
    }

    pub fn unmap_before(&self, _: u64) {
        match *self {}
    }

    pub fn close(self, _: &File, _: u64) -> io::Result<()> {
        match self {}
    }
}
