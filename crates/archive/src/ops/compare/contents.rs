//! Compares one segment of a stored file with the same range of a live file.

use std::fs::File;
use std::io;
use std::ops::Range;

use tercet_codec::AlignedBuffer;
use tercet_format::Content;
use tercet_platform::file::read_full_at;

use crate::extract::segments::final_size;

/// Small enough to stay in the processor's cache between reading and comparing.
const CHUNK_LEN: usize = 128 << 10;
static ZEROS: [u8; CHUNK_LEN] = [0; CHUNK_LEN];

/// The bytes of a segment's extents, end to end.
#[derive(Clone, Copy)]
pub(super) enum Expected<'a> {
    Bytes(&'a [u8]),
    Hash(blake3::Hash),
}

pub(super) struct ContentsReader(AlignedBuffer);

impl Default for ContentsReader {
    fn default() -> Self {
        Self(AlignedBuffer::new(CHUNK_LEN))
    }
}

impl ContentsReader {
    /// A hole in the set must read as zeros. Where the file system says that its holes are does not
    /// count, as the pack may have been misled by just that.
    pub fn matches(
        &mut self,
        file: &File,
        content: &Content,
        mut expected: Expected<'_>,
    ) -> io::Result<bool> {
        let size = final_size(content);
        if size <= content.end && !self.has_len(file, size)? {
            return Ok(false);
        }
        let mut hasher = None;
        let mut is_expected = |chunk: &[u8]| match &mut expected {
            Expected::Bytes(rest) => rest.split_off(..chunk.len()) == Some(chunk),
            Expected::Hash(_) => {
                hasher.get_or_insert_with(blake3::Hasher::new).update(chunk);
                true
            }
        };
        let is_zeros = |chunk: &[u8]| *chunk == ZEROS[..chunk.len()];
        let mut done = content.start;
        for extent in &content.extents {
            let end = extent.offset + u64::from(extent.len);
            if !self.check_range(file, done..extent.offset, is_zeros)?
                || !self.check_range(file, extent.offset..end, &mut is_expected)?
            {
                return Ok(false);
            }
            done = end;
        }
        if matches!(expected, Expected::Hash(hash) if hasher.unwrap_or_default().finalize() != hash)
        {
            return Ok(false);
        }
        self.check_range(file, done..content.end.min(size), is_zeros)
    }

    /// Found by reading, as devices and the files of `/proc` state a wrong length.
    fn has_len(&mut self, file: &File, len: u64) -> io::Result<bool> {
        Ok(read_full_at(file, &mut self.0[..2], len.saturating_sub(1))? as u64 == len.min(1))
    }

    /// Whether the file has all of `range`, and `check` accepts each chunk of it.
    fn check_range(
        &mut self,
        file: &File,
        range: Range<u64>,
        mut check: impl FnMut(&[u8]) -> bool,
    ) -> io::Result<bool> {
        for offset in range.clone().step_by(CHUNK_LEN) {
            let chunk = &mut self.0[..(range.end - offset).min(CHUNK_LEN as u64) as usize];
            if read_full_at(file, chunk, offset)? < chunk.len() || !check(chunk) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
