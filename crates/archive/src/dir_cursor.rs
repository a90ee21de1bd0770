//! Opens folders below a root one name at a time, so that no symbolic link is followed and no
//! path is too long.

use std::borrow::Borrow;
use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::dir::Dir;

/// Keeps the last folder open, since entries come folder by folder. It needs one handle at any depth.
pub(crate) struct DirCursor<Root> {
    root: Root,
    current: Option<(ArchivePathBuf, Dir)>,
}

impl<Root: Borrow<Dir>> DirCursor<Root> {
    pub fn new(root: Root) -> Self {
        Self { root, current: None }
    }

    /// Opens the folder that holds `path`.
    pub fn open_parent(&mut self, path: &ArchivePath) -> io::Result<&Dir> {
        self.open(path.parent())
    }

    pub fn open(&mut self, folder: &ArchivePath) -> io::Result<&Dir> {
        self.open_with(folder, |parent, path| parent.open_dir(path.name()))
    }

    /// Opens `folder`. For each level, `enter` gets the open parent and the path of the next folder.
    pub fn open_with(
        &mut self,
        folder: &ArchivePath,
        enter: impl Fn(&Dir, &ArchivePath) -> io::Result<Dir>,
    ) -> io::Result<&Dir> {
        let root = self.root.borrow();
        if folder.is_empty() {
            return Ok(root);
        }
        if self.current.as_ref().is_none_or(|(path, _)| **path != *folder) {
            let (opened_len, mut dir) = match self.current.take() {
                Some((path, dir)) if folder.is_below(&path) => (path.len() + 1, Some(dir)),
                _ => (0, None),
            };
            let ends_a_name = |end: &usize| matches!(folder.get(*end), None | Some(b'/'));
            for end in (opened_len..=folder.len()).filter(ends_a_name) {
                dir = Some(enter(dir.as_ref().unwrap_or(root), ArchivePath::new(&folder[..end]))?);
            }
            self.current = dir.map(|dir| (folder.to_owned(), dir));
        }
        Ok(self.current.as_ref().map_or(root, |(_, dir)| dir))
    }
}
