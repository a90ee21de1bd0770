//! Remembers hashes of what was written to a file, so that the file can be read back and compared.

use std::ffi::OsStr;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_store::{Listed, Place, Writer};

use crate::error::{Error, ErrorKind, Result, Stored};
use crate::runtime::aligned_buffer::AlignedBuffer;
use crate::text::show;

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
    pub fn wrap(&self, file: Box<dyn Writer>) -> Box<dyn Writer> {
        Box::new(LoggingWriter { file, log: self.clone() })
    }

    /// Fails unless the medium has every byte that was written.
    pub fn read_back(&self, place: &dyn Place, name: &OsStr) -> Result<()> {
        let writes = self.0.lock();
        let len = writes.iter().map(|write| write.len as u64).sum();
        let file = place.open_uncached(&Listed { name: name.to_owned(), len }).stored()?;
        let mut bytes = AlignedBuffer::default();
        for write in writes.iter() {
            bytes.reset(write.len);
            let read = file.read_at(write.offset, &mut bytes).stored()?;
            if blake3::hash(&bytes[..read]) != write.hash {
                let path = place.address().child_display(name);
                let message = format!(
                    "{} was read back and is damaged. The medium may be failing; use another",
                    show(&path)
                );
                return Err(Error::new(ErrorKind::Io, message).with_path(path));
            }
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
            let hash = blake3::hash(bytes);
            self.log.0.lock().push(LoggedWrite { offset, len, hash });
        })
    }

    fn finish(self: Box<Self>) -> tercet_store::Result<u64> {
        self.file.finish()
    }
}
