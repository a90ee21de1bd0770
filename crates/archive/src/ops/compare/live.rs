//! The live side of a comparison: finds the counterpart of a path in the set, and reads its bytes.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use tercet_codec::AlignedBuffer;
use tercet_format::names::{ABOUT, NOTE, file_name};
use tercet_format::{ArchivePath, Content, Entry, EntryKind};
use tercet_platform::file::read_full_at;
use tercet_platform::path::{canonicalize, stat};
use tercet_platform::types::FileKind;
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::event::{ZEROS, final_size};
use crate::input::choice::{InputFilter, OwnFiles};
use crate::input::inputs::{DirCache, Input, InputRole};
use crate::records::set::Set;
use crate::temporary::recovery_name;

pub(super) struct LiveTree<'a> {
    /// In the order of the set.
    pub inputs: &'a [Input],
    pub filter: &'a InputFilter,
}

impl<'a> LiveTree<'a> {
    pub fn input_of(&self, path: &ArchivePath) -> Option<&'a Input> {
        let is_not_after = |input: &Input| input.set_path.components().le(path.components());
        let input = self.inputs[..self.inputs.partition_point(is_not_after)].last()?;
        let holds_it = input.role != InputRole::Parent && path.is_below(&input.set_path);
        (holds_it || *input.set_path == *path).then_some(input)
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
            Some(input) => exclusions.excludes_on_disk(input.paths(), &entry.path, is_folder),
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
pub(super) fn find_own_files(set: &Set, inputs: &[&Path]) -> OwnFiles {
    let inventory = &set.inventory;
    let set_name = &inventory.layout.params.name;
    let mut own = OwnFiles { set_name: set_name.clone(), ..OwnFiles::default() };
    let mut folders = BTreeSet::new();
    let volumes =
        inventory.pieces.iter().flat_map(|piece| &piece.volumes).map(|volume| &volume.file);
    for file in volumes.chain(inventory.manifests.iter().map(|found| &found.file)) {
        let Address::Local(folder) = file.place.address() else { continue };
        let Ok(id) = stat(&folder.join(".")).map(|folder| folder.id) else { continue };
        if folders.insert(id) {
            warn_of_place_in_input(set, folder, inputs);
        }
        let name = &file.listed.name;
        let names = [
            name.clone(),
            recovery_name(name),
            file_name(set_name, NOTE),
            file_name(set_name, ABOUT),
        ];
        own.files.extend(names.map(|name| (id, name)));
    }
    own.folders.extend(folders);
    own
}

fn warn_of_place_in_input(set: &Set, place: &Path, inputs: &[&Path]) {
    let Ok(real_place) = canonicalize(&place.join(".")) else { return };
    let holds_place =
        |input: &&&Path| canonicalize(input).is_ok_and(|real| real_place.starts_with(real));
    if let Some(input) = inputs.iter().find(holds_place) {
        let message = format!(
            "{} holds files of this set, so deleting {} would delete them too",
            show(place),
            show(input)
        );
        set.control.warn(Notice::new(NoticeKind::Layout, message).with_path(place));
    }
}
