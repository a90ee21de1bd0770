//! Which live files are meant. A pack and a comparison choose them here, and so agree.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Read;
use std::path::{Path, PathBuf};

use tercet_format::ArchivePath;
use tercet_platform::dir::Dir;
use tercet_platform::path::{from_bytes, stat};
use tercet_platform::types::FileId;
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::input::inputs::{Input, Naming, resolve_inputs};
use crate::input::mounts::ServedMounts;
use crate::pattern::exclusions::Exclusions;
use crate::runtime::control::Control;
use crate::temporary::{Temporary, lock_name};

/// What the user said about the inputs.
pub(crate) struct InputChoice<'a> {
    pub paths: &'a [&'a Path],
    /// Whether the paths come from a list.
    pub are_listed: bool,
    pub exclude: &'a [String],
    pub exclude_caches: bool,
    pub one_file_system: bool,
}

impl InputChoice<'_> {
    /// The inputs in the order of the set, of which there is at least one, and what to skip in them.
    pub fn resolve(self) -> Result<(Vec<Input>, InputFilter)> {
        let Self { paths, are_listed, exclude, exclude_caches, one_file_system } = self;
        let (exclusions, own_files) = (Exclusions::new(exclude)?, OwnFiles::default());
        if paths.is_empty() {
            return Err(Error::usage("there is no input; name a path"));
        }
        let mounts = ServedMounts::find(paths)?;
        let filter = InputFilter {
            exclusions,
            one_file_system,
            exclude_caches,
            own_files,
            wanted: None,
            mounts,
        };
        let naming = if are_listed { Naming::BelowCommonFolder } else { Naming::BaseNames };
        Ok((resolve_inputs(paths, naming)?, filter))
    }
}

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(super) const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) struct InputFilter {
    pub exclusions: Exclusions,
    /// Whether to skip the contents of a folder that is on another file system than its input.
    pub one_file_system: bool,
    /// Whether to skip the contents of a cache folder, except its tag.
    pub exclude_caches: bool,
    pub own_files: OwnFiles,
    /// If only some paths are meant: their hashes, and those of their folders.
    pub wanted: Option<HashSet<u64>>,
    pub(super) mounts: ServedMounts,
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

pub(crate) fn hash_of_path(path: &ArchivePath) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(path)
}

impl InputFilter {
    pub(super) fn is_wanted(&self, path: &ArchivePath) -> bool {
        self.wanted.as_ref().is_none_or(|wanted| wanted.contains(&hash_of_path(path)))
    }

    pub(super) fn excludes(
        &self,
        input: &Input,
        path: &ArchivePath,
        is_folder: impl FnOnce() -> bool,
    ) -> bool {
        input.is_excluded(path, &self.exclusions, is_folder)
    }

    /// The only names to take from a folder on this device, unless all are taken.
    pub(super) fn limit_in(
        &self,
        input: &Input,
        folder: &ArchivePath,
        device: u64,
    ) -> Option<Vec<Vec<u8>>> {
        (self.one_file_system && input.device_at(folder) != device)
            .then(|| input.names_towards_listed(folder))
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
    /// Returns the folders that are new.
    pub fn add<'a>(&mut self, files: &'a [PathBuf]) -> Vec<&'a Path> {
        let (mut ids, mut new) = (HashMap::new(), Vec::new());
        for (folder, name) in files.iter().filter_map(|file| file.parent().zip(file.file_name())) {
            let Some(id) =
                *ids.entry(folder).or_insert_with(|| Some(stat(&folder.join(".")).ok()?.id))
            else {
                continue;
            };
            if !self.folders.contains(&id) {
                self.folders.push(id);
                new.push(folder);
            }
            self.files.insert((id, name.to_owned()));
        }
        new
    }

    pub(super) fn contains(&self, folder: FileId, name: &[u8]) -> bool {
        if !self.folders.contains(&folder) {
            return false;
        }
        let name = from_bytes(name);
        name == lock_name(&self.set_name)
            || Temporary::parse(&name).is_some_and(|temporary| temporary.is_of(&self.set_name))
            || self.files.contains(&(folder, name))
    }
}

pub(super) fn has_cache_tag(folder: &Dir) -> bool {
    let mut start = [0; CACHE_SIGNATURE.len()];
    let read = folder.open_file(CACHE_TAG).and_then(|mut tag| tag.read_exact(&mut start));
    read.is_ok() && start == *CACHE_SIGNATURE
}
