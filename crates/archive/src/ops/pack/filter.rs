//! What the walk passes over: excluded paths, and the files of the set being written.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::error::Result;
use crate::file_names::{self, Temporary};
use crate::ops::pack::inputs::Input;
use crate::patterns::Patterns;

/// A folder's device and inode.
pub(super) type FolderId = (u64, u64);

pub(super) struct Filter {
    ends_of_paths: Patterns,
    as_typed: Patterns,
    /// The folders being written to, which may lie inside an input.
    pub output_folders: Vec<FolderId>,
    pub set_name: Vec<u8>,
    /// The files there of the set being replaced. Anything else with such a name is packed.
    pub replaced: HashSet<(FolderId, OsString)>,
}

impl Filter {
    pub fn new(exclude: &[String]) -> Result<Self> {
        let (output_folders, set_name, replaced) = Default::default();
        let (ends_of_paths, as_typed) =
            (Patterns::for_ends(exclude)?, Patterns::for_whole(exclude)?);
        Ok(Self { ends_of_paths, as_typed, output_folders, set_name, replaced })
    }

    pub fn excludes(&self, input: &Input, path: &[u8]) -> bool {
        let matches_as_typed = || {
            let typed = input.as_given(path);
            self.as_typed.is_match(typed.strip_prefix(b"./").unwrap_or(&typed))
        };
        !self.as_typed.is_empty() && (self.ends_of_paths.is_match(path) || matches_as_typed())
    }

    pub fn is_output(&self, folder: FolderId, name: &[u8]) -> bool {
        let name = OsStr::from_bytes(name);
        self.output_folders.contains(&folder)
            && (name == file_names::lock_name(&self.set_name)
                || Temporary::parse(name).is_some_and(|temporary| temporary.is_of(&self.set_name))
                || self.replaced.contains(&(folder, name.to_owned())))
    }
}
