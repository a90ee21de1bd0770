//! Restores a small file with no temporary name: it gets its only name once it is complete. That
//! takes a third less of the kernel's time than creating and renaming.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_format::{Content, Entry, ReadStatus};
use tercet_platform::dir::Dir;
use tercet_platform::file;
use tercet_platform::metadata::Node;

use crate::ops::unpack::metadata;
use crate::ops::unpack::output_file::write_and_start_write_back;
use crate::ops::unpack::target::Target;

const PERMISSION_BITS: u32 = 0o777;

#[derive(Default)]
pub(super) struct UnnamedFiles {
    /// Most often because the system or the file system has no such files.
    has_failed: AtomicBool,
}

impl UnnamedFiles {
    /// Tells whether the file now has its name in `dir`. If not, nothing is left of the attempt,
    /// and the way with a temporary name either works or gives the error to report.
    pub fn try_restore(&self, target: &Target<'_>, dir: &Dir, entry: &Entry, data: &[u8]) -> bool {
        let is_all_data = |content: &Content| {
            content.is_whole()
                && content.status == ReadStatus::Steady
                && content.size == data.len() as u64
        };
        if self.has_failed.load(Ordering::Relaxed) || !entry.content().is_some_and(is_all_data) {
            return false;
        }
        restore(target, dir, entry, data)
            .inspect_err(|_| self.has_failed.store(true, Ordering::Relaxed))
            .is_ok()
    }
}

fn restore(target: &Target<'_>, dir: &Dir, entry: &Entry, data: &[u8]) -> io::Result<()> {
    // Nobody can open it before it has a name, so it can start with its final mode. Attributes can
    // be set only on a writable file.
    let has_xattrs = !entry.metadata.xattrs.is_empty();
    let mode = if has_xattrs { 0o600 } else { entry.metadata.mode & PERMISSION_BITS };
    let file = dir.create_unnamed_file(mode)?;
    write_and_start_write_back(&file, data, 0)?;
    metadata::apply_what_differs(target, Node::Open(&file), &file::stat(&file)?, entry);
    target.sync.add_file(&file)?;
    // Network file systems report failed writes on a close, which must come before the name.
    file::close(file.try_clone()?)?;
    dir.name_file(&file, entry.path.name())
}
