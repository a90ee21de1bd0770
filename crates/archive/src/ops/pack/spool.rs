//! Collects the catalogue's pages until the shards are done, without growing in memory.

use std::io::{self, Read, Seek, Write};

use tempfile::SpooledTempFile;
use tercet_format::limits::MAX_PLAIN_LEN;
use tercet_format::{Position, ShardIndex};

use crate::error::{Error, Result};

const FULL_PAGE_LEN: usize = 1 << 20;
/// Compressed pages stay in memory up to this, which is enough for over a million files.
const MEMORY_LEN: usize = 16 << 20;

pub(super) struct Spool {
    open_page: Vec<u8>,
    full_pages: SpooledTempFile,
    full_lens: std::collections::VecDeque<usize>,
}

fn failed(cause: io::Error) -> Error {
    Error::io("keep the catalogue in a temporary file in", std::env::temp_dir(), cause)
}

impl Spool {
    pub fn new() -> Self {
        let (open_page, full_lens) = Default::default();
        Self { open_page, full_pages: SpooledTempFile::new(MEMORY_LEN), full_lens }
    }

    pub fn add(&mut self, position: &Position, encoded_table: &[u8]) -> Result<()> {
        ShardIndex::append_to(&mut self.open_page, position, encoded_table);
        if self.open_page.len() >= FULL_PAGE_LEN {
            let packed = zstd::bulk::compress(&self.open_page, 1).map_err(failed)?;
            self.full_pages.write_all(&packed).map_err(failed)?;
            self.full_lens.push_back(packed.len());
            self.open_page.clear();
        }
        Ok(())
    }

    /// The pages, in order.
    pub fn into_pages(mut self) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
        self.full_pages.rewind().map_err(failed)?;
        let full = self.full_lens.into_iter().map(move |len| {
            let mut packed = vec![0; len];
            self.full_pages.read_exact(&mut packed).map_err(failed)?;
            zstd::bulk::decompress(&packed, MAX_PLAIN_LEN).map_err(failed)
        });
        Ok(full.chain(Some(self.open_page).filter(|page| !page.is_empty()).map(Ok)))
    }
}
