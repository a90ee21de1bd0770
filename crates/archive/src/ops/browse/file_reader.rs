//! One file of a set as `Read + Seek`.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use crate::ops::browse::tree::Tree;

/// A file in a set, from [`SetTree::open`](crate::SetTree::open).
///
/// Holes read as zeros. A read that reaches lost bytes stops before them, and the next fails with
/// an [`io::Error`] that wraps an [`Error`](crate::Error). Seek past them to go on.
#[derive(Clone)]
pub struct FileReader {
    tree: Arc<Tree>,
    file: u32,
    position: u64,
}

impl FileReader {
    pub(super) fn new(tree: Arc<Tree>, file: u32) -> Self {
        Self { tree, file, position: 0 }
    }

    /// The length of the file.
    pub fn size(&self) -> u64 {
        self.tree.index.node(self.file).size
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.tree.read_some(self.file, self.position, buffer.len(), |bytes| {
            buffer[..bytes.len()].copy_from_slice(bytes);
            bytes.len()
        });
        let len = len.map_err(io::Error::other)?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl std::fmt::Debug for FileReader {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("FileReader")
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
