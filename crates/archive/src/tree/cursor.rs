//! Finds folders below a root, one name at a time.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags, openat};
use rustix::io::Result;

use crate::archive_path::{is_below, split_path};
use crate::tree::system;

/// Holds one folder open, as entries come folder by folder. One descriptor serves any depth.
pub(crate) struct Cursor<Root> {
    root: Root,
    current: Option<(Vec<u8>, OwnedFd)>,
}

impl<Root: AsFd> Cursor<Root> {
    pub fn new(root: Root) -> Self {
        Self { root, current: None }
    }

    /// Opens the folder that holds `path`, and returns it with the last name.
    pub fn parent_of<'p>(&mut self, path: &'p [u8]) -> Result<(BorrowedFd<'_>, &'p [u8])> {
        let (folder, name) = split_path(path);
        Ok((self.folder(folder)?, name))
    }

    pub fn folder(&mut self, folder: &[u8]) -> Result<BorrowedFd<'_>> {
        self.folder_by(folder, |parent, path| open_folder(parent, split_path(path).1))
    }

    /// Goes to `folder`. Each step is taken by `enter`, from a parent to the path of a folder in it.
    pub fn folder_by(
        &mut self,
        folder: &[u8],
        enter: impl Fn(BorrowedFd<'_>, &[u8]) -> Result<OwnedFd>,
    ) -> Result<BorrowedFd<'_>> {
        if folder.is_empty() {
            return Ok(self.root.as_fd());
        }
        if self.current.as_ref().is_none_or(|(path, _)| path != folder) {
            let (known, mut at) = match self.current.take() {
                Some((path, at)) if is_below(folder, &path) => (path.len() + 1, Some(at)),
                _ => (0, None),
            };
            for end in
                (known..=folder.len()).filter(|end| matches!(folder.get(*end), None | Some(b'/')))
            {
                at = Some(enter(
                    at.as_ref().map_or(self.root.as_fd(), AsFd::as_fd),
                    &folder[..end],
                )?);
            }
            self.current = at.map(|at| (folder.to_vec(), at));
        }
        Ok(self.current.as_ref().map_or(self.root.as_fd(), |(_, at)| at.as_fd()))
    }
}

/// Opens a folder to find things in it. A symbolic link is refused.
pub(crate) fn open_folder(parent: BorrowedFd<'_>, name: &[u8]) -> Result<OwnedFd> {
    openat(parent, name, system::SEARCH | OFlags::NOFOLLOW, Mode::empty())
}
