//! The live side of a comparison: finds the counterpart of a path in the set, and reads its bytes.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use tercet_codec::AlignedBuffer;
use tercet_format::{ArchivePath, Content, Entry, EntryKind};
use tercet_platform::file::read_full_at;
use tercet_platform::path::canonicalize;
use tercet_platform::types::FileKind;
use tercet_text::show;

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::event::final_size;
use crate::entry::ZEROS;
use crate::input::choice::{InputFilter, OwnFiles};
use crate::input::inputs::{DirCache, Input, input_of};
use crate::runtime::control::Control;
use crate::series::ArchiveRef;
use crate::series::index::Index;

pub(super) struct LiveTree<'a> {
    /// In the order of the set.
    pub inputs: &'a [Input],
    pub filter: &'a InputFilter,
}

impl<'a> LiveTree<'a> {
    pub fn input_of(&self, path: &ArchivePath) -> Option<&'a Input> {
        input_of(self.inputs, path)
    }

    /// `None` if what has this path is not a regular file. Opening a device can have effects.
    pub fn open(&self, dirs: &mut DirCache<'a>, path: &ArchivePath) -> io::Result<Option<File>> {
        let Some(input) = self.input_of(path) else { return Ok(None) };
        dirs.in_parent(input, path, |dir, name| match dir.stat(name)?.kind {
            FileKind::File => dir.open_file(name).map(Some),
            _ => Ok(None),
        })
    }

    /// Whether an exclusion matches this entry of the set.
    pub fn excludes(&self, entry: &Entry) -> bool {
        let (exclusions, is_folder) =
            (&self.filter.exclusions, || entry.kind == EntryKind::Directory);
        match self.input_of(&entry.path) {
            _ if exclusions.is_empty() => false,
            Some(input) => input.is_excluded(&entry.path, exclusions, is_folder),
            None => exclusions.excludes_in_set(&entry.path, is_folder),
        }
    }
}

/// Small enough to stay in the processor's cache between reading and comparing.
const CHUNK_LEN: usize = 128 << 10;

/// The bytes of a segment's extents, end to end.
#[derive(Clone, Copy)]
pub(super) enum Expected<'a> {
    Bytes(&'a [u8]),
    Hash(blake3::Hash),
}

pub(super) struct ContentsReader(AlignedBuffer);

impl Default for ContentsReader {
    fn default() -> Self {
        Self(AlignedBuffer::new(CHUNK_LEN))
    }
}

impl ContentsReader {
    /// A hole in the set must read as zeros. Where the file system says that its holes are does not
    /// count, as the pack may have been misled by just that.
    pub fn matches(
        &mut self,
        file: &File,
        content: &Content,
        mut expected: Expected<'_>,
    ) -> io::Result<bool> {
        let size = final_size(content);
        if size <= content.end && !self.has_len(file, size)? {
            return Ok(false);
        }
        let mut hasher = None;
        let mut is_expected = |chunk: &[u8]| match &mut expected {
            Expected::Bytes(rest) => rest.split_off(..chunk.len()) == Some(chunk),
            Expected::Hash(_) => {
                hasher.get_or_insert_with(blake3::Hasher::new).update(chunk);
                true
            }
        };
        let is_zeros = |chunk: &[u8]| *chunk == ZEROS[..chunk.len()];
        let mut done = content.start;
        for extent in &content.extents {
            let end = extent.offset + u64::from(extent.len);
            if !self.check_range(file, done..extent.offset, is_zeros)?
                || !self.check_range(file, extent.offset..end, &mut is_expected)?
            {
                return Ok(false);
            }
            done = end;
        }
        if matches!(expected, Expected::Hash(hash) if hasher.unwrap_or_default().finalize() != hash)
        {
            return Ok(false);
        }
        self.check_range(file, done..content.end.min(size), is_zeros)
    }

    /// Found by reading, as devices and the files of `/proc` state a wrong length.
    fn has_len(&mut self, file: &File, len: u64) -> io::Result<bool> {
        Ok(read_full_at(file, &mut self.0[..2], len.saturating_sub(1))? as u64 == len.min(1))
    }

    /// Whether the file has all of `range`, and `check` accepts each chunk of it.
    fn check_range(
        &mut self,
        file: &File,
        range: Range<u64>,
        mut check: impl FnMut(&[u8]) -> bool,
    ) -> io::Result<bool> {
        for offset in range.clone().step_by(CHUNK_LEN) {
            let chunk = &mut self.0[..(range.end - offset).min(CHUNK_LEN as u64) as usize];
            if read_full_at(file, chunk, offset)? < chunk.len() || !check(chunk) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The walk skips them, as it did when packing. A warning names each place inside one of `inputs`.
pub(super) fn find_own_files(archive: ArchiveRef<'_>, inputs: &[&Path]) -> OwnFiles {
    let mut own = OwnFiles::default();
    if let ArchiveRef::Set(set) = archive {
        own.set_name.clone_from(&set.inventory.layout.params.name);
    }
    let files = archive.local_files();
    for folder in own.add(&files) {
        if files.iter().any(|file| file.parent() == Some(folder) && !Index::is_at(file)) {
            warn_of_place_in_input(archive.control(), folder, inputs);
        }
    }
    own
}

fn warn_of_place_in_input(control: &Control, place: &Path, inputs: &[&Path]) {
    let Ok(real_place) = canonicalize(&place.join(".")) else { return };
    let holds_place =
        |input: &&&Path| canonicalize(input).is_ok_and(|real| real_place.starts_with(real));
    if let Some(input) = inputs.iter().find(holds_place) {
        let message = format!(
            "{} holds files of this set, so deleting {} would delete them too",
            show(place),
            show(input)
        );
        control.warn(Notice::new(NoticeKind::Layout, message).with_path(place));
    }
}
