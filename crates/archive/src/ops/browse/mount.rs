//! Serves a set's tree as a file system.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_platform::path::canonicalize;
use tercet_platform::read_only_tree::{MountWatcher, ReadOnlyTree};
use tercet_platform::types::{FileId, Stat, Xattr};
use tercet_text::{count, show};

use crate::diagnostics::advice::UnpackAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::ops::browse::Tree;
use crate::runtime::control::Control;

/// `served` shows `trees`, of which there is at least one.
pub(super) fn mount(
    served: Arc<dyn ReadOnlyTree>,
    trees: &[Arc<MountedTree>],
    mount_point: &Path,
    on_mounted: &mut dyn FnMut(),
) -> Result<()> {
    trees.iter().try_for_each(|it| check_mount_point(&it.tree, mount_point))?;
    let first = trees[0].tree.archive.by_ref();
    let source =
        format!("tercet:{}", if trees.len() == 1 { first.id().short() } else { "all".into() });
    let mut watcher = Watcher { control: first.control(), on_mounted };
    let served = tercet_platform::mount::serve(served, &source, mount_point, &mut watcher);
    trees.iter().for_each(|it| it.tree.close());
    served.map_err(|cause| {
        let message = format!("cannot mount at {}: {cause}", show(mount_point));
        let error = Error::new(ErrorKind::Io, message).with_path(mount_point).with_io_cause(cause);
        error.with_advice(UnpackAdvice::InstallFuse)
    })?;
    let message = match trees.iter().map(|it| it.unreadable.lock().len()).sum::<usize>() {
        0 if !trees.iter().any(|it| it.tree.index.has_lost_names) => return Ok(()),
        0 => "part of the set could not be read, so some files were not shown".to_owned(),
        files => format!("{} could not be read in full", count(files, "file")),
    };
    Err(Error::new(ErrorKind::DataLost, message))
}

fn check_mount_point(tree: &Tree, mount_point: &Path) -> Result<()> {
    let real = canonicalize(&mount_point.join(".")).map_err(|cause| {
        let is_stale = cause.kind() == io::ErrorKind::NotConnected;
        let error = Error::io("mount at", mount_point, cause);
        if is_stale { error.with_advice(UnpackAdvice::Unmount(mount_point.into())) } else { error }
    })?;
    let files = tree.archive.by_ref().local_files();
    let places = BTreeSet::from_iter(files.iter().filter_map(|file| file.parent()));
    if places
        .iter()
        .any(|place| canonicalize(&place.join(".")).is_ok_and(|it| it.starts_with(&real)))
    {
        let message = format!(
            "mounting at {} would hide the set's own files; use an empty folder",
            show(mount_point)
        );
        return Err(Error::usage(message).with_path(mount_point));
    }
    Ok(())
}

struct Watcher<'a> {
    control: &'a Control,
    on_mounted: &'a mut dyn FnMut(),
}

impl MountWatcher for Watcher<'_> {
    fn mounted(&mut self) {
        (self.on_mounted)();
    }

    fn should_stop(&mut self) -> bool {
        self.control.check().is_err()
    }
}

pub(super) struct MountedTree {
    pub tree: Arc<Tree>,
    /// The files that a warning has named.
    unreadable: Mutex<HashSet<u32>>,
}

impl MountedTree {
    pub fn new(tree: Arc<Tree>) -> Self {
        Self { tree, unreadable: Mutex::default() }
    }

    fn try_read(&self, file: u32, range: Range<u64>, deliver: &mut dyn FnMut(&[u8])) -> Result<()> {
        let len =
            range.end.min(self.tree.index.node(file).size).saturating_sub(range.start) as usize;
        let mut gathered = Vec::new();
        loop {
            let offset = range.start + gathered.len() as u64;
            let is_delivered =
                self.tree.read_some(file, offset, len - gathered.len(), |bytes| {
                    // Most reads lie in one shard, and need no copy.
                    if bytes.len() < len {
                        gathered.extend(bytes);
                    }
                    let whole = [bytes, &gathered].into_iter().find(|whole| whole.len() == len);
                    whole.map(&mut *deliver).is_some()
                })?;
            if is_delivered {
                return Ok(());
            }
        }
    }
}

impl ReadOnlyTree for MountedTree {
    fn stat(&self, number: u32) -> Stat {
        let (node, extents) = (self.tree.index.node(number), self.tree.index.extents_of(number));
        Stat {
            is_placeholder: false,
            kind: node.kind,
            id: FileId { device: 0, inode: number.into() },
            len: node.size,
            allocated: extents.iter().map(|extent| extent.range.end - extent.range.start).sum(),
            links: node.links.into(),
            mode: node.mode,
            uid: node.uid,
            gid: node.gid,
            modified: node.modified,
            changed: node.modified,
        }
    }

    fn lookup(&self, folder: u32, name: &[u8]) -> Option<u32> {
        self.tree.index.lookup(folder, name)
    }

    fn child(&self, folder: u32, position: usize) -> Option<(&[u8], u32)> {
        let child = self.tree.index.children_of(folder).get(position)?;
        Some((self.tree.index.name(child), child.node))
    }

    fn parent(&self, folder: u32) -> u32 {
        self.tree.index.node(folder).parent
    }

    fn link_target(&self, node: u32) -> &[u8] {
        self.tree.index.link_target_of(node)
    }

    fn xattrs(&self, node: u32) -> &[Xattr] {
        &self.tree.index.xattr_lists[self.tree.index.node(node).xattrs as usize]
    }

    fn read(&self, file: u32, range: Range<u64>, deliver: &mut dyn FnMut(&[u8])) -> io::Result<()> {
        self.try_read(file, range, deliver).map_err(|error| {
            if error.kind() != ErrorKind::Cancelled && self.unreadable.lock().insert(file) {
                self.tree
                    .archive
                    .by_ref()
                    .control()
                    .warn(Notice::of_error(NoticeKind::Lost, &error));
            }
            io::Error::other(error)
        })
    }

    fn next_data(&self, file: u32, offset: u64) -> Option<Range<u64>> {
        let (first, rest) = self.tree.index.extents_from(file, offset).split_first()?;
        let mut data = first.range.start.max(offset)..first.range.end;
        for extent in rest {
            if extent.range.start != data.end {
                break;
            }
            data.end = extent.range.end;
        }
        Some(data)
    }

    fn node_count(&self) -> u64 {
        self.tree.index.nodes.len() as u64
    }

    fn data_len(&self) -> u64 {
        self.tree.index.data_len
    }
}
