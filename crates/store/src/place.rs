//! What every kind of place can do. A place is a flat folder of named files.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::address::Address;
use crate::error::{Error, ErrorKind, Result};
use crate::throttle::Throttle;

/// Choices that hold for all places of one run.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Use positioned writes even where mapping is safe.
    pub no_mmap: bool,
    /// Once set, waits on the network end early. Cleaning up still works.
    pub cancel: Arc<AtomicBool>,
    /// A limit on the contents of files that are read and written.
    pub throttle: Option<Arc<Throttle>>,
}

/// What a place is made of.
#[derive(Clone, Debug, Default)]
pub struct Medium {
    /// False for object stores, where a finished file appears in one step instead.
    pub can_rename: bool,
    /// True where a rename is a copy and a removal, and the service may keep and bill both files.
    pub renames_by_copying: bool,
    /// The longest file that the place can take, where that is a limit in practice.
    pub max_file_len: Option<u64>,
    /// The `st_dev` of a local place.
    pub device: Option<u64>,
    /// Where the file system of a local place is mounted.
    pub mount_point: Option<PathBuf>,
}

/// A regular file in a place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    /// Its name, without any folder.
    pub name: OsString,
    /// Its length in bytes.
    pub len: u64,
}

/// A local or remote folder, or a prefix in a bucket.
pub trait Place: Send + Sync {
    /// Where this place is.
    fn address(&self) -> &Address;

    /// Describes a place that exists.
    fn medium(&self) -> Result<Medium>;

    /// The regular files directly in the place, links to them included, sorted by name.
    fn list(&self) -> Result<Vec<Listed>>;

    /// Those of [`list`](Self::list) whose names are wanted. It may be faster.
    fn list_some(&self, is_wanted: &dyn Fn(&OsStr) -> bool) -> Result<Vec<Listed>> {
        Ok(self.list()?.into_iter().filter(|file| is_wanted(&file.name)).collect())
    }

    /// Opens a listed file. Cheap: it does not touch the network.
    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>>;

    /// Like [`Place::open`], but reads come from the medium and not from this machine's cache.
    /// Opening a local file this way evicts it, so do it once for each file and not for each read.
    fn open_uncached(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        self.open(file)
    }
}

/// A place, with the calls that change it. Code that only reads is given a [`Place`].
pub trait WritablePlace: Place {
    /// Makes the place ready for writing, and tells whether it had to be created.
    /// A missing parent folder is an error: that is how an unmounted drive looks.
    fn prepare(&self) -> Result<bool>;

    /// Undoes a `prepare` that created the place, if it is still empty.
    fn remove_if_empty(&self);

    /// Starts a file. Where the place can rename, `name` must be free and appears at once.
    /// Elsewhere the file appears, or replaces its namesake, when it is finished.
    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>>;

    /// Durably puts each run of bytes at its offset of a file, whose length stays. Only local
    /// folders can, and not on every file system.
    fn overwrite(&self, file: &Listed, _patches: &[(u64, Vec<u8>)]) -> Result<()> {
        let path = self.address().child_display(&file.name);
        Err(Error::cannot(ErrorKind::Other, "change", path, "its place only takes whole files"))
    }

    /// Renames in one step, replacing any file called `to`.
    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()>;

    /// Removes a file. One that is already gone is no error.
    fn remove(&self, name: &OsStr) -> Result<()>;

    /// Makes a renamed file durable under its new name. On FAT and on Windows its length is part of
    /// that name's entry, which syncing the folder leaves at 0.
    fn sync_file(&self, _name: &OsStr) -> Result<()> {
        Ok(())
    }

    /// Makes earlier creations, renames and removals durable.
    fn sync(&self) -> Result<()>;

    /// Takes the lock that lives in the file `name`, or fails at once as busy.
    /// The lock of a killed process does not stay in the way.
    fn lock(&self, name: &OsStr) -> Result<Box<dyn Lock>>;
}

/// Reads one file, from any number of threads.
pub trait Reader: Send + Sync {
    /// Fills `buffer` from `offset`. The count is short only at the end of the file.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize>;

    /// Says that `range` will be read soon. Never blocks; ranges may overlap earlier ones.
    fn prefetch(&self, range: Range<u64>);

    /// Lets go of what was prefetched before `offset`.
    fn forget_before(&self, offset: u64);
}

/// Writes one file, from any number of threads. Dropped unfinished, it leaves nothing behind.
pub trait Writer: Send + Sync {
    /// Calls `fill` once to set every one of the `len` bytes at `offset`.
    ///
    /// The ranges of all calls tile the file and arrive roughly in order. A call may wait for
    /// the medium, but never for another call.
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()>;

    /// Like [`Writer::write_with`], for bytes that are at hand.
    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_with(offset, bytes.len(), &mut |out| out.copy_from_slice(bytes))
    }

    /// Makes the file durable and returns its length. A gap between the ranges is an error.
    fn finish(self: Box<Self>) -> Result<u64>;
}

/// A held lock. Dropping it releases it and removes its file.
pub trait Lock: Send + Sync {
    /// Fails if the lock has been lost, as a lease in a remote place can be.
    fn confirm(&self) -> Result<()>;
}

/// Which bytes of a file are written, or being written. Ranges arrive out of order and must cover
/// the file exactly once. It stores only those that are out of order.
#[derive(Default)]
pub(crate) struct Tiling {
    /// Every byte before this is written.
    contiguous_len: u64,
    /// The claims after `contiguous_len`, sorted and disjoint.
    ahead: VecDeque<Claim>,
}

struct Claim {
    range: Range<u64>,
    written: bool,
}

impl Tiling {
    /// Grants a range that is not empty to one caller only, ever.
    pub fn claim(&mut self, offset: u64, len: usize, file: impl Display) -> Result<Range<u64>> {
        let refuse = |why| {
            let reason = format_args!("the {len} bytes at {offset} {why}; this is a bug");
            Error::cannot(ErrorKind::Invalid, "write", &file, reason)
        };
        let end = offset
            .checked_add(len as u64)
            .filter(|&end| i64::try_from(end).is_ok())
            .ok_or_else(|| refuse("lie beyond the end of any file"))?;
        let index = self.index_of(offset);
        let next = self.ahead.get(index);
        if offset < self.contiguous_len || next.is_some_and(|claim| claim.range.start < end) {
            return Err(refuse("overlap an earlier write"));
        }
        let claim = Claim { range: offset..end, written: false };
        self.ahead.insert(index, claim);
        Ok(offset..end)
    }

    /// Marks the claim at `offset` as written, and returns how far the file now has no gap.
    pub fn complete(&mut self, offset: u64) -> u64 {
        let index = self.index_of(offset);
        self.ahead[index].written = true;
        while let Some(claim) = self
            .ahead
            .pop_front_if(|claim| claim.written && claim.range.start == self.contiguous_len)
        {
            self.contiguous_len = claim.range.end;
        }
        self.contiguous_len
    }

    /// The length of the file, unless a range is missing or its write failed.
    pub fn whole_len(&self, file: impl Display) -> Result<u64> {
        if self.ahead.is_empty() {
            return Ok(self.contiguous_len);
        }
        let reason = format_args!("the bytes at {} were never written", self.contiguous_len);
        Err(Error::cannot(ErrorKind::Invalid, "finish", file, reason))
    }

    /// The first claim that ends after `offset`.
    fn index_of(&self, offset: u64) -> usize {
        self.ahead.partition_point(|claim| claim.range.end <= offset)
    }
}
