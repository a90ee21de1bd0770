//! Several sets as one file system, with a folder for each.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_platform::read_only_tree::ReadOnlyTree;
use tercet_platform::types::{FileId, Stat, Xattr};

use crate::diagnostics::error::{Error, Result};
use crate::ops::browse::index::ROOT;
use crate::ops::browse::mount::MountedTree;

/// How many sets keep their decoded shards.
const MAX_ACTIVE: usize = 3;

struct Folder {
    name: Vec<u8>,
    tree: Arc<MountedTree>,
    /// The number of its tree's root. Its other nodes follow.
    first_node: u32,
}

pub(super) struct Forest {
    /// Sorted by name.
    folders: Vec<Folder>,
    /// The first nodes of the trees that were read last, the latest at the front.
    active: Mutex<VecDeque<u32>>,
}

impl Forest {
    pub fn new(mut trees: Vec<(Vec<u8>, Arc<MountedTree>)>) -> Result<Self> {
        trees.sort_by(|a, b| a.0.cmp(&b.0));
        let (mut folders, mut first_node) = (Vec::new(), ROOT + 1);
        for (name, tree) in trees {
            let next = u32::try_from(u64::from(first_node) + tree.node_count());
            folders.push(Folder { name, tree, first_node });
            first_node = next
                .map_err(|_| Error::usage("the sets have too many files to be shown together"))?;
        }
        if folders.is_empty() {
            return Err(Error::usage("there is no set to show"));
        }
        Ok(Self { folders, active: Mutex::default() })
    }

    pub fn trees(&self) -> Vec<Arc<MountedTree>> {
        self.folders.iter().map(|folder| Arc::clone(&folder.tree)).collect()
    }

    /// The folder that a node is in, and its number there. The top counts as the first tree's root.
    fn locate(&self, node: u32) -> (&Folder, u32) {
        let folder = &self.folders
            [self.folders.partition_point(|it| it.first_node <= node).saturating_sub(1)];
        (folder, node.saturating_sub(folder.first_node))
    }
}

impl ReadOnlyTree for Forest {
    fn stat(&self, node: u32) -> Stat {
        let (folder, inner) = self.locate(node);
        let stat = folder.tree.stat(inner);
        let links = if node == ROOT { 2 + self.folders.len() as u64 } else { stat.links };
        Stat { id: FileId { device: 0, inode: node.into() }, links, ..stat }
    }

    fn lookup(&self, parent: u32, name: &[u8]) -> Option<u32> {
        if parent == ROOT {
            let at = self.folders.binary_search_by(|it| it.name[..].cmp(name)).ok()?;
            return Some(self.folders[at].first_node);
        }
        let (folder, inner) = self.locate(parent);
        Some(folder.first_node + folder.tree.lookup(inner, name)?)
    }

    fn child(&self, parent: u32, index: usize) -> Option<(&[u8], u32)> {
        if parent == ROOT {
            return self.folders.get(index).map(|it| (&it.name[..], it.first_node));
        }
        let (folder, inner) = self.locate(parent);
        folder.tree.child(inner, index).map(|(name, node)| (name, folder.first_node + node))
    }

    fn parent(&self, node: u32) -> u32 {
        match self.locate(node) {
            (_, ROOT) => ROOT,
            (folder, inner) => folder.first_node + folder.tree.parent(inner),
        }
    }

    fn link_target(&self, node: u32) -> &[u8] {
        let (folder, inner) = self.locate(node);
        folder.tree.link_target(inner)
    }

    fn xattrs(&self, node: u32) -> &[Xattr] {
        let (folder, inner) = self.locate(node);
        folder.tree.xattrs(inner)
    }

    fn read(&self, node: u32, range: Range<u64>, deliver: &mut dyn FnMut(&[u8])) -> io::Result<()> {
        let (folder, inner) = self.locate(node);
        let mut active = self.active.lock();
        active.retain(|first_node| *first_node != folder.first_node);
        active.push_front(folder.first_node);
        let idle = if active.len() > MAX_ACTIVE { active.pop_back() } else { None };
        drop(active);
        idle.inspect(|first_node| self.locate(*first_node).0.tree.tree.rest());
        folder.tree.read(inner, range, deliver)
    }

    fn next_data(&self, node: u32, offset: u64) -> Option<Range<u64>> {
        let (folder, inner) = self.locate(node);
        folder.tree.next_data(inner, offset)
    }

    fn node_count(&self) -> u64 {
        1 + self.folders.iter().map(|it| it.tree.node_count()).sum::<u64>()
    }

    fn data_len(&self) -> u64 {
        self.folders.iter().map(|it| it.tree.data_len()).fold(0, u64::saturating_add)
    }
}
