//! Compares one segment of a stored file with the same range of a live file.

use std::fs::File;
use std::io;
use std::ops::Range;

use tercet_format::Content;
use tercet_platform::file::{next_data, read_full_at};

use crate::extract::segments::final_size;
use crate::runtime::aligned_buffer::AlignedBuffer;

/// Small enough to stay in the processor's cache between reading and comparing.
const CHUNK_LEN: usize = 128 << 10;

/// The bytes of a segment's extents, end to end.
#[derive(Clone, Copy)]
pub(super) enum Expected<'a> {
    Bytes(&'a [u8]),
    Hash(blake3::Hash),
}

/// A live file, with the length that its file system states.
pub(super) struct LiveFile {
    pub file: File,
    pub stated_len: u64,
}

pub(super) struct ContentsReader(AlignedBuffer);

impl Default for ContentsReader {
    fn default() -> Self {
        Self(AlignedBuffer::new(CHUNK_LEN))
    }
}

impl ContentsReader {
    pub fn matches(
        &mut self,
        live: &LiveFile,
        content: &Content,
        expected: Expected<'_>,
    ) -> io::Result<bool> {
        let size = final_size(content);
        if size <= content.end && !self.has_len(live, size)? {
            return Ok(false);
        }
        Ok(self.holes_match(&live.file, content)?
            && self.data_matches(&live.file, content, expected)?)
    }

    /// Devices and the files of `/proc` state a wrong length.
    fn has_len(&mut self, live: &LiveFile, len: u64) -> io::Result<bool> {
        if live.stated_len == len && len > 0 {
            return Ok(true);
        }
        let last_byte = len.saturating_sub(1);
        Ok(last_byte + read_full_at(&live.file, &mut self.0[..2], last_byte)? as u64 == len
            && (len == 0 || read_full_at(&live.file, &mut self.0[..1], last_byte)? == 1))
    }

    fn data_matches(
        &mut self,
        file: &File,
        content: &Content,
        expected: Expected<'_>,
    ) -> io::Result<bool> {
        let mut all_chunks = |check: &mut dyn FnMut(&[u8]) -> bool| {
            for extent in &content.extents {
                let range = extent.offset..extent.offset + u64::from(extent.len);
                if !self.check_range(file, range, &mut *check)? {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        match expected {
            Expected::Bytes(mut rest) => {
                all_chunks(&mut |chunk| rest.split_off(..chunk.len()) == Some(chunk))
            }
            Expected::Hash(hash) => {
                let mut hasher = blake3::Hasher::new();
                let is_read = all_chunks(&mut |chunk| {
                    hasher.update(chunk);
                    true
                });
                is_read.map(|is_read| is_read && hasher.finalize() == hash)
            }
        }
    }

    /// A hole in the set may be a hole or zeros on disk.
    fn holes_match(&mut self, file: &File, content: &Content) -> io::Result<bool> {
        let extents = content.extents.iter();
        let starts =
            [content.start].into_iter().chain(extents.clone().map(|e| e.offset + u64::from(e.len)));
        let ends =
            extents.map(|extent| extent.offset).chain([content.end.min(final_size(content))]);
        for (mut start, end) in starts.zip(ends) {
            while start < end
                && let Some(data) = next_data(file, start..end)
            {
                start = data.end;
                let is_zeros = |chunk: &[u8]| chunk.iter().fold(0, |any, byte| any | byte) == 0;
                if !self.check_range(file, data, is_zeros)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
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
