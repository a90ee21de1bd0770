//! What the walk skips: excluded paths, caches, other file systems and the set's own files.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::Read;

use tercet_format::ArchivePath;
use tercet_platform::dir::Dir;
use tercet_platform::path::from_bytes;
use tercet_platform::types::FileId;

use crate::file_names::{self, Temporary};
use crate::input::inputs::Input;
use crate::notice::NoticeKind;
use crate::pattern::exclusions::Exclusions;
use crate::runtime::control::Control;
use tercet_text::show;

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(super) const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) struct Filter {
    pub exclusions: Exclusions,
    /// Whether to skip the contents of a folder that is on another file system than its input.
    pub one_file_system: bool,
    /// Whether to skip the contents of a cache folder, except its tag.
    pub exclude_caches: bool,
    pub own_files: OwnFiles,
}

/// The files of the set itself, where one of its places lies inside an input.
#[derive(Default)]
pub(crate) struct OwnFiles {
    /// The set's places. Its lock and temporary files in them are skipped.
    pub folders: Vec<FileId>,
    pub set_name: Vec<u8>,
    /// Its other files, each with its folder. A user's file with a similar name is not among them.
    pub files: HashSet<(FileId, OsString)>,
}

impl Filter {
    pub(super) fn excludes(
        &self,
        input: &Input,
        path: &ArchivePath,
        is_folder: impl FnOnce() -> bool,
    ) -> bool {
        !self.exclusions.is_empty()
            && self.exclusions.excludes_on_disk(input.paths(), path, is_folder)
    }

    /// Call this after the walk. A mistyped pattern may have let private files into the set.
    pub fn warn_unmatched(&self, control: &Control) {
        for pattern in self.exclusions.unmatched() {
            let message = format!("the exclusion '{}' matches nothing", show(pattern));
            control.notice(NoticeKind::Other, message);
        }
    }
}

impl OwnFiles {
    pub(super) fn contains(&self, folder: FileId, name: &[u8]) -> bool {
        if !self.folders.contains(&folder) {
            return false;
        }
        let name = from_bytes(name);
        name == file_names::lock_name(&self.set_name)
            || Temporary::parse(&name).is_some_and(|temporary| temporary.is_of(&self.set_name))
            || self.files.contains(&(folder, name))
    }
}

pub(super) fn has_cache_tag(folder: &Dir) -> bool {
    let mut start = [0; CACHE_SIGNATURE.len()];
    let read = folder.open_file(CACHE_TAG).and_then(|mut tag| tag.read_exact(&mut start));
    read.is_ok() && start == *CACHE_SIGNATURE
}
