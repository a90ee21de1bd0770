//! An entry that is made under a temporary name and then renamed, so that no incomplete file ever
//! has its real name.

use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::dir::Dir;
use tercet_platform::error::cause;
use tercet_platform::types::Cause;

use crate::ops::unpack::target::Target;

/// The most numbers that [`TempEntry::publish_beside`] tries.
const MAX_ATTEMPTS: u32 = 1000;

/// A file, link or node under a temporary name. It is removed unless it is published.
pub(super) struct TempEntry<'a> {
    target: &'a Target<'a>,
    folder: ArchivePathBuf,
    /// Empty once it is published.
    pub name: Vec<u8>,
}

impl<'a> TempEntry<'a> {
    /// Calls `make` with the temporary name for `path`, whose folder is `dir`.
    pub fn create<T>(
        target: &'a Target<'a>,
        dir: &Dir,
        path: &ArchivePath,
        make: impl Fn(&[u8]) -> io::Result<T>,
    ) -> io::Result<(Self, T)> {
        let name = target.temporary_name(path);
        let made = match make(&name) {
            Err(error) if cause(&error) == Cause::Exists => {
                dir.remove_file(&name).and_then(|()| make(&name))
            }
            made => made,
        }?;
        Ok((Self { target, folder: path.parent().to_owned(), name }, made))
    }

    /// Gives it `name`, or fails if that is taken.
    pub fn publish(&mut self, dir: &Dir, name: &[u8]) -> io::Result<()> {
        dir.rename_no_replace(&self.name, name).map(|()| self.name.clear())
    }

    /// Gives it `name`, in place of anything but a folder that is not empty.
    pub fn publish_over(&mut self, dir: &Dir, name: &[u8]) -> io::Result<()> {
        match dir.rename(&self.name, name) {
            Err(error) if cause(&error) == Cause::IsDirectory => {
                dir.remove_dir(name).and_then(|()| dir.rename(&self.name, name))
            }
            outcome => outcome,
        }
        .map(|()| self.name.clear())
    }

    /// Gives it the first free name of `NAME.EXTENSION`, `NAME.2.EXTENSION` and so on, and returns that.
    pub fn publish_beside(
        &mut self,
        dir: &Dir,
        name: &[u8],
        extension: &str,
    ) -> io::Result<Vec<u8>> {
        for attempt in 1..=MAX_ATTEMPTS {
            let number = if attempt == 1 { String::new() } else { format!(".{attempt}") };
            let ending = format!("{number}.{extension}");
            let candidate = self.target.capabilities.names.adapt_with_ending(name, &ending);
            match self.publish(dir, &candidate) {
                Err(error) if cause(&error) == Cause::Exists => {}
                outcome => return outcome.map(|()| candidate),
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }
}

impl Drop for TempEntry<'_> {
    fn drop(&mut self) {
        if !self.name.is_empty()
            && let Ok(dir) = self.target.cursor().open(&self.folder)
        {
            // There is already an error to report, and the next run removes what stays.
            let _ = dir.remove_file(&self.name);
        }
    }
}
