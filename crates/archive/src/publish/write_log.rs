//! Remembers hashes of what was written to a file, so that the file can be read back and compared.

use std::ffi::OsStr;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_codec::AlignedBuffer;
use tercet_store::{Listed, Place, Writer};

use crate::diagnostics::error::Result;
use crate::health::verdict::mismatch;
use crate::runtime::control::Control;

const READ_AHEAD: u64 = 8 << 20;

#[derive(Clone, Default)]
pub(super) struct WriteLog(Arc<Mutex<Vec<LoggedWrite>>>);

struct LoggedWrite {
    offset: u64,
    len: usize,
    hash: blake3::Hash,
}

struct LoggingWriter {
    file: Box<dyn Writer>,
    log: WriteLog,
}

impl WriteLog {
    pub fn of(writes: &[(u64, Vec<u8>)]) -> Self {
        let log = Self::default();
        writes.iter().for_each(|(offset, bytes)| log.add(*offset, bytes));
        log
    }

    fn add(&self, offset: u64, bytes: &[u8]) {
        let hash = blake3::hash(bytes);
        self.0.lock().push(LoggedWrite { offset, len: bytes.len(), hash });
    }

    pub fn wrap(&self, file: Box<dyn Writer>) -> Box<dyn Writer> {
        Box::new(LoggingWriter { file, log: self.clone() })
    }

    /// Fails unless the medium has every byte that was written.
    pub fn read_back(&self, place: &dyn Place, name: &OsStr, control: &Control) -> Result<()> {
        let mut writes = self.0.lock();
        writes.sort_by_key(|write| write.offset);
        let len = writes.last().map_or(0, |last| last.offset + last.len as u64);
        let file = place.open_uncached(&Listed { name: name.to_owned(), len })?;
        let mut bytes = AlignedBuffer::default();
        for write in writes.iter() {
            control.check()?;
            let end = write.offset + write.len as u64;
            file.prefetch(write.offset..len.min(end + READ_AHEAD));
            bytes.reset(write.len);
            let read = file.read_at(write.offset, &mut bytes)?;
            if blake3::hash(&bytes[..read]) != write.hash {
                let path = place.address().child_display(name);
                return Err(mismatch(&path, "it is not what was written"));
            }
            file.forget_before(end);
            control.advance(read as u64);
        }
        Ok(())
    }
}

impl Writer for LoggingWriter {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> tercet_store::Result<()> {
        self.file.write_with(offset, len, &mut |bytes| {
            fill(bytes);
            self.log.add(offset, bytes);
        })
    }

    fn finish(self: Box<Self>) -> tercet_store::Result<u64> {
        self.file.finish()
    }
}
