//! Opens folders below a root one name at a time, so that no symbolic link is followed and no
//! path is too long.

use std::borrow::Borrow;
use std::io;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::dir::Dir;

/// Keeps the last folder open, since entries come folder by folder. In a deep tree it also keeps a
/// few above that, so that the way back up does not start from the root at each level.
pub(crate) struct DirCursor<Root> {
    root: Root,
    current: ArchivePathBuf,
    /// From the top down. The last is `current` itself, unless that could not be opened.
    levels: Vec<Level>,
}

/// An open folder at or above the current one.
struct Level {
    depth: usize,
    path_len: usize,
    dir: Dir,
}

impl Level {
    /// Those that stay lie further apart the higher they are: 11 at most, and none in a shallow tree.
    fn stays_open_at(&self, depth: usize) -> bool {
        let spacing = 1 << self.depth.trailing_zeros();
        self.depth == depth || (spacing >= 16 && depth - self.depth < 2 * spacing)
    }
}

impl<Root: Borrow<Dir>> DirCursor<Root> {
    pub fn new(root: Root) -> Self {
        Self { root, current: ArchivePathBuf::default(), levels: Vec::new() }
    }

    /// The last folder that was asked for, or the nearest above it that could be opened. `None` for the root.
    pub fn deepest(&self) -> Option<&Dir> {
        self.levels.last().map(|level| &level.dir)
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
        let Self { root, current, levels } = self;
        let root = (*root).borrow();
        let is_left = |level: &mut Level| {
            let path = ArchivePath::new(&current[..level.path_len]);
            path != folder && !folder.is_below(path)
        };
        while levels.pop_if(is_left).is_some() {}
        if **current != *folder {
            *current = folder.to_owned();
        }
        let ends_a_name = |end: &usize| *end > 0 && matches!(folder.get(*end), None | Some(b'/'));
        let opened_len = levels.last().map_or(0, |level| level.path_len + 1);
        for path_len in (opened_len..=folder.len()).filter(ends_a_name) {
            let (parent, depth) = levels.last().map_or((root, 1), |it| (&it.dir, it.depth + 1));
            let dir = enter(parent, ArchivePath::new(&folder[..path_len]))?;
            levels.push(Level { depth, path_len, dir });
            levels.retain(|level| level.stays_open_at(depth));
        }
        Ok(levels.last().map_or(root, |level| &level.dir))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn the_way_up_a_deep_tree_opens_few_folders_and_holds_few() {
        const DEPTH: usize = 500;
        let top = tempfile::tempdir().unwrap();
        let path_at = |depth| ArchivePathBuf::from(vec!["d"; depth].join("/"));
        let mut cursor = DirCursor::new(Dir::open(top.path()).unwrap());
        for depth in 0..=DEPTH {
            let dir = cursor.open(&path_at(depth)).unwrap();
            dir.create_dir(b"d", 0o700).unwrap();
            dir.create_file(depth.to_string().as_bytes(), 0o600).unwrap();
        }
        let opened = Cell::new(0);
        let enter = |parent: &Dir, path: &ArchivePath| {
            opened.set(opened.get() + 1);
            parent.open_dir(path.name())
        };
        for depth in (0..DEPTH).rev() {
            assert!(cursor.open_with(&path_at(depth).join(b"absent"), enter).is_err());
            let dir = cursor.open_with(&path_at(depth), enter).unwrap();
            assert!(dir.stat(depth.to_string().as_bytes()).is_ok());
            assert!(cursor.levels.len() <= 7);
        }
        assert!(opened.get() < 12 * DEPTH, "{} were opened", opened.get());
    }
}
