//! Holds the pages of a catalogue, an index or some shards in bounded memory.

use std::collections::HashMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tempfile::SpooledTempFile;
use tercet_codec::Context;
use tercet_format::{RecordKind, SetId};
use tercet_platform::disk;

use crate::diagnostics::error::{Error, Result};
use crate::payload::cipher::Cipher;
use crate::payload::crypto::random_bytes;

/// Compressed pages stay in memory up to this, which is enough for over a million files.
const MEMORY_LEN: usize = 16 << 20;

/// Pages are compressed, and encrypted under a key of their own, since they hold names or contents
/// and may go to a temporary file.
pub(crate) struct Spool {
    cipher: Cipher,
    file: Mutex<SpooledTempFile>,
    pages: Mutex<HashMap<u64, StoredPage>>,
    reserved: AtomicU64,
}

#[derive(Clone, Copy)]
struct StoredPage {
    offset: u64,
    len: usize,
    plain_len: usize,
    tag: [u8; 16],
}

impl Spool {
    pub fn new() -> Result<Self> {
        let (cipher, _) = Cipher::create(&random_bytes()?, &[0; 16], None)?;
        Ok(Self {
            cipher,
            file: Mutex::new(SpooledTempFile::new(MEMORY_LEN)),
            pages: Mutex::default(),
            reserved: 0.into(),
        })
    }

    /// How much may be spooled merely to save time. Other programs need that disk too.
    pub fn spare_room() -> u64 {
        disk::space(&std::env::temp_dir()).map_or(0, |space| space.available / 4)
    }

    /// The next index that has not been given out, from 0.
    pub fn reserve(&self) -> u64 {
        self.reserved.fetch_add(1, Ordering::Relaxed)
    }

    /// Each `index` may be stored once, as it is the nonce.
    pub fn store(&self, index: u64, page: &[u8]) -> Result<()> {
        let mut bytes = zstd::bulk::compress(page, 1).map_err(failed)?;
        let tag = self.cipher.encrypt(&context(index), &mut bytes)?;
        let mut file = self.file.lock();
        let offset = file.seek(SeekFrom::End(0)).map_err(failed)?;
        file.write_all(&bytes).map_err(failed)?;
        self.pages
            .lock()
            .insert(index, StoredPage { offset, len: bytes.len(), plain_len: page.len(), tag });
        Ok(())
    }

    pub fn load(&self, index: u64) -> Result<Vec<u8>> {
        let page = self.pages.lock().get(&index).copied();
        let page = page.ok_or_else(|| Error::internal("a page of the catalogue was not stored"))?;
        let mut bytes = vec![0; page.len];
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(page.offset))
            .and_then(|_| file.read_exact(&mut bytes))
            .map_err(failed)?;
        drop(file);
        if !self.cipher.decrypt(&context(index), &page.tag, &mut bytes) {
            return Err(failed(io::Error::other("it does not read back as it was written")));
        }
        zstd::bulk::decompress(&bytes, page.plain_len).map_err(failed)
    }
}

fn context(index: u64) -> Context {
    Context { id: SetId([0; 32]), number: index, kind: RecordKind::Page, compressed: true }
}

fn failed(cause: io::Error) -> Error {
    Error::io("keep the list of files in a temporary file in", std::env::temp_dir(), cause)
}
