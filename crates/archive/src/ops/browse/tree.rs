//! Reads any range of any file, from the index and the shard cache.

use std::sync::Arc;

use crate::entry::to_path;
use crate::error::{Error, ErrorKind, Result};
use crate::ops::browse::build::build_index;
use crate::ops::browse::index::{FileExtent, Index};
use crate::ops::browse::shard_cache::ShardCache;
use crate::read::open_set::OpenSet;
use tercet_text::escape;

static ZEROS: [u8; 128 << 10] = [0; 128 << 10];

pub(super) struct Tree {
    pub set: Arc<OpenSet>,
    pub index: Index,
    pub cache: ShardCache,
}

impl Tree {
    pub fn new(set: OpenSet) -> Result<Self> {
        let mut index = build_index(&set)?;
        let set = Arc::new(set);
        let cache = ShardCache::start(Arc::clone(&set), std::mem::take(&mut index.shards))?;
        Ok(Self { set, index, cache })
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

    fn read_extent<T>(
        &self,
        extent: &FileExtent,
        offset: u64,
        len: usize,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let Some(stored_at) = extent.stored_at else {
            return Err(Error::new(ErrorKind::DataLost, "the set does not have this part of it"));
        };
        let plaintext = self.cache.get(stored_at.shard)?;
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
