//! Opens the entries of any input, following no link below it.

use std::fs::File;
use std::io;
use std::path::Path;

use tercet_format::ArchivePath;
use tercet_platform::dir::Dir;

use crate::dir_cursor::DirCursor;
use crate::input::inputs::Input;

/// Keeps the last folder open. Each thread needs its own.
#[derive(Default)]
pub(crate) struct DirCache<'a>(Option<(&'a Path, DirCursor<Dir>)>);

impl<'a> DirCache<'a> {
    /// Opens the file that has `path` in the set.
    pub fn open(&mut self, input: &'a Input, path: &ArchivePath) -> io::Result<File> {
        self.in_parent(input, path, Dir::open_file)
    }

    /// Opens the folder that has `path` in the set.
    pub fn open_folder(&mut self, input: &'a Input, path: &ArchivePath) -> io::Result<&Dir> {
        self.cursor(input)?.open(&input.below_folder(path))
    }

    /// Calls `action` with the folder that holds the entry, and the entry's name there.
    pub fn in_parent<T>(
        &mut self,
        input: &'a Input,
        path: &ArchivePath,
        action: impl FnOnce(&Dir, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let path = input.below_folder(path);
        action(self.cursor(input)?.open_parent(&path)?, path.name())
    }

    fn cursor(&mut self, input: &'a Input) -> io::Result<&mut DirCursor<Dir>> {
        self.0.take_if(|(folder, _)| folder.as_os_str() != input.folder.as_os_str());
        match &mut self.0 {
            Some((_, cursor)) => Ok(cursor),
            none => {
                Ok(&mut none.insert((&input.folder, DirCursor::new(Dir::open(&input.folder)?))).1)
            }
        }
    }
}
