//! Gives a new file the mode and owner of the file that it replaces.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use tercet_platform::dir::Dir;
use tercet_platform::metadata::{Node, copy_permissions};
use tercet_platform::path::to_bytes;

use crate::error::{Error, Result};
use crate::file_names::set_of_volume;
use crate::write::locked_place::KnownPlace;

/// The file whose permissions a new one takes.
pub(super) struct Model(PathBuf);

/// Finds models. It remembers each place's listing, since a set may have many volumes.
#[derive(Default)]
pub(super) struct Models(Vec<FirstVolume>);

/// A volume that a set of this name had in this folder before the run, if it had any.
struct FirstVolume {
    folder: PathBuf,
    stem: Vec<u8>,
    name: Option<OsString>,
}

impl Models {
    /// The file called `name`. For a volume that is new, any other volume of a set of that name.
    pub fn find(&mut self, place: &KnownPlace, name: &OsStr) -> Option<Model> {
        let path = place.local_path(name)?;
        if path.is_file() {
            return Some(Model(path));
        }
        let (folder, stem) = (path.parent()?, set_of_volume(name)?);
        let known = self.0.iter().position(|first| first.folder == folder && first.stem == stem);
        let index = known.unwrap_or_else(|| {
            let mut names = place.place.list().into_iter().flatten().map(|file| file.name);
            let name = names.find(|name| set_of_volume(name) == Some(stem));
            self.0.push(FirstVolume { folder: folder.to_owned(), stem: stem.to_vec(), name });
            self.0.len() - 1
        });
        Some(Model(folder.join(self.0[index].name.as_ref()?)))
    }
}

impl Model {
    /// Keeps others out of the file `name` beside the model while it is written. The model's own
    /// mode must wait, as it may forbid writing.
    pub fn make_private(&self, name: &OsStr) {
        // Where this fails, the file system has no modes.
        let folder = self.0.parent().unwrap_or(Path::new("."));
        let _ = Dir::open(folder).and_then(|dir| Node::Named(&dir, to_bytes(name)).set_mode(0o600));
    }

    /// Copies the permissions to the file `name` beside the model.
    pub fn apply_to(&self, name: &OsStr) -> Result<()> {
        let path = self.0.with_file_name(name);
        match copy_permissions(&self.0, &path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(Error::io("set the permissions of", path, cause))
            }
            _ => Ok(()),
        }
    }
}
