//! Gathers writes that arrive roughly in order into the parts of an upload.
//!
//! Each write gets a buffer of its own, and a part is a list of slices of those, so the bytes that
//! the caller fills in are the ones that go to the socket.

use std::collections::BTreeMap;

use bytes::Bytes;
use object_store::PutPayload;
use parking_lot::Mutex;

use super::client::Object;
use super::upload::{PART_LEN, Upload};
use crate::coverage::Coverage;
use crate::error::{ErrorKind, Result};
use crate::place::Writer;
use crate::remote::runtime::write_buffer;

/// The size of new volumes. Amazon allows 10,000 parts, but Scaleway only 1,000.
pub const PORTABLE_FILE_LEN: u64 = 1000 * PART_LEN;
/// 64 GiB. Existing sets have volumes of this size, and a repair must be able to rewrite one.
const MAX_FILE_LEN: u64 = 8192 * PART_LEN;

pub struct ObjectWriter {
    object: Object,
    unsent: Mutex<Unsent>,
    upload: Upload,
}

#[derive(Default)]
struct Unsent {
    coverage: Coverage,
    /// By offset in the file.
    buffers: BTreeMap<u64, Bytes>,
    next_part: usize,
}

impl ObjectWriter {
    pub fn new(object: Object) -> Self {
        Self { upload: Upload::new(object.clone()), object, unsent: Mutex::default() }
    }
}

impl Writer for ObjectWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        if len == 0 {
            fill(&mut []);
            return Ok(());
        }
        self.upload.check()?;
        let claimed = self.unsent.lock().coverage.claim(offset, len, &self.object.address)?;
        if claimed.end > MAX_FILE_LEN {
            let limit = MAX_FILE_LEN >> 30;
            let reason = format_args!("an object holds {limit} GiB; choose a smaller volume size");
            return Err(self.object.cannot(ErrorKind::FileTooLarge, "write", reason));
        }
        let mut buffer = write_buffer(len, &self.object.address)?;
        fill(&mut buffer);
        let parts = self.unsent.lock().add(offset, buffer.into());
        parts.into_iter().try_for_each(|(index, part)| self.upload.send_part(index, part))
    }

    fn finish(self: Box<Self>) -> Result<u64> {
        let mut unsent = self.unsent.into_inner();
        let len = unsent.coverage.whole_len(&self.object.address)?;
        let (index, last) = unsent.take_part();
        self.upload.finish(index, last)?;
        Ok(len)
    }
}

impl Unsent {
    /// Returns the parts that `buffer` completes. A part is held until a byte follows it, so that
    /// the last one is never empty and a file of one part needs no multipart upload.
    fn add(&mut self, offset: u64, buffer: Bytes) -> Vec<(usize, PutPayload)> {
        self.buffers.insert(offset, buffer);
        let contiguous_len = self.coverage.complete(offset);
        let ready = (contiguous_len.saturating_sub(1) / PART_LEN) as usize;
        (self.next_part..ready).map(|_| self.take_part()).collect()
    }

    fn take_part(&mut self) -> (usize, PutPayload) {
        let index = self.next_part;
        self.next_part += 1;
        let end = self.next_part as u64 * PART_LEN;
        let later = self.buffers.split_off(&end);
        let mut part = std::mem::replace(&mut self.buffers, later);
        if let Some((offset, last)) = part.iter_mut().next_back()
            && offset + last.len() as u64 > end
        {
            self.buffers.insert(end, last.split_off((end - offset) as usize));
        }
        (index, part.into_values().collect())
    }
}
