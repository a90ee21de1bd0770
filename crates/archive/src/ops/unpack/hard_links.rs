//! Makes hard links, or copies where the target has none.

use std::collections::HashMap;
use std::io;

use tercet_format::{ArchivePath, Entry};
use tercet_platform::dir::Dir;
use tercet_platform::file::read_full_at;
use tercet_platform::types::FileKind;

use crate::ops::unpack::metadata_warnings::Unrestored;
use crate::ops::unpack::output_file::OutputFile;
use crate::ops::unpack::target::Target;
use crate::ops::unpack::temp_entry::TempEntry;

const COPY_LEN: usize = 1 << 20;

/// What became of an entry that hard links may point to.
#[derive(Clone, Copy)]
pub(super) enum LinkTarget {
    Restored,
    /// The target folder cannot hold such a thing.
    Unsupported,
}

/// A link may point only to what this run has restored. Paths are kept as hashes, as one can be 32 KiB.
#[derive(Default)]
pub(super) struct LinkTargets(HashMap<blake3::Hash, LinkTarget>);

impl LinkTargets {
    pub fn add(&mut self, entry: &Entry, link_target: LinkTarget) {
        if entry.linked {
            self.0.insert(blake3::hash(&entry.path), link_target);
        }
    }

    pub fn get(&self, path: &ArchivePath) -> Option<LinkTarget> {
        self.0.get(&blake3::hash(path)).copied()
    }
}

/// Makes `link`, whose folder is `dir`, under its temporary name.
pub(super) fn create<'a>(
    target: &'a Target<'a>,
    dir: &Dir,
    link: &Entry,
    original: &ArchivePath,
) -> io::Result<TempEntry<'a>> {
    let mut cursor = target.cursor();
    let (original_dir, original_name) = (cursor.open_parent(original)?, original.name());
    let make = |name: &[u8]| dir.hard_link(original_dir, original_name, name);
    let refusal = match TempEntry::create(target, dir, &link.path, make) {
        Ok((temp_entry, ())) => return Ok(temp_entry),
        Err(error) if target.cannot_hold(&error) => error,
        Err(error) => return Err(error),
    };
    if original_dir.stat(original_name)?.kind != FileKind::File {
        return Err(refusal);
    }
    let source = original_dir.open_file(original_name)?;
    let copy = OutputFile::create(target, dir, &link.path)?;
    let (mut buffer, mut size) = (vec![0; COPY_LEN], 0);
    while let len @ 1.. = read_full_at(&source, &mut buffer, size)? {
        copy.write_at(&buffer[..len], size)?;
        size += len as u64;
    }
    let temp_entry = copy.finish(size, link)?;
    if dir.stat(link.path.name()).is_ok() {
        // It is about to replace a file, and was not there for the last sync.
        target.sync.flush()?;
    }
    target.metadata_warnings.add(Unrestored::HardLink, &link.path, refusal);
    Ok(temp_entry)
}
