//! A folder that the user has chosen in the restore page.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};

use tercet_platform::host;

use crate::address::Address;
use crate::error::{Error, ErrorKind, Result};
use crate::place::{Listed, Medium, Place, Reader};

/// The worker holds one such range of each file.
const MAX_PREFETCH_LEN: u64 = 16 << 20;

/// A place that only reads.
pub struct ChosenFolder {
    address: Address,
    files: BTreeMap<OsString, (u32, u64)>,
}

impl ChosenFolder {
    /// Takes each file's name with the worker's number for it and its length. `path` is only shown.
    pub fn new(path: PathBuf, files: BTreeMap<OsString, (u32, u64)>) -> Self {
        Self { address: Address::Local(path), files }
    }
}

impl Place for ChosenFolder {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        Ok(Medium::default())
    }

    fn list(&self) -> Result<Vec<Listed>> {
        Ok(self.files.iter().map(|(name, &(_, len))| Listed { name: name.clone(), len }).collect())
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        let path = self.address.child_display(&file.name);
        match self.files.get(&file.name) {
            Some(&(number, _)) => Ok(Box::new(ChosenFile { number, path })),
            None => Err(Error::cannot(ErrorKind::NotFound, "read", path, "it was not chosen")),
        }
    }
}

struct ChosenFile {
    number: u32,
    path: String,
}

impl Reader for ChosenFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        host::read_chosen(self.number, offset, buffer)
            .map_err(|cause| Error::io("read", self.path.as_ref(), cause))
    }

    fn prefetch(&self, range: Range<u64>) {
        let len = range.end.saturating_sub(range.start).min(MAX_PREFETCH_LEN);
        host::prefetch_chosen(self.number, range.start, len as usize);
    }

    fn forget_before(&self, _offset: u64) {}
}

/// No path names a file here.
pub(crate) fn file_len(_path: &Path) -> Result<Option<u64>> {
    Ok(None)
}
