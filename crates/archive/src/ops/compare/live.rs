//! Finds the live counterpart of a path in the set.

use std::fs::File;
use std::io;

use tercet_format::{ArchivePath, Entry, EntryKind};
use tercet_platform::types::FileKind;

use crate::input::dir_cache::DirCache;
use crate::input::filter::Filter;
use crate::input::inputs::{Input, InputRole};

pub(super) struct LiveTree<'a> {
    /// In the order of the set.
    pub inputs: &'a [Input],
    pub filter: &'a Filter,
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
