//! The public face of random access.

use std::path::Path;
use std::sync::Arc;

use tercet_format::ArchivePath;
use tercet_platform::path::to_slash_bytes;
use tercet_platform::types::FileKind;

use crate::advice::unpack::UnpackAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::NoticeKind;
use crate::ops::browse::file_reader::FileReader;
use crate::ops::browse::mount;
use crate::ops::browse::tree::Tree;
use crate::read::open_set::OpenSet;
use tercet_text::show;

/// The files of a set, ready for random access. From [`Set::into_tree`](crate::Set::into_tree).
///
/// It holds the catalogue in memory, and up to 96 MiB of decoded shards. Damage that reading met is
/// reported in notices once it and all its readers are dropped.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
/// use tercet_archive::{Control, PackOptions, Selection, Set};
///
/// # let scratch = tempfile::tempdir()?;
/// # let [notes, place] = ["notes.txt", "set"].map(|name| scratch.path().join(name));
/// # std::fs::write(&notes, "first second")?;
/// # tercet_archive::pack(&[&notes], &PackOptions::new([&place]), &Control::default())?;
/// let tree = Set::open(&[&place], &Selection::default(), &Control::default())?.into_tree()?;
/// let mut file = tree.open("notes.txt")?;
/// file.seek(SeekFrom::End(-6))?;
/// let mut end = String::new();
/// file.read_to_string(&mut end)?;
/// assert_eq!(end, "second");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct SetTree(Arc<Tree>);

impl SetTree {
    pub(crate) fn new(set: OpenSet) -> Result<Self> {
        let tree = Tree::new(set)?;
        if tree.index.has_lost_names {
            let message = "part of the set cannot be read, so some files are not shown";
            tree.set.control.notice(NoticeKind::Lost, message);
        }
        Ok(Self(Arc::new(tree)))
    }

    /// Opens the regular file or the stream that has this path in the set. Symbolic links are not
    /// followed.
    ///
    /// # Errors
    ///
    /// Nothing has that path, or it is not a regular file.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<FileReader> {
        let (path, index) = (path.as_ref(), &self.0.index);
        let Some(node) = index.find(ArchivePath::new(&to_slash_bytes(path))) else {
            let error =
                Error::new(ErrorKind::NotFound, format!("{} is not in the set", show(path)));
            return Err(error.with_path(path).with_advice(UnpackAdvice::ListPaths));
        };
        if index.node(node).kind != FileKind::File {
            return Err(
                Error::usage(format!("{} is not a regular file", show(path))).with_path(path)
            );
        }
        Ok(FileReader::new(Arc::clone(&self.0), node))
    }

    /// Shows the set as a read-only file system at `mount_point`, to this user alone. Linux only.
    ///
    /// It calls `on_mounted` once the files can be read, and returns when the file system is
    /// unmounted. Setting [`Control::cancel`](crate::Control::cancel) unmounts it. Readers that
    /// were opened from this tree fail after that.
    ///
    /// # Errors
    ///
    /// It cannot be mounted, or some names or bytes that were asked for could not be read.
    pub fn mount(self, mount_point: impl AsRef<Path>, mut on_mounted: impl FnMut()) -> Result<()> {
        mount::mount(self.0, mount_point.as_ref(), &mut on_mounted)
    }
}

impl std::fmt::Debug for SetTree {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("SetTree").field(&self.0.set.inventory.layout.id.short()).finish()
    }
}
