//! Random access to the files of a set, for a program or as a mounted file system:
//!
//! ```text
//! catalogue -> build -> index (names, metadata, where each byte is) -> tree -> file_reader, mount
//!                                          shard_cache (decodes on demand, and ahead) -^
//! ```

use std::ffi::OsString;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tercet_format::ArchivePath;
use tercet_format::index::Digest;
use tercet_platform::path::{to_bytes, to_slash_bytes};
use tercet_platform::types::FileKind;
use tercet_text::{escape, show};

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::entry::{ZEROS, to_path};
use crate::ops::browse::forest::Forest;
use crate::ops::browse::index::{FileExtent, Index, build_index};
use crate::ops::browse::mount::MountedTree;
use crate::payload::sha256::Sha256;
use crate::records::set::Set;
use crate::series::Archive;
use crate::series::shard_cache::ShardCache;

pub(crate) mod forest;
pub(crate) mod index;
pub(crate) mod mount;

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

impl Set {
    /// Reads the catalogue into memory, for random access to any file.
    ///
    /// # Errors
    ///
    /// The set cannot be opened.
    pub fn into_tree(self) -> Result<SetTree> {
        Archive::Set(Box::new(self)).into_tree()
    }
}

impl Archive {
    /// As [`Set::into_tree`]. Reading a file whose set is absent fails.
    pub fn into_tree(self) -> Result<SetTree> {
        Ok(SetTree(Arc::new(Tree::new(self)?)))
    }
}

impl SetTree {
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
        let tree = Arc::new(MountedTree::new(self.0));
        mount::mount(tree.clone(), &[tree], mount_point.as_ref(), &mut on_mounted)
    }

    /// Like [`mount`](Self::mount), with a folder of the given name for each tree.
    ///
    /// # Errors
    ///
    /// As for [`mount`](Self::mount), or there is no tree.
    pub fn mount_all(
        folders: Vec<(OsString, Self)>,
        mount_point: impl AsRef<Path>,
        mut on_mounted: impl FnMut(),
    ) -> Result<()> {
        let folders = folders
            .into_iter()
            .map(|(name, it)| (to_bytes(&name).to_vec(), Arc::new(MountedTree::new(it.0))));
        let forest = Forest::new(folders.collect())?;
        let trees = forest.trees();
        mount::mount(Arc::new(forest), &trees, mount_point.as_ref(), &mut on_mounted)
    }
}

impl std::fmt::Debug for SetTree {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("SetTree").field(&self.0.archive.by_ref().id().short()).finish()
    }
}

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
    fn new(tree: Arc<Tree>, file: u32) -> Self {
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

struct Tree {
    pub archive: Arc<Archive>,
    pub index: Index,
    /// Started by the first read, so that a set that nobody reads has no threads and no buffers.
    cache: Mutex<Option<Arc<ShardCache>>>,
    is_closed: AtomicBool,
}

impl Tree {
    pub fn new(archive: Archive) -> Result<Self> {
        let index = build_index(archive.by_ref())?;
        Ok(Self {
            archive: Arc::new(archive),
            index,
            cache: Mutex::default(),
            is_closed: false.into(),
        })
    }

    fn cache(&self) -> Result<Arc<ShardCache>> {
        let mut cache = self.cache.lock();
        match &*cache {
            _ if self.is_closed.load(Ordering::Relaxed) => Err(Error::cancelled()),
            Some(cache) => Ok(Arc::clone(cache)),
            None => {
                let started =
                    ShardCache::start(Arc::clone(&self.archive), self.index.shards.clone())?;
                Ok(Arc::clone(cache.insert(Arc::new(started))))
            }
        }
    }

    /// Frees the decoded shards until the next read.
    pub fn rest(&self) {
        let cache = self.cache.lock().take();
        drop(cache);
    }

    /// Makes all further reads fail.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Relaxed);
        let cache = self.cache.lock().take();
        cache.map(|cache| cache.close());
    }

    /// Calls `take` with up to `max_len` bytes from `offset` on: as many as lie together in one
    /// shard or hole. They are empty only at the end of the file.
    pub fn read_some<T>(
        &self,
        file: u32,
        offset: u64,
        max_len: usize,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        if let Some((sum, outcome)) = self.index.in_doubt.get(&file) {
            outcome
                .get_or_init(|| self.check_sum(file, sum))
                .clone()
                .map_err(|cause| self.name_file(file, cause))?;
        }
        let size = self.index.node(file).size;
        let len_up_to =
            |end: u64| end.min(size).saturating_sub(offset).min(max_len as u64) as usize;
        match self.index.extents_from(file, offset).first() {
            Some(extent) if extent.range.start <= offset && len_up_to(size) > 0 => {
                let len = len_up_to(extent.range.end);
                self.read_extent(extent, offset, len, take)
                    .map_err(|cause| self.name_file(file, cause))
            }
            next => {
                let hole_len = len_up_to(next.map_or(size, |extent| extent.range.start));
                Ok(take(&ZEROS[..hole_len.min(ZEROS.len())]))
            }
        }
    }

    fn check_sum(&self, file: u32, sum: &Digest) -> Result<()> {
        let (mut hasher, control) = (Sha256::default(), self.archive.by_ref().control());
        for extent @ FileExtent { range, .. } in self.index.extents_of(file) {
            let len = (range.end - range.start) as usize;
            self.read_extent(extent, range.start, len, |bytes| {
                hasher.add(range.start, bytes, control)
            })??;
        }
        hasher.add(self.index.node(file).size, &[], control)?;
        let differs = || {
            Error::new(ErrorKind::DataLost, "its set has other content for it than the index says")
        };
        (hasher.finish() == *sum).then_some(()).ok_or_else(differs)
    }

    fn read_extent<T>(
        &self,
        extent: &FileExtent,
        offset: u64,
        len: usize,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let Some(stored_at) = extent.stored_at else {
            return Err(Error::new(ErrorKind::DataLost, "this part of it is not in the sources"));
        };
        let plaintext = self.cache()?.get(stored_at.shard)?;
        let start = stored_at.offset as usize + (offset - extent.range.start) as usize;
        let bytes = plaintext.get(start..start + len);
        bytes.map(take).ok_or_else(|| Error::invalid("its catalogue does not match its shards"))
    }

    fn name_file(&self, file: u32, cause: Error) -> Error {
        let path = self.index.path_of(file);
        let (kind, message) = (cause.kind(), format!("cannot read {}: {cause}", escape(&path)));
        cause.reworded(kind, message).with_path(to_path(&path))
    }
}
